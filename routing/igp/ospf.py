"""The scheme `ospf`, which runs FRR in a lab and a model of OSPF's timers in a simulation.

In both cases the controller sets the interface costs. In a simulation it also drives the model in
convergence.py, and copies each route that a router installs into the forwarding state.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from routing.control import Controller, Decision, reroutes
from routing.damped_metrics import DampingOption
from routing.forwarding import Connection, ForwardingState, IpTransport, Routes
from routing.forwarding.igp import MAX_METRIC, PRESETS, Igp, OspfBfd, Timers, TimerSetting
from routing.igp.convergence import Convergence
from routing.igp.shortest import ROLE
from routing.igp.sites import ignored_paths, sites_of
from routing.paths import PathFinder
from routing.reasons import Explanation, Reason
from routing.schemes import ControlledScheme
from topologies.network import DirectedLink, Network
from topologies.options import Name, wrong
from traffic.services import Service

# These costs have many divisors, so equal-cost paths stay equal after rounding.
_FINE_COSTS = (600, 300, 120, 60, 30, 20, 10, 6, 4, 2, 1)


class Ospf(ControlledScheme):
    """OSPF on every router: real FRR in a lab, and a model of its timers in a simulation."""

    preset: Literal["untuned", "tuned"] = "untuned"
    """Which set of timers to start from. Both come from the convergence paper."""
    timers: Timers = Timers()
    bfd: OspfBfd | None = None
    follow_capacity: bool = False
    """Whether a link's cost rises as its radio's capacity falls."""
    damped_metrics: DampingOption = None
    """Multiplies each link's cost by a metric that follows its modulation, as Terragraph does."""
    waits: dict[Name, TimerSetting] = {}
    """The delay before a named router's first SPF, which overrides the timers. Simulation only."""
    seed: int = Field(default=1, ge=0)
    """Seeds `spf_jitter`, and the phase of the routers' timers at a change. Simulation only."""

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if self.chosen_timers.dead < 2 * self.chosen_timers.hello:
            raise wrong("`dead` must be at least twice `hello`", "timers")
        if self.follow_capacity and self.damped_metrics:
            raise wrong("choose either this or `follow_capacity`", "damped_metrics")
        return self

    @property
    def chosen_timers(self) -> Timers:
        given = {name: getattr(self.timers, name) for name in self.timers.model_fields_set}
        return PRESETS[self.preset].model_copy(update=given)

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        for router in self.waits:
            network.node(router)
        return _OspfController(network, services, self)


def interface_costs(
    finder: PathFinder, now_bps: dict[DirectedLink, float] | None = None, metrics: ArrayLike = 1
) -> dict[DirectedLink, int]:
    """Returns each directed link's OSPF cost, scaled to a whole number.

    The cheapest link costs 10, or less if the most expensive would not fit otherwise. If the
    scenario sets a `metric`, it costs up to 600, so that rounding less often gives OSPF other paths
    than other schemes.
    """
    clear = finder.inverse_capacities()
    fitting = MAX_METRIC / 100 / clear.max()
    cheapest = _FINE_COSTS if finder.network.metric else (10,)
    scale = next((c / clear.min() for c in cheapest if c / clear.min() <= fitting), fitting)
    costs = np.maximum(np.round(finder.inverse_capacities(now_bps) * scale), 1)
    costs = np.minimum(costs * metrics, MAX_METRIC)
    return dict(zip(finder.network.directed_links, map(int, costs), strict=True))


def _ignored_by_a_lab(options: Ospf) -> Iterator[str]:
    settings = {"spf_jitter": options.chosen_timers.spf_jitter, "waits": options.waits}
    for name, value in settings.items():
        if value:
            yield f"only a simulation applies `{name}`: in a lab, FRR waits the whole `spf_delay`"


class _OspfController(Controller):
    """Sets OSPF's costs, and in a simulation models the routers too. In a lab they are real."""

    needs_hellos = False
    models_detection = True

    def __init__(self, network: Network, services: Sequence[Service], options: Ospf) -> None:
        super().__init__(network, services, reaction_s=0)
        self._finder = PathFinder(network)
        self._follows_capacity = options.follow_capacity
        self.links.follow_modulation(network, options.damped_metrics)
        costs = interface_costs(self._finder, metrics=self.links.metrics)
        self._igp = Igp(options.chosen_timers, options.bfd, costs)
        self._model: Convergence | None
        self._model = model = Convergence(self._finder, self._igp, options.seed, options.waits)
        self._failed_links: frozenset[str] = frozenset()
        self.state = ForwardingState(
            {s.name: Connection(s.name, (s.src, s.dst), IpTransport((ROLE,))) for s in services},
            notes=(*ignored_paths(services), *_ignored_by_a_lab(options)),
            routes=Routes(({site: model.trees[site] for site in sites_of(services)},)),
            igp=self._igp,
        )

    def for_a_lab(self) -> Controller:
        real = copy.copy(self)
        real._model = None
        return real

    def decide(self, now_s: float) -> list[Decision]:
        links, model = self.links, self._model
        if any([links.take_changes(), links.converge(now_s)]):
            costs = interface_costs(
                self._finder, links.radio_bps if self._follows_capacity else None, links.metrics
            )
            costs |= {dlink: MAX_METRIC for dlink in costs if dlink.link in links.costed_out}
            self.state = replace(self.state, igp=replace(self._igp, costs=costs))
            if model:
                model.set_costs(now_s, costs)
                toggled, self._failed_links = (
                    sorted(self._failed_links ^ links.declared_down),
                    links.declared_down,
                )
                for silent in (False, True):
                    changed = [link for link in toggled if (link not in links.no_carrier) == silent]
                    model.set_links(
                        now_s, {link: link not in self._failed_links for link in changed}, silent
                    )
        if not model:
            return []
        decisions = []
        for _, router, dst, next_hops in model.advance(now_s):
            old = self.state
            (trees,) = old.routes.planes
            if dst is None:
                decisions.append(Decision("converged", node=router))
            elif dst in trees:
                tree = {
                    node: each for node, each in {**trees[dst], router: next_hops}.items() if each
                }
                self.state = replace(old, routes=Routes(({**trees, dst: tree},)))
                why = Explanation(Reason.CONVERGENCE, f"{router} has a new route")
                decisions += reroutes(self.network, old, self.state, why)
        self._timer_s = model.next_s
        return decisions
