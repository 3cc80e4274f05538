"""iperf3 as a service's sender. It is given deadlines, so that a hung one cannot hang a run.

Each stream has a server and a client of its own, which run in the customer hosts. The client's JSON
output becomes an `IperfResult`. Gaps and goodput come from the meters at the customer ports instead
(datapath/meters.py).
"""

import json
import math
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from traffic.senders import TCP_HEADER_BYTES, UDP_HEADER_BYTES
from traffic.services import Service

PORT, REVERSE_PORT = 19001, 19003
GRACE_S = 3.0
ONE_WAY_TRIPS = 14
"""iperf3 also needs this many trips over its path, to set a test up and to exchange results."""
LONGEST_TEST_S = 86_400

_LONG_TIMEOUT = ["--rcv-timeout", str(1000 * LONGEST_TEST_S)]
"""Without this option, a receiver gives up after 120 s of silence."""
_PACING_S, _SHORTEST_BLOCK_BYTES, _LONGEST_BLOCK_BYTES = 0.001, 512, 128 << 10
_STALLED = (
    f"iperf3 was still waiting for its connection {GRACE_S:g} s after the end, because the path "
    "was down or TCP had backed off; its retransmissions come up to 120 s apart"
)


def block_bytes(stream: Service) -> int:
    """Returns the size of iperf3's writes. The default of 128 KiB is too bursty for slow flows."""
    if not stream.sender.is_elastic:
        return stream.packet_bytes - UDP_HEADER_BYTES
    if not stream.rate_bps:
        return _LONGEST_BLOCK_BYTES
    bytes_per_s = stream.rate_bps * stream.payload_share / 8 / stream.flows
    segment_bytes = stream.packet_bytes - TCP_HEADER_BYTES
    if bytes_per_s < segment_bytes:
        return _SHORTEST_BLOCK_BYTES
    segments = max(int(bytes_per_s * _PACING_S / segment_bytes), 1)
    return min(segments * segment_bytes, _LONGEST_BLOCK_BYTES)


def block_interval_s(stream: Service) -> float:
    """Returns the time between a flow's writes, or 0 if it writes as fast as it can."""
    payload_bps = (stream.rate_bps or math.inf) * stream.payload_share
    return block_bytes(stream) * 8 * stream.flows / payload_bps


@dataclass(frozen=True)
class IperfResult:
    """iperf3's own figures, which count payload bytes."""

    sent_mbit: float | None = None
    received_mbit: float | None = None
    retransmits: int | None = None
    lost_packets: int | None = None
    jitter_ms: float | None = None
    error: str | None = None


class Iperf:
    """One iperf3 test: a server that listens at once, and a client that `start` runs.

    Each `*_prefix` is the command that runs another inside the customer host. The client is at the
    service's source for the reverse direction too, since the port at that end chooses a flow's
    path.
    """

    def __init__(
        self, service: Service, server_prefix: Sequence[str], address: str, port: int = PORT
    ) -> None:
        self._port = port
        self._service = service
        self._address = address
        self._resources = ExitStack()
        self._output = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._client: subprocess.Popen[bytes] | None = None
        self._stalled = self._stopped = False
        server = ["iperf3", "--server", "--one-off", "--bind", address, "--port", str(self._port)]
        self._server = self._spawn([*server_prefix, *server, *_LONG_TIMEOUT], subprocess.DEVNULL)

    def _spawn(self, command: list[str], output: IO[bytes] | int) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.DEVNULL
        )
        self._resources.callback(process.wait)
        self._resources.callback(process.kill)
        return process

    @property
    def listening(self) -> bool:
        octets = bytes(map(int, self._address.split(".")))
        local = f"{int.from_bytes(octets, 'little'):08X}:{self._port:04X} 00000000:0000 0A"
        return self._server.poll() is None and local in _tcp_sockets(self._server.pid)

    def start(self, client_prefix: Sequence[str], duration_s: float) -> None:
        service = self._service
        seconds = min(math.ceil(round(duration_s, 6)), LONGEST_TEST_S)
        command = ["iperf3", "--client", self._address, "--port", str(self._port), "--json"]
        command += ["--time", str(seconds), "--interval", "0", "--parallel", str(service.flows)]
        flow_bps = (service.rate_bps or 0) * service.payload_share / service.flows
        command += ["--bitrate", str(math.ceil(flow_bps)), "--length", str(block_bytes(service))]
        command += ["--udp"] * (not service.sender.is_elastic)
        command += ["--reverse", *_LONG_TIMEOUT] * service.is_reverse
        self._client = self._spawn([*client_prefix, *command], self._output)

    @property
    def has_started(self) -> bool:
        return self._client is not None

    @property
    def running(self) -> bool:
        return self._client is not None and self._client.poll() is None

    def interrupt(self, overdue: bool = False) -> None:
        """Asks the client to stop and to print its result so far."""
        if self._client and self.running:
            self._stalled |= overdue
            self._client.terminate()

    def stop(self) -> None:
        """Ends the test as planned. iperf3 itself can only count whole seconds."""
        self._stopped = self.running
        self.interrupt()

    def result(self) -> IperfResult:
        if self.running:
            return IperfResult(error="iperf3 did not end in time, and was killed")
        self._output.seek(0)
        result = parse_result(self._output.read().decode(errors="replace"))
        if self._stopped and result.sent_mbit is not None:
            return replace(result, error=None)
        return replace(result, error=_STALLED) if self._stalled else result

    def close(self) -> None:
        self._resources.close()


def _tcp_sockets(pid: int) -> str:
    try:
        return Path(f"/proc/{pid}/net/tcp").read_text()
    except OSError:
        return ""


def parse_result(text: str) -> IperfResult:
    try:
        document, _ = json.JSONDecoder().raw_decode(text)
    except ValueError:
        return IperfResult(error="iperf3 ended without a result")
    end = document.get("end", {})
    sent, received = end.get("sum_sent", {}), end.get("sum_received", {})
    error = document.get("error")
    if error:
        received = {}  # the server's figures never arrived, and iperf3 prints zeros for them

    def mbit(summary: dict[str, Any]) -> float | None:
        rate_bps = summary.get("bits_per_second")  # null, if the test never began
        return None if rate_bps is None else round(rate_bps / 1e6, 3)

    return IperfResult(
        mbit(sent),
        mbit(received),
        sent.get("retransmits"),
        received.get("lost_packets"),
        received.get("jitter_ms"),
        error,
    )
