"""Converts BFD, PSC and AIS messages to and from bytes, with the G-ACh framing around them.

An OAM frame on an LSP is an Ethernet header, the LSP's label, the G-ACh label (GAL), the associated
channel header (ACH), and then the message. The ACH's channel type says which protocol the message
belongs to.

Scapy takes a few hundred microseconds a packet, and one cut may need hundreds of packets at once.
Few of them differ in more than labels and discriminators, so each is built once and cached, and
those fields are patched in. Every `parse_` function raises Discard, and nothing else, on bytes that
it does not accept.
"""

import struct
from dataclasses import replace
from enum import IntEnum
from functools import lru_cache

from scapy.contrib.bfd import BFD
from scapy.contrib.mpls import MPLS
from scapy.layers.l2 import Ether

from agents.protocols import bfd, psc
from agents.protocols.discards import Discard, DiscardReason
from agents.protocols.layers import ACH, PSC, Capabilities, FaultManagement, InterfaceId, LspMepId
from agents.protocols.notifications import Ais
from routing.forwarding import OAM_CLASS

GAL = 13
BFD_LENGTH = 24

_POINT_TO_POINT = "01:00:5e:90:00:00"  # RFC 7213 s3
_GAL_OFFSET, _ACH_OFFSET, _MESSAGE_OFFSET = 18, 22, 26
_DISCRIMINATORS = struct.Struct("!II")
_AUTHENTICATION = 0x04
_EXPERIMENTAL_CHANNEL = 32760  # RFC 5586 s10


class Channel(IntEnum):
    CC = 0x0022
    CV = 0x0023
    PSC = 0x0024
    FAULT = 0x0058
    Y1731 = 0x8902


def lsp_header(source_mac: str, *labels: int) -> bytes:
    """Returns the headers that precede the ACH in an OAM frame, with `labels` from the top down."""
    header = _lsp_header(source_mac)
    stack = ((int.from_bytes(header[14:18]) | label << 12).to_bytes(4) for label in labels)
    return b"".join((header[:14], *stack, header[18:]))


@lru_cache(maxsize=4096)
def _lsp_header(source_mac: str) -> bytes:
    return bytes(
        Ether(dst=_POINT_TO_POINT, src=source_mac)
        / MPLS(label=0, cos=OAM_CLASS, s=0, ttl=255)
        / MPLS(label=GAL, cos=OAM_CLASS, s=1, ttl=1)
    )


def hello(source_mac: str) -> bytes:
    """Returns a link keepalive, with no payload. It is for the neighbour, so has only the GAL."""
    return bytes(
        Ether(dst=_POINT_TO_POINT, src=source_mac)
        / MPLS(label=GAL, cos=OAM_CLASS, s=1, ttl=1)
        / ACH(channel=_EXPERIMENTAL_CHANNEL)
    )


@lru_cache
def ach(channel: Channel) -> bytes:
    return bytes(ACH(channel=channel))


def parse_lsp_frame(frame: bytes) -> tuple[Channel, bytes]:
    """Returns the channel type and the message of a frame whose second label is the GAL."""
    if len(frame) < _MESSAGE_OFFSET:
        raise Discard(DiscardReason.TRUNCATED)
    return _parse_channel(frame[_GAL_OFFSET:_MESSAGE_OFFSET]), frame[_MESSAGE_OFFSET:]


@lru_cache
def _parse_channel(data: bytes) -> Channel:
    if not MPLS(data[:4]).s:
        raise Discard(DiscardReason.GAL_NOT_AT_BOTTOM)
    header = ACH(data[4:])
    if (header.nibble, header.version) != (1, 0):
        raise Discard(DiscardReason.ACH_INVALID)
    if header.channel not in set(Channel):
        raise Discard(DiscardReason.ACH_UNKNOWN_CHANNEL)
    return Channel(header.channel)


def discriminators(mine: int, yours: int) -> bytes:
    return _DISCRIMINATORS.pack(mine, yours)


def build_bfd(packet: bfd.Packet) -> bytes:
    data = _build_bfd(replace(packet, my_discriminator=0, your_discriminator=0))
    return data[:4] + discriminators(packet.my_discriminator, packet.your_discriminator) + data[12:]


@lru_cache
def _build_bfd(packet: bfd.Packet) -> bytes:
    return bytes(
        BFD(
            diag=packet.diag,
            sta=packet.state,
            flags="P" * packet.poll + "F" * packet.final,
            detect_mult=packet.detect_mult,
            min_tx_interval=packet.desired_min_tx_us,
            min_rx_interval=packet.required_min_rx_us,
            echo_rx_interval=0,
        )
    )


def parse_bfd(data: bytes) -> bfd.Packet:
    """Parses a BFD packet, with the checks of RFC 5880 s6.8.6 that need no session, in order."""
    if len(data) < BFD_LENGTH:
        raise Discard(DiscardReason.TRUNCATED)
    mine, yours = _DISCRIMINATORS.unpack_from(data, 4)
    packet = _parse_bfd(data[:4] + bytes(8) + data[12:BFD_LENGTH], len(data))
    if not mine:
        raise Discard(DiscardReason.BFD_NO_MY_DISCRIMINATOR)
    if data[1] & _AUTHENTICATION:
        raise Discard(DiscardReason.BFD_AUTHENTICATION)
    return replace(packet, my_discriminator=mine, your_discriminator=yours)


@lru_cache
def _parse_bfd(data: bytes, received_length: int) -> bfd.Packet:
    layer = BFD(data)
    if layer.version != 1:
        raise Discard(DiscardReason.BFD_VERSION)
    if layer.len < (BFD_LENGTH + 2 if layer.flags.A else BFD_LENGTH):
        raise Discard(DiscardReason.BFD_LENGTH_TOO_SMALL)
    if layer.len > received_length:
        raise Discard(DiscardReason.BFD_LENGTH_BEYOND_FRAME)
    if not layer.detect_mult:
        raise Discard(DiscardReason.BFD_NO_DETECT_MULT)
    if layer.flags.M:
        raise Discard(DiscardReason.BFD_MULTIPOINT)
    return bfd.Packet(
        state=bfd.State(layer.sta),
        my_discriminator=0,
        desired_min_tx_us=layer.min_tx_interval,
        required_min_rx_us=layer.min_rx_interval,
        detect_mult=layer.detect_mult,
        diag=layer.diag,
        poll=bool(layer.flags.P),
        final=bool(layer.flags.F),
    )


def build_mep_id(mep: bfd.MepId) -> bytes:
    return bytes(
        LspMepId(global_id=mep.global_id, node_id=mep.node_id, tunnel=mep.tunnel, lsp=mep.lsp)
    )


def parse_cv(data: bytes) -> tuple[bfd.Packet, bfd.MepId | None]:
    """Returns a CV message's BFD packet and its source MEP-ID, which is None if not an LSP's."""
    packet, tlv = parse_bfd(data), data[BFD_LENGTH : BFD_LENGTH + 16]
    if len(tlv) < 16:
        raise Discard(DiscardReason.TRUNCATED)
    layer = LspMepId(tlv)
    if (layer.type, layer.length) != (1, 12):
        return packet, None
    return packet, bfd.MepId(layer.node_id, layer.tunnel, layer.lsp, layer.global_id)


@lru_cache
def build_psc(message: psc.Message) -> bytes:
    tlvs = bytes(Capabilities(flags=message.capabilities)) if message.capabilities else b""
    return bytes(
        PSC(
            request=message.request,
            pt=message.protection_type,
            revertive=int(message.revertive),
            fpath=message.fpath,
            path=message.path,
            tlv_length=len(tlvs),
        )
        / tlvs
    )


@lru_cache
def parse_psc(data: bytes) -> psc.Message:
    """Parses a PSC message, with the checks of RFC 7324 s2.2.

    Ethernet padding may follow the message, and unknown TLVs are skipped.
    """
    if len(data) < 8:
        raise Discard(DiscardReason.TRUNCATED)
    layer = PSC(data[:8])
    if layer.version != 1:
        raise Discard(DiscardReason.PSC_VERSION)
    if layer.pt not in set(psc.ProtectionType) or layer.fpath > 1 or layer.path > 1:
        raise Discard(DiscardReason.PSC_INVALID_FIELD)
    offset, end, capabilities = 8, 8 + layer.tlv_length, 0
    while offset + 4 <= end <= len(data):
        length = int.from_bytes(data[offset + 2 : offset + 4])
        if length % 4:
            break
        if int.from_bytes(data[offset : offset + 2]) == Capabilities().type:
            capabilities = int.from_bytes(data[offset + 4 : offset + 4 + length])
        offset += 4 + length
    if offset != end:
        raise Discard(DiscardReason.TLV_LENGTH)
    if layer.request not in set(psc.Request).difference(() if capabilities else psc.APS_REQUESTS):
        raise Discard(DiscardReason.PSC_UNKNOWN_REQUEST)
    request, kind = psc.Request(layer.request), psc.ProtectionType(layer.pt)
    return psc.Message(request, layer.fpath, layer.path, kind, bool(layer.revertive), capabilities)


@lru_cache(maxsize=4096)
def build_ais(ais: Ais, node_id: int, refresh_s: int) -> bytes:
    tlv = InterfaceId(node_id=node_id, interface=ais.port_id)
    return bytes(FaultManagement(cleared=ais.cleared, refresh=refresh_s, tlv_length=len(tlv)) / tlv)


@lru_cache(maxsize=4096)
def parse_ais(data: bytes) -> Ais | None:
    """Returns None for a message that is not about a link being down, such as a lock report."""
    if len(data) < 5:
        raise Discard(DiscardReason.TRUNCATED)
    layer = FaultManagement(data[:5])
    if layer.version != 1:
        raise Discard(DiscardReason.FAULT_VERSION)
    tlvs, port_id = data[5 : 5 + layer.tlv_length], 0
    if len(tlvs) < layer.tlv_length:
        raise Discard(DiscardReason.TLV_LENGTH)
    while tlvs:
        if len(tlvs) < 2 or len(tlvs) < (end := 2 + tlvs[1]):
            raise Discard(DiscardReason.TLV_LENGTH)
        if tuple(tlvs[:2]) == (1, 8):
            port_id = InterfaceId(tlvs[:end]).interface
        tlvs = tlvs[end:]
    return Ais(port_id, bool(layer.cleared)) if layer.message == 1 and layer.link_down else None
