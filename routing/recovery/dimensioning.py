"""Computes the capacity needed to survive every single failure of a link or a router.

For each failure, the affected traffic is rerouted or put into bypasses. A link then needs its
highest load over all failures. The result is a planning figure, and affects no forwarding state.

The convergence paper gives such figures in its table 3, but not its method of design for CSPF. Our
first pass takes the failures one by one, and routes each affected tunnel, largest first, where it
needs the least capacity beyond what is already provided. Early failures cannot see the capacity
that later ones add. So further passes route the tunnels again, against what all the other failures
need, until a pass saves next to nothing. capacity_bound.py tells how far that is from the optimum.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import compress, zip_longest
from typing import NamedTuple

import numpy as np

from routing.paths import Floats, PathFinder, Weights
from topologies.network import DirectedLink, Path, reverse

MAX_PASSES = 20
_MIN_SAVING = 1e-3  # a pass that saves less than this share of the capacity is the last
_SPARE_COST = 0.05  # the cost of using spare capacity, where adding capacity costs 1

Pair = tuple[str, str]


class Load(NamedTuple):
    """A tunnel's rate in each direction. The reverse direction is co-routed."""

    bps: float = 0.0
    reverse_bps: float = 0.0

    def plus(self, other: "Load") -> "Load":
        return Load(self.bps + other.bps, self.reverse_bps + other.reverse_bps)


class Failure(NamedTuple):
    """What one failure leaves to be routed."""

    costs: Weights
    """The IGP's costs, without the failed links."""
    kept_bps: Floats
    """The load that stays where it is, on each directed link."""
    tunnels: dict[Pair, Load]


class _Placement(NamedTuple):
    """The paths of one failure's tunnels, and the load that results on each directed link."""

    paths: dict[Pair, Path]
    loads_bps: Floats


class Sizer:
    """Computes the capacity that each link needs, in whichever direction needs more.

    Only links between `core` routers count. `reverse_bps` gives the reverse rate of each of the
    `demands`.
    """

    def __init__(
        self,
        finder: PathFinder,
        costs: Weights,
        demands: Sequence[tuple[str, str, float]],
        core: Collection[str],
        edge_to_edge: bool,
        cspf: bool,
        reverse_bps: Sequence[float] = (),
    ) -> None:
        self.finder = finder
        self._costs = costs
        self._core = core
        self._edge_to_edge = edge_to_edge
        self._cspf = cspf
        self._numbers = {dlink: i for i, dlink in enumerate(finder.network.directed_links)}
        self.in_core = np.array([self._is_core(dlink) for dlink in finder.network.directed_links])
        paths = finder.paths(costs, [(src, dst) for src, dst, _ in demands])
        rates_bps = zip_longest((bps for _, _, bps in demands), reverse_bps, fillvalue=0.0)
        self._demands = [
            (p, Load(*rates)) for p, rates in zip(paths, rates_bps, strict=True) if p and any(rates)
        ]
        self.no_failure_bps = np.zeros(len(self._numbers))
        self._over: dict[str, list[int]] = {link: [] for link in finder.network.links}
        for i, (path, load) in enumerate(self._demands):
            self._add(self.no_failure_bps, path, *load)
            for dlink in path:
                self._over[dlink.link].append(i)

    def _is_core(self, dlink: DirectedLink) -> bool:
        return dlink.src in self._core and dlink.dst in self._core

    def _add(self, loads_bps: Floats, path: Path, bps: float, reverse_bps: float = 0) -> None:
        for dlink in path:
            loads_bps[self._numbers[dlink]] += bps
        if reverse_bps:
            self._add(loads_bps, reverse(path), reverse_bps)

    def by_link(self, loads_bps: Floats) -> Floats:
        """Returns the load of each core link in its busier direction, and 0 for other links."""
        return np.asarray((loads_bps * self.in_core).reshape(-1, 2).max(axis=1))

    def _failures(self) -> Iterator[tuple[set[str], list[tuple[Path, Load]], Floats]]:
        """Yields each failure's links, the demands that it hits, and the other demands' load."""
        network = self.finder.network
        routers = [
            {dlink.link for dlink in network.outgoing[n]} for n in network.nodes if n in self._core
        ]
        for links in (*({link} for link in network.links), *routers):
            hit = [
                self._demands[i] for i in sorted({i for link in links for i in self._over[link]})
            ]
            loads_bps = self.no_failure_bps.copy()
            for path, load in hit:
                self._add(loads_bps, path, -load.bps, -load.reverse_bps)
            yield links, hit, loads_bps

    def for_rerouting(self, passes: int = MAX_PASSES) -> Floats:
        """Returns each link's capacity when the traffic that a failure hits takes new paths."""
        return self._size(self.reroutings(), self.by_link(self.no_failure_bps), passes)

    def for_bypasses(self, needs_bps: Floats, share: float, passes: int = MAX_PASSES) -> Floats:
        """Returns `needs_bps`, raised so that bypasses can carry `share` of the traffic."""
        return self._size(self._repairs(share), needs_bps, passes)

    def reroutings(self) -> Iterator[Failure]:
        """Yields each failure, with the tunnels that replace the paths that it hits."""
        for links, hit, loads_bps in self._failures():
            costs, tunnels = self.finder.without(self._costs, links), dict[Pair, Load]()
            paths = self.finder.paths(costs, [(path[0].src, path[-1].dst) for path, _ in hit])
            for path, (_, load) in zip(paths, hit, strict=True):
                tunnel = path if self._edge_to_edge else tuple(filter(self._is_core, path))
                if tunnel:
                    ends = tunnel[0].src, tunnel[-1].dst
                    tunnels[ends] = load.plus(tunnels.get(ends, Load()))
            yield Failure(costs, loads_bps, tunnels)

    def _repairs(self, share: float) -> Iterator[Failure]:
        """Yields each failure, with the bypasses that carry `share` of the traffic that it hits."""
        for links, hit, loads_bps in self._failures():
            tunnels = dict[Pair, Load]()
            # A bypass is unidirectional, so each direction has its own.
            streams = [(path, load.bps) for path, load in hit]
            streams += [(reverse(path), load.reverse_bps) for path, load in hit if load.reverse_bps]
            for path, bps in streams:
                lost = [i for i, dlink in enumerate(path) if dlink.link in links]
                self._add(loads_bps, path[: lost[0]], bps)
                ends = path[lost[0]].src, path[lost[-1]].dst
                if self._edge_to_edge or all(self._is_core(path[i]) for i in lost):
                    self._add(loads_bps, path[lost[-1] + 1 :], share * bps)
                    tunnels[ends] = Load(share * bps).plus(tunnels.get(ends, Load()))
            yield Failure(self.finder.without(self._costs, links), loads_bps, tunnels)

    def _size(self, failures: Iterable[Failure], floor_bps: Floats, passes: int) -> Floats:
        """Returns the capacities that carry every failure, which are at least `floor_bps`."""
        if self._cspf:
            return self._size_for_cspf(list(failures), floor_bps, passes)
        needs_bps = floor_bps
        for costs, kept_bps, tunnels in failures:
            loads_bps, paths = kept_bps.copy(), self.finder.paths(costs, list(tunnels))
            for path, load in zip(paths, tunnels.values(), strict=True):
                self._add(loads_bps, path, *load)
            needs_bps = np.maximum(needs_bps, self.by_link(loads_bps))
        return needs_bps

    def _size_for_cspf(self, failures: list[Failure], floor_bps: Floats, passes: int) -> Floats:
        needs_bps, placements = floor_bps, []
        for failure in failures:
            placements.append(self._place(failure, _Placement({}, failure.kept_bps), needs_bps))
            needs_bps = np.maximum(needs_bps, self.by_link(placements[-1].loads_bps))
        for _ in range(1, passes):
            before_bps = needs_bps.sum()
            needs_bps = self._improve(failures, placements, floor_bps)
            if needs_bps.sum() >= (1 - _MIN_SAVING) * before_bps:
                break
        return needs_bps

    def _improve(
        self, failures: list[Failure], placements: list[_Placement], floor_bps: Floats
    ) -> Floats:
        """Makes one more pass, and returns the capacities after it.

        Each failure reroutes its tunnels from the links on which it needs more than any other
        failure. The new paths replace those in `placements` only if they save capacity.
        """
        needs = [self.by_link(each.loads_bps) for each in placements]
        # Row i has the highest needs among the failures from i on, which this pass has yet to move.
        later_bps = np.maximum.accumulate([*needs, floor_bps][::-1])[::-1]
        earlier_bps = floor_bps
        for i, failure in enumerate(failures):
            own_bps, others_bps = needs[i], np.maximum(earlier_bps, later_bps[i + 1])
            if (own_bps > others_bps).any():
                rest = self._lift(failure, placements[i], others_bps)
                moved = self._place(failure, rest, others_bps)
                moved_bps = self.by_link(moved.loads_bps)
                if np.maximum(moved_bps, others_bps).sum() < np.maximum(own_bps, others_bps).sum():
                    placements[i], own_bps = moved, moved_bps
            earlier_bps = np.maximum(earlier_bps, own_bps)
        return earlier_bps

    def _lift(self, failure: Failure, placed: _Placement, provided_bps: Floats) -> _Placement:
        """Returns the placement without its tunnels on the links that it overloads."""
        is_over = self.by_link(placed.loads_bps) > provided_bps
        overloaded = set(compress(self.finder.network.links, is_over))
        paths, loads_bps = {}, placed.loads_bps.copy()
        for ends, path in placed.paths.items():
            if any(dlink.link in overloaded for dlink in path):
                load = failure.tunnels[ends]
                self._add(loads_bps, path, -load.bps, -load.reverse_bps)
            else:
                paths[ends] = path
        return _Placement(paths, loads_bps)

    def _place(self, failure: Failure, placed: _Placement, provided_bps: Floats) -> _Placement:
        """Returns the placement with the rest of the failure's tunnels added by CSPF."""
        paths, loads_bps = dict(placed.paths), placed.loads_bps.copy()
        provided_bps = np.repeat(provided_bps, 2)
        for ends, load in sorted(failure.tunnels.items(), key=lambda item: -max(item[1])):
            if ends in paths or not any(load):
                continue
            over_bps = loads_bps - provided_bps
            shortfall = np.clip(over_bps / max(load) + load.bps / max(load), 0, 1)
            if load.reverse_bps:
                back_bps = over_bps.reshape(-1, 2)[:, ::-1].ravel() + load.reverse_bps
                shortfall = np.clip(back_bps / max(load), shortfall, 1)
            weights = np.ceil(failure.costs * np.where(self.in_core, _SPARE_COST + shortfall, 1))
            paths[ends] = self.finder.path(weights, *ends)
            self._add(loads_bps, paths[ends], *load)
        return _Placement(paths, loads_bps)
