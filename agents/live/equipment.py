"""A live node's equipment: the `Equipment` of site.py, on the kernel."""

from collections import OrderedDict, deque
from collections.abc import Callable
from functools import partial

from agents.events import Event
from agents.live.kit import Kit
from agents.live.management import Report
from agents.live.rates import RateMeter
from agents.protocols import eth_bn, frames, offered_load, psc
from agents.protocols.frames import Channel
from agents.protocols.reports import FADED_REPEAT_S, LOAD_REPEAT_S, Ais, LinkReport
from agents.recovery import REPORT_REFRESH_S
from agents.schedule import Alarm, Schedule
from agents.site import QueueSample
from datapath.layout import FIRST_NODE_ID, LspEnd, ServiceEnd
from routing.control import News
from routing.forwarding import LspId, Role
from topologies.network import Hop

_RAPID_REPORT_S = 0.0033


class Outbox:
    """What the agents have decided, held until every selector in the batch has been written."""

    def __init__(self) -> None:
        self.frames: deque[tuple[str, bytes]] = deque()
        self.chores: OrderedDict[object, Callable[[], None]] = OrderedDict()
        """By what each one programs. A later chore replaces an earlier one that still waits."""
        self.reports: list[Report] = []
        self.events: list[Event] = []


class _Repeater:
    """Sends three copies of a new frame in quick succession, and then one now and then."""

    def __init__(self, schedule: Schedule, send: Callable[[bytes], None]) -> None:
        self._send = send
        self._alarm = schedule.alarm(self._repeat)
        self._frame = b""
        self._gaps_s: list[float] = []

    def start(self, frame: bytes, rapid_s: float, repeat_s: float) -> None:
        self._frame, self._gaps_s = frame, [repeat_s, rapid_s, rapid_s]
        self._repeat()

    def _repeat(self) -> None:
        self._send(self._frame)
        self._alarm.after(self._gaps_s.pop() if len(self._gaps_s) > 1 else self._gaps_s[0])


class LiveEquipment:
    def __init__(self, node: str, kit: Kit, schedule: Schedule, outbox: Outbox) -> None:
        self._node = node
        self._kit = kit
        self._state = state = kit.layout.state
        self._schedule = schedule
        self._outbox = outbox
        self._repeaters: dict[object, _Repeater] = {}
        self._watches: dict[Hop, Alarm] = {}
        self.on_queue: Callable[[Hop, QueueSample], None] = lambda hop, sample: None

        hops = kit.layout.network.hops_from[node]
        leaving = [(lsp, hop) for hop in hops for lsp in state.lsps_over.get(hop, [])]
        probing = [(probe, probe.leaving(node)[0]) for probe in state.probes if node in probe.ends]
        self._headers = {
            (lsp.id, hop): frames.lsp_header(kit.layout.ports[hop].mac, lsp.labels[hop])
            for lsp, hop in leaving + probing
        }
        self._way_out = {lsp.id: hop for lsp, hop in leaving + probing if node in lsp.ends}
        self._way_back = {lsp.id: hop for lsp, hop in leaving if hop not in lsp.path}
        services = [name for name, each in state.connections.items() if node in each.ends]
        counters: dict[object, tuple[object, str]] = {
            **{(lsp.id, hop): (kit.switch.sent(lsp, hop), "bytes") for lsp, hop in leaving},
            **{hop: (kit.switch.port(hop), "oam_sent_bytes") for hop in hops},
            **{name: (kit.switch.end(ServiceEnd(node, name)).sent, "bytes") for name in services},
        }
        readers = {key: partial(getattr, *field) for key, field in counters.items()}
        self.meter = RateMeter(readers, schedule.now_s)

    def header(self, lsp: LspId) -> bytes:
        """For a frame to the far end of an LSP that ends here."""
        return self._headers[lsp, self._way_out[lsp]]

    def send(self, frame: bytes) -> None:
        self._outbox.frames.append((self._node, frame))

    def _repeater(self, key: object) -> _Repeater:
        if key not in self._repeaters:
            self._repeaters[key] = _Repeater(self._schedule, self.send)
        return self._repeaters[key]

    def select(self, service: str, role: Role) -> None:
        self._kit.switch.select(ServiceEnd(self._node, service), role)
        self._outbox.reports.append(ServiceEnd(self._node, service))

    def set_rate(self, hop: Hop, rate_bps: float) -> None:
        self._outbox.chores[hop] = partial(self._kit.shapers[hop].set_rate, rate_bps)

    def stop_checks(self, lsp: LspId, hop: Hop, stopped: bool) -> None:
        self._kit.switch.stop_checks(self._state.lsp(lsp), hop, stopped)

    def send_psc(self, service: str, message: psc.Message) -> None:
        config = self._state.connections[service].protection
        assert config
        header = self.header(LspId(service, Role.PROTECTION))  # RFC 6378 s4.1
        frame = header + frames.ach(Channel.PSC) + frames.build_psc(message)
        self._repeater(service).start(frame, config.psc_rapid_s, config.psc_repeat_s)

    def send_report(self, lsp: LspId, report: LinkReport) -> None:
        header = self._headers[lsp, self._way_back[lsp]]
        frame = header + frames.ach(Channel.Y1731) + eth_bn.build_link_report(report)
        repeat_s = FADED_REPEAT_S if report.capacity_bps < report.nominal_bps else eth_bn.PERIOD_S
        self._repeater((lsp, report.port_id)).start(frame, _RAPID_REPORT_S, repeat_s)

    def send_offered_load(self, service: str, rate_bps: float) -> None:
        message = frames.ach(Channel.Y1731) + offered_load.build(rate_bps)
        for lsp in (LspId(service, role) for role in Role):
            self._repeater(lsp).start(self.header(lsp) + message, _RAPID_REPORT_S, LOAD_REPEAT_S)

    def watch_queue(self, hop: Hop, period_s: float | None) -> None:
        if hop in self._watches:
            self._watches.pop(hop).set(None)
        if period_s is None:
            return

        def poll() -> None:
            # From now rather than from when it was due: readings close together show no growth.
            alarm.after(period_s)
            self.on_queue(hop, QueueSample(*self._kit.shapers[hop].backlog()))

        alarm = self._watches[hop] = self._schedule.alarm(poll)
        alarm.after(0)

    def service_bps(self, service: str) -> float:
        return self.meter.sustained_bps(service)

    def lsp_bps(self, lsp: LspId, hop: Hop) -> float:
        return self.meter.recent_bps((lsp, hop))

    def oam_bps(self, hop: Hop) -> float:
        return self.meter.sustained_bps(hop)

    def set_repairing(self, hop: Hop, repairing: bool) -> None:
        self._kit.switch.port(hop).repairing = repairing

    def report_fault(self, arrival: Hop, ais: Ais) -> list[LspId]:
        """It goes by the label table itself, which holds whatever the controller has pushed."""
        node_id = int(FIRST_NODE_ID) + self._kit.layout.nodes[self._node]
        report = frames.ach(Channel.FAULT) + frames.build_ais(ais, node_id, REPORT_REFRESH_S)
        ending = []
        for each in self._kit.switch.arriving_over(arrival):
            if isinstance(each, LspEnd):
                ending.append(each.lsp)
            else:
                self.send(frames.lsp_header(self._kit.layout.ports[each[0]].mac, each[1]) + report)
        return ending

    def tell_controller(self, news: News) -> None:
        self._outbox.reports.append(news)

    def record(self, event: Event) -> None:
        self._outbox.events.append(event)
