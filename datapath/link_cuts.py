"""Drops the frames of a directed link that is cut or has no capacity, unseen by the far node.

A flag in the far port's entry decides, so a cut and a repair take effect at once. The program at tc
ingress obeys the flag, but packet taps run before tc. So for as long as a directed link is cut, its
far port also has an XDP program, which obeys the same flag before the taps. A working link has
none, since XDP on a veth copies every frame. The program is native, because generic XDP skips
frames that tc has redirected.

Frames are thus lost after the sender's queue: those that were waiting in it are lost too, and the
sender gets no indication. A radio's bandwidth notifications enter the port above its driver, so
they still arrive.
"""

from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from pyroute2 import NetlinkError

from datapath import requests
from datapath.label_switch import LabelSwitch
from datapath.layout import CORE_MTU, Layout
from datapath.netns import Namespace
from topologies.network import DirectedLink

_XDP_FLAGS_UPDATE_IF_NOEXIST, _XDP_FLAGS_DRV_MODE = 1, 4
_NO_PROGRAM = -1


def _xdp_request(program_fd: int) -> bytes:
    """Encodes a request to attach or detach XDP. Attaching never replaces a user's program."""
    flags = _XDP_FLAGS_DRV_MODE | (0 if program_fd == _NO_PROGRAM else _XDP_FLAGS_UPDATE_IF_NOEXIST)
    xdp = {"attrs": [("IFLA_XDP_FD", program_fd), ("IFLA_XDP_FLAGS", flags)]}
    return requests.encode("link", "set", attrs=[("IFLA_XDP", xdp)])


def _attach_request(switch: LabelSwitch) -> bytes:
    return _xdp_request(switch.tables.bpf.program_fd("drop_if_cut"))


def preload_xdp(layout: Layout, switch: LabelSwitch, home: Namespace) -> None:
    """Keeps the XDP program attached to an idle veth, so that attaching it to a port is quick.

    The kernel patches its XDP dispatcher and waits for an RCU grace period whenever a program
    gains its first interface or loses its last.
    """
    home.add_veth(layout.xdp_anchor, home, CORE_MTU)
    home.send(_attach_request(switch), layout.xdp_anchor.near.ifindex)


class LinkCuts:
    def __init__(self, layout: Layout, switch: LabelSwitch, nodes: Mapping[str, Namespace]) -> None:
        self._layout = layout
        self._switch = switch
        self._nodes = nodes
        self._requests = {True: _attach_request(switch), False: _xdp_request(_NO_PROGRAM)}
        self._changed: list[DirectedLink] = []
        self._with_xdp: set[DirectedLink] = set()
        self._pending: list[Future[None]] = []
        # Its thread starts on first use, and so inherits the caller's real-time priority.
        self._executor = ThreadPoolExecutor(max_workers=1)

    def set_cut(self, dlink: DirectedLink, cut: bool) -> None:
        """Starts or stops dropping every frame of the directed link, with immediate effect."""
        port = self._switch.port(dlink.back)
        if port.cut != cut:
            port.cut = cut
            self._changed.append(dlink)

    def update_xdp(self) -> None:
        """Attaches or detaches the XDP program wherever `set_cut` has changed a directed link.

        A thread does it, since netlink may wait for a lock that the whole host shares, and the
        caller's next change must not be late.
        """
        while self._pending and self._pending[0].done():
            self._pending.pop(0).result()
        self._pending += [
            self._executor.submit(self._update_port, dlink) for dlink in self._changed
        ]
        self._changed.clear()

    def _update_port(self, dlink: DirectedLink) -> None:
        cut = bool(self._switch.port(dlink.back).cut)
        if cut != (dlink in self._with_xdp):
            # The kernel refuses if the user has given the port a program or a jumbo MTU. The
            # frames are then still lost, at tc.
            far_port = self._layout.ports[dlink.back]
            with suppress(NetlinkError):
                self._nodes[dlink.dst].send(self._requests[cut], far_port.ifindex)
                self._with_xdp ^= {dlink}
