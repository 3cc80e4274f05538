"""The ping and iperf commands of Mininet's prompt, run between the two ends of a service.

Mininet assumes that any host reaches any other at its one address. In a lab only the ends of a
service reach each other, and each service has addresses of its own.
"""

import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from topologies.errors import MachineFault
from traffic.iperf import IperfResult, parse_result

_IPERF_PORT = 5001  # Mininet's port, which leaves iperf3's default free for the user
_CONNECT_WITHIN_MS = 2000
_RESULT_WITHIN_S = 5


@dataclass(frozen=True)
class Direction:
    """One direction of a service. `client` and `server` are Mininet's hosts at its ends."""

    service: str
    src: str
    dst: str
    client: Any
    server: Any
    address: str

    def __str__(self) -> str:
        return f"{self.service}: {self.src} -> {self.dst}"


def ping(direction: Direction, timeout_s: float) -> float | None:
    """Returns the round-trip time in milliseconds, or None if no answer came."""
    command = ["ping", "-c1", f"-W{timeout_s:g}", direction.address]
    printed, stderr, status = direction.client.pexec(command)
    if found := re.search(r"min/avg/max\S* = ([\d.]+)", printed):
        return float(found[1])
    if status != 1 and "unreachable" not in stderr:
        raise MachineFault(f"ping failed: {stderr.strip()}")
    return None


@contextmanager
def _iperf3(host: Any, *options: str) -> Iterator[subprocess.Popen[bytes]]:
    # `process` is nsenter, and killing it would not kill iperf3 without a parent-death signal.
    command = ["setpriv", "--pdeathsig", "KILL", "iperf3", "--port", str(_IPERF_PORT), *options]
    with host.popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.STDOUT) as process:
        try:
            yield process
        finally:
            process.kill()


def iperf(direction: Direction, seconds: int, udp_bps: float | None) -> IperfResult:
    """Measures TCP, or UDP at the given rate of payload."""
    if not shutil.which("iperf3"):
        raise MachineFault("iperf3 is not installed; `./lab setup` installs it")
    serving = ["--server", "--one-off", "--forceflush", "--interval", "0"]
    sending = ["--client", direction.address, "--json", "--time", str(seconds)]
    sending += ["--connect-timeout", str(_CONNECT_WITHIN_MS)]
    if udp_bps:
        sending += ["--udp", "--bitrate", str(round(udp_bps))]
    with _iperf3(direction.server, *serving, "--bind", direction.address) as server:
        assert server.stdout
        printed = b""
        while b"Server listening" not in printed:
            printed += (line := server.stdout.readline())
            if not line:
                output = printed.decode(errors="replace").strip()
                raise MachineFault(f"the iperf3 server did not start at {direction.dst}: {output}")
        with _iperf3(direction.client, *sending) as client:
            try:
                printed, _ = client.communicate(timeout=seconds + _RESULT_WITHIN_S)
            except subprocess.TimeoutExpired:
                return IperfResult(error="the service stopped carrying iperf3's control connection")
    return parse_result(printed.decode(errors="replace"))
