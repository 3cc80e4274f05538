"""The datapaths, and what a controller asks of either."""

from enum import StrEnum
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from datapath.layout import ServiceEnd
    from routing.forwarding import ForwardingState


class Kind(StrEnum):
    KERNEL = "kernel"
    OPENFLOW = "openflow"


class Datapath(Protocol):
    def connect(self) -> None:
        """Called once in the controller's own process. After it, the planned state forwards."""

    def push(self, state: "ForwardingState") -> None:
        """Makes it the state, make-before-break."""

    def on_selection(self, end: "ServiceEnd") -> None:
        """A node's agent has moved a protection selector."""

    def on_carrier(self, link: str) -> None:
        """A link has its carrier back."""
