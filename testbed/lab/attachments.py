"""Joins a user's own equipment to a site: a real interface, or a container's or VM's namespace.

The site's customer host gets one more interface, and is the equipment's router. For a namespace it
is a veth. For a real interface it is a macvlan in passthru mode, so the interface itself never
moves. Either belongs to the lab's namespace, and so vanishes with the lab, however that ends.
"""

import json
import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any

from datapath.addressing import in_version, ipv6_of
from datapath.customers import ATTACHED, attached_subnets
from datapath.layout import Layout
from datapath.netns import IP_VERSIONS
from testbed.lab.machine import search_path
from testbed.lab.status import AttachedSubnet, Attachment
from topologies.errors import BadInput, MachineFault

_OWN_NAMESPACE = Path("/proc/self/ns/net")
_ADD = "link", "add", "name", ATTACHED.name, "index", ATTACHED.ifindex


def _ip(namespace: Path, *words: str | int | Path, batch: Sequence[str] = ()) -> str:
    done = subprocess.run(
        ["nsenter", f"--net={namespace}", "ip", *map(str, words)],
        input="\n".join(batch),
        capture_output=True,
        text=True,
        timeout=60,
        env=os.environ | {"PATH": search_path()},
    )
    if done.returncode:
        raise MachineFault(done.stderr.strip())
    return done.stdout


def _interfaces(namespace: Path) -> dict[str, Any]:
    return {each["ifname"]: each for each in json.loads(_ip(namespace, "-json", "address"))}


def namespace_path(name: str) -> Path:
    """Finds a namespace by its name under `ip netns`, by the id of a process, or by its path."""
    path = Path(name).absolute() if "/" in name else Path("/run/netns", name)
    if name.isdecimal() and not path.exists():
        path = Path("/proc", name, "ns/net")
    return path


def _subnets(layout: Layout, node: str) -> Iterator[AttachedSubnet]:
    for subnet, reaches in attached_subnets(layout, node).items():
        yield AttachedSubnet(
            address=f"{subnet[2]}/{subnet.prefixlen}",
            gateway=str(subnet[1]),
            reaches=str(reaches),
            address6=f"{ipv6_of(subnet[2])}/{96 + subnet.prefixlen}",
            gateway6=str(ipv6_of(subnet[1])),
            reaches6=str(in_version(6, reaches)),
        )


class Attached:
    """One site's equipment. `host` is the path of the customer host's namespace."""

    status: Attachment

    def __init__(self, layout: Layout, node: str, host: Path) -> None:
        self._host = host
        self._mtu = layout.network.mtu
        self._subnets = list(_subnets(layout, node))
        services = layout.services.values()
        self._vlans = [s.vlan for s in services if s.vlan and node in (s.src, s.dst)]
        self._undo = ExitStack()

    def join_interface(self, name: str) -> None:
        own = Path(f"/proc/{os.getpid()}/ns/net")
        if not (found := _interfaces(own).get(name)):
            raise BadInput(f"there is no interface {name!r}; `ip link` lists them")
        if used := [each["local"] for each in found["addr_info"] if each["scope"] != "link"]:
            raise BadInput(
                f"{name} has the address {used[0]}, so this machine is using it; "
                "attach an interface that has none"
            )
        mtu = min(self._mtu, found["mtu"])
        macvlan = "type", "macvlan", "mode", "passthru"
        try:
            _ip(own, *_ADD, "mtu", mtu, "link", name, "netns", self._host, *macvlan)
        except MachineFault as error:
            raise MachineFault(
                f"{name} cannot be attached; it must be Ethernet, in no bridge and no other lab, "
                f"on a kernel with macvlan ({error})"
            ) from error
        self._undo.callback(self._remove)
        if "UP" not in found["flags"]:
            _ip(own, "link", "set", "dev", name, "up")
            self._undo.callback(_ip, own, "link", "set", "dev", name, "down")
        self._describe(name, None, mtu)

    def join_namespace(self, name: str) -> None:
        path = namespace_path(name)
        try:
            taken = _interfaces(path)
        except MachineFault as error:
            raise BadInput(
                f"{name!r} is no network namespace; give a name that `ip netns` lists, "
                "the id of a process, or a path"
            ) from error
        if path.samefile(_OWN_NAMESPACE) or path.samefile(self._host):
            raise BadInput(
                f"{name!r} is this machine's or the host's own namespace; attach another"
            )
        inner = next(each for i in count() if (each := f"rainfade{i}") not in taken)
        peer = "peer", "name", inner, "mtu", self._mtu, "netns", path
        _ip(self._host, *_ADD, "mtu", self._mtu, "type", "veth", *peer)
        self._undo.callback(self._remove)
        self._describe(inner, name, self._mtu)

    def configure_namespace(self) -> None:
        """Gives the namespace its addresses, and routes to the lab alone."""
        assert self.status.netns
        path, inner = namespace_path(self.status.netns), self.status.interface
        ipv4, ipv6 = [f"link set dev {inner} up"], []
        for each in self._subnets:
            ipv4.append(f"address add {each.address} dev {inner}")
            ipv4.append(f"route add {each.reaches} via {each.gateway} dev {inner}")
            ipv6.append(f"address add {each.address6} dev {inner} nodad")
            ipv6.append(f"route add {each.reaches6} via {each.gateway6} dev {inner}")
        try:
            _ip(path, "-batch", "-", batch=ipv4)
        except MachineFault as error:
            raise BadInput(
                f"{self.status.netns!r} cannot have this site's routes; "
                f"it may be attached elsewhere already ({error})"
            ) from error
        if 6 in IP_VERSIONS:
            with suppress(MachineFault):  # containers often have IPv6 switched off
                _ip(path, "-batch", "-", batch=ipv6)

    def _describe(self, interface: str, netns: str | None, mtu: int) -> None:
        self.status = Attachment(
            interface=interface, netns=netns, mtu=mtu, subnets=self._subnets, vlans=self._vlans
        )

    def _remove(self) -> None:
        _ip(self._host, "link", "delete", "dev", ATTACHED.name)

    def give_back(self) -> None:
        with suppress(MachineFault):  # the lab, the namespace or the interface has gone already
            self._undo.close()
