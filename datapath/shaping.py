"""A directed link's transmitter: an HTB rate limit, with strictly prioritised queues beneath it.

    HTB 1: -> class 1:1, the capacity -+-> band 0: OAM
                                       +-> band 1: the highest class of service
                                       +-> ...

The bands are those of a PRIO qdisc where the kernel has one. Elsewhere they are HTB leaves with
no rate of their own, which borrow from 1:1 in order of priority. Only OAM's leaf has a rate, the
whole capacity, since borrowing is a large part of the CPU cost of a BFD CC packet. OAM still
counts against the capacity of 1:1.

Where a tunnel passes, the OAM of the LSPs inside it has a band of its own, just beneath OAM's.
The PSC messages of a thousand services would otherwise hold up the tunnel's CC packets.
"""

import struct
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyroute2 import NetlinkError
from pyroute2.netlink.rtnl import RTM_GETTCLASS, TC_H_ROOT
from pyroute2.netlink.rtnl.tcmsg import plugins

from datapath.layout import Layout
from datapath.netns import Namespace
from datapath.tables import Port
from routing.forwarding import OAM_CLASS
from topologies.network import DirectedLink, QueueSize
from traffic.netlink import attributes

# pyroute2 lacks bfifo, whose one option is laid out like pfifo's.
plugins.setdefault("bfifo", plugins["pfifo"])

_TC_MESSAGE = struct.Struct("4xiI8x")  # the ifindex and the handle of struct tcmsg
_TCA_STATS, _TC_STATS = 3, struct.Struct("12xI16xI")  # the drops and the backlog of struct tc_stats

_BURST_S = 0.0005
"""This burst makes up for a late timer. A larger one would hide the start of an overload."""
_FAST_BPS, _FAST_BURST_S = 300e6, 0.005
"""Faster links get a longer burst: a timer per frame would leave a CPU a time slice behind."""

_HTB, _PRIO = 0x1_0000, 0x2_0000
_CAPACITY = _HTB | 1
_ETHERNET_BYTES = 14
RIDER_OAM = OAM_CLASS - 0.5
"""The rank, among the traffic classes, of the OAM of LSPs in tunnels."""
_OAM_QUEUES = {OAM_CLASS: QueueSize(2000, "packets"), RIDER_OAM: QueueSize(20_000, "packets")}
_MIN_BYTES_PER_S, _MAX_BYTES_PER_S = 8, 10**11  # a leaf must have some rate, and some ceiling


def burst_bytes(rate_bps: float, mtu: int) -> int:
    burst_s = _FAST_BURST_S if rate_bps > _FAST_BPS else _BURST_S
    return max(round(rate_bps / 8 * burst_s), mtu + _ETHERNET_BYTES)


@dataclass(frozen=True)
class Qdiscs:
    """Which of the optional qdiscs this kernel has."""

    prio: bool
    netem: bool
    """A lab has no use for netem, but results say whether the kernel has it."""
    fq_codel: bool

    @classmethod
    def probe(cls, namespace: Namespace) -> "Qdiscs":
        """Tries each qdisc on the loopback interface of one of the lab's namespaces."""

        def works(kind: str, **options: Any) -> bool:
            try:
                namespace.netlink.tc("add", kind, 1, _HTB, **options)
            except NetlinkError:
                return False
            namespace.netlink.tc("del", index=1, handle=_HTB, parent=TC_H_ROOT)
            return True

        prio = works("prio", bands=2, priomap=(1,) * 16)
        return cls(prio, works("netem", limit=1), works("fq_codel"))


class Backlog(NamedTuple):
    """The user traffic that waits at a transmitter, and the total that it has dropped."""

    bytes: int
    dropped_packets: int


class Shaper:
    def __init__(
        self,
        namespace: Namespace,
        layout: Layout,
        dlink: DirectedLink,
        classes: Collection[float],
        qdiscs: Qdiscs,
        express: Port | None,
    ) -> None:
        """`express` is the link's port, if OAM may take the shortcut of bpf/express.h."""
        self._express = express
        self._namespace = namespace
        self._ifindex = layout.ports[dlink].ifindex
        self._mtu = layout.core_mtu
        self._frame_bytes = layout.core_mtu + _ETHERNET_BYTES
        self._clear_sky_bps = layout.network.clear_sky_bps[dlink]
        self._queue = layout.network.queue(dlink)
        self._qdiscs = qdiscs
        first = _PRIO | 1 if qdiscs.prio else _HTB | 0x10
        ranked = sorted({OAM_CLASS, *(classes or [0])}, reverse=True)
        self._bands = {traffic_class: first + i for i, traffic_class in enumerate(ranked)}

    def band(self, traffic_class: float) -> int:
        """Returns the skb->priority of the class's queue. An unknown class gets the lowest."""
        return self._bands.get(traffic_class, max(self._bands.values()))

    def _tc(self, command: str, kind: str, handle: int, **options: Any) -> None:
        self._namespace.request(self._ifindex, "tc", command, kind, handle=handle, **options)

    def install(self) -> None:
        default = _CAPACITY if self._qdiscs.prio else self.band(0)
        self._tc("add", "htb", _HTB, parent=TC_H_ROOT, default=default & 0xFFFF)
        self._set_capacity("add-class", self._clear_sky_bps)
        if self._qdiscs.prio:
            bands = len(self._bands)
            self._tc("add", "prio", _PRIO, parent=_CAPACITY, bands=bands, priomap=(bands - 1,) * 16)
        for i, (traffic_class, band) in enumerate(self._bands.items()):
            if not self._qdiscs.prio and traffic_class != OAM_CLASS:
                # OAM does not borrow, so it is served before a leaf of any priority.
                self._add_leaf(band, priority=i - (RIDER_OAM in self._bands))
            self._add_queue((0x10 + i) << 16, band, _OAM_QUEUES.get(traffic_class, self._queue))

    def _add_queue(self, handle: int, band: int, queue: QueueSize) -> None:
        if queue.fq_codel and self._qdiscs.fq_codel:
            self._tc("add", "fq_codel", handle, parent=band)
        else:
            kind = "bfifo" if queue.unit == "bytes" else "pfifo"
            self._tc("add", kind, handle, parent=band, limit=queue.limit)

    def _add_leaf(self, band: int, priority: int) -> None:
        borrowing = {
            "rate": _MIN_BYTES_PER_S,
            "burst": 1,
            "ceil": _MAX_BYTES_PER_S,
            "cburst": 10**9,
        }
        self._tc(
            "add-class",
            "htb",
            band,
            parent=_CAPACITY,
            prio=priority,
            quantum=self._frame_bytes,
            **borrowing,
        )

    def set_rate(self, rate_bps: float) -> None:
        """Changes the class in place, so whatever is queued stays queued."""
        self._set_capacity("change-class", rate_bps)

    def restore(self) -> None:
        self.set_rate(self._clear_sky_bps)

    def _set_capacity(self, command: str, rate_bps: float) -> None:
        rate = round(rate_bps / 8)  # pyroute2 takes a bare number as bytes a second
        if self._express:
            self._express.express_ps_per_byte = max(round(2 * 8e12 / rate_bps), 1)
        burst = burst_bytes(rate_bps, self._mtu)
        bucket = {"rate": rate, "burst": burst, "cburst": burst, "quantum": self._frame_bytes}
        self._tc(command, "htb", _CAPACITY, parent=_HTB, **bucket)
        if not self._qdiscs.prio:
            self._tc(command, "htb", self._bands[OAM_CLASS], parent=_CAPACITY, **bucket)

    def backlog(self) -> Backlog:
        user_bands = {band for rank, band in self._bands.items() if rank not in _OAM_QUEUES}
        queued_bytes = dropped_packets = 0
        for message in self._namespace.dump(RTM_GETTCLASS, _TC_MESSAGE.pack(self._ifindex, 0)):
            if _TC_MESSAGE.unpack_from(message)[1] in user_bands:
                stats = dict(attributes(message[_TC_MESSAGE.size :]))[_TCA_STATS]
                dropped, queued = _TC_STATS.unpack_from(stats)
                queued_bytes, dropped_packets = queued_bytes + queued, dropped_packets + dropped
        return Backlog(queued_bytes, dropped_packets)
