"""The ctypes mirror of bpf/tables.h, which explains each field.

`Tables` loads the eBPF datapath and maps its arrays into memory, so assigning to a field changes
forwarding at once. Each structure must have the same fields as its C struct, in the same order.
Only the sizes are checked on loading, and ctypes silently accepts a write to a misspelt field.
"""

import struct
from ctypes import Structure, c_int64, c_uint8, c_uint32, c_uint64
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

from datapath.compiler import build_bpf
from datapath.libbpf import BpfObject

SOURCE = Path(__file__).parent / "bpf" / "datapath.c"

SWAP, POP, ON_BYPASS, END_TUNNEL = 1, 2, 3, 4
NO_SESSION = NO_END = NO_NODE = NO_SEGMENT = 0xFFFFFFFF
ROLES = REFUSED = 8
ARMED = 2
WINDOW = 4096
PAGE_BYTES = 65536
PAGE_WITH_MARGIN_BYTES = PAGE_BYTES + 16 + 9216
DROP_REASONS = (
    "unknown_label",
    "ttl_expired",
    "malformed",
    "not_selected",
    "misconnected",
    "not_admitted",
)


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Counter(Structure):
    _fields_ = _fields(c_uint64, "packets bytes")


class Lab(Structure):
    _fields_ = [
        *_fields(c_uint64, "time_ns send_time_ns"),
        *_fields(c_uint64, "last_tick_ns longest_step_ns stall_ns longest_stall_ns"),
        *_fields(c_uint64, "lost_punts lost_captures"),
        *_fields(c_uint32, "bfd_nodes cpus marking gateway"),
        ("capturing", c_uint64),
        *_fields(c_uint64, "delay_lines lost_in_delay_lines"),
        *_fields(c_uint64, "last_delay_tick_ns longest_delay_step_ns"),
        *_fields(c_uint64, "flight_ns echo_ns next_echo_ns echo_until_ns"),
        *_fields(c_uint64, "expiry_second expiries transparent"),
    ]


class Cpu(Structure):
    _fields_ = [
        ("heartbeat_ns", c_uint64),
        *_fields(c_uint32, "watched has_forwarded"),
        *_fields(c_uint64, "oam_frames ticks"),
        ("padding", c_uint64 * 4),
    ]


class BfdBackplane(Structure):
    _fields_ = _fields(c_uint32, "ifindex cpu")


class Node(Structure):
    _fields_ = [
        *_fields(c_uint32, "first_session sessions first_label label_slot labels address"),
        ("drops", c_uint64 * len(DROP_REASONS)),
    ]


class Port(Structure):
    _fields_ = [
        *_fields(c_uint32, "node cut"),
        ("band", c_uint32 * 8),
        *_fields(c_uint64, "received_bytes oam_sent_bytes lost_packets hellos"),
        *_fields(c_uint32, "sample_second sampled"),
        ("repairing", c_uint64),
        *_fields(c_uint32, "patch to_customer air rider_oam_band"),
        *_fields(c_uint64, "express_ps_per_byte busy_until_ns"),
    ]


class Ring(Structure):
    _fields_ = _fields(c_uint64, "head tail pages")


class Air(Structure):
    _fields_ = [
        *_fields(c_uint64, "shortest_ns spread_ns loss_after_arrival loss_after_loss"),
        *_fields(c_uint32, "ifindex backplane was_lost side"),
        ("cuts", c_uint64),
        ("rings", Ring * 2),
    ]


class Key(Structure):
    _fields_ = _fields(c_uint32, "node value")


class NextHop(Structure):
    _fields_ = _fields(c_uint32, "ifindex label push padding")


class Riders(Structure):
    _fields_ = _fields(c_uint32, "first_label first_segment count padding")


class Segment(Structure):
    _fields_ = [
        *_fields(c_uint32, "ifindex label replica_ifindex cc_suppressed"),
        ("traffic", Counter),
        ("bypass", NextHop),
        ("riders", Riders),
    ]


class Label(Structure):
    _fields_ = _fields(c_uint32, "action segment end role session window")


class RolePath(Structure):
    _fields_ = [
        *_fields(c_uint32, "segment traffic_class session rider_label"),
        *_fields(c_uint64, "ps_per_byte burst_ns due_ns offered_packets"),
        ("arrived", Counter),
    ]


class End(Structure):
    _fields_ = [
        ("paths", RolePath * ROLES),
        *_fields(c_uint32, "first_bucket buckets by_packet is_source routed metered numbered"),
        *_fields(c_uint32, "customer_ifindex vlan pseudowire_out pseudowire_in"),
        *_fields(c_uint32, "bridge_both merging tunnelled"),
        *_fields(Counter, "sent delivered"),
        ("expired_packets", c_uint64),
    ]


class Meter(Structure):
    _fields_ = [
        *_fields(c_uint64, "start_ns until_ns shortest_outage_ns shortest_stall_ns"),
        *_fields(c_uint64, "startup_ns protocol"),
        *_fields(c_uint64, "sent_packets arrived_packets arrived_bytes payload_bytes"),
        *_fields(c_uint64, "last_sent_ns silent_since_ns longest_gap_ns"),
        ("missing_packets", c_int64),
    ]


class Outage(Structure):
    _fields_ = [*_fields(c_uint64, "start_ns length_ns"), ("lost", c_int64), ("meter", c_uint64)]


class CcSettings(Structure):
    _fields_ = [
        *_fields(c_uint64, "detection_ns shortest_gap_ns"),
        *_fields(c_uint32, "jitter_ns segment"),
        ("discriminators", c_uint8 * 8),
        ("mep_id", c_uint8 * 16),
        ("cc", c_uint8 * 60),
        ("cv", c_uint8 * 66),
        ("rdi", c_uint8 * 60),
    ]


class Session(Structure):
    _fields_ = [
        *_fields(c_uint64, "next_cc_ns next_cv_ns deadline_ns punted_ns"),
        *_fields(c_uint64, "failures failures_handled"),
        ("punted", c_uint64 * 3),
        *_fields(c_uint32, "misconnected cc_settings"),
    ]


class RecordKind(IntEnum):
    FROM_RADIO = 0
    FROM_LSP = 1
    SILENCE = 2
    CAPTURED = 3
    FROM_UNMONITORED = 4
    EXPIRED = 5
    PEER_DOWN = 6


class Record(NamedTuple):
    time_s: float
    kind: int
    place: int
    """An ifindex, a session or a label's slot."""
    frame: bytes
    length: int
    """The length of the whole frame, of which `frame` may be only the start."""

    @classmethod
    def unpack(cls, data: bytes) -> "Record":
        time_ns, kind, place, length = struct.unpack_from("QIIQ", data)
        return cls(time_ns / 1e9, kind, place, data[24:], length)


class Tables:
    """The loaded eBPF datapath, in which each map has `sizes[name]` entries."""

    def __init__(self, sizes: dict[str, int]) -> None:
        self.bpf = bpf = BpfObject(build_bpf(SOURCE), sizes)
        self.lab = bpf.array("lab", Lab)[0]
        self.nodes = bpf.array("nodes", Node)
        self.ports = bpf.array("ports", Port)
        self.ends = bpf.array("ends", End)
        self.selectors = bpf.array("selectors", c_uint64)
        self.buckets = bpf.array("buckets", c_uint64)
        self.labels = bpf.array("labels", Label)
        self.segments = bpf.array("segments", Segment)
        self.cc_settings = bpf.array("cc_settings", CcSettings)
        self.sessions = bpf.array("sessions", Session)
        self.cpus = bpf.array("cpus", Cpu)
        self.bfd_backplanes = bpf.array("bfd_backplanes", BfdBackplane)
        self.meters = bpf.array("meters", Meter)
        self.airs = bpf.array("airs", Air)
        self.delay_lines = bpf.array("delay_lines", c_uint64)
        self.ring_pages = bpf.hash_map("ring_pages")
        self.outages = bpf.ring("outages")
        self.addresses = bpf.hash_map("addresses")
        self.vlans = bpf.hash_map("vlans")
