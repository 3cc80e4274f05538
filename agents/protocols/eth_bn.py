"""Converts bandwidth notification messages (ETH-BN, ITU-T G.8013) to and from bytes.

The message gives a port's nominal and current capacity, and has two uses here. A radio sends it to
its node in an Ethernet frame, as a `BandwidthNotification`. A node sends it to a head end on an
LSP's G-ACh, as a `LinkAdvertisement`.

The standard has no fields for exact rates, signal level or load. They go in optional TLVs of our
own, which other equipment skips.
"""

from functools import lru_cache
from typing import Any

from scapy.layers.l2 import Ether

from agents.protocols.discards import Discard, DiscardReason
from agents.protocols.layers import BNM, LOCAL_OUI, ExactRates, Load, LocalTlv, SignalLevel
from agents.protocols.notifications import BandwidthNotification, LinkAdvertisement

PERIOD_S = 1.0
LEVEL = 1

_IDENTITY = BNM().opcode, BNM().tlv_offset, BNM().subopcode
_FIXED_LENGTH = len(BNM())
_END_TLV = b"\0"
_TLV_LAYERS = {layer.SUBTYPE: layer for layer in (ExactRates, SignalLevel, Load)}
_TLV_LENGTHS = {subtype: len(layer()) for subtype, layer in _TLV_LAYERS.items()}


def _tlv(value: Any) -> bytes:
    return bytes(LocalTlv(subtype=value.SUBTYPE) / value)


@lru_cache(maxsize=4096)
def _build(port_id: int, nominal_bps: float, current_bps: float) -> bytes:
    nominal, current = int(nominal_bps // 1e6), int(current_bps // 1e6)
    fixed = bytes(BNM(level=LEVEL, nominal_mbit=nominal, current_mbit=current, port_id=port_id))
    if nominal_bps % 1e6 or current_bps % 1e6:
        return fixed + _tlv(
            ExactRates(nominal_bps=round(nominal_bps), current_bps=round(current_bps))
        )
    return fixed


@lru_cache(maxsize=4096)
def _ethernet_header(radio_mac: str) -> bytes:
    return bytes(Ether(dst=f"01:80:c2:00:00:3{LEVEL}", src=radio_mac, type=0x8902))


def build_radio_frame(radio_mac: str, port_id: int, notification: BandwidthNotification) -> bytes:
    message = _build(port_id, notification.nominal_bps, notification.capacity_bps)
    if notification.level_dbm is not None:
        message += _tlv(SignalLevel(centi_dbm=max(round(notification.level_dbm * 100), -32768)))
    return _ethernet_header(radio_mac) + message + _END_TLV


def build_advertisement(advertisement: LinkAdvertisement) -> bytes:
    load = Load(
        forecast_bps=round(advertisement.forecast_bps),
        oam_kbit=round(advertisement.oam_bps / 1e3),
        ahead_kbit=[round(bps / 1e3) for bps in advertisement.ahead_bps],
        behind_kbit=[round(bps / 1e3) for bps in advertisement.behind_bps],
    )
    message = _build(advertisement.port_id, advertisement.nominal_bps, advertisement.capacity_bps)
    return message + _tlv(load) + _END_TLV


@lru_cache(maxsize=4096)
def _parse_fixed(data: bytes) -> tuple[int, float, float]:
    if len(data) < _FIXED_LENGTH:
        raise Discard(DiscardReason.TRUNCATED)
    message = BNM(data)
    if (message.opcode, message.tlv_offset, message.subopcode) != _IDENTITY:
        raise Discard(DiscardReason.NOT_A_NOTIFICATION)
    return message.port_id, message.nominal_mbit * 1e6, message.current_mbit * 1e6


def _parse(data: bytes) -> tuple[int, float, float, dict[int, Any]]:
    port_id, nominal_bps, current_bps = _parse_fixed(data[:_FIXED_LENGTH])
    values, rest = {}, data[_FIXED_LENGTH:]
    while rest[:1] not in (b"", _END_TLV):
        end = 3 + int.from_bytes(rest[1:3])
        if len(rest) < end:
            raise Discard(DiscardReason.TLV_LENGTH)
        tlv = LocalTlv(rest[:7]) if end >= 7 else None
        if tlv and (tlv.type, tlv.oui) == (31, LOCAL_OUI) and tlv.subtype in _TLV_LAYERS:
            if end - 7 != _TLV_LENGTHS[tlv.subtype]:
                raise Discard(DiscardReason.TLV_LENGTH)
            values[tlv.subtype] = _TLV_LAYERS[tlv.subtype](rest[7:end])
        rest = rest[end:]
    if exact := values.get(ExactRates.SUBTYPE):
        nominal_bps, current_bps = float(exact.nominal_bps), float(exact.current_bps)
    return port_id, nominal_bps, current_bps, values


@lru_cache(maxsize=4096)
def parse_radio_frame(frame: bytes) -> BandwidthNotification:
    _, nominal_bps, current_bps, values = _parse(frame[14:])
    level = values.get(SignalLevel.SUBTYPE)
    return BandwidthNotification(nominal_bps, current_bps, level.centi_dbm / 100 if level else None)


@lru_cache(maxsize=4096)
def parse_advertisement(data: bytes) -> LinkAdvertisement:
    port_id, nominal_bps, current_bps, values = _parse(data)
    load = values.get(Load.SUBTYPE)
    if not load:
        return LinkAdvertisement(port_id, nominal_bps, current_bps, current_bps)
    return LinkAdvertisement(
        port_id,
        nominal_bps,
        current_bps,
        float(load.forecast_bps),
        load.oam_kbit * 1e3,
        tuple(kbit * 1e3 for kbit in load.ahead_kbit),
        tuple(kbit * 1e3 for kbit in load.behind_kbit),
    )
