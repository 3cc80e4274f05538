"""The names of a lab's nodes and hosts, and the /etc/hosts by which each of them resolves those.

A node is NODE, its customer host NODE-host, and the end of a service there SERVICE.NODE. A host has
an address for each of its services, so NODE-host means the address on the first service that the
asking host shares with it. Over LSPs a node takes no packets, so there NODE means its host too.
"""

import ctypes
import os
import re
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv4Address
from pathlib import Path

from datapath.addressing import ipv6_of
from datapath.frr_config import link_address
from datapath.layout import Layout, ServiceEnd
from datapath.netns import Namespace
from topologies.errors import MachineFault

_CLONE_FS, _CLONE_NEWNS, _MS_BIND = 0x200, 0x20000, 0x1000
_LONGEST_LABEL = 50
_SETTINGS = {
    "gai.conf": "precedence ::ffff:0:0/96 100\n",  # a name means IPv4, unless IPv6 is asked for
    "host.conf": "multi on\n",  # a name has a line for each version of IP
}

_libc = ctypes.CDLL(None, use_errno=True)


def host_names(names: Iterable[str]) -> dict[str, str]:
    """Returns a distinct host name for each name. One that is a host name already stays."""
    labels, taken = {}, {"localhost"}
    for name in sorted(names, key=lambda name: not re.fullmatch(r"[a-zA-Z][a-zA-Z\d-]*", name)):
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^a-zA-Z\d]+", "-", letters)[:_LONGEST_LABEL].strip("-")
        if re.fullmatch(r"\d*|0x[\da-f]+", stem, re.IGNORECASE):  # it would be read as an address
            stem = f"n{stem}"
        label, number = stem, 1
        while {label.lower(), f"{label.lower()}-host"} & taken:
            label = f"{stem}-{(number := number + 1)}"
        taken |= {label.lower(), f"{label.lower()}-host"}
        labels[name] = label
    return labels


class Names:
    """No name has two addresses that can be reached, since a resolver would reorder them."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._nodes = host_names(layout.nodes)
        self._common = "".join(self._common_lines())
        self._hosts: dict[str, str] = {}
        """The lines of each customer host, for those who share no service with it."""
        for node in layout.prefixes:
            self._hosts[node] = _lines(str(layout.plan.of_host(node)), f"{self._nodes[node]}-host")
        for (node, _), address in layout.addresses.items():
            self._hosts.setdefault(node, _lines(address, f"{self._nodes[node]}-host"))

    def _common_lines(self) -> Iterator[str]:
        layout, plan, services = self._layout, self._layout.plan, host_names(self._layout.services)
        for node, name in self._nodes.items():
            yield _lines(plan.of_node(node), name)
        for (node, service), address in plan.ends.items():
            yield _lines(address, f"{services[service]}.{self._nodes[node]}")
        for dlink in layout.ports if layout.planned.igp else ():
            port = f"port{layout.network.port_ids[dlink]}"
            yield f"{link_address(layout, dlink)} {port}.{self._nodes[dlink.src]}\n"

    def hosts_file(self, host_at: str | None = None) -> str:
        """Returns the file of the customer host at a node, or else that of every node."""
        plan, peers = self._layout.plan, dict[str, str]()
        for service, connection in self._layout.planned.connections.items():
            if host_at in connection.ends:
                far = ServiceEnd(connection.far_end(host_at), service)
                names = [
                    f"{self._nodes[far.node]}-host",
                    *[self._nodes[far.node]] * (not plan.prefixes),
                ]
                peers.setdefault(far.node, _lines(plan.ends[far], *names))
        return "".join((self._hosts | peers).values()) + self._common


def _lines(address: IPv4Address | str, *names: str) -> str:
    return "".join(f"{each} {' '.join(names)}\n" for each in (address, ipv6_of(address)))


def install_names(
    layout: Layout, nodes: Mapping[str, Namespace], hosts: Mapping[str, Namespace]
) -> None:
    """Mounts the files over /etc's in each node and host, whose mounts are its own."""
    names, own = Names(layout), Path("/etc/hosts")
    if not own.exists():
        return
    machines = own.read_text(errors="replace")
    with tempfile.TemporaryDirectory(dir="/run") as folder, ThreadPoolExecutor(1) as thread:

        def write(name: str, text: str) -> Path:
            (path := Path(folder, name)).write_text(text)
            path.chmod(0o644)
            return path

        shared = {Path("/etc", name): write(name, text) for name, text in _SETTINGS.items()}
        shared = {target: path for target, path in shared.items() if target.exists()}
        of_nodes = write("hosts", names.hosts_file() + machines)
        mounts = {node.pid: shared | {own: of_nodes} for node in nodes.values()}
        for node, host in hosts.items():
            text = names.hosts_file(node) + machines
            mounts[host.pid] = shared | {own: write(f"hosts{host.pid}", text)}
        thread.submit(_bind, mounts).result()


def _bind(mounts: Mapping[int, Mapping[Path, Path]]) -> None:
    """Binds files in each process's mount namespace. It leaves the calling thread in the last."""
    _check(_libc.unshare(_CLONE_FS))
    for pid, files in mounts.items():
        space, root = (os.open(f"/proc/{pid}/{name}", os.O_RDONLY) for name in ("ns/mnt", "root"))
        _check(_libc.setns(space, _CLONE_NEWNS))
        os.fchdir(root)
        os.chroot(".")  # entering a namespace has left any chroot that we were in
        for target, source in files.items():
            _check(_libc.mount(bytes(source), bytes(target), None, ctypes.c_ulong(_MS_BIND), None))
        os.close(space)
        os.close(root)


def _check(result: int) -> None:
    if result:
        raise MachineFault(
            f"could not mount the lab's host names: {os.strerror(ctypes.get_errno())}"
        )
