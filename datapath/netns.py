"""A network namespace, and the netlink work that wires one up.

Every node and customer host is a `Namespace`. A thread enters one only to open a socket or to write
a sysctl. The socket stays in the namespace, so one process can configure them all.
"""

import ctypes
import fcntl
import os
import socket
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from pyroute2 import IPRoute

from datapath import requests, rtnetlink
from datapath.addressing import in_version
from datapath.layout import Interface, Pair
from traffic.netlink import dump

_CLONE_NEWNET = 0x40000000
_SIOCETHTOOL, _ETHTOOL_STXCSUM = 0x8946, 0x17
_INGRESS, _EGRESS = "ffff:fff2", "ffff:fff3"
_QUIET_IPV6 = {
    "addr_gen_mode": 1,  # no link-local address
    "accept_dad": 0,
    "accept_ra": 0,
    "mldv2_unsolicited_report_interval": 1,  # the reports are over before anything is measured
    "keep_addr_on_down": 1,
    "disable_ipv6": 0,
}

IP_VERSIONS = (4, 6) if Path("/proc/net/if_inet6").exists() else (4,)
"""The versions of IP that this kernel has."""

_libc = ctypes.CDLL(None, use_errno=True)


def _setns(fd: int) -> None:
    if _libc.setns(fd, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), f"setns: {os.strerror(ctypes.get_errno())}")


class Namespace:
    """The network namespace of a process. It is held open until the calling process ends."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._fd = os.open(f"/proc/{pid}/ns/net", os.O_RDONLY)
        self._netlinks: dict[int, Any] = {}
        self._sockets: dict[int, socket.socket] = {}

    @contextmanager
    def enter(self) -> Iterator[None]:
        """Moves this thread into the namespace for the block. Sockets opened there stay there."""
        home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        try:
            _setns(self._fd)
            yield
        finally:
            _setns(home)
            os.close(home)

    @property
    def nsenter_prefix(self) -> list[str]:
        """The prefix that runs a command in the namespace."""
        return ["nsenter", f"--net=/proc/{self.pid}/ns/net"]

    @property
    def netlink(self) -> Any:
        """pyroute2's IPRoute in this namespace. Each forked process needs, and gets, its own."""
        if os.getpid() not in self._netlinks:
            with self.enter():
                netlink = self._netlinks[os.getpid()] = IPRoute()
                netlink.link("get", index=1)  # pyroute2 may put off opening its socket until now
        return self._netlinks[os.getpid()]

    def request(self, ifindex: int, method: str, *arguments: Any, **options: Any) -> None:
        """Acts like the named method of `netlink`, but is far quicker when repeated."""
        self.send(requests.encode_cached(method, *arguments, **options), ifindex)

    def send(self, request: bytes, ifindex: int | None = None) -> None:
        """Sends an encoded request."""
        requests.send(self._socket(), request, ifindex)

    def dump(self, kind: int, request: bytes) -> list[bytes]:
        return dump(self._socket(), kind, request)

    def _socket(self) -> socket.socket:
        """Each thread of each process has its own socket, and so its own replies."""
        thread = threading.get_native_id()
        if thread not in self._sockets:
            with self.enter():
                self._sockets[thread] = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW)
        return self._sockets[thread]

    def prepare(self) -> None:
        """Brings loopback up, and disables IPv6, which would be the only stray traffic."""
        self.configure({"ipv6/conf/default/disable_ipv6": 1})
        for which in ("all", "default"):  # a namespace inherits these from the host
            self.configure(
                {f"ipv4/conf/{which}/{key}": 0 for key in ("rp_filter", "send_redirects")}
            )
        self.set_up(1)

    def enable_ipv6(self) -> None:
        """Enables IPv6 on loopback and on later interfaces, with none of its usual chatter."""
        self.configure({f"ipv6/conf/default/{key}": value for key, value in _QUIET_IPV6.items()})
        self.configure({"ipv6/conf/lo/disable_ipv6": 0})

    def limit_icmp(self, interval_ms: int) -> None:
        """Sets the least time between ICMP errors to one host. Linux's 1 s makes mtr show loss."""
        self.configure(dict.fromkeys(("ipv4/icmp_ratelimit", "ipv6/icmp/ratelimit"), interval_ms))

    def configure(self, settings: dict[str, int]) -> None:
        """Sets sysctls under /proc/sys/net, and skips any that this kernel lacks."""
        with self.enter():
            for key, value in settings.items():
                with suppress(FileNotFoundError):
                    Path("/proc/sys/net", key).write_text(str(value))

    def add_static_neighbour(self, ours: Interface, theirs: Interface) -> None:
        for version in IP_VERSIONS:
            self.send(rtnetlink.neighbour(ours.ifindex, version, theirs.mac))

    def add_address(self, ifindex: int, address: IPv4Address | str, subnet_bits: int = 0) -> None:
        """Adds the address and its IPv6 twin, each in a subnet of 2 ** `subnet_bits`."""
        for version in IP_VERSIONS:
            self.send(rtnetlink.address(ifindex, in_version(version, address), subnet_bits))

    def add_veth(self, pair: Pair, far: "Namespace", mtu: int) -> None:
        self.send(rtnetlink.veth(pair, far.pid, mtu))
        self.set_up(pair.near.ifindex)
        far.set_up(pair.far.ifindex)

    def set_up(self, ifindex: int, up: bool = True) -> None:
        self.request(ifindex, "link", "set", state="up" if up else "down")

    def attach(self, interface: Interface, program_fd: int, egress: bool = False) -> None:
        """Attaches an eBPF program at tc ingress, or at egress once the ingress has one."""
        if not egress:
            self.request(interface.ifindex, "tc", "add", "clsact")
        program = {"fd": program_fd, "name": "rainfade", "direct_action": True}
        parent = _EGRESS if egress else _INGRESS
        self.request(
            interface.ifindex, "tc", "add-filter", "bpf", handle=1, parent=parent, **program
        )

    def disable_offload(self, interface: Interface) -> None:
        """Turns checksum offload off, and TCP segmentation offload with it.

        A label can be pushed only onto a frame that is whole and no longer than the MTU.
        """
        request = ctypes.create_string_buffer(struct.pack("II", _ETHTOOL_STXCSUM, 0))
        ifreq = struct.pack("16sP16x", interface.name.encode(), ctypes.addressof(request))
        with self.enter(), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
            fcntl.ioctl(handle, _SIOCETHTOOL, ifreq)
