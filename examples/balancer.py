"""A balancer: rainfade simulate fading-hop --plugin balancer.py --set scheme.balancer=spill"""

import testbed

WORKING, PROTECTION = testbed.Role


@testbed.register("spill")
class Spill(testbed.HeadEndBalancer):
    """Moves a service off a full working path, and back once that has had room for a while."""

    wait: testbed.Time = 1.0
    """How long the working path must have room before a service returns."""

    def balance(self, head_end):
        room_since_s = head_end.memory
        for service in sorted(head_end.services, key=lambda s: s.criticality):
            fits = service.spare_bps(WORKING) >= 0
            if service.role is PROTECTION and fits and service.movable:
                left_s = room_since_s.setdefault(service.name, head_end.now_s) + self.wait
                left_s -= head_end.now_s
                if left_s > 1e-6:
                    head_end.wake_after(left_s)
                else:
                    service.move(WORKING, "the working path has enough capacity again")
                continue
            room_since_s.pop(service.name, None)
            if service.role is WORKING and not fits and service.spare_bps(PROTECTION) >= 0:
                print(f"{head_end.node} spills {service.name}")
                service.move(PROTECTION, "the working path is full")
