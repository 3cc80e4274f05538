"""Samples the TCP connections of each stream that may have any, in its customer host."""

import socket
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from ipaddress import IPv4Address
from pathlib import Path

from datapath.layout import ServiceEnd
from testbed.lab.wiring import Wiring
from traffic import tcp
from traffic.services import Service, StreamId
from traffic.tcp import Connection, TcpMeter, TcpReading


class TcpMeters:
    def __init__(self, wiring: Wiring, streams: Iterable[Service], resources: ExitStack) -> None:
        addresses = wiring.context.layout.addresses
        self._meters: dict[StreamId, TcpMeter] = {}
        self._streams: dict[str, dict[tuple[bytes, ...], StreamId]] = {}
        """The streams that leave each host, by their source and destination addresses."""
        self._sockets: dict[str, socket.socket] = {}
        for stream in streams:
            if stream.active_sender.is_elastic or not stream.sender.generates:
                ends = (ServiceEnd(node, stream.name) for node in (stream.src, stream.dst))
                pair = tuple(IPv4Address(addresses[end]).packed for end in ends)
                self._streams.setdefault(stream.src, {})[pair] = stream.id
                self._meters[stream.id] = TcpMeter(_expected_algorithm(stream))
        for node in self._streams:
            with wiring.hosts[node].enter():
                diagnostics = socket.socket(
                    socket.AF_NETLINK, socket.SOCK_RAW, tcp.NETLINK_SOCK_DIAG
                )
            self._sockets[node] = resources.enter_context(diagnostics)
        for key, found in self._connections(self._streams):
            self._meters[key].ignore_past(found)

    def _connections(self, nodes: Iterable[str]) -> Iterator[tuple[StreamId, list[Connection]]]:
        for node in nodes:
            found: dict[StreamId, list[Connection]] = {}
            for each in tcp.connections(self._sockets[node]):
                if key := self._streams[node].get((each.source, each.destination)):
                    found.setdefault(key, []).append(each)
            yield from found.items()

    def sample(self, sending: set[StreamId]) -> None:
        """Asks only the hosts of the streams that are `sending`, as each takes a millisecond."""
        nodes = (
            node for node, keys in self._streams.items() if sending.intersection(keys.values())
        )
        for key, found in self._connections(nodes):
            if key in sending:
                self._meters[key].sample(found)

    @property
    def readings(self) -> Mapping[StreamId, TcpReading]:
        return {key: meter.reading for key, meter in self._meters.items()}


def _expected_algorithm(stream: Service) -> str | None:
    """Returns what stands in the results if the stream's connection never carries any data."""
    if not stream.sender.generates:
        return None
    default = Path("/proc/sys/net/ipv4/tcp_congestion_control").read_text().strip()
    return stream.congestion_control or default
