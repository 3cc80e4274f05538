"""The schemes `ecmp` and `ideal`: shortest-path IP routing that a controller computes.

`ecmp` behaves like OSPF with its defaults: costs are fixed, and routes avoid a link only once it is
declared down. `ideal` follows every change of capacity at once, which no real protocol can. Neither
models flooding or SPF timers, as ospf.py does. With `balance`, `ideal` runs on tunnels instead.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from routing.backup.instant import InstantTunnels
from routing.control import Controller, Decision, reroutes
from routing.damped_metrics import DampingOption
from routing.forwarding import Connection, ForwardingState, IpTransport, Routes, Tree
from routing.igp.sites import ignored_paths, sites_of
from routing.paths import PathFinder
from routing.reasons import Explanation, Reason
from routing.schemes import REACTION_S, ControlledScheme
from topologies.errors import some
from topologies.network import LinkMetric, Network
from topologies.options import Name, Time
from topologies.scheduler import Scheduler
from traffic.services import Service

ROLE = "shortest"


class Ecmp(ControlledScheme):
    """Equal-cost multipath (ECMP) routing, which avoids a failure after a reaction time."""

    reaction: Time = REACTION_S
    """How long a failure or a repair must last before routes change."""
    costs: LinkMetric | None = None
    """Overrides the scenario's `metric`. Here `hops` ignores even a link's own `cost`."""
    split: bool = True
    """Whether flows spread over equal paths, rather than all taking one."""
    converge_after: dict[Name, Time] = {}
    """Replaces `reaction` for each named router, so that black holes and micro-loops appear."""
    damped_metrics: DampingOption = None
    """Multiplies each link's cost by a metric that follows its modulation, as Terragraph does."""

    def metric_in(self, network: Network) -> LinkMetric:
        return self.costs or super().metric_in(network)

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        for router in self.converge_after:
            network.node(router)
        return _ShortestPathController(network, services, self, follows_capacity=False)


class Ideal(ControlledScheme):
    """An idealised reference: shortest paths on the current capacities, with no reaction time."""

    balance: bool = False
    """Whether each service shares its flows with a second path, to unload the fullest links."""

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        if self.balance:
            tunnels = InstantTunnels(PathFinder(network), services)
            tunnels.state = replace(tunnels.state, notes=tuple(ignored_paths(services)))
            return tunnels
        return _ShortestPathController(network, services, Ecmp(reaction=0), follows_capacity=True)


class _ShortestPathController(Controller):
    def __init__(
        self, network: Network, services: Sequence[Service], options: Ecmp, follows_capacity: bool
    ) -> None:
        super().__init__(network, services, 0 if options.converge_after else options.reaction)
        self._delays_s = options.converge_after and {
            node: options.converge_after.get(node, options.reaction) for node in network.nodes
        }
        self._scheduler = Scheduler()
        """Under `converge_after`, each router has a timer for installing the new routes."""
        self._converged: list[str] = []
        self._finder = finder = PathFinder(
            replace(network, metric=None) if options.costs else network
        )
        self._sites = sites_of(services)
        self._split = options.split
        self._follows_capacity = follows_capacity
        self._costs = (
            finder.hop_counts() if options.costs == "hops" else finder.inverse_capacities()
        )
        self.links.follow_modulation(network, options.damped_metrics)
        self._trees = finder.trees(self._costs * self.links.metrics, self._sites, self._split)
        self._no_carrier = self.links.no_carrier
        self.state = ForwardingState(
            {s.name: Connection(s.name, (s.src, s.dst), IpTransport((ROLE,))) for s in services},
            notes=tuple(ignored_paths(services)),
            routes=Routes((self._trees,)),
        )

    def for_a_lab(self) -> Controller:
        self._sites = list(self.network.nodes)
        self._trees = self._finder.trees(self._costs * self.links.metrics, self._sites, self._split)
        self.state = replace(self.state, routes=Routes((self._trees,)))
        return self

    def decide(self, now_s: float) -> list[Decision]:
        links = self.links
        changed, converged = links.take_changes(), links.converge(now_s)
        why = None
        if converged or (changed and self._follows_capacity):
            now_bps = links.capacity_bps if self._follows_capacity else None
            costs = self._finder.inverse_capacities(now_bps) if now_bps else self._costs
            trees = self._finder.trees(links.weigh(self._finder, costs), self._sites, self._split)
            if self._delays_s:
                for node, delay_s in self._delays_s.items():
                    self._scheduler.timer(partial(self._converge, node, trees)).set(now_s + delay_s)
            else:
                self._trees, why = trees, changed if now_bps and changed else converged
        why = self._converge_due(now_s) or why
        if not why and links.no_carrier == self._no_carrier:
            return []
        self._no_carrier = links.no_carrier
        old, routes = self.state, Routes((self._repaired(),))
        if routes == old.routes:
            return []
        self.state = replace(old, routes=routes)
        why = why or changed or Explanation(Reason.LINK_FAILURE, "a carrier has changed")
        return list(reroutes(self.network, old, self.state, why))

    def _converge_due(self, now_s: float) -> Explanation | None:
        self._scheduler.run_until(now_s)
        self._timer_s = self._scheduler.next_s
        routers, self._converged = self._converged, []
        if not routers:
            return None
        return Explanation(Reason.CONVERGENCE, f"{some(routers)} has converged")

    def _converge(self, router: str, trees: Mapping[str, Tree]) -> None:
        """Gives one router its next hops from `trees`, while the others keep theirs."""
        self._converged.append(router)
        self._trees = {
            dst: {
                node: next_hops
                for node, next_hops in {**old, router: trees[dst].get(router)}.items()
                if next_hops
            }
            for dst, old in self._trees.items()
        }

    def _repaired(self) -> Mapping[str, Tree]:
        """Returns the trees less any next hop that has no carrier, if an equal-cost one remains."""
        if not self._no_carrier:
            return self._trees
        return {
            dst: {
                node: tuple(hop for hop in next_hops if hop.link not in self._no_carrier)
                or next_hops
                for node, next_hops in tree.items()
            }
            for dst, tree in self._trees.items()
        }
