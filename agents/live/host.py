"""Runs the agents of every node in one process.

The kernel forwards all traffic, and punts to a ring buffer only what an agent must handle: OAM
frames, radios' notifications and BFD timeouts. `AgentHost` reads that ring, has each record
dispatched, runs the agents' timers and sends what they have to send.
"""

import select
import time
from dataclasses import dataclass

from agents.balancers.base import Balancer
from agents.events import Event
from agents.live import rates
from agents.live.bfd_endpoint import BfdEndpoint
from agents.live.context import DatapathContext
from agents.live.dispatch import Dispatcher
from agents.live.equipment import LiveEquipment, Outbox
from agents.live.lateness import Lateness, backdated
from agents.live.links import LinkMonitor
from agents.node import NodeAgent
from agents.protection import COMMANDS
from agents.site import Site
from datapath.layout import ServiceEnd
from datapath.tables import Record, RecordKind
from routing.control import Controller
from topologies.errors import BadInput
from topologies.network import DirectedLink
from topologies.scheduler import Scheduler

_MAX_BUSY_S = 0.1  # after this long, even overloaded agents answer the supervisor
_FAILURES = RecordKind.SILENCE, RecordKind.PEER_DOWN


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
        self._lateness = Lateness(context)
        self._punts = context.switch.tables.bpf.ring("punts")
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
        self._dispatcher = Dispatcher(context, self._agents, self._sessions)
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
                self._handle_and_time(record)
            self._flush()
            self._scheduler.now_s = time.monotonic()
            busy = bool(records) or self._run_deferred() or self._fire_timer()
        self._flush()
        events, self._outbox.events = self._outbox.events, []
        return events

    def _flush(self) -> None:
        if self._outbox.to_controller and self._context.management:
            self._context.management.send(self._outbox.to_controller)
        self._outbox.to_controller.clear()
        self._context.backplane.send_all(self._outbox.frames)
        self._outbox.frames.clear()

    def _run_deferred(self) -> bool:
        if not self._outbox.deferred:
            return False
        _, update = self._outbox.deferred.popitem(last=False)
        update()
        return True

    def _fire_timer(self) -> bool:
        due_s, moves = self._scheduler.next_s, self._outbox.moves
        has_fired = self._scheduler.fire_next()
        if due_s and self._outbox.moves > moves:
            self._lateness.of_move(due_s)
        return has_fired

    def _handle_and_time(self, record: Record) -> None:
        outbox = self._outbox
        read_s = self._scheduler.now_s = time.monotonic()
        moves, first = outbox.moves, len(outbox.events)
        is_protection = self._dispatcher.dispatch(record)
        moved = outbox.moves > moves
        self._lateness.of_punt(record, read_s, moved, is_protection)
        if record.kind in _FAILURES:
            outbox.events[first:] = backdated(outbox.events[first:], record, moved)

    def _on_carrier(self, dlink: DirectedLink, lost: bool) -> None:
        self._agents[dlink.src].on_carrier(dlink, lost)

    def _measure(self) -> None:
        self._meter_timer.after(rates.PERIOD_S)
        for equipment in self._equipment.values():
            equipment.meter.sample(time.monotonic())
        for agent in self._agents.values():
            agent.balancer.on_rates()

    def take_lateness_s(self) -> dict[str, float]:
        return self._lateness.take_s()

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
            (node, target), state = each.end, each.session.state.name.lower()
            for lsp in self._context.layout.planned.monitored_by.get(target, ()):
                ends[ServiceEnd(node, lsp.id.service)].bfd[str(lsp.id.role)] = state
        discards = self._dispatcher.discards
        return AgentsStatus(ends, {node: dict(counts) for node, counts in discards.items()})
