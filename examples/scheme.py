"""A scheme that plans once: rainfade simulate fading-hop --plugin scheme.py --scheme widest"""

import testbed


@testbed.register("widest")
class Widest(testbed.Scheme):
    """Each service takes the shortest of the paths whose slowest link is fastest."""

    def plan(self, network, services):
        finder, labels = testbed.PathFinder(network), testbed.Labels(network)
        capacity_bps = dict(network.clear_sky_bps)
        connections = {}
        for service in services:
            for least_bps in sorted(set(capacity_bps.values()), reverse=True):
                wide_enough = [d for d, bps in capacity_bps.items() if bps >= least_bps]
                if path := finder.shortest(service.src, service.dst, wide_enough):
                    break
            print(f"{service.name} has {least_bps / 1e6:g} Mbit/s on {network.path_text(path)}")
            connections[service.name] = labels.connect(service, {testbed.Role.WORKING: path})
        return testbed.ForwardingState(connections)
