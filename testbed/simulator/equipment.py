"""A simulated node's equipment."""

from functools import partial
from typing import TYPE_CHECKING

from agents.balancers.reporter import way_to_head_end
from agents.events import Event
from agents.protocols import psc
from agents.protocols.reports import FADED_REPEAT_S, LOAD_REPEAT_S, Ais, LinkReport
from agents.recovery import REPORT_REFRESH_S
from agents.schedule import Alarm
from agents.site import QueueSample
from routing.control import News
from routing.forwarding import Lsp, LspId, Role
from topologies.network import Hop, Path, reverse
from traffic.services import StreamId

if TYPE_CHECKING:
    from testbed.simulator.simulation import Simulation


class SimulatedEquipment:
    """The `Equipment` of agents/site.py, on the fluid."""

    def __init__(self, simulation: "Simulation", node: str) -> None:
        self._simulation = simulation
        self._node = node
        self._state = simulation.scenario.state
        self._traffic = simulation.traffic
        self._repeats: dict[str, Alarm] = {}
        self._ways_back: dict[LspId, Path] = {}

    def select(self, service: str, role: Role) -> None:
        self._simulation.catch_up()
        self._traffic.select(service, self._node, role)

    def set_rate(self, hop: Hop, rate_bps: float) -> None:
        self._simulation.catch_up()
        self._traffic.set_rate(hop, rate_bps)

    def stop_checks(self, lsp: LspId, hop: Hop, stopped: bool) -> None:
        self._simulation.sessions[lsp].block(hop, "balancer", stopped)

    def send_psc(self, service: str, message: psc.Message) -> None:
        """Of the endless repeats, only the first can change anything."""
        simulation, connection = self._simulation, self._state.connections[service]
        assert connection.protection
        path, repeat_s = (
            connection.lsps[Role.PROTECTION].leaving(self._node),
            connection.protection.psc_repeat_s,
        )

        def deliver() -> None:
            simulation.agents[path[-1].dst].ends[service].on_message(message)

        send = partial(simulation.air.send, (service, self._node), path, deliver, repeat_s)
        send()
        if service in self._repeats:
            self._repeats[service].set(None)
        self._repeats[service] = simulation.schedule.alarm(send)
        self._repeats[service].after(repeat_s)

    def send_report(self, lsp: LspId, report: LinkReport) -> None:
        simulation = self._simulation
        hop = simulation.scenario.network.hops[report.port_id - 1]
        if lsp not in self._ways_back:
            self._ways_back[lsp] = way_to_head_end(self._state.lsp(lsp), self._node)
        back = self._ways_back[lsp]
        deliver = partial(simulation.agents[back[-1].dst].balancer.on_report, hop, report)
        simulation.air.send((lsp, hop), back, deliver, FADED_REPEAT_S)

    def send_offered_load(self, service: str, rate_bps: float) -> None:
        simulation, connection = self._simulation, self._state.connections[service]

        def deliver() -> None:
            head_end = simulation.agents[connection.far_end(self._node)]
            head_end.balancer.on_offered_load(service, rate_bps)

        for lsp in connection.lsps.values():
            simulation.air.send((lsp.id, "load"), lsp.leaving(self._node), deliver, LOAD_REPEAT_S)

    def watch_queue(self, hop: Hop, period_s: float | None) -> None:
        """An empty queue that stays empty is not read again until the flows change."""
        simulation = self._simulation
        if hop in simulation.watches:
            simulation.watches.pop(hop)[0].set(None)
        if period_s is None:
            return
        last: QueueSample | None = None

        def poll() -> None:
            nonlocal last
            simulation.catch_up()
            before, last = last, QueueSample(*self._traffic.queue(hop))
            if last != before:
                alarm.after(period_s)
            simulation.agents[self._node].balancer.on_queue(hop, last)

        alarm = simulation.schedule.alarm(poll)
        simulation.watches[hop] = alarm, period_s
        alarm.after(0)

    def service_bps(self, service: str) -> float:
        is_sink = self._node != self._state.connections[service].ends[0]
        return self._traffic.frame_bps.get(StreamId(service, is_sink), 0.0)

    def lsp_bps(self, lsp: LspId, hop: Hop) -> float:
        return self._traffic.lsp_bps(lsp, hop)

    def oam_bps(self, hop: Hop) -> float:
        return self._traffic.oam_bps[hop]

    def set_repairing(self, hop: Hop, repairing: bool) -> None:
        self._simulation.catch_up()
        self._traffic.set_repairing(hop, repairing)

    def report_fault(self, arrival: Hop, ais: Ais) -> list[LspId]:
        simulation, ending = self._simulation, []
        for lsp in self._traffic.state.lsps_over.get(arrival, []):
            way = lsp.path if arrival in lsp.path else reverse(lsp.path)
            if not (onward := way[way.index(arrival) + 1 :]):
                ending.append(lsp.id)
            elif simulation.air.dead.isdisjoint(onward):
                deliver = partial(self._deliver_report, lsp, onward[-1].dst, ais)
                simulation.air.send((lsp.id, arrival), onward, deliver, REPORT_REFRESH_S)
        return ending

    def _deliver_report(self, lsp: Lsp, end: str, ais: Ais) -> None:
        recovery = self._simulation.agents[end].recovery
        if recovery and self._traffic.state.lsp(lsp.id) is lsp:
            recovery.on_report(lsp.id, ais)

    def tell_controller(self, news: News) -> None:
        if self._simulation.management:
            self._simulation.management.agent.hear(news)

    def record(self, event: Event) -> None:
        self._simulation.events.append(event)
