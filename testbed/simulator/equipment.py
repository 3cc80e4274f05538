"""A simulated node's equipment."""

from functools import partial
from typing import TYPE_CHECKING

from agents.balancers.advertiser import path_to_head_end
from agents.events import Event
from agents.protocols import psc
from agents.protocols.notifications import FADED_REPEAT_S, LOAD_REPEAT_S, Ais, LinkAdvertisement
from agents.recovery import AIS_REFRESH_S
from agents.site import QueueSample
from routing.control import Notification
from routing.forwarding import Lsp, LspId, Role
from topologies.network import DirectedLink, Path, reverse
from topologies.scheduler import Timer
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
        self._repeats: dict[str, Timer] = {}
        self._ways_back: dict[LspId, Path] = {}

    def select(self, service: str, role: Role) -> None:
        self._simulation.catch_up()
        self._traffic.select(service, self._node, role)

    def set_rate(self, dlink: DirectedLink, rate_bps: float) -> None:
        self._simulation.catch_up()
        self._traffic.set_rate(dlink, rate_bps)

    def suppress_cc(self, lsp: LspId, dlink: DirectedLink, stopped: bool) -> None:
        self._simulation.sessions[lsp].block(dlink, "balancer", stopped)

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

        send = partial(simulation.oam.send, (service, self._node), path, deliver, repeat_s)
        send()
        if service in self._repeats:
            self._repeats[service].set(None)
        self._repeats[service] = simulation.scheduler.timer(send)
        self._repeats[service].after(repeat_s)

    def send_advertisement(self, lsp: LspId, report: LinkAdvertisement) -> None:
        simulation = self._simulation
        dlink = simulation.scenario.network.directed_links[report.port_id - 1]
        if lsp not in self._ways_back:
            self._ways_back[lsp] = path_to_head_end(self._state.lsp(lsp), self._node)
        back = self._ways_back[lsp]
        deliver = partial(simulation.agents[back[-1].dst].balancer.on_advertisement, dlink, report)
        simulation.oam.send((lsp, dlink), back, deliver, FADED_REPEAT_S)

    def send_offered_load(self, service: str, rate_bps: float) -> None:
        simulation, connection = self._simulation, self._state.connections[service]

        def deliver() -> None:
            head_end = simulation.agents[connection.far_end(self._node)]
            head_end.balancer.on_offered_load(service, rate_bps)

        for lsp in connection.lsps.values():
            simulation.oam.send((lsp.id, "load"), lsp.leaving(self._node), deliver, LOAD_REPEAT_S)

    def watch_queue(self, dlink: DirectedLink, period_s: float | None) -> None:
        """An empty queue that stays empty is not read again until the flows change."""
        simulation = self._simulation
        if dlink in simulation.watches:
            simulation.watches.pop(dlink)[0].set(None)
        if period_s is None:
            return
        last: QueueSample | None = None

        def poll() -> None:
            nonlocal last
            simulation.catch_up()
            before, last = last, QueueSample(*self._traffic.queue(dlink))
            if last != before:
                timer.after(period_s)
            simulation.agents[self._node].balancer.on_queue(dlink, last)

        timer = simulation.scheduler.timer(poll)
        simulation.watches[dlink] = timer, period_s
        timer.after(0)

    def service_bps(self, service: str) -> float:
        is_sink = self._node != self._state.connections[service].ends[0]
        return self._traffic.frame_bps.get(StreamId(service, is_sink), 0.0)

    def lsp_bps(self, lsp: LspId, dlink: DirectedLink) -> float:
        return self._traffic.lsp_bps(lsp, dlink)

    def oam_bps(self, dlink: DirectedLink) -> float:
        return self._traffic.oam_bps[dlink]

    def set_repairing(self, dlink: DirectedLink, repairing: bool) -> None:
        self._simulation.catch_up()
        self._traffic.set_repairing(dlink, repairing)

    def send_ais(self, arrival: DirectedLink, ais: Ais) -> list[LspId]:
        simulation, ending = self._simulation, []
        for lsp in self._traffic.state.lsps_over.get(arrival, []):
            way = lsp.path if arrival in lsp.path else reverse(lsp.path)
            if not (onward := way[way.index(arrival) + 1 :]):
                ending.append(lsp.id)
            elif simulation.oam.dead.isdisjoint(onward):
                deliver = partial(self._deliver_ais, lsp, onward[-1].dst, ais)
                simulation.oam.send((lsp.id, arrival), onward, deliver, AIS_REFRESH_S)
        return ending

    def _deliver_ais(self, lsp: Lsp, end: str, ais: Ais) -> None:
        recovery = self._simulation.agents[end].recovery
        if recovery and self._traffic.state.lsp(lsp.id) is lsp:
            recovery.on_ais(lsp.id, ais)

    def notify_controller(self, notification: Notification) -> None:
        if self._simulation.management:
            self._simulation.management.agent.handle(notification)

    def record(self, event: Event) -> None:
        self._simulation.events.append(event)
