"""A node's site: everything that the node's agents can know and do.

Agents know what an operator would have provisioned, which is the network and its services. They
learn of the weather and of other nodes only from the frames that they receive.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from agents.events import Event
from agents.protocols import psc
from agents.protocols.notifications import Ais, LinkAdvertisement
from routing.forwarding import ForwardingState, LspId, Role
from routing.notifications import Notification
from topologies.network import DirectedLink, Network
from topologies.scheduler import Scheduler
from traffic.services import Service


class QueueSample(NamedTuple):
    backlog_bytes: float
    dropped_packets: float


class Equipment(Protocol):
    """One node's hardware. Its rates are measured, and count whole frames on the link."""

    def select(self, service: str, role: Role, armed: bool = False) -> None:
        """Sets the service's selector. If `armed`, a failure of that path moves it at once.

        Equipment may make that move by itself, before it tells the agent of the failure.
        """

    def bridge_both(self, service: str, both: bool) -> None:
        """Sends the service's traffic on both its LSPs, or again on the selected one alone."""

    def set_rate(self, dlink: DirectedLink, rate_bps: float) -> None: ...

    def suppress_cc(self, lsp: LspId, dlink: DirectedLink, stopped: bool) -> None: ...

    def send_psc(self, service: str, message: psc.Message) -> None:
        """Sends the message now, and repeats it until another replaces it."""

    def send_advertisement(self, lsp: LspId, advertisement: LinkAdvertisement) -> None:
        """Sends the advertisement to the LSP's head end, and repeats it until it is replaced."""

    def send_offered_load(self, service: str, rate_bps: float) -> None:
        """Sends the rate to the far end on both LSPs, and repeats it until it is replaced."""

    def watch_queue(self, dlink: DirectedLink, period_s: float | None) -> None:
        """Starts calling the balancer's `on_queue` every period, or stops if the period is None."""

    def service_bps(self, service: str) -> float:
        """Returns the customer's offered load at this node. A lull does not lower it at once."""

    def lsp_bps(self, lsp: LspId, dlink: DirectedLink) -> float: ...

    def oam_bps(self, dlink: DirectedLink) -> float: ...

    def set_repairing(self, dlink: DirectedLink, repairing: bool) -> None:
        """Activates or deactivates the bypasses of all LSPs that leave by the directed link."""

    def send_ais(self, arrival: DirectedLink, ais: Ais) -> list[LspId]:
        """Sends AIS onward on each LSP that arrives by the link. Returns the LSPs that end here."""

    def notify_controller(self, notification: Notification) -> None:
        """Sends the notification over the management channel, if the scheme has a controller."""

    def record(self, event: Event) -> None: ...


@dataclass(frozen=True)
class Site:
    node: str
    network: Network
    services: Mapping[str, Service]
    planned: ForwardingState
    scheduler: Scheduler
    equipment: Equipment
