"""Scapy layers for the OAM headers that Scapy lacks or is too slow at.

Each class is only a field layout, with the defaults that Rainfade sends. `frames`, `eth_bn` and
`offered_load` build messages from them, and validate what is received.
"""

from scapy.fields import (
    BitField,
    ByteField,
    FieldListField,
    IntField,
    LenField,
    LongField,
    ShortField,
    SignedShortField,
    X3BytesField,
    XShortField,
)
from scapy.packet import Packet

from routing.forwarding import OAM_CLASS

LOCAL_OUI = 0x025246
"""The OUI of our own TLVs. It is locally administered, so it clashes with no organisation's."""


class ACH(Packet):
    """The associated channel header (RFC 5586 s2.1)."""

    fields_desc = [
        BitField("nibble", 1, 4),
        BitField("version", 0, 4),
        ByteField("reserved", 0),
        XShortField("channel", 0),
    ]


class LspMepId(Packet):
    """The Source MEP-ID TLV of an LSP (RFC 6428 s3.5.2)."""

    fields_desc = [
        ShortField("type", 1),
        ShortField("length", 12),
        IntField("global_id", 0),
        IntField("node_id", 0),
        ShortField("tunnel", 0),
        ShortField("lsp", 0),
    ]


class FaultManagement(Packet):
    """A fault management message (RFC 6427 s4). The defaults make an AIS with link down set."""

    fields_desc = [
        BitField("version", 1, 4),
        BitField("reserved", 0, 4),
        ByteField("message", 1),
        BitField("flags", 0, 6),
        BitField("link_down", 1, 1),
        BitField("cleared", 0, 1),
        ByteField("refresh", 1),
        ByteField("tlv_length", 0),
    ]


class InterfaceId(Packet):
    """The IF_ID TLV (RFC 6427 s4.1.1), which matches a clearing message to its fault."""

    fields_desc = [
        ByteField("type", 1),
        ByteField("length", 8),
        IntField("node_id", 0),
        IntField("interface", 0),
    ]


class PSC(Packet):
    """The fixed part of a PSC message (RFC 6378 s4.2)."""

    fields_desc = [
        BitField("version", 1, 2),
        BitField("request", 0, 4),
        BitField("pt", 2, 2),
        BitField("revertive", 1, 1),
        BitField("reserved1", 0, 7),
        ByteField("fpath", 0),
        ByteField("path", 0),
        ShortField("tlv_length", 0),
        ShortField("reserved2", 0),
    ]


class Capabilities(Packet):
    """The Capabilities TLV of PSC (RFC 7271 s9.1)."""

    fields_desc = [ShortField("type", 1), ShortField("length", 4), IntField("flags", 0)]


class BNM(Packet):
    """The fixed part of a bandwidth notification message (ITU-T G.8013).

    `scapy.contrib.oam` has this message too, but takes 2 ms to build or parse it, which would delay
    every protection switch.
    """

    fields_desc = [
        BitField("level", 0, 3),
        BitField("version", 0, 5),
        ByteField("opcode", 32),
        BitField("reserved", 0, 5),
        BitField("period", 4, 3),  # once a second
        ByteField("tlv_offset", 13),
        ByteField("subopcode", 1),
        IntField("nominal_mbit", 0),
        IntField("current_mbit", 0),
        IntField("port_id", 0),
    ]


class OfferedLoad(Packet):
    """A vendor-specific message (ITU-T G.8013) of our own, with its End TLV."""

    fields_desc = [
        BitField("level", 0, 3),
        BitField("version", 0, 5),
        ByteField("opcode", 51),
        ByteField("flags", 0),
        ByteField("tlv_offset", 12),
        X3BytesField("oui", LOCAL_OUI),
        ByteField("subopcode", 1),
        LongField("offered_bps", 0),
        ByteField("end", 0),
    ]


class LocalTlv(Packet):
    """IEEE 802.1Q's organisation-specific TLV. The layers below are its values."""

    fields_desc = [
        ByteField("type", 31),
        LenField("length", None, adjust=lambda length: length + 4),
        X3BytesField("oui", LOCAL_OUI),
        ByteField("subtype", 0),
    ]


class ExactRates(Packet):
    """The capacities in bit/s, since ETH-BN's own fields count whole Mbit/s."""

    SUBTYPE = 1
    fields_desc = [LongField("nominal_bps", 0), LongField("current_bps", 0)]


class SignalLevel(Packet):
    SUBTYPE = 2
    fields_desc = [SignedShortField("centi_dbm", 0)]


def _load_by_class(name: str) -> FieldListField:
    return FieldListField(name, [0] * OAM_CLASS, IntField("", 0), count_from=lambda _: OAM_CLASS)


class Load(Packet):
    SUBTYPE = 3
    fields_desc = [
        LongField("forecast_bps", 0),
        IntField("oam_kbit", 0),
        _load_by_class("ahead_kbit"),
        _load_by_class("behind_kbit"),
    ]
