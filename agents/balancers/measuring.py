"""The common part of the balancers that decide at the head ends, from measurements.

Every node advertises the capacity and the load of its links to the head ends that use them, and
every tail end sends the offered load of the reverse direction. A head end moves a service by a PSC
manual switch, while both ends accept traffic from either LSP. Whatever was queued on the old path
is still delivered, so a move loses nothing.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from agents.balancers.advertiser import LinkAdvertiser, TailEnd, head_end_ranks
from agents.balancers.base import Balancer, BalancerAgent
from agents.protection import ProtectionEnd
from agents.protocols.notifications import BandwidthNotification, LinkAdvertisement
from agents.site import Site
from routing.forwarding import ForwardingState
from routing.forwarding.connections import traffic_classes
from topologies.network import DirectedLink
from traffic.services import Service


class MeasuringBalancer(Balancer):
    def prepare(self, state: ForwardingState, services: Sequence[Service]) -> ForwardingState:
        """Gives each criticality a traffic class, and so a queue, and has ends accept both LSPs."""
        classes, connections = traffic_classes(services), {}
        for service in services:
            connection = state.connections[service.name]
            protection = state.protection_groups.get(service.name)
            connections[service.name] = replace(
                connection,
                traffic_class=classes[service.criticality],
                selection=replace(protection, merging=True) if protection else connection.selection,
            )
        return replace(state, connections=connections)


class HeadEndAgent(Protocol):
    """Decides for the protected services that start at one node."""

    def on_advertisement(self, dlink: DirectedLink, advertisement: LinkAdvertisement) -> None: ...

    def on_offered_load(self, service: str, rate_bps: float) -> None: ...

    def on_rates(self) -> None: ...

    def wake(self) -> None:
        """Reconsiders the services, once all the inputs of this instant have been handled."""


class MeasuringAgent(BalancerAgent):
    def __init__(
        self,
        site: Site,
        ends: Mapping[str, ProtectionEnd],
        make_head_end: Callable[[list[ProtectionEnd], Mapping[str, int]], HeadEndAgent],
        lookahead_s: float | None = None,
    ) -> None:
        ranks = head_end_ranks(site)
        own = [end for end in ends.values() if end.service.src == site.node]
        self._head_end = make_head_end(own, ranks) if own else None
        tails = [name for name, end in ends.items() if end.service.dst == site.node]
        self._tail_end = TailEnd(site, tails)
        self._advertisers = {
            dlink: LinkAdvertiser(site, dlink, ranks, lookahead_s, self.on_advertisement)
            for dlink in site.network.outgoing[site.node]
        }

    def on_radio(self, dlink: DirectedLink, notification: BandwidthNotification) -> None:
        self._advertisers[dlink].on_radio(notification)

    def on_advertisement(self, dlink: DirectedLink, advertisement: LinkAdvertisement) -> None:
        if self._head_end:
            self._head_end.on_advertisement(dlink, advertisement)

    def on_offered_load(self, service: str, rate_bps: float) -> None:
        if self._head_end:
            self._head_end.on_offered_load(service, rate_bps)

    def on_rates(self) -> None:
        self.on_rates_of(self._advertisers)

    def on_rates_of(self, dlinks: Container[DirectedLink]) -> None:
        self._tail_end.advertise()
        for dlink, advertiser in self._advertisers.items():
            if dlink in dlinks:
                advertiser.advertise()
        if self._head_end:
            self._head_end.on_rates()

    def on_protection_change(self) -> None:
        if self._head_end:
            self._head_end.wake()
