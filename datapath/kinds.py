"""The kinds of datapath, and the interface that each gives the controller's process."""

from enum import StrEnum
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from datapath.layout import ServiceEnd
    from routing.notifications import Notification


class Kind(StrEnum):
    KERNEL = "kernel"
    OPENFLOW = "openflow"


class Datapath(Protocol):
    """A datapath subscribes to the FIB, and writes each new state make-before-break."""

    def connect(self) -> None:
        """Is called once, in the controller's process. Afterwards the planned state forwards."""

    def on_selection(self, end: "ServiceEnd") -> None:
        """Handles a node agent's move of a protection selector."""

    def on_notification(self, notification: "Notification") -> None:
        """Hears what a node tells the controller, after the controller has."""
