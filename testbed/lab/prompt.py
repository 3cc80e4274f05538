"""Mininet's own prompt, on a lab that is already up.

Each node gets a fresh shell in its namespace, so any number of prompts can be open at once. The
prompt runs outside the lab, and builds a Mininet network that only describes the existing nodes
and links. Commands that change a link go to the lab daemon.
"""

import os
import re
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.log import error, output, setLogLevel
from mininet.net import Mininet
from mininet.node import Host

from datapath.layout import Layout, ServiceEnd
from testbed.lab import prompt_checks
from testbed.lab.daemon import LabDaemon
from testbed.lab.namespaces import ExistingLink
from testbed.lab.prompt_checks import Direction
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput, MachineFault
from topologies.units import RATE
from traffic.services import Service


class _AttachedHost(Host):
    def __init__(self, name: str, nsenter_prefix: Sequence[str], **options: Any) -> None:
        self._nsenter_prefix = list(nsenter_prefix)
        super().__init__(name, inNamespace=False, **options)

    def _popen(self, command: list[str], **options: Any) -> Any:
        # Mininet starts everything with `mnexec OPTIONS`, and a process id if it is to attach.
        if command[1] == "-da":
            return super()._popen([*self._nsenter_prefix, *command[3:]], **options)
        return super()._popen(
            [*self._nsenter_prefix, "setsid", "--ctty", "--wait", *command[2:]], **options
        )

    def terminate(self) -> None:
        """Closes the terminal, which ends the shell."""
        self.cleanup()


class _Net(Mininet):
    """A network whose `link` command acts on the radios, and whose ping and iperf test services."""

    def __init__(self, layout: Layout, lab: LabDaemon) -> None:
        Mininet.inited = True  # or Mininet would raise sysctls that belong to the whole host
        super().__init__(host=_AttachedHost, link=ExistingLink, controller=None, build=False)
        self._layout = layout
        self._lab = lab
        self._nodes: dict[str, Any] = {}
        self._hosts: dict[str, Any] = {}

    def _open_shell(self, node: str, host: bool) -> Any:
        """Opens a shell in a node or its host, under a name of letters, digits and underscores."""
        name = re.sub(r"\W", "_", node, flags=re.ASCII) + "_host" * host
        while name in self or hasattr(CLI, f"do_{name}"):
            name += "_"
        return self.addHost(name, nsenter_prefix=self._lab.nsenter_prefix(node, host))

    def attach(self) -> None:
        layout = self._layout
        for node in layout.nodes:
            self._nodes[node] = self._open_shell(node, host=False)
        for link in layout.network.links.values():
            self.addLink(*(self._nodes[end] for end in link.ends), pair=layout.pair(link))
        for node, pair in layout.customers.items():
            self._hosts[node] = self._open_shell(node, host=True)
            self.addLink(self._nodes[node], self._hosts[node], pair=pair)

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:  # noqa: N802
        links = [
            name
            for name, link in self._layout.network.links.items()
            if {self._nodes[end].name for end in link.ends} == {src, dst}
        ]
        if not links:
            error(f"no link joins {src} and {dst}\n")
        try:
            for name in links:
                self._lab.link(name, state=status)
        except (BadInput, MachineFault) as fault:
            error(f"{fault}\n")

    def _direction(self, service: Service, src: str) -> Direction:
        dst = service.dst if src == service.src else service.src
        address = self._layout.addresses[ServiceEnd(dst, service.name)]
        return Direction(service.name, src, dst, self._hosts[src], self._hosts[dst], address)

    def _directions(self, hosts: Sequence[Any] | None = None) -> list[Direction]:
        """Returns the services among these nodes or hosts, each from the end named first."""
        services = self._layout.services.values()
        if not services:
            raise BadInput("this lab has no service to test")
        if not hosts:
            return [self._direction(service, service.src) for service in services]
        site_of = {box: node for boxes in (self._nodes, self._hosts) for node, box in boxes.items()}
        sites = [site_of[host] for host in hosts]
        found = [
            self._direction(service, min(service.src, service.dst, key=sites.index))
            for service in services
            if service.src in sites and service.dst in sites
        ]
        if not found:
            raise BadInput(f"no service joins {' and '.join(sites)}; `pingall` lists the services")
        return found

    def _ping(self, directions: Sequence[Direction], timeout: str | None, full: bool) -> float:
        """Returns the percentage of pings that were lost, as Mininet does."""
        if timeout and not (re.fullmatch(r"\d*\.?\d+", str(timeout)) and float(timeout)):
            raise BadInput(f"{timeout!r} is not a timeout; give a number of seconds above 0")
        received = 0
        for direction in directions:
            rtt_ms = prompt_checks.ping(direction, float(timeout or 1))
            received += rtt_ms is not None
            verdict = "X" if rtt_ms is None else f"ok, rtt {rtt_ms:.3f} ms" if full else "ok"
            output(f"{direction} {verdict}\n")
        lost_percent = 100 * (1 - received / len(directions))
        output(
            f"*** Results: {lost_percent:.0f}% dropped ({received}/{len(directions)} received)\n"
        )
        return lost_percent

    def ping(self, hosts: Sequence[Any] | None = None, timeout: str | None = None) -> float:
        return self._ping(self._directions(hosts), timeout, full=False)

    def pingFull(  # noqa: N802
        self, hosts: Sequence[Any] | None = None, timeout: str | None = None
    ) -> float:
        return self._ping(self._directions(hosts), timeout, full=True)

    def pingPair(self) -> float:  # noqa: N802
        return self._ping(self._directions()[:1], None, full=False)

    def pingPairFull(self) -> float:  # noqa: N802
        return self._ping(self._directions()[:1], None, full=True)

    def iperf(
        self,
        hosts: Sequence[Any] | None = None,
        l4Type: str = "TCP",  # noqa: N803
        udpBw: str = "10M",  # noqa: N803
        seconds: int = 5,
    ) -> None:
        if l4Type not in ("TCP", "UDP"):
            raise BadInput(f"l4Type is TCP or UDP, not {l4Type!r}")
        udp_bps = _rate_bps(udpBw) if l4Type == "UDP" else None
        direction = self._directions(hosts)[0]
        output(f"*** Iperf: testing {l4Type} bandwidth of {direction} ({direction.address})\n")
        result = prompt_checks.iperf(direction, seconds, udp_bps)
        if result.error:
            raise MachineFault(f"iperf3 failed: {result.error}")
        lost = f", {result.lost_packets} packets lost" if udp_bps else ""
        output(
            f"*** Results: {result.sent_mbit} Mbit/s sent, "
            f"{result.received_mbit} Mbit/s received{lost}\n"
        )


def _rate_bps(text: str) -> float:
    """Reads a rate as Rainfade writes it, or as iperf does: a bare number counts bit/s."""
    try:
        rate_bps = RATE.parse(f"{text}bit" if str(text).isdigit() else text)
    except ValueError as fault:
        raise BadInput(str(fault)) from None
    if rate_bps < 1:
        raise BadInput(f"{text} is too low a rate; write one like 10M")
    return rate_bps


class _Prompt(CLI):
    """A prompt at which a failed command prints its error, and does not end the session."""

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except (BadInput, MachineFault) as fault:
            error(f"*** {fault}\n")
        except Exception as fault:  # Mininet's commands check little of what they are given
            error(f"*** `{line.strip()}` failed: {fault!r}\n")
        return None

    def do_source(self, line: str) -> None:
        """Read commands from an input file.
        Usage: source <file>"""
        # Mininet keeps the file in one attribute, so a script could not source another.
        if len(line.split()) != 1:
            raise BadInput("usage: source <file>")
        try:
            script = Path(line.strip()).open(errors="replace")  # noqa: SIM115
        except OSError as fault:
            raise BadInput(f"cannot read {line.strip()}: {fault.strerror}") from None
        with script:
            for command in script:
                self.onecmd(command)


def prompt(scenario: Scenario, lab: LabDaemon) -> None:
    setLogLevel("output")
    net = _Net(Layout(scenario.network, scenario.services, scenario.planned), lab)
    with ExitStack() as stack:
        stack.callback(lambda: [host.terminate() for host in net.hosts])
        net.attach()
        if sys.stdin.isatty():
            _Prompt(net)
            return
        # The prompt passes its input to the running command, so a script needs an idle stdin.
        idle, unwritten = os.pipe()
        stack.callback(os.close, unwritten)
        _Prompt(net, stdin=stack.enter_context(os.fdopen(idle)), script="/dev/stdin")
