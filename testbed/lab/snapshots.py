"""A quick look at a running lab, for the dashboard: counters, radios, paths and protocol states."""

import time
from collections.abc import Mapping

from agents.live.context import DatapathContext
from agents.live.host import AgentsStatus
from agents.radios import RadioStatus
from datapath.layout import ServiceEnd
from routing.forwarding import ForwardingState
from routing.groups import Way, ways
from testbed.lab.inspection import present_shares
from testbed.lab.messages import ServiceSnapshot, Snapshot
from topologies.network import DirectedLink
from traffic.services import Service


class SnapshotTaker:
    def __init__(self, context: DatapathContext) -> None:
        self._context = context
        self._state: ForwardingState | None = None
        self._ways: dict[str, list[Way]] = {}

    def snapshot(
        self,
        t: float | None,
        state: ForwardingState,
        radios: Mapping[DirectedLink, RadioStatus],
        agents: AgentsStatus,
    ) -> Snapshot:
        switch, services = self._context.switch, self._context.layout.services
        if state is not self._state:
            self._state = state
            self._ways = {
                name: list(ways(state, each)) for name, each in services.items() if state.routes
            }
        repairing = {
            dlink for dlink in radios if state.supervision and switch.port(dlink).repairing
        }
        return Snapshot(
            time.monotonic(),
            t,
            [(each.report.capacity_bps, each.state.value) for each in radios.values()],
            [switch.port(dlink.back).received_bytes for dlink in radios],
            [self._service(state, each, agents, repairing) for each in services.values()],
        )

    def _service(
        self,
        state: ForwardingState,
        service: Service,
        agents: AgentsStatus,
        repairing: set[DirectedLink],
    ) -> ServiceSnapshot:
        connection, switch = state.connections[service.name], self._context.switch
        src, dst = (ServiceEnd(node, service.name) for node in connection.ends)
        if connection.planes:
            taken = [(way.role, way.path) for way in self._ways[service.name] if way.share]
        else:
            shares = present_shares(self._context, connection)
            taken = [
                (r, lsp.repaired(repairing)) for r, lsp in connection.lsps.items() if shares[r]
            ]
        ends, head = (switch.end(src), switch.end(dst)), agents.ends.get(src)
        received_packets = sum(end.delivered.packets for end in ends)
        received_bytes = sum(end.delivered.bytes for end in ends)
        return ServiceSnapshot(
            sum(end.sent.packets for end in ends),
            received_packets,
            received_bytes - connection.overhead_bytes * received_packets,
            [(str(role), [dlink.link for dlink in path]) for role, path in taken],
            head.psc if head else None,
            head.bfd if head else {},
        )
