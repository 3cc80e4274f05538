"""Runs the agents of every node in one process.

The kernel forwards all traffic, and punts to a ring buffer only what an agent must handle: OAM
frames, radios' notifications and BFD timeouts. `AgentHost` reads that ring, parses each record and
dispatches it to the right node. A frame that fails a check is counted by its reason, and dropped.
"""

import select
import time
from collections import Counter
from dataclasses import dataclass

from agents.balancers.base import Balancer
from agents.events import Event
from agents.live import rates
from agents.live.bfd_endpoint import BfdEndpoint
from agents.live.context import DatapathContext
from agents.live.equipment import LiveEquipment, Outbox
from agents.live.links import LinkMonitor
from agents.node import NodeAgent
from agents.protection import COMMANDS
from agents.protocols import eth_bn, frames, offered_load
from agents.protocols.discards import Discard, DiscardReason
from agents.protocols.frames import Channel
from agents.site import Site
from datapath.layout import ServiceEnd
from datapath.tables import Record, RecordKind
from routing.control import Controller
from routing.forwarding import LspId, MonitoredLink, Role
from topologies.errors import BadInput
from topologies.network import DirectedLink
from topologies.scheduler import Scheduler

_MAX_BUSY_S = 0.1  # after this long, even overloaded agents answer the supervisor


@dataclass(frozen=True)
class EndStatus:
    psc: str
    bfd: dict[str, str]
    alarms: list[str]


@dataclass(frozen=True)
class AgentsStatus:
    ends: dict[ServiceEnd, EndStatus]
    discards: dict[str, dict[str, int]]


class AgentHost:
    def __init__(
        self, context: DatapathContext, balancer: Balancer | None, controller: Controller | None
    ) -> None:
        layout = context.layout
        self._context = context
        self._scheduler = scheduler = Scheduler(time.monotonic(), len(layout.ends))
        self._outbox = Outbox()
        self._worst_lateness_s = 0.0
        self._punts = context.switch.tables.bpf.ring("punts")
        self._dlinks = layout.dlinks_by_ifindex
        self._discards = {node: Counter[str]() for node in layout.nodes}
        self._equipment: dict[str, LiveEquipment] = {}
        self._agents: dict[str, NodeAgent] = {}
        for node in layout.nodes:
            equipment = LiveEquipment(node, context, scheduler, self._outbox)
            self._equipment[node] = equipment
            site = Site(node, layout.network, layout.services, layout.planned, scheduler, equipment)
            self._agents[node] = NodeAgent(site, balancer)
            equipment.on_queue = self._agents[node].balancer.on_queue
        for shaper in list(context.shapers.values())[:1]:
            shaper.restore()  # so that the first real change finds the encoder ready
        self._sessions = [
            BfdEndpoint(
                end,
                context,
                scheduler,
                self._equipment[end.node],
                self._outbox,
                self._agents[end.node].on_defect,
            )
            for end in layout.sessions
        ]
        self._meter_timer = scheduler.timer(self._measure)
        if balancer and layout.sessions:
            self._meter_timer.after(rates.PERIOD_S)
        notify = self._outbox.to_controller.append
        self._links = (
            LinkMonitor(context, scheduler, notify, self._on_carrier, controller)
            if controller or layout.planned.link_bfd
            else None
        )
        self._sources = select.epoll()
        self._sources.register(self._punts, select.EPOLLIN)
        if self._links:
            self._sources.register(self._links, select.EPOLLIN)

    def fileno(self) -> int:
        return self._sources.fileno()

    @property
    def deadline_s(self) -> float | None:
        return self._scheduler.now_s if self._outbox.deferred else self._scheduler.next_s

    def work(self) -> list[Event]:
        """Handles punts first, their frames next, and deferred updates and timers last."""
        busy, until_s = True, time.monotonic() + _MAX_BUSY_S
        if self._links:
            self._scheduler.now_s = time.monotonic()
            self._links.read_carriers()
        while busy and time.monotonic() < until_s:
            records = self._punts.take()
            for record in map(Record.unpack, records):
                now_s = self._scheduler.now_s = time.monotonic()
                self._worst_lateness_s = max(self._worst_lateness_s, now_s - record.time_s)
                self._handle(record)
            self._flush()
            self._scheduler.now_s = time.monotonic()
            busy = bool(records) or self._run_deferred() or self._scheduler.fire_next()
        self._flush()
        events, self._outbox.events = self._outbox.events, []
        return events

    def _flush(self) -> None:
        if self._outbox.to_controller and self._context.management:
            self._context.management.send(self._outbox.to_controller)
        self._outbox.to_controller.clear()
        while self._outbox.frames:
            self._context.backplane.send(*self._outbox.frames.popleft())

    def _run_deferred(self) -> bool:
        if not self._outbox.deferred:
            return False
        _, update = self._outbox.deferred.popitem(last=False)
        update()
        return True

    def _on_carrier(self, dlink: DirectedLink, lost: bool) -> None:
        self._agents[dlink.src].on_carrier(dlink, lost)

    def _handle_ais(self, record: Record) -> None:
        if not (end := self._context.switch.ending_at(record.place)):
            return
        try:
            channel, data = frames.parse_lsp_frame(record.frame)
            if channel is not Channel.FAULT or not (recovery := self._agents[end.node].recovery):
                raise Discard(DiscardReason.ACH_UNKNOWN_CHANNEL)
            if ais := frames.parse_ais(data):
                recovery.on_ais(end.lsp, ais)
        except Discard as discard:
            self._discards[end.node][discard.reason.value] += 1

    def _handle(self, record: Record) -> None:
        if record.kind == RecordKind.FROM_UNMONITORED:
            self._handle_ais(record)
            return
        from_radio = record.kind == RecordKind.FROM_RADIO
        place = record.place
        node = self._dlinks[place].src if from_radio else self._sessions[place].end.node
        try:
            if from_radio:
                notification = eth_bn.parse_radio_frame(record.frame)
                self._agents[node].on_radio(self._dlinks[place], notification)
            elif record.kind == RecordKind.SILENCE:
                self._sessions[place].on_silence()
            else:
                self._handle_oam(self._sessions[place], record.frame)
        except Discard as discard:
            self._discards[node][discard.reason.value] += 1

    def _handle_oam(self, endpoint: BfdEndpoint, frame: bytes) -> None:
        agent, lsp = self._agents[endpoint.end.node], endpoint.end.target
        channel, data = frames.parse_lsp_frame(frame)
        match channel:
            case Channel.CC:
                endpoint.on_cc(data)
            case Channel.CV:
                endpoint.on_cv(data)
            case _ if isinstance(lsp, LspId):
                self._handle_lsp_oam(agent, lsp, channel, data)
            case _:
                raise Discard(DiscardReason.ACH_UNKNOWN_CHANNEL)

    def _handle_lsp_oam(self, agent: NodeAgent, lsp: LspId, channel: Channel, data: bytes) -> None:
        match channel:
            case Channel.PSC if lsp.role != Role.PROTECTION:
                raise Discard(DiscardReason.PSC_ON_WORKING_PATH)
            case Channel.PSC:
                agent.ends[lsp.service].on_message(frames.parse_psc(data))
            case Channel.Y1731 if offered_load.is_vendor_specific(data):
                agent.balancer.on_offered_load(lsp.service, offered_load.parse(data))
            case Channel.Y1731:
                advertisement = eth_bn.parse_advertisement(data)
                dlinks = self._context.layout.network.directed_links
                if not 1 <= advertisement.port_id <= len(dlinks):
                    raise Discard(DiscardReason.UNKNOWN_PORT)
                agent.balancer.on_advertisement(dlinks[advertisement.port_id - 1], advertisement)

    def _measure(self) -> None:
        self._meter_timer.after(rates.PERIOD_S)
        for equipment in self._equipment.values():
            equipment.meter.sample(time.monotonic())
        for agent in self._agents.values():
            agent.balancer.on_rates()

    def take_lateness_s(self) -> float:
        """Returns the longest that a punt has waited to be read, since the last call."""
        worst_s, self._worst_lateness_s = self._worst_lateness_s, 0.0
        return worst_s

    def slow_sessions(self) -> int:
        return sum(not each.session.at_fast_rate for each in self._sessions)

    def operate(self, service: str, command: str) -> None:
        """Gives an operator's command at the service's source."""
        self._scheduler.now_s = time.monotonic()
        end = self._agents[self._context.layout.services[service].src].ends[service]
        if higher := end.operate(COMMANDS[command]):
            raise BadInput(f"{service}: {command} is refused, since {higher} outranks it")

    def status(self) -> AgentsStatus:
        ends = {
            ServiceEnd(node, name): EndStatus(
                end.psc.state.value, {}, sorted(each.value for each in end.psc.mismatches)
            )
            for node, agent in self._agents.items()
            for name, end in agent.ends.items()
        }
        for each in self._sessions:
            node, lsp = each.end
            if isinstance(lsp, MonitoredLink):
                continue
            ends[ServiceEnd(node, lsp.service)].bfd[str(lsp.role)] = each.session.state.name.lower()
        return AgentsStatus(ends, {node: dict(counts) for node, counts in self._discards.items()})
