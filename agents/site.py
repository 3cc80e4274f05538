"""All that a node's agents can know and do.

They know what an operator would have provisioned: the network and its services. Of the weather
and of other nodes they know only what frames tell them.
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
    """One node's hardware. Rates are measured, and count bits as they are on the link."""

    def select(self, service: str, role: Role) -> None: ...

    def set_rate(self, dlink: DirectedLink, rate_bps: float) -> None: ...

    def suppress_cc(self, lsp: LspId, dlink: DirectedLink, stopped: bool) -> None: ...

    def send_psc(self, service: str, message: psc.Message) -> None:
        """Sends it now, and repeats it until there is another."""

    def send_advertisement(self, lsp: LspId, report: LinkAdvertisement) -> None:
        """Sends it back along the LSP to its head end, and repeats it until there is another."""

    def send_offered_load(self, service: str, rate_bps: float) -> None:
        """Sends it to the service's far end on both LSPs, and repeats it until there is another."""

    def watch_queue(self, dlink: DirectedLink, period_s: float | None) -> None:
        """Has the balancer's `on_queue` called every period, or no longer."""

    def service_bps(self, service: str) -> float:
        """What the customer offers here. A lull does not lower it at once."""

    def lsp_bps(self, lsp: LspId, dlink: DirectedLink) -> float: ...

    def oam_bps(self, dlink: DirectedLink) -> float: ...

    def set_repairing(self, dlink: DirectedLink, repairing: bool) -> None:
        """Turns all that would leave by the hop into its bypasses, or back."""

    def send_ais(self, arrival: DirectedLink, ais: Ais) -> list[LspId]:
        """Sends a report onward on each LSP that arrives by the hop. Gives those that end here."""

    def notify_controller(self, notification: Notification) -> None:
        """Over the management channel, if the scheme has a controller."""

    def record(self, event: Event) -> None: ...


@dataclass(frozen=True)
class Site:
    node: str
    network: Network
    services: Mapping[str, Service]
    planned: ForwardingState
    scheduler: Scheduler
    equipment: Equipment
