"""iperf3 as a service's sender. It is given deadlines, so that a hung one cannot hang a run."""

import json
import math
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from traffic.services import Sender, Service

PORT = 19001
GRACE_S = 3.0
LONGEST_TEST_S = 86_400

_UDP_HEADERS = 28


@dataclass(frozen=True)
class IperfReport:
    """iperf3's own figures, which count payload bytes."""

    sent_mbit: float | None = None
    received_mbit: float | None = None
    retransmits: int | None = None
    lost_packets: int | None = None
    jitter_ms: float | None = None
    error: str | None = None


class Iperf:
    """A server that listens at once, and a client that `start` runs.

    Each `*_prefix` is the command that runs another inside the customer host.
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
        server = ["iperf3", "--server", "--one-off", "--bind", address, "--port", str(self._port)]
        self._server = self._spawn([*server_prefix, *server], subprocess.DEVNULL)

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
        seconds = min(math.ceil(duration_s), LONGEST_TEST_S)
        command = ["iperf3", "--client", self._address, "--port", str(self._port), "--json"]
        command += ["--time", str(seconds), "--interval", "0", "--parallel", str(service.flows)]
        rate_bps = service.rate_bps or 0
        if service.sender is Sender.IPERF3_UDP:
            payload = service.packet_bytes - _UDP_HEADERS
            rate_bps *= payload / service.packet_bytes
            command += ["--udp", "--length", str(payload)]
        command += ["--bitrate", str(round(rate_bps / service.flows))]
        self._client = self._spawn([*client_prefix, *command], self._output)

    @property
    def running(self) -> bool:
        return self._client is not None and self._client.poll() is None

    def interrupt(self) -> None:
        """Asks the client to stop and to report what it has."""
        if self._client:
            self._client.terminate()

    def report(self) -> IperfReport:
        if self.running:
            return IperfReport(error="iperf3 did not end in time, and was killed")
        self._output.seek(0)
        return parse_report(self._output.read().decode(errors="replace"))

    def close(self) -> None:
        self._resources.close()


def _tcp_sockets(pid: int) -> str:
    try:
        return Path(f"/proc/{pid}/net/tcp").read_text()
    except OSError:
        return ""


def parse_report(text: str) -> IperfReport:
    try:
        document, _ = json.JSONDecoder().raw_decode(text)
    except ValueError:
        return IperfReport(error="iperf3 ended without a report")
    end = document.get("end", {})
    sent, received = end.get("sum_sent", {}), end.get("sum_received", {})
    error = document.get("error")
    if error:
        received = {}  # the server's figures never arrived, and iperf3 prints zeros for them

    def mbit(summary: dict[str, Any]) -> float | None:
        rate_bps = summary.get("bits_per_second")  # null, if the test never began
        return None if rate_bps is None else round(rate_bps / 1e6, 3)

    return IperfReport(
        mbit(sent),
        mbit(received),
        sent.get("retransmits"),
        received.get("lost_packets"),
        received.get("jitter_ms"),
        error,
    )
