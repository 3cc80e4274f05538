"""Balancers that decide at the head ends, from measured rates and the room on both paths.

They move a service by a PSC manual switch, while both ends accept traffic from either LSP. What
was queued on the old path is still delivered, so a move loses nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

from agents.balancers.advertiser import LinkAdvertiser, TailEnd, seniority
from agents.balancers.base import Balancer, BalancerAgent
from agents.balancers.head_end import HeadEnd
from agents.protection import ProtectionEnd
from agents.protocols.notifications import BandwidthNotification, LinkAdvertisement
from agents.site import Site
from routing.forwarding import OAM_CLASS, ForwardingState
from topologies import units
from topologies.network import DirectedLink
from topologies.options import Time, between
from traffic.services import Service


class Measured(Balancer):
    """Moves the least traffic that makes things fit, without loss; serves the critical first."""

    def prepare(self, state: ForwardingState, services: Sequence[Service]) -> ForwardingState:
        """Each criticality gets a traffic class, and so a queue. Beyond seven, neighbours share."""
        levels = sorted({service.criticality for service in services})
        classes = min(len(levels), OAM_CLASS)
        connections = {}
        for service in services:
            connection = state.connections[service.name]
            connections[service.name] = replace(
                connection,
                traffic_class=levels.index(service.criticality) * classes // len(levels),
                protection=connection.protection and replace(connection.protection, merging=True),
            )
        return replace(state, connections=connections)

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return _MeasuringAgent(site, ends, lookahead_s=None)


class Predictive(Measured):
    """As measured, and also moves before the mode drops, when the signal level is falling."""

    needs_levels: ClassVar[bool] = True

    lookahead: Annotated[Time, between(units.TIME, "1ms", "1h")] = 1.0
    """How far ahead to look, in run time. The slope is taken over as long a past."""

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return _MeasuringAgent(site, ends, self.lookahead)


class _MeasuringAgent(BalancerAgent):
    def __init__(self, site: Site, ends: Mapping[str, ProtectionEnd], lookahead_s: float | None):
        ranks = seniority(site)
        own = [end for end in ends.values() if end.service.src == site.node]
        self._head_end = HeadEnd(site, own, ranks) if own else None
        tails = [name for name, end in ends.items() if end.service.dst == site.node]
        self._tail_end = TailEnd(site, tails)
        self._advertisers = {
            dlink: LinkAdvertiser(site, dlink, ranks, lookahead_s, self.on_advertisement)
            for dlink in site.network.outgoing[site.node]
        }

    def on_radio(self, dlink: DirectedLink, report: BandwidthNotification) -> None:
        self._advertisers[dlink].on_radio(report)

    def on_advertisement(self, dlink: DirectedLink, report: LinkAdvertisement) -> None:
        if self._head_end:
            self._head_end.on_advertisement(dlink, report)

    def on_offered_load(self, service: str, rate_bps: float) -> None:
        if self._head_end:
            self._head_end.on_offered_load(service, rate_bps)

    def on_rates(self) -> None:
        self._tail_end.report()
        for advertiser in self._advertisers.values():
            advertiser.report()
        self.on_protection_change()

    def on_protection_change(self) -> None:
        if self._head_end:
            self._head_end.wake()
