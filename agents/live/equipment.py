"""A live node's equipment: the `Equipment` interface of agents/site.py, on the kernel.

Selectors and bypass flags are written to the eBPF tables at once, since traffic waits for them.
Frames, notifications, events and slow reprogramming go into an `Outbox`, which the host empties
after each batch of inputs. Rates come from the kernel's byte counters.
"""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial

from agents.events import Event
from agents.live.context import DatapathContext
from agents.live.management import ManagementMessage
from agents.live.rates import RateMeter
from agents.protocols import eth_bn, frames, offered_load, psc
from agents.protocols.frames import Channel
from agents.protocols.notifications import FADED_REPEAT_S, LOAD_REPEAT_S, Ais, LinkAdvertisement
from agents.recovery import AIS_REFRESH_S
from agents.site import QueueSample
from datapath.addressing import FIRST_NODE_ID
from datapath.layout import LspEnd, ServiceEnd
from routing.forwarding import BfdTarget, LspId, Role
from routing.notifications import Notification
from topologies.network import DirectedLink
from topologies.scheduler import Scheduler, Timer

_RAPID_REPEAT_S = 0.0033


class Outbox:
    """The agents' output, which is held until every selector in the batch has been written."""

    def __init__(self) -> None:
        self.frames: list[tuple[str, bytes]] = []
        self.deferred: OrderedDict[object, Callable[[], None]] = OrderedDict()
        """Slow kernel updates, keyed by what they program. A later one replaces one that waits."""
        self.to_controller: list[ManagementMessage] = []
        self.events: list[Event] = []
        self.moves = 0
        """How often a selector's write has moved traffic, which the kernel had not moved before."""


class _Repeater:
    """Sends three copies of a new frame in quick succession, and then repeats it periodically."""

    def __init__(self, scheduler: Scheduler, send: Callable[[bytes], None]) -> None:
        self._send = send
        self._timer = scheduler.timer(self._repeat)
        self._frame = b""
        self._gaps_s: list[float] = []

    def start(self, frame: bytes, rapid_s: float, repeat_s: float) -> None:
        self._frame, self._gaps_s = frame, [repeat_s, rapid_s, rapid_s]
        self._repeat()

    def _repeat(self) -> None:
        self._send(self._frame)
        self._timer.after(self._gaps_s.pop() if len(self._gaps_s) > 1 else self._gaps_s[0])


class LiveEquipment:
    def __init__(
        self, node: str, context: DatapathContext, scheduler: Scheduler, outbox: Outbox
    ) -> None:
        self._node = node
        self._context = context
        self._planned = state = context.layout.planned
        self._scheduler = scheduler
        self._outbox = outbox
        self._repeaters: dict[object, _Repeater] = {}
        self._watches: dict[DirectedLink, Timer] = {}
        self.on_queue: Callable[[DirectedLink, QueueSample], None] = lambda dlink, sample: None

        dlinks = context.layout.network.outgoing[node]
        leaving = [(lsp, dlink) for dlink in dlinks for lsp in state.lsps_over.get(dlink, [])]

        def header(dlink: DirectedLink, *labels: int) -> bytes:
            return frames.lsp_header(context.layout.ports[dlink].mac, *labels)

        # Headers are built now, so that none has to be crafted in the middle of a switch.
        self._headers_to_far_end = {
            target: header(first, carrier.labels[first])
            for target, (carrier, _) in state.bfd_sessions.items()
            if node in carrier.ends
            for first in carrier.leaving(node)[:1]
        }
        self._headers_to_head_end = {}
        for lsp, dlink in leaving:
            if lsp.tunnel and node in lsp.ends:
                self._headers_to_far_end[lsp.id] = header(dlink, *lsp.stack(dlink))
            if dlink in lsp.return_path:
                self._headers_to_head_end[lsp.id] = header(dlink, lsp.outermost.labels[dlink])
        services = [name for name, each in state.connections.items() if node in each.ends]
        counters: dict[object, tuple[object, str]] = {
            **{
                (lsp.id, dlink): (context.switch.sent(lsp, dlink), "bytes")
                for lsp, dlink in leaving
            },
            **{dlink: (context.switch.port(dlink), "oam_sent_bytes") for dlink in dlinks},
            **{
                name: (context.switch.end(ServiceEnd(node, name)).sent, "bytes")
                for name in services
            },
        }
        readers = {key: partial(getattr, *field) for key, field in counters.items()}
        self.meter = RateMeter(readers, scheduler.now_s, context.layout.core_mtu)

    def header(self, target: BfdTarget) -> bytes:
        """Returns the header of an OAM frame to the far end of what ends here."""
        return self._headers_to_far_end[target]

    def send(self, frame: bytes) -> None:
        self._outbox.frames.append((self._node, frame))

    def _repeater(self, key: object) -> _Repeater:
        if key not in self._repeaters:
            self._repeaters[key] = _Repeater(self._scheduler, self.send)
        return self._repeaters[key]

    def select(self, service: str, role: Role, armed: bool = False) -> None:
        end = ServiceEnd(self._node, service)
        if self._context.switch.select(end, role, armed and self._context.switches_in_kernel):
            self._outbox.moves += 1
            self._outbox.to_controller.append(end)

    def bridge_both(self, service: str, both: bool) -> None:
        self._context.switch.end(ServiceEnd(self._node, service)).bridge_both = both
        self._outbox.to_controller.append(ServiceEnd(self._node, service))

    def set_rate(self, dlink: DirectedLink, rate_bps: float) -> None:
        self._outbox.deferred[dlink] = partial(self._context.shapers[dlink].set_rate, rate_bps)

    def suppress_cc(self, lsp: LspId, dlink: DirectedLink, stopped: bool) -> None:
        self._context.switch.suppress_cc(self._planned.lsp(lsp), dlink, stopped)

    def send_psc(self, service: str, message: psc.Message) -> None:
        config = self._planned.protection_groups[service]
        header = self.header(LspId(service, Role.PROTECTION))  # RFC 6378 s4.1
        frame = header + frames.ach(Channel.PSC) + frames.build_psc(message)
        self._repeater(service).start(frame, config.psc_rapid_s, config.psc_repeat_s)

    def send_advertisement(self, lsp: LspId, advertisement: LinkAdvertisement) -> None:
        header = self._headers_to_head_end[lsp]
        frame = header + frames.ach(Channel.Y1731) + eth_bn.build_advertisement(advertisement)
        is_faded = advertisement.capacity_bps < advertisement.nominal_bps
        repeat_s = FADED_REPEAT_S if is_faded else eth_bn.PERIOD_S
        self._repeater((lsp, advertisement.port_id)).start(frame, _RAPID_REPEAT_S, repeat_s)

    def send_offered_load(self, service: str, rate_bps: float) -> None:
        message = frames.ach(Channel.Y1731) + offered_load.build(rate_bps)
        for lsp in (LspId(service, role) for role in Role):
            self._repeater(lsp).start(self.header(lsp) + message, _RAPID_REPEAT_S, LOAD_REPEAT_S)

    def watch_queue(self, dlink: DirectedLink, period_s: float | None) -> None:
        if dlink in self._watches:
            self._watches.pop(dlink).set(None)
        if period_s is None:
            return

        def poll() -> None:
            # The period counts from now, since readings that are close together show no growth.
            timer.after(period_s)
            self.on_queue(dlink, QueueSample(*self._context.shapers[dlink].backlog()))

        timer = self._watches[dlink] = self._scheduler.timer(poll)
        timer.after(0)

    def service_bps(self, service: str) -> float:
        return self.meter.sustained_bps(service)

    def lsp_bps(self, lsp: LspId, dlink: DirectedLink) -> float:
        return self.meter.recent_bps((lsp, dlink))

    def oam_bps(self, dlink: DirectedLink) -> float:
        return self.meter.sustained_bps(dlink)

    def set_repairing(self, dlink: DirectedLink, repairing: bool) -> None:
        self._context.switch.port(dlink).repairing = repairing

    def send_ais(self, arrival: DirectedLink, ais: Ais) -> list[LspId]:
        """Finds the LSPs in the kernel's label table, which has the controller's latest changes."""
        node_id = int(FIRST_NODE_ID) + self._context.layout.nodes[self._node]
        message = frames.ach(Channel.FAULT) + frames.build_ais(ais, node_id, AIS_REFRESH_S)
        ending = []
        for each in self._context.switch.arriving_over(arrival):
            if isinstance(each, LspEnd):
                ending.append(each.lsp)
            else:
                out, label = each
                self.send(frames.lsp_header(self._context.layout.ports[out].mac, label) + message)
        return ending

    def notify_controller(self, notification: Notification) -> None:
        self._outbox.to_controller.append(notification)

    def record(self, event: Event) -> None:
        self._outbox.events.append(event)
