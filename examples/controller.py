"""A scheme that reacts: rainfade simulate fading-hop --plugin controller.py --scheme first-fit"""

import testbed


@testbed.register("first-fit")
class FirstFit(testbed.ControlledScheme):
    """After every change, each service takes the shortest path that still has room for it."""

    default_metric = "hops"

    headroom: float = 1.05
    """A service needs this many times its rate, which covers the headers."""

    def control(self, network, services):
        return FirstFitController(network, services, self.headroom)


class FirstFitController(testbed.LspController):
    def __init__(self, network, services, headroom):
        super().__init__(network, services)
        self.finder, self.headroom = testbed.PathFinder(network), headroom
        self.connect({s.name: self.finder.shortest(s.src, s.dst) for s in services})

    def react(self, now_s):
        free_bps = dict(self.links.capacity_bps)
        working = [d for d, bps in free_bps.items() if bps > 0]
        for service in sorted(self.services.values(), key=lambda s: -s.criticality):
            forward_bps = (service.rate_bps or 0) * self.headroom
            reverse_bps = service.reverse_rate_bps * self.headroom
            roomy = [
                d for d in working if free_bps[d] >= forward_bps and free_bps[d.back] >= reverse_bps
            ]
            ends = service.src, service.dst
            path = self.finder.shortest(*ends, roomy) or self.finder.shortest(*ends, working)
            if path and path != self.path_of(service.name):
                print(f"{service.name} moves to {self.network.path_text(path)}")
                self.reroute(service.name, path)
            for dlink in path or ():
                free_bps[dlink] -= forward_bps
                free_bps[dlink.back] -= reverse_bps
