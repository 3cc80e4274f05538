"""The interface of balancers. A balancer is a set of options that starts an agent in every node."""

from collections.abc import Container, Mapping, Sequence
from typing import ClassVar

from agents.protection import ProtectionEnd
from agents.protocols.notifications import BandwidthNotification, LinkAdvertisement
from agents.site import QueueSample, Site
from routing.forwarding import ForwardingState
from topologies.network import DirectedLink
from topologies.options import Options
from topologies.registry import Registry
from traffic.services import Service


class BalancerAgent:
    """The inputs that a balancer receives at one node. This base class ignores them all."""

    def on_radio(self, dlink: DirectedLink, notification: BandwidthNotification) -> None:
        """Handles a notification from one of the node's own radios, which may repeat the last."""

    def on_advertisement(self, dlink: DirectedLink, advertisement: LinkAdvertisement) -> None:
        """Handles another node's advertisement of one of its directed links."""

    def on_offered_load(self, service: str, rate_bps: float) -> None:
        """Handles the reverse direction's offered load, as the service's far end measured it."""

    def on_queue(self, dlink: DirectedLink, sample: QueueSample) -> None:
        """Handles a reading of a queue that the balancer watches."""

    def queue_cycle_s(self, dlink: DirectedLink) -> float:
        """Returns a time by which the next reading of a steadily overflowing queue may be put off.

        Any multiple of it then leaves the balancer as the readings between would have. The time is
        0 if there is none.
        """
        return 0

    def on_rates(self) -> None:
        """Runs when the equipment has new measurements of its rates."""

    def on_rates_of(self, dlinks: Container[DirectedLink]) -> None:
        """Runs instead of `on_rates` if only these directed links' loads can matter to anyone."""
        self.on_rates()

    def on_protection_change(self) -> None:
        """Runs when the protection state of some service at this node may have changed."""


class Balancer(Options):
    """The base of all balancers. `rainfade list` shows a subclass's first line of docstring."""

    reads_queues: ClassVar[bool] = False
    needs_levels: ClassVar[bool] = False
    """Whether radios should notify each new received level, and not only each new ACM mode."""
    ignores_spare_capacity: ClassVar[bool] = False
    """Whether it decides the same at any capacity that exceeds all that a link could be offered."""

    def prepare(self, state: ForwardingState, services: Sequence[Service]) -> ForwardingState:
        """Returns the forwarding state, with any changes that the balancer needs."""
        return state

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return BalancerAgent()


class NoBalancer(Balancer):
    """Does not balance: services switch paths only on failures."""

    ignores_spare_capacity: ClassVar[bool] = True


BALANCERS: Registry[type[Balancer]] = Registry(
    "balancer",
    "rainfade.balancers",
    {
        "none": "agents.balancers.base:NoBalancer",
        "queue-growth": "agents.balancers.queues:QueueGrowth",
        "queue-threshold": "agents.balancers.queues:QueueThreshold",
        "measured": "agents.balancers.measured:Measured",
        "predictive": "agents.balancers.measured:Predictive",
        "signal-degrade": "agents.balancers.degrade:SignalDegrade",
    },
)
