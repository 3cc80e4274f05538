"""A balancer is its options, and an agent that it starts in every node."""

from collections.abc import Mapping, Sequence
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
    """All that a balancer can hear of. This one ignores it."""

    def on_radio(self, dlink: DirectedLink, report: BandwidthNotification) -> None:
        """One of the node's own radios has reported, with news or without."""

    def on_advertisement(self, dlink: DirectedLink, report: LinkAdvertisement) -> None:
        """Another node has reported on one of its hops."""

    def on_offered_load(self, service: str, rate_bps: float) -> None:
        """The far end of a service has reported what its customer offers for the way back."""

    def on_queue(self, dlink: DirectedLink, sample: QueueSample) -> None:
        """A watched queue has been read."""

    def on_rates(self) -> None:
        """The equipment has measured its rates anew."""

    def on_protection_change(self) -> None:
        """Some protected service has had news."""


class Balancer(Options):
    """The first line of a subclass's docstring is what `rainfade list` shows."""

    reads_queues: ClassVar[bool] = False
    needs_levels: ClassVar[bool] = False
    """Whether radios should report each new signal level, and not only each new mode."""

    def prepare(self, state: ForwardingState, services: Sequence[Service]) -> ForwardingState:
        """The forwarding state, with whatever the balancer needs of it."""
        return state

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return BalancerAgent()


class NoBalancer(Balancer):
    """Switches on failures only."""


BALANCERS: Registry[type[Balancer]] = Registry(
    "balancer",
    "rainfade.balancers",
    {
        "none": "agents.balancers.base:NoBalancer",
        "queue-growth": "agents.balancers.queues:QueueGrowth",
        "queue-threshold": "agents.balancers.queues:QueueThreshold",
        "measured": "agents.balancers.measured:Measured",
        "predictive": "agents.balancers.measured:Predictive",
    },
)
