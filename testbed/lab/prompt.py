"""Mininet's own prompt, on a lab that is already up.

Each node gets a fresh shell in its namespace, so any number of prompts can be open at once.
"""

import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from mininet.cli import CLI
from mininet.log import error, output, setLogLevel
from mininet.net import Mininet
from mininet.node import Host

from datapath.layout import Layout, ServiceEnd
from testbed.lab.namespaces import ExistingLink
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput, MachineFault


class _Visitor(Host):
    def __init__(self, name: str, entrance: Sequence[str], **options: Any) -> None:
        self._entrance = list(entrance)
        super().__init__(name, inNamespace=False, **options)

    def _popen(self, command: list[str], **options: Any) -> Any:
        # Mininet starts everything with `mnexec OPTIONS`, and a process id if it is to attach.
        if command[1] == "-da":
            return super()._popen([*self._entrance, *command[3:]], **options)
        return super()._popen(
            [*self._entrance, "setsid", "--ctty", "--wait", *command[2:]], **options
        )

    def terminate(self) -> None:
        """The shell ends when its terminal does."""
        self.cleanup()


class _Net(Mininet):
    """`link` goes through the radios, and `pingall` tries each service."""

    def __init__(self, layout: Layout, call: Callable[..., Any]) -> None:
        Mininet.inited = True  # or it would raise sysctls that belong to the whole host
        super().__init__(host=_Visitor, link=ExistingLink, controller=None, build=False)
        self._layout = layout
        self._call = call
        self._nodes: dict[str, Any] = {}
        self._hosts: dict[str, Any] = {}

    def _visit(self, node: str, host: bool) -> Any:
        """The prompt takes only letters, digits and underscores for a name."""
        name = re.sub(r"\W", "_", node, flags=re.ASCII) + "_host" * host
        while name in self or hasattr(CLI, f"do_{name}"):
            name += "_"
        return self.addHost(name, entrance=self._call("entrance", node, host))

    def attach(self) -> None:
        layout = self._layout
        for node in layout.nodes:
            self._nodes[node] = self._visit(node, host=False)
        for link in layout.network.links.values():
            self.addLink(*(self._nodes[end] for end in link.ends), pair=layout.pair(link))
        for node, pair in layout.customers.items():
            self._hosts[node] = self._visit(node, host=True)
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
                self._call("link", name, None, status, None)
        except (BadInput, MachineFault) as fault:
            error(f"{fault}\n")

    def pingAll(self, timeout: str | None = None) -> None:  # noqa: N802
        for name, service in self._layout.services.items():
            address = self._layout.addresses[ServiceEnd(service.dst, name)]
            *_, status = self._hosts[service.src].pexec(
                ["ping", "-c1", f"-W{timeout or 1}", address]
            )
            output(f"{name}: {service.src} -> {service.dst} {'X' if status else 'ok'}\n")


def prompt(scenario: Scenario, call: Callable[..., Any]) -> None:
    setLogLevel("output")
    net = _Net(Layout(scenario.network, scenario.services, scenario.state), call)
    with ExitStack() as stack:
        stack.callback(lambda: [host.terminate() for host in net.hosts])
        net.attach()
        if sys.stdin.isatty():
            CLI(net)
            return
        # The prompt passes its input on to the running command, so a script needs an idle one.
        idle, unwritten = os.pipe()
        stack.callback(os.close, unwritten)
        CLI(net, stdin=stack.enter_context(os.fdopen(idle)), script="/dev/stdin")
