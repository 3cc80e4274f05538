"""The datapaths, and what a controller asks of either."""

from enum import StrEnum
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from datapath.layout import ServiceEnd


class Kind(StrEnum):
    KERNEL = "kernel"
    OPENFLOW = "openflow"


class Datapath(Protocol):
    """A datapath subscribes to the FIB, and writes each new state make-before-break."""

    def connect(self) -> None:
        """Called once in the controller's own process. After it, the planned state forwards."""

    def on_selection(self, end: "ServiceEnd") -> None:
        """A node's agent has moved a protection selector."""

    def on_carrier(self, link: str) -> None:
        """A link has its carrier back."""
