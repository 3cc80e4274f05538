"""Numbered UDP at a steady rate. steady.c sends and meters; this module sets it up and reads it.

`SteadyTraffic` opens a pair of sockets for each stream inside the customer hosts, and describes the
streams and their flow events in shared memory. The C program inherits both, and writes its counters
into the same memory. The structures here mirror those of steady.c, field for field.
"""

import ctypes
import ipaddress
import mmap
import os
import socket
import struct
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path

from traffic.meters import Outage, Reading
from traffic.senders import UDP_HEADER_BYTES
from traffic.services import Service, StreamId, flow_events, rate_changes

SOURCE = Path(__file__).with_suffix(".c")
PORT = 19000
"""The sinks' UDP port. A reverse stream is sent from it, and bpf/meters.h swaps the ports."""

_SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_MEMINFO = 33, 35, 55
_SINK_BUFFER_BYTES = 8 << 20
_OUTAGES = 256
_NEVER_NS = 1e17
"""The period at a rate of 0. It is finite, so that a later rate can be scaled from it."""


def _integers(names: str) -> list[tuple[str, type[ctypes.c_int64]]]:
    return [(name, ctypes.c_int64) for name in names.split()]


class _Outage(ctypes.Structure):
    _fields_ = _integers("start_ns length_ns lost")


class _Stream(ctypes.Structure):
    _fields_ = [
        *_integers("tx_fd rx_fd address port flows size start_ns at_once reverse"),
        ("period_ns", ctypes.c_double),
        ("shortest_period_ns", ctypes.c_double),
        *_integers("sent refused last_sent_ns received expected duplicates reordered"),
        *_integers("total_delay_ns longest_delay_ns last_arrival_ns longest_gap_ns outage_count"),
        ("outages", _Outage * _OUTAGES),
    ]


class _FlowEvent(ctypes.Structure):
    _fields_ = [*_integers("at_ns stream flow on"), ("period_ns", ctypes.c_double)]


class _Header(ctypes.Structure):
    _fields_ = _integers("start_ns duration_ns worst_stall_ns count flow_events")


@dataclass(frozen=True)
class Endpoint:
    """An address, and a context in which to open sockets in the namespace that owns it."""

    address: str
    enter: Callable[[], AbstractContextManager[None]]


def _period_ns(stream: Service, rate_bps: float) -> float:
    return stream.packet_bytes * 8e9 / rate_bps if rate_bps else _NEVER_NS


def _events(stream: Service, index: int) -> Iterator[_FlowEvent]:
    for at_s, _, flow, on in flow_events([stream]):
        yield _FlowEvent(round(at_s * 1e9), index, -1 if flow is None else flow, on)
    for at_s, _, rate_bps in rate_changes([stream]):
        yield _FlowEvent(round(at_s * 1e9), index, period_ns=_period_ns(stream, rate_bps))


class SteadyTraffic:
    """Runs one process for all streams, which sends from `start_s` on the monotonic clock."""

    def __init__(
        self, program: Path, streams: Sequence[tuple[Service, Endpoint, Endpoint]]
    ) -> None:
        self._program = program
        self._resources = ExitStack()
        self._memory_fd = os.memfd_create("steady")
        self._resources.callback(os.close, self._memory_fd)
        offset = ctypes.sizeof(_Header)
        events = [each for i, (stream, _, _) in enumerate(streams) for each in _events(stream, i)]
        script = b"".join(map(bytes, sorted(events, key=lambda each: each.at_ns)))
        os.ftruncate(self._memory_fd, end := offset + len(streams) * ctypes.sizeof(_Stream))
        os.pwrite(self._memory_fd, script, end)
        memory = mmap.mmap(self._memory_fd, 0)
        self._header = _Header.from_buffer(memory)
        self._header.count = len(streams)
        self._header.flow_events = len(script) // ctypes.sizeof(_FlowEvent)
        slots = (_Stream * len(streams)).from_buffer(memory, offset)
        self._streams: dict[StreamId, _Stream] = {}
        self._sinks: list[socket.socket] = []
        self._outages: dict[StreamId, list[Outage]] = {}
        for slot, (service, source, sink) in zip(slots, streams, strict=True):
            self._open(slot, service, source, sink)

    def _open(self, slot: _Stream, service: Service, source: Endpoint, sink: Endpoint) -> None:
        assert service.rate_bps
        keep = self._resources.enter_context
        with source.enter():
            tx = keep(socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP))
        with sink.enter():
            rx = keep(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        tx.bind((source.address, 0))
        rx.bind((sink.address, PORT))
        rx.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        rx.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _SINK_BUFFER_BYTES)
        slot.tx_fd, slot.rx_fd = tx.fileno(), rx.fileno()
        slot.address, slot.port = int(ipaddress.IPv4Address(sink.address)), PORT
        slot.flows, slot.size = service.flows, service.packet_bytes
        slot.start_ns = round(service.start_s * 1e9)
        slot.at_once, slot.reverse = service.starts_at_once, service.is_reverse
        slot.shortest_period_ns = _period_ns(service, service.peak_bps)
        slot.period_ns = _period_ns(
            service, service.peak_bps if service.calls else service.rate_bps
        )
        self._streams[service.id] = slot
        self._outages[service.id] = []
        self._sinks.append(rx)

    def start(self, start_s: float, duration_s: float) -> subprocess.Popen[bytes]:
        self._header.start_ns = round(start_s * 1e9)
        self._header.duration_ns = round(duration_s * 1e9)
        sockets = [fd for each in self._streams.values() for fd in (each.tx_fd, each.rx_fd)]
        process = subprocess.Popen(
            [self._program, str(self._memory_fd)], pass_fds=[self._memory_fd, *sockets]
        )
        self._resources.callback(process.wait)
        self._resources.callback(process.kill)
        return process

    def stop_sending(self, at_s: float) -> None:
        self._header.duration_ns = min(self._header.duration_ns, round(at_s * 1e9))

    def close(self) -> None:
        self._resources.close()

    def reading(self, key: StreamId) -> Reading:
        stream = self._streams[key]
        received = stream.received  # read first, so that it never exceeds `sent`
        return Reading(
            sent_packets=stream.sent,
            received_packets=received,
            sent_bytes=stream.sent * stream.size,
            received_bytes=received * stream.size,
            reordered_packets=stream.reordered,
            duplicate_packets=stream.duplicates,
            total_delay_s=stream.total_delay_ns / 1e9,
            longest_delay_s=stream.longest_delay_ns / 1e9,
            longest_gap_s=max(stream.longest_gap_ns, _silence_ns(stream)) / 1e9,
            payload_bytes=received * (stream.size - UDP_HEADER_BYTES),
        )

    def collect_outages(self) -> None:
        """Empties the ring buffers, which hold at least half a second of outages."""
        for key, stream in self._streams.items():
            known = self._outages[key]
            for i in range(len(known), stream.outage_count):
                each = stream.outages[i % _OUTAGES]
                known.append(Outage(each.start_ns / 1e9, each.length_ns / 1e9, each.lost))

    def outages(self, key: StreamId) -> list[Outage]:
        """Returns the collected outages, followed by the one in progress if there is one."""
        stream = self._streams[key]
        silence_ns, lost = _silence_ns(stream), stream.sent - stream.expected
        unended = [Outage(stream.last_arrival_ns / 1e9, silence_ns / 1e9, lost)]
        return self._outages[key] + (unended if silence_ns else [])

    @property
    def worst_stall_s(self) -> float:
        return float(self._header.worst_stall_ns / 1e9)

    def sink_drops(self) -> int:
        """Returns how many packets crossed the network and then found their socket full."""
        infos = (sink.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36) for sink in self._sinks)
        return sum(struct.unpack("9I", info)[8] for info in infos)


def _silence_ns(stream: _Stream) -> int:
    """Returns how long packets have been sent with none arriving."""
    overdue = stream.expected < stream.sent
    return max(int(stream.last_sent_ns - stream.last_arrival_ns), 0) if overdue else 0
