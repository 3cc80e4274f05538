"""The message in which a tail end tells its head end the offered load of the reverse direction.

No standard defines one, so it is a vendor-specific message (ITU-T G.8013), which other equipment
ignores.
"""

from functools import lru_cache

from agents.protocols.discards import Discard, DiscardReason
from agents.protocols.eth_bn import LEVEL
from agents.protocols.layers import OfferedLoad

_DEFAULT = OfferedLoad()
_LENGTH = len(_DEFAULT)


def is_vendor_specific(data: bytes) -> bool:
    return data[1:2] == bytes([_DEFAULT.opcode])


def build(rate_bps: float) -> bytes:
    return bytes(OfferedLoad(level=LEVEL, offered_bps=round(rate_bps)))


@lru_cache(maxsize=4096)
def parse(data: bytes) -> float:
    if len(data) < _LENGTH:
        raise Discard(DiscardReason.TRUNCATED)
    message = OfferedLoad(data[:_LENGTH])
    identity = ("opcode", "tlv_offset", "oui", "subopcode")
    if any(getattr(message, field) != getattr(_DEFAULT, field) for field in identity):
        raise Discard(DiscardReason.NOT_A_NOTIFICATION)
    return float(message.offered_bps)
