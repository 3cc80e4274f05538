"""The balancer `signal-degrade`, which turns bandwidth notifications into APS mode's SD.

RFC 7271 leaves open how a degrade is detected. Here each node passes its radios' notifications on
to the head ends, in band. A head end raises SD on an LSP while any of its links, in either
direction, is below the threshold. It knows nothing of loads, and PSC does the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from agents.balancers.advertiser import LinkAdvertiser, head_end_ranks
from agents.balancers.base import Balancer, BalancerAgent
from agents.protection import ProtectionEnd
from agents.protocols.notifications import BandwidthNotification, LinkAdvertisement
from agents.site import Site
from routing.forwarding import ForwardingState, Role
from routing.forwarding.selections import Mode
from topologies.network import DirectedLink
from traffic.services import Service


class SignalDegrade(Balancer):
    """Raises APS mode's signal degrade when a link's bandwidth falls below a threshold."""

    def prepare(self, state: ForwardingState, services: Sequence[Service]) -> ForwardingState:
        """Puts the services in APS mode, since PSC mode has no SD."""
        connections = {
            name: replace(state.connections[name], selection=replace(protection, mode=Mode.APS))
            for name, protection in state.protection_groups.items()
        }
        return replace(state, connections={**state.connections, **connections})

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return _DegradeAgent(site, [end for end in ends.values() if end.service.src == site.node])


class _DegradeAgent(BalancerAgent):
    def __init__(self, site: Site, head_ends: Sequence[ProtectionEnd]) -> None:
        self._head_ends = head_ends
        self._shares: dict[DirectedLink, float] = {}
        """The share of its nominal capacity that each directed link was last said to have."""
        ranks = head_end_ranks(site)
        self._advertisers = {
            dlink: LinkAdvertiser(site, dlink, ranks, None, self.on_advertisement)
            for dlink in site.network.outgoing[site.node]
        }

    def on_radio(self, dlink: DirectedLink, notification: BandwidthNotification) -> None:
        self._advertisers[dlink].on_radio(notification)

    def on_advertisement(self, dlink: DirectedLink, advertisement: LinkAdvertisement) -> None:
        share = advertisement.capacity_bps / (advertisement.nominal_bps or 1)
        if share == self._shares.get(dlink, 1):
            return
        self._shares[dlink] = share
        for end in self._head_ends:
            for role, lsp in end.connection.lsps.items():
                if dlink in lsp.labels:
                    lowest = min(self._shares.get(each, 1) for each in lsp.labels)
                    end.on_degrade(Role(role), lowest < end.config.degrade_below)
