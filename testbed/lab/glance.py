"""A quick look at a running lab, for the dashboard: counters, radios, paths and protocol states."""

import time
from collections.abc import Mapping

from agents.live.host import AgentsStatus
from agents.live.kit import Kit
from agents.radios import HopStatus
from datapath.layout import ServiceEnd
from routing.forwarding import ForwardingState
from routing.groups import Way, ways
from testbed.lab.inspection import present_shares
from testbed.lab.news import Glance, ServiceGlance
from topologies.network import Hop
from traffic.services import Service


class Glancer:
    def __init__(self, kit: Kit) -> None:
        self._kit = kit
        self._state: ForwardingState | None = None
        self._ways: dict[str, list[Way]] = {}

    def glance(
        self,
        t: float | None,
        state: ForwardingState,
        radios: Mapping[Hop, HopStatus],
        agents: AgentsStatus,
    ) -> Glance:
        switch, services = self._kit.switch, self._kit.layout.services
        if state is not self._state:
            self._state = state
            self._ways = {
                name: list(ways(state, each)) for name, each in services.items() if state.routes
            }
        repairing = {hop for hop in radios if state.supervision and switch.port(hop).repairing}
        return Glance(
            time.monotonic(),
            t,
            [(each.report.capacity_bps, each.state.value) for each in radios.values()],
            [switch.port(hop.back).received_bytes for hop in radios],
            [self._service(state, each, agents, repairing) for each in services.values()],
        )

    def _service(
        self, state: ForwardingState, service: Service, agents: AgentsStatus, repairing: set[Hop]
    ) -> ServiceGlance:
        connection, switch = state.connections[service.name], self._kit.switch
        src, dst = (ServiceEnd(node, service.name) for node in connection.ends)
        if connection.planes:
            taken = [(way.role, way.path) for way in self._ways[service.name] if way.share]
        else:
            shares = present_shares(self._kit, connection)
            taken = [
                (r, lsp.repaired(repairing)) for r, lsp in connection.lsps.items() if shares[r]
            ]
        ends, head = (switch.end(src), switch.end(dst)), agents.ends.get(src)
        received_packets = sum(end.delivered.packets for end in ends)
        received_bytes = sum(end.delivered.bytes for end in ends)
        return ServiceGlance(
            sum(end.sent.packets for end in ends),
            received_packets,
            received_bytes - connection.overhead_bytes * received_packets,
            [(str(role), [hop.link for hop in path]) for role, path in taken],
            head.psc if head else None,
            head.bfd if head else {},
        )
