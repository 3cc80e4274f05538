"""Takes snapshots of a running lab for the dashboard: counters, radios, paths and protocols."""

import time
from collections.abc import Mapping

from agents.live.context import DatapathContext
from agents.live.host import AgentsStatus
from agents.radios import RadioStatus
from datapath.layout import ServiceEnd
from routing.forwarding import ForwardingState
from testbed.lab.messages import ServiceSnapshot, Snapshot
from topologies.network import DirectedLink
from traffic.services import Service


class SnapshotTaker:
    def __init__(self, context: DatapathContext) -> None:
        self._context = context
        self._cache_key: tuple[ForwardingState, set[DirectedLink]] | None = None
        self._paths: dict[tuple[str, str], list[tuple[str, list[str]]]] = {}
        """Caches paths by service and selected role, until the state or a local repair changes."""

    def snapshot(
        self,
        t: float | None,
        state: ForwardingState,
        radios: Mapping[DirectedLink, RadioStatus],
        agents: AgentsStatus,
    ) -> Snapshot:
        switch, services = self._context.switch, self._context.layout.services
        repairing = {dlink for dlink in radios if switch.port(dlink).repairing}
        if (
            not self._cache_key
            or state is not self._cache_key[0]
            or repairing != self._cache_key[1]
        ):
            self._cache_key, self._paths = (state, repairing), {}
        return Snapshot(
            time.monotonic(),
            t,
            [(each.notification.capacity_bps, each.state.value) for each in radios.values()],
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
        if (key := (service.name, switch.selected(src))) not in self._paths:
            self._paths[key] = [
                (str(each.role), [dlink.link for dlink in each.path])
                for each in state.path_shares(service, selected=key[1], repairing=repairing)
                if each.share
            ]
        ends, head = (switch.end(src), switch.end(dst)), agents.ends.get(src)
        received_packets = sum(end.delivered.packets for end in ends)
        received_bytes = sum(end.delivered.bytes for end in ends)
        return ServiceSnapshot(
            sum(end.sent.packets for end in ends),
            received_packets,
            received_bytes - connection.overhead_bytes * received_packets,
            self._paths[key],
            head.psc if head else None,
            head.bfd if head else {},
        )
