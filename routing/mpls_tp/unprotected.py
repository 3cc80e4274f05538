"""The scheme `none`: the unprotected baseline that other schemes are measured against."""

from collections.abc import Sequence

from routing.forwarding import ForwardingState, Role
from routing.labels import Labels
from routing.paths import PathFinder
from routing.schemes import Scheme
from topologies.network import Network
from traffic.services import Service


class Unprotected(Scheme):
    """No protection: each service has one LSP, on its working path."""

    def plan(self, network: Network, services: Sequence[Service]) -> ForwardingState:
        finder, labels = PathFinder(network), Labels(network)
        connections = {}
        for service in services:
            path = service.working or finder.shortest(service.src, service.dst)
            assert path
            connections[service.name] = labels.connect(service, {Role.WORKING: path})
        return ForwardingState(connections)
