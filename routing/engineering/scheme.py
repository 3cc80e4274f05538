"""The scheme `adaptive-te`, and its options."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from routing.bfd_options import Bfd
from routing.control import Controller
from routing.engineering.controller import TrafficEngineer
from routing.forwarding import MAX_ROLES, ForwardingState
from routing.igp.sites import ignored_paths
from routing.schemes import ControlledScheme
from topologies import units
from topologies.errors import some
from topologies.network import Network
from topologies.options import Share, Time, between
from traffic.services import Service


class AdaptiveTe(ControlledScheme):
    """Traffic engineering that follows the weather, with several LSPs, policers and bypasses."""

    predict: bool = False
    """Whether traffic leaves a link whose level is falling toward a lower ACM mode."""
    lsps: int = Field(default=MAX_ROLES, ge=1, le=MAX_ROLES)
    """The most LSPs that one direction of a service may use at once."""
    headroom: Annotated[Share, between(units.SHARE, "0%", "90%")] = 0.02
    """The share of each link that stays free, unless that would lose traffic: 2% by default."""
    reoptimise: Annotated[Time, between(units.TIME, "100ms", "30d")] | None = 10.0
    """How long after the last change traffic returns to shorter paths. With null it never does."""
    bfd: Bfd = Bfd()

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        controller = TrafficEngineer(
            network,
            services,
            max_lsps=self.lsps,
            headroom=self.headroom,
            predict=self.predict,
            reoptimise_s=self.reoptimise,
            bfd=self.bfd.timers(),
        )
        notes = *ignored_paths(services), *self._notes(network, controller.state)
        controller.state = replace(controller.state, notes=notes)
        return controller

    def _notes(self, network: Network, state: ForwardingState) -> Iterator[str]:
        bare = (d.link for lsp in state.lsps() for d in lsp.path if d not in lsp.bypasses)
        if links := list(dict.fromkeys(bare)):
            yield f"no bypass goes round {some(links)}"
        if policed := [
            name
            for name, each in state.connections.items()
            for at_source in (True, False)
            if (ingress := each.selection.ingress(at_source)) and ingress.policers_bps
        ]:
            names = some(list(dict.fromkeys(policed)))
            yield f"even a clear sky leaves too little capacity for {names}, so the ingress polices"
        if self.predict and not any(link.modem for link in network.links.values()):
            yield "no link has a modem, so `predict` has no levels to follow"
