"""Answers a packet whose TTL expires on an LSP, as a router's control plane does for traceroute.

The ICMP message quotes the label stack (RFC 4950). At a transit node it takes the place of the
expired packet beneath the same labels, and the end of the LSP sends it back (RFC 3032 s2.3.2).
Only the first node, which has no label yet, answers its customer directly. See bpf/expiry.h.
"""

import struct
from ipaddress import IPv4Address

from scapy.utils import checksum

from datapath.addressing import ipv6_of
from datapath.backplane import Backplane
from datapath.layout import Layout, mac
from datapath.tables import Record, Tables

_MPLS = b"\x88\x47"
_ETHERNET_BYTES = 14
_ICMP, _ICMPV6 = 1, 58
_ICMP_ERRORS = {3, 4, 5, 11, 12}
_QUOTED_BYTES = 128
"""RFC 4884 s5: an extension follows at least this much of the expired packet."""
_TTL = 128
"""It is far from OAM's 255, as Open vSwitch's cache tells traffic classes apart only by the TTL."""


def _with_checksum(data: bytes, at: int, pseudo_header: bytes = b"") -> bytes:
    return data[:at] + struct.pack("!H", checksum(pseudo_header + data)) + data[at + 2 :]


def _quotation(packet: bytes, stack: bytes) -> tuple[bytes, int]:
    """Returns an ICMP message's body, and the length of its quoted packet if labels follow it."""
    if not stack:
        return packet[:_QUOTED_BYTES], 0
    extension = struct.pack("!B3xHBB", 2 << 4, 4 + len(stack), 1, 1) + stack
    quoted = packet[:_QUOTED_BYTES].ljust(_QUOTED_BYTES, b"\0")
    return quoted + _with_checksum(extension, 2), _QUOTED_BYTES


def _for_ipv4(packet: bytes, stack: bytes, node: IPv4Address) -> bytes | None:
    is_later_fragment = int.from_bytes(packet[6:8]) & 0x1FFF
    icmp_type = packet[4 * (packet[0] & 15) :][:1] if packet[9] == _ICMP else b""
    if is_later_fragment or _ICMP_ERRORS.intersection(icmp_type):  # RFC 1812 s4.3.2.7
        return None
    body, quoted_bytes = _quotation(packet, stack)
    icmp = _with_checksum(struct.pack("!BB3xB2x", 11, 0, quoted_bytes // 4) + body, 2)
    header = struct.pack("!BxH4xBB2x", 0x45, 20 + len(icmp), _TTL, _ICMP)
    return _with_checksum(header + node.packed + packet[12:16], 10) + icmp


def _for_ipv6(packet: bytes, stack: bytes, node: IPv4Address) -> bytes | None:
    if packet[6] == _ICMPV6 and packet[40:41] < b"\x80":  # RFC 4443 s2.4
        return None
    body, quoted_bytes = _quotation(packet, stack)
    icmp = struct.pack("!BB2xB3x", 3, 0, quoted_bytes // 8) + body
    addresses = ipv6_of(node).packed + packet[8:24]
    icmp = _with_checksum(icmp, 2, addresses + struct.pack("!II", len(icmp), _ICMPV6))
    return struct.pack("!B3xHBB", 0x60, len(icmp), _ICMPV6, _TTL) + addresses + icmp


def time_exceeded(packet: bytes, stack: bytes, node: IPv4Address) -> bytes | None:
    """Returns the node's answer to an expired IP packet, or None if there must be none."""
    if len(packet) >= 20 and packet[0] >> 4 == 4:
        return _for_ipv4(packet, stack, node)
    if len(packet) >= 40 and packet[0] >> 4 == 6:
        return _for_ipv6(packet, stack, node)
    return None


def answer(frame: bytes, node: IPv4Address, ifindex: int) -> bytes | None:
    """Returns the frame that answers one which has expired on arriving at this port."""
    ethertype, payload = frame[12:_ETHERNET_BYTES], frame[_ETHERNET_BYTES:]
    if ethertype != _MPLS:
        reply = time_exceeded(payload, b"", node)
        return reply and frame[6:12] + _packed(mac(ifindex)) + ethertype + reply
    bottoms = (i + 4 for i in range(0, len(payload) - 4, 4) if payload[i + 2] & 1)
    if not (depth := next(bottoms, 0)):
        return None
    start = depth if payload[depth] >> 4 else depth + 4  # a control word starts with 0
    if not (reply := time_exceeded(payload[start:], payload[:depth], node)):
        return None
    labels = b"".join(payload[i : i + 3] + bytes([_TTL]) for i in range(0, depth, 4))
    entering = frame[:6] + _packed(mac(ifindex, kind=1)) + ethertype
    return entering + labels + payload[depth:start] + reply


def _packed(mac_address: str) -> bytes:
    return bytes.fromhex(mac_address.replace(":", ""))


class TimeExceeded:
    """Answers for all nodes of a lab."""

    def __init__(self, layout: Layout, kernel: Tables, backplane: Backplane) -> None:
        self._layout = layout
        self._ring = kernel.bpf.ring("expired")
        self._backplane = backplane
        self._nodes = {port.ifindex: node for port, (node, _) in layout.patches.items()}

    def fileno(self) -> int:
        return self._ring.fileno()

    def receive(self) -> None:
        for record in map(Record.unpack, self._ring.take()):
            node = self._nodes[record.place]
            if frame := answer(record.frame, self._layout.plan.of_node(node), record.place):
                self._backplane.send(node, frame)
