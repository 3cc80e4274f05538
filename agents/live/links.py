"""What nodes find out about their links: carrier, and for a controller, hellos and rates."""

import select
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from agents.controller import HELLO_S, HELLOS_MISSED
from agents.live.context import DatapathContext
from agents.live.rates import RateMeter
from agents.protocols import frames
from datapath.layout import ServiceEnd
from routing.control import Controller
from routing.notifications import FaultNotification, Notification, RateNotification
from topologies.network import DirectedLink
from topologies.scheduler import Scheduler
from traffic.services import StreamId

_RTMGRP_LINK, _RTM_NEWLINK, _IFF_UP = 1, 16, 1
_LINK_MESSAGE = struct.Struct("4xH10x4xiI")  # its type, and then the ifindex and the flags


class LinkWatch:
    def __init__(
        self,
        context: DatapathContext,
        scheduler: Scheduler,
        report: Callable[[Notification], None],
        on_carrier: Callable[[DirectedLink, bool], None],
        controller: Controller | None,
    ) -> None:
        layout = context.layout
        self._context = context
        self._scheduler = scheduler
        self._report = report
        self._on_carrier = on_carrier
        self._dlinks = layout.dlinks_by_ifindex
        self._down: set[DirectedLink] = set()
        self._poller = select.epoll()
        self._sockets: dict[int, socket.socket] = {}
        for namespace in context.namespaces.values():
            with namespace.enter():
                listener = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
            listener.bind((0, _RTMGRP_LINK))
            self._sockets[listener.fileno()] = listener
            self._poller.register(listener, select.EPOLLIN)

        self._hellos = {dlink: frames.hello(port.mac) for dlink, port in layout.ports.items()}
        self._heard = dict.fromkeys(self._hellos, 0)
        self._missed = dict.fromkeys(self._hellos, 0)
        self._timer = scheduler.timer(self._greet)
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
        self._meter = RateMeter(counters, scheduler.now_s) if with_rates else None

    def fileno(self) -> int:
        return self._poller.fileno()

    def read_carriers(self) -> None:
        for fd, _ in self._poller.poll(0):
            with suppress(BlockingIOError):
                while True:
                    kind, ifindex, flags = _LINK_MESSAGE.unpack_from(self._sockets[fd].recv(8192))
                    dlink, down = self._dlinks.get(ifindex), not flags & _IFF_UP
                    if kind == _RTM_NEWLINK and dlink and down != (dlink in self._down):
                        self._down ^= {dlink}
                        self._on_carrier(dlink, down)

    def _greet(self) -> None:
        """Silence is counted in our own rounds, so a stalled host does not look like a cut."""
        self._timer.after(HELLO_S)
        for dlink, frame in self._hellos.items():
            self._context.backplane.send(dlink.src, frame)
        for dlink, before in self._missed.items():
            heard = self._context.switch.port(dlink.back).hellos
            self._missed[dlink] = before + 1 if heard == self._heard[dlink] else 0
            self._heard[dlink] = heard
            if (lost := self._missed[dlink] >= HELLOS_MISSED) != (before >= HELLOS_MISSED):
                self._report(FaultNotification(dlink, "hellos", lost))
        if meter := self._meter:
            meter.sample(self._scheduler.now_s)
            forward_bps, reverse_bps = (
                {
                    name: meter.recent_bps(StreamId(name, back))
                    for name in self._context.layout.services
                }
                for back in (False, True)
            )
            dlink_bps = {dlink: meter.recent_bps(dlink) for dlink in self._hellos}
            self._report(RateNotification(dlink_bps, forward_bps, reverse_bps))
