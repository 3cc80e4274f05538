"""A simulated node's equipment: the `Equipment` interface of agents/site.py, on the fluid model.

An action on traffic first advances the fluid to the present, and then changes its inputs. A message
builds no frame: the OAM channel calls the receiving agent after the path's delay.
"""

from functools import partial

from agents.balancers.advertiser import path_to_head_end
from agents.events import Event
from agents.protocols import psc
from agents.protocols.notifications import FADED_REPEAT_S, LOAD_REPEAT_S, Ais, LinkAdvertisement
from agents.recovery import AIS_REFRESH_S
from agents.site import QueueSample
from routing.forwarding import Lsp, LspId, Role
from routing.notifications import Notification
from testbed.simulator.world import World
from topologies.network import DirectedLink, Path
from topologies.scheduler import Timer
from traffic.services import StreamId


class SimulatedEquipment:
    def __init__(self, world: World, node: str) -> None:
        self._world = world
        self._node = node
        self._traffic = world.traffic
        self._selected: dict[str, Role] = {}
        self._repeats: dict[str, Timer] = {}
        self._upstream: dict[LspId, Path] = {}
        self._own_streams: dict[str, int | None] = {}
        """The number of the stream that each service sends from this node, if it sends one."""

    def select(self, service: str, role: Role, armed: bool = False) -> None:
        """Ignores `armed`, since simulated agents take no time to react."""
        if role is not self._selected.get(service, Role.WORKING):
            self._selected[service] = role
            self._world.catch_up()
            self._traffic.select(service, self._node, role)

    def bridge_both(self, service: str, both: bool) -> None:
        self._world.catch_up()
        self._traffic.bridge_both(service, self._node, both)

    def set_rate(self, dlink: DirectedLink, rate_bps: float) -> None:
        if self._traffic.feels(dlink, rate_bps):
            self._world.catch_up()
        self._traffic.set_rate(dlink, rate_bps)

    def suppress_cc(self, lsp: LspId, dlink: DirectedLink, stopped: bool) -> None:
        self._world.sessions[lsp].block(dlink, "balancer", stopped)

    def send_psc(self, service: str, message: psc.Message) -> None:
        """Sends the message and repeats it once, since later repeats could change nothing."""
        world, connection = self._world, self._world.fib.state.connections[service]
        path = connection.lsps[Role.PROTECTION].leaving(self._node)
        repeat_s = world.fib.state.protection_groups[service].psc_repeat_s

        def deliver() -> None:
            world.agents[path[-1].dst].ends[service].on_message(message)

        send = partial(world.oam.send, (service, self._node), path, deliver, repeat_s)
        send()
        if service in self._repeats:
            self._repeats[service].set(None)
        self._repeats[service] = world.scheduler.timer(send)
        self._repeats[service].after(repeat_s)

    def send_advertisement(self, lsp: LspId, advertisement: LinkAdvertisement) -> None:
        world = self._world
        dlink = world.network.directed_links[advertisement.port_id - 1]
        if lsp not in self._upstream:
            self._upstream[lsp] = path_to_head_end(self._world.fib.state.lsp(lsp), self._node)
        path = self._upstream[lsp]
        head_end = world.agents[path[-1].dst]
        deliver = partial(head_end.balancer.on_advertisement, dlink, advertisement)
        world.oam.send((lsp, dlink), path, deliver, FADED_REPEAT_S)

    def send_offered_load(self, service: str, rate_bps: float) -> None:
        world, connection = self._world, self._world.fib.state.connections[service]

        def deliver() -> None:
            head_end = world.agents[connection.far_end(self._node)]
            head_end.balancer.on_offered_load(service, rate_bps)

        for lsp in connection.lsps.values():
            world.oam.send((lsp.id, "load"), lsp.leaving(self._node), deliver, LOAD_REPEAT_S)

    def watch_queue(self, dlink: DirectedLink, period_s: float | None) -> None:
        """Polls the queue. A queue that has stopped changing is not read until the flows change."""
        world = self._world
        if dlink in world.queue_polls:
            world.queue_polls.pop(dlink)[0].set(None)
        if period_s is None:
            return
        last: QueueSample | None = None

        def poll() -> None:
            nonlocal last
            world.catch_up()
            before, last = last, QueueSample(*self._traffic.queue(dlink))
            if last != before:
                timer.after(period_s)
            balancer = world.agents[self._node].balancer
            balancer.on_queue(dlink, last)
            timer.cycle_s = balancer.queue_cycle_s(dlink)

        timer = world.scheduler.timer(poll)
        world.queue_polls[dlink] = timer, period_s
        timer.after(0)

    def service_bps(self, service: str) -> float:
        if service not in self._own_streams:
            is_sink = self._node != self._world.fib.state.connections[service].ends[0]
            self._own_streams[service] = self._traffic.numbers.get(StreamId(service, is_sink))
        number = self._own_streams[service]
        return 0.0 if number is None else self._traffic.frame_bps.item(number)

    def lsp_bps(self, lsp: LspId, dlink: DirectedLink) -> float:
        return self._traffic.lsp_bps(lsp, dlink)

    def oam_bps(self, dlink: DirectedLink) -> float:
        return self._traffic.oam_bps[dlink]

    def set_repairing(self, dlink: DirectedLink, repairing: bool) -> None:
        self._world.catch_up()
        self._traffic.set_repairing(dlink, repairing)

    def send_ais(self, arrival: DirectedLink, ais: Ais) -> list[LspId]:
        world, ending = self._world, []
        for lsp in self._world.fib.state.lsps_over.get(arrival, []):
            path = lsp.crossing(arrival)
            if not (onward := path[path.index(arrival) + 1 :]):
                ending.append(lsp.id)
            elif world.oam.down.isdisjoint(onward):
                deliver = partial(self._deliver_ais, lsp, onward[-1].dst, ais)
                world.oam.send((lsp.id, arrival), onward, deliver, AIS_REFRESH_S)
        return ending

    def _deliver_ais(self, lsp: Lsp, end: str, ais: Ais) -> None:
        recovery = self._world.agents[end].recovery
        if recovery and self._world.fib.state.lsp(lsp.id) is lsp:
            recovery.on_ais(lsp.id, ais)

    def notify_controller(self, notification: Notification) -> None:
        if self._world.management:
            self._world.management.agent.handle(notification)

    def record(self, event: Event) -> None:
        self._world.events.append(event)
