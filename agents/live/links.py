"""What nodes find out about their links: carrier, and for a controller, hellos and rates."""

import select
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from agents.controller import HELLO_S, HELLOS_MISSED
from agents.live.kit import Kit
from agents.live.rates import RateMeter
from agents.protocols import frames
from agents.schedule import Schedule
from datapath.layout import ServiceEnd
from routing.control import Controller, FaultNews, News, RateNews
from topologies.network import Hop
from traffic.services import StreamId

_RTMGRP_LINK, _RTM_NEWLINK, _IFF_UP = 1, 16, 1
_LINK_MESSAGE = struct.Struct("4xH10x4xiI")  # its type, and then the ifindex and the flags


class LinkWatch:
    def __init__(
        self,
        kit: Kit,
        schedule: Schedule,
        report: Callable[[News], None],
        on_carrier: Callable[[Hop, bool], None],
        controller: Controller | None,
    ) -> None:
        layout = kit.layout
        self._kit = kit
        self._schedule = schedule
        self._report = report
        self._on_carrier = on_carrier
        self._hops = layout.hops_by_ifindex
        self._down: set[Hop] = set()
        self._poller = select.epoll()
        self._sockets: dict[int, socket.socket] = {}
        for namespace in kit.namespaces.values():
            with namespace.enter():
                listener = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
            listener.bind((0, _RTMGRP_LINK))
            self._sockets[listener.fileno()] = listener
            self._poller.register(listener, select.EPOLLIN)

        self._hellos = {hop: frames.hello(port.mac) for hop, port in layout.ports.items()}
        self._heard = dict.fromkeys(self._hellos, 0)
        self._missed = dict.fromkeys(self._hellos, 0)
        self._alarm = schedule.alarm(self._greet)
        if controller and controller.hellos:
            self._alarm.after(0)

        counters: dict[Hop | StreamId, Callable[[], int]] = {
            hop: partial(getattr, kit.switch.port(hop.back), "received_bytes")
            for hop in layout.ports
        }
        for name, service in layout.services.items():
            for stream in service.streams:
                sent = kit.switch.end(ServiceEnd(stream.src, name)).sent
                counters[stream.id] = partial(getattr, sent, "bytes")
        with_rates = controller and controller.hears_rates
        self._meter = RateMeter(counters, schedule.now_s) if with_rates else None

    def fileno(self) -> int:
        return self._poller.fileno()

    def read_carriers(self) -> None:
        for fd, _ in self._poller.poll(0):
            with suppress(BlockingIOError):
                while True:
                    kind, ifindex, flags = _LINK_MESSAGE.unpack_from(self._sockets[fd].recv(8192))
                    hop, down = self._hops.get(ifindex), not flags & _IFF_UP
                    if kind == _RTM_NEWLINK and hop and down != (hop in self._down):
                        self._down ^= {hop}
                        self._on_carrier(hop, down)

    def _greet(self) -> None:
        """Silence is counted in our own rounds, so a stalled host does not look like a cut."""
        self._alarm.after(HELLO_S)
        for hop, frame in self._hellos.items():
            self._kit.backplane.send(hop.src, frame)
        for hop, before in self._missed.items():
            heard = self._kit.switch.port(hop.back).hellos
            self._missed[hop] = before + 1 if heard == self._heard[hop] else 0
            self._heard[hop] = heard
            if (lost := self._missed[hop] >= HELLOS_MISSED) != (before >= HELLOS_MISSED):
                self._report(FaultNews(hop, "hellos", lost))
        if meter := self._meter:
            meter.sample(self._schedule.now_s)
            forward_bps, reverse_bps = (
                {name: meter.recent_bps(StreamId(name, back)) for name in self._kit.layout.services}
                for back in (False, True)
            )
            hop_bps = {hop: meter.recent_bps(hop) for hop in self._hellos}
            self._report(RateNews(hop_bps, forward_bps, reverse_bps))
