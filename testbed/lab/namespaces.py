"""Mininet, as a lab uses it: a shell in a namespace for each node, and links made by netlink."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mininet.link import Link
from mininet.net import Mininet
from mininet.node import Host

from datapath.layout import Pair
from datapath.netns import Namespace


class Box(Host):
    """A node or a customer host."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.namespace = Namespace(self.pid)
        self.namespace.prepare()

    def startShell(self, mnopts: str | None = None) -> None:  # noqa: N802
        """Omits mnexec's -c, which tries to close thousands of files. The lab's close on exec."""
        super().startShell("-d")

    def cmd(self, *words: str, **options: Any) -> Any:
        """Does nothing. Mininet calls it to set up a terminal, at which nobody will type."""


class ExistingLink(Link):
    """Registers an existing veth pair with Mininet."""

    def __init__(self, near: Host, far: Host, pair: Pair, **options: Any) -> None:
        options |= {"addr1": pair.near.mac, "addr2": pair.far.mac, "up": None}
        super().__init__(near, far, intfName1=pair.near.name, intfName2=pair.far.name, **options)

    @classmethod
    def makeIntfPair(cls, *_: Any, **__: Any) -> None:  # noqa: N802
        """Does nothing, since the pair already exists."""


class Veth(ExistingLink):
    """A link made by netlink. Mininet's own runs several commands, and cannot set an ifindex."""

    def __init__(self, near: Box, far: Box, pair: Pair, mtu: int, **options: Any) -> None:
        near.namespace.add_veth(pair, far.namespace, mtu)
        super().__init__(near, far, pair, **options)


def add_boxes(net: Any, names: Sequence[str]) -> list[Box]:
    """Adds namespaces in parallel, since most of the time goes in waiting for each shell."""
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(net.addHost, names))


def empty_net() -> Any:
    """Returns an empty network. It needs no stopping: its shells end with the PID namespace."""
    Mininet.inited = True  # or Mininet would raise sysctls that belong to the whole host
    return Mininet(host=Box, link=Veth, controller=None, build=False)
