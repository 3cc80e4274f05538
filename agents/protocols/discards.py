"""The reasons for dropping a received frame. Each node counts its drops under these names."""

from enum import StrEnum, auto


class DiscardReason(StrEnum):
    TRUNCATED = auto()
    GAL_NOT_AT_BOTTOM = auto()
    ACH_INVALID = auto()
    ACH_UNKNOWN_CHANNEL = auto()
    BFD_VERSION = auto()
    BFD_LENGTH_TOO_SMALL = auto()
    BFD_LENGTH_BEYOND_FRAME = auto()
    BFD_NO_DETECT_MULT = auto()
    BFD_MULTIPOINT = auto()
    BFD_NO_MY_DISCRIMINATOR = auto()
    BFD_WRONG_DISCRIMINATOR = auto()
    BFD_NO_YOUR_DISCRIMINATOR = auto()
    BFD_AUTHENTICATION = auto()
    WRONG_MEP_ID = auto()
    PSC_VERSION = auto()
    PSC_UNKNOWN_REQUEST = auto()
    PSC_INVALID_FIELD = auto()
    PSC_ON_WORKING_PATH = auto()
    TLV_LENGTH = auto()
    NOT_A_NOTIFICATION = auto()
    FAULT_VERSION = auto()
    UNKNOWN_PORT = auto()


class Discard(Exception):
    def __init__(self, reason: DiscardReason) -> None:
        super().__init__(reason)
        self.reason = reason
