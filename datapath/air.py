"""The air between a link's two ports, which cuts, loses and delays frames. See bpf/air.h.

All of it happens after the sender's queue, and the sender gets no indication. It happens in an XDP
program at the far port, since packet taps run before tc: a capture there shows each frame once, as
it arrives, and never one that was lost. The program is native, because generic XDP skips frames
that tc has redirected. A perfect link has no program, since XDP on a veth copies every frame.

Attaching a program takes a moment, so the port's program at tc obeys the flag of a cut too. A
radio's bandwidth notifications enter the port above its driver, so they always arrive.
"""

import math
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from pyroute2 import NetlinkError

from datapath import requests, tables
from datapath.label_switch import LabelSwitch
from datapath.layout import Layout
from datapath.netns import Namespace
from datapath.resolution import DELAY_TICK_S, is_too_short
from datapath.shaping import burst_bytes
from topologies.errors import MachineFault
from topologies.impairments import Impairment
from topologies.network import ETHERNET_MTU, DirectedLink

_XDP_FLAGS_UPDATE_IF_NOEXIST, _XDP_FLAGS_DRV_MODE = 1, 4
_NO_PROGRAM = -1

_FASTEST_BPS = 10e9
"""No host carries more over one link, so no delay line needs room for more."""
_STORED_PER_BYTE = 64 / 42
"""The shortest frame, an ARP packet, takes this much room with its time and its padding."""
_STALL_S, _STALL_BYTES = 0.05, 256 << 20
"""A line has room for a stall of its clock. All lines together take no more for that than this."""
_LARGEST_LINE_BYTES = 1 << 30


def _xdp_request(program_fd: int) -> bytes:
    """Encodes a request to attach or detach XDP. Attaching never replaces a user's program."""
    flags = _XDP_FLAGS_DRV_MODE | (0 if program_fd == _NO_PROGRAM else _XDP_FLAGS_UPDATE_IF_NOEXIST)
    xdp = {"attrs": [("IFLA_XDP_FD", program_fd), ("IFLA_XDP_FLAGS", flags)]}
    return requests.encode("link", "set", attrs=[("IFLA_XDP", xdp)])


def _attach_request(switch: LabelSwitch) -> bytes:
    return _xdp_request(switch.tables.bpf.program_fd("in_the_air"))


def preload_xdp(layout: Layout, switch: LabelSwitch, home: Namespace) -> None:
    """Keeps the XDP program attached to an idle veth, so that attaching it to a port is quick.

    The kernel patches its XDP dispatcher and waits for an RCU grace period whenever a program
    gains its first interface or loses its last.
    """
    home.add_veth(layout.xdp_anchor, home, ETHERNET_MTU)
    home.send(_attach_request(switch), layout.xdp_anchor.near.ifindex)


class Air:
    def __init__(self, layout: Layout, switch: LabelSwitch, nodes: Mapping[str, Namespace]) -> None:
        self._layout = layout
        self._switch = switch
        self._tables = switch.tables
        self._nodes = nodes
        self._requests = {True: _attach_request(switch), False: _xdp_request(_NO_PROGRAM)}
        self._changed: list[DirectedLink] = []
        self._with_xdp: set[DirectedLink] = set()
        self._prepared: set[DirectedLink] = set()
        self._longest_delays_s: dict[str, float] = {}
        self._pending: list[Future[None]] = []
        # Its thread starts on first use, and so inherits the caller's real-time priority.
        self._executor = ThreadPoolExecutor(max_workers=1)

    def _entry(self, dlink: DirectedLink) -> tables.Air:
        entry: tables.Air = self._tables.airs[self._switch.port(dlink.back).air]
        return entry

    def prepare(self, dlink: DirectedLink, delay_s: float, capacity_bps: float) -> None:
        """Readies a directed link for any loss, and for this much delay at this capacity.

        It takes some milliseconds the first time, and whenever the delay line has to grow.
        """
        if dlink not in self._prepared:
            for pending in self._pending:
                pending.result()
            self._attach_for_good(dlink)
        if delay_s and not is_too_short(delay_s):
            self._make_room(dlink, delay_s, min(capacity_bps, _FASTEST_BPS))

    def _attach_for_good(self, dlink: DirectedLink) -> None:
        # A copy of a frame must be whole, and must have its checksum.
        self._nodes[dlink.src].disable_offload(self._layout.ports[dlink])
        try:
            self._set_xdp(dlink, True)
        except NetlinkError as error:
            raise MachineFault(
                f"link {dlink.link} cannot have delay or loss, because its port at {dlink.dst} "
                f"refuses an XDP program: {error.args[1]}"
            ) from error
        self._prepared.add(dlink)

    def _make_room(self, dlink: DirectedLink, delay_s: float, capacity_bps: float) -> None:
        air, lab, line = self._entry(dlink), self._tables.lab, self._switch.port(dlink.back).air
        stall_bytes = min(capacity_bps / 8 * _STALL_S, _STALL_BYTES / len(self._layout.ports))
        sent_bytes = capacity_bps / 8 * (delay_s + DELAY_TICK_S)
        sent_bytes += burst_bytes(capacity_bps, self._layout.core_mtu)
        room_bytes = min(sent_bytes * _STORED_PER_BYTE + stall_bytes, _LARGEST_LINE_BYTES)
        pages, has_pages = math.ceil(room_bytes / tables.PAGE_BYTES), air.rings[air.side].pages
        if pages <= has_pages:
            return
        spare = air.rings[1 - air.side]
        if spare.head != spare.tail:
            raise MachineFault(
                f"link {dlink.link} still has frames in flight from before its last change; "
                "try again when they have arrived"
            )
        try:
            side = 2 * line + 1 - air.side
            self._tables.ring_pages.put_new_array(side, pages, tables.PAGE_WITH_MARGIN_BYTES)
        except OSError as error:
            raise MachineFault(
                f"this machine lacks the {room_bytes / 1e6:.0f} MB that link {dlink.link} needs "
                f"for its frames in flight: {error.strerror}"
            ) from error
        spare.pages = pages
        air.side ^= 1
        if not has_pages:
            self._tables.delay_lines[lab.delay_lines] = line
            lab.delay_lines += 1

    def impair(self, dlink: DirectedLink, impairment: Impairment) -> None:
        """Sets the delay and loss of the frames sent from now on. The link must be prepared."""
        air, longest_s = self._entry(dlink), impairment.longest_delay_s
        if is_too_short(longest_s):
            air.shortest_ns = air.spread_ns = 0
        else:
            air.shortest_ns = round(max(impairment.delay_s - impairment.jitter_s, 0) * 1e9)
            air.spread_ns = round(longest_s * 1e9) - air.shortest_ns
        chances = (round(each * 2**32) for each in impairment.loss_chances)
        air.loss_after_arrival, air.loss_after_loss = chances
        if longest_s > self._longest_delays_s.get(dlink.link, 0):
            self._longest_delays_s[dlink.link] = longest_s
            self._tables.lab.flight_ns = round(sum(self._longest_delays_s.values()) * 1e9)

    def set_cut(self, dlink: DirectedLink, cut: bool) -> None:
        """Starts or stops losing every frame of the directed link, those in flight included."""
        port = self._switch.port(dlink.back)
        if port.cut != cut:
            port.cut = cut
            self._entry(dlink).cuts += cut
            if dlink not in self._prepared:
                self._changed.append(dlink)

    def update_xdp(self) -> None:
        """Attaches or detaches the XDP program wherever `set_cut` has changed a directed link.

        A thread does it, since netlink may wait for a lock that the whole host shares, and the
        caller's next change must not be late.
        """
        while self._pending and self._pending[0].done():
            self._pending.pop(0).result()
        self._pending += [self._executor.submit(self._follow_cut, each) for each in self._changed]
        self._changed.clear()

    def _follow_cut(self, dlink: DirectedLink) -> None:
        # The kernel refuses if the user has given the port a program or a huge MTU. The frames are
        # then still lost, at tc.
        with suppress(NetlinkError):
            self._set_xdp(dlink, dlink in self._prepared or bool(self._switch.port(dlink.back).cut))

    def _set_xdp(self, dlink: DirectedLink, attached: bool) -> None:
        if attached != (dlink in self._with_xdp):
            far_port = self._layout.ports[dlink.back]
            self._nodes[dlink.dst].send(self._requests[attached], far_port.ifindex)
            self._with_xdp ^= {dlink}
