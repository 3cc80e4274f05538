"""Monitors the links of a live lab's nodes.

Netlink tells each node when a port loses or regains its carrier. If the controller needs them,
nodes also exchange hellos, which reveal a silent cut, and send the controller their measured rates.
"""

from collections.abc import Callable
from functools import partial

from agents.controller import HELLO_S, HELLOS_MISSED
from agents.live.context import DatapathContext
from agents.live.rates import RateMeter
from agents.protocols import frames
from datapath.layout import ServiceEnd
from datapath.link_watch import LinkWatch
from routing.control import Controller
from routing.notifications import FaultNotification, Notification, RateNotification
from topologies.network import DirectedLink
from topologies.scheduler import Scheduler
from traffic.services import StreamId


class LinkMonitor:
    def __init__(
        self,
        context: DatapathContext,
        scheduler: Scheduler,
        notify: Callable[[Notification], None],
        on_carrier: Callable[[DirectedLink, bool], None],
        controller: Controller | None,
    ) -> None:
        layout = context.layout
        self._context = context
        self._scheduler = scheduler
        self._notify = notify
        self._on_carrier = on_carrier
        self._dlinks = layout.dlinks_by_ifindex
        self._watch = LinkWatch(context.namespaces)

        self._hellos = {dlink: frames.hello(port.mac) for dlink, port in layout.ports.items()}
        self._received = dict.fromkeys(self._hellos, 0)
        # No hello can be missed before the first has had time to cross.
        self._missed = {
            dlink: -int(layout.network.links[dlink.link].impairment.longest_delay_s / HELLO_S)
            for dlink in self._hellos
        }
        self._timer = scheduler.timer(self._exchange_hellos)
        if controller and controller.needs_hellos:
            self._timer.after(0)

        counters: dict[DirectedLink | StreamId, Callable[[], int]] = {
            dlink: partial(getattr, context.switch.port(dlink.back), "received_bytes")
            for dlink in layout.ports
        }
        for name, service in layout.services.items():
            for stream in service.streams:
                sent = context.switch.end(ServiceEnd(stream.src, name)).sent
                counters[stream.id] = partial(getattr, sent, "bytes")
        with_rates = controller and controller.needs_rates
        self._meter = RateMeter(counters, scheduler.now_s, layout.core_mtu) if with_rates else None

    def fileno(self) -> int:
        return self._watch.fileno()

    def read_carriers(self) -> None:
        for _, ifindex, down in self._watch.take():
            if dlink := self._dlinks.get(ifindex):
                self._on_carrier(dlink, down)

    def _exchange_hellos(self) -> None:
        """Sends a round of hellos, and notifies the controller of silent links and of rates.

        Silence is counted in rounds and not in seconds, so a stalled host does not look like a cut.
        """
        self._timer.after(HELLO_S)
        for dlink, frame in self._hellos.items():
            self._context.backplane.send(dlink.src, frame)
        for dlink, before in self._missed.items():
            received = self._context.switch.port(dlink.back).hellos
            self._missed[dlink] = before + 1 if received == self._received[dlink] else 0
            self._received[dlink] = received
            if (lost := self._missed[dlink] >= HELLOS_MISSED) != (before >= HELLOS_MISSED):
                self._notify(FaultNotification(dlink, "hellos", lost))
        if meter := self._meter:
            meter.sample(self._scheduler.now_s)
            services = self._context.layout.services
            forward_bps, reverse_bps = (
                {name: meter.recent_bps(StreamId(name, reverse)) for name in services}
                for reverse in (False, True)
            )
            dlink_bps = {dlink: meter.recent_bps(dlink) for dlink in self._hellos}
            self._notify(RateNotification(dlink_bps, forward_bps, reverse_bps))
