"""Chooses the path of each service of a head end, given each directed link's residual capacity.

The cost of a placement is the traffic that the network loses under it, in both directions, compared
class by class from the highest. A link serves its classes in strict priority, and shares a class in
proportion to what arrives, as its queues do. So the cost depends on where the services are, and not
on how they came there.

A head end sees only the links of its own paths. It therefore counts all that a move would cost
other head ends, and nothing that they might gain, since they may lose that again downstream. A move
that still looks better lowers the cost for the whole network, which cannot fall for ever.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import combinations
from operator import itemgetter
from typing import NamedTuple

from agents.protocols.notifications import NO_LOAD
from routing.forwarding import OAM_CLASS, Role
from topologies.network import DirectedLink, Path, reverse

MOVE_MARGIN = 1.03
"""A service that would move is counted this much larger, so that noise is not taken for a gain."""
RETURN_MARGIN = 1.05
EXACT_UP_TO = 6
"""Up to this many movable services are placed by exhaustive search, and more greedily."""

_CLASSES = range(OAM_CLASS - 1, -1, -1)
_GREEDY_PASSES, _MAX_ROUNDS, _TOLERANCE = 3, 100, 1e-9

_Offered = dict[tuple[int, Path], float]
"""The head end's own traffic, by class and path."""
_reverse = lru_cache(maxsize=4096)(reverse)


class Demand(NamedTuple):
    name: str
    rate_bps: float
    traffic_class: int
    paths: Mapping[Role, Path]
    role: Role
    movable: bool = True
    reverse_bps: float = 0.0

    def streams(self, role: Role) -> Iterator[tuple[Path, float]]:
        """Yields the path and the rate of each direction that has traffic."""
        path = self.paths[role]
        if path and self.rate_bps:
            yield path, self.rate_bps
        if path and self.reverse_bps:
            yield _reverse(path), self.reverse_bps


class ResidualCapacity(NamedTuple):
    """A directed link's capacity for user traffic, and other head ends' load on it, by class."""

    capacity_bps: float
    ahead_bps: tuple[float, ...] = NO_LOAD
    behind_bps: tuple[float, ...] = NO_LOAD

    @property
    def free_bps(self) -> float:
        return self.capacity_bps - sum(self.ahead_bps) - sum(self.behind_bps)


_UNLIMITED = ResidualCapacity(math.inf)


class _Losses(NamedTuple):
    ours_bps: Mapping[int, float]
    theirs_bps: Mapping[tuple[int, DirectedLink], float]


class Placement:
    """A head end's services on their present paths, and the search for a better placement.

    With `probing`, a service is never moved for the sake of a less critical one. That is for an
    overload which may be no more than TCP probing for capacity under a clear sky.
    """

    def __init__(
        self,
        demands: Sequence[Demand],
        residuals: Mapping[DirectedLink, ResidualCapacity],
        probing: bool = False,
    ) -> None:
        self._demands = demands
        self._residuals = residuals
        self._probing = probing
        self._offered: _Offered = defaultdict(float)
        for demand in demands:
            for path, rate_bps in demand.streams(demand.role):
                self._offered[demand.traffic_class, path] += rate_bps
        self.spare = self._spare(self._offered)
        """The spare capacity of each directed link that we load. It is negative on an overload."""
        self._overloaded = [dlink for dlink, spare_bps in self.spare.items() if spare_bps < 0]
        self._costs: dict[frozenset[object], tuple[list[int], list[int]]] = {}

    def _spare(self, offered: _Offered) -> dict[DirectedLink, float]:
        spare: dict[DirectedLink, float] = {}
        for (_, path), rate_bps in offered.items():
            for dlink in path:
                left_bps = spare[dlink] if dlink in spare else self._residuals[dlink].free_bps
                spare[dlink] = left_bps - rate_bps
        return spare

    @property
    def is_overloaded(self) -> bool:
        return bool(self._overloaded)

    def must_yield(self) -> bool:
        """Returns whether a link is overloaded even without the traffic that ranks behind ours."""
        for dlink in self._overloaded:
            residual = self._residuals[dlink]
            lowest = min(traffic_class for traffic_class, path in self._offered if dlink in path)
            yielding_bps = sum(residual.behind_bps[: lowest + 1]) + sum(residual.ahead_bps[:lowest])
            if self.spare[dlink] + yielding_bps < 0:
                return True
        return False

    def _after(self, offered: _Offered, moved: Iterable[Demand], sign: int = 1) -> _Offered:
        """Returns the traffic after these services move, or move back if `sign` is -1."""
        after = defaultdict(float, offered)
        for demand in moved:
            for role, factor in ((demand.role, -1), (demand.role.other, MOVE_MARGIN)):
                for path, rate_bps in demand.streams(role):
                    after[demand.traffic_class, path] += sign * factor * rate_bps
        return {key: rate_bps for key, rate_bps in after.items() if rate_bps > 1}

    def _losses(self, offered: _Offered) -> _Losses:
        overloaded = {dlink for dlink, spare_bps in self._spare(offered).items() if spare_bps < 0}
        overloaded.update(self._overloaded)
        left_bps = {dlink: self._residuals[dlink].capacity_bps for dlink in sorted(overloaded)}
        by_class: dict[int, dict[Path, float]] = defaultdict(lambda: defaultdict(float))
        for (traffic_class, path), rate_bps in offered.items():
            by_class[traffic_class][tuple(filter(overloaded.__contains__, path))] += rate_bps
        ours_bps, theirs_bps = {}, {}
        for i in self._classes:
            others_bps = {
                dlink: self._residuals[dlink].ahead_bps[i] + self._residuals[dlink].behind_bps[i]
                for dlink in left_bps
            }
            if i not in by_class and not any(others_bps.values()):
                continue
            inflow_bps, passing = _serve_class(by_class[i], others_bps, left_bps)
            ours_bps[i] = 0.0
            for dlink, share in passing.items():
                ours_bps[i] += (inflow_bps[dlink] - others_bps[dlink]) * (1 - share)
                theirs_bps[i, dlink] = others_bps[dlink] * (1 - share)
                left_bps[dlink] = max(left_bps[dlink] - inflow_bps[dlink], 0)
        return _Losses(ours_bps, theirs_bps)

    @cached_property
    def _classes(self) -> list[int]:
        """The classes that have any traffic, highest first."""
        loads = (load for each in self._residuals.values() for load in each[1:])
        are_used = list(map(any, zip(NO_LOAD, *loads, strict=True)))
        ours = {demand.traffic_class for demand in self._demands}
        return [i for i in _CLASSES if are_used[i] or i in ours]

    @cached_property
    def _present(self) -> _Losses:
        return self._losses(self._offered)

    def _cost(self, offered: _Offered, cooperative: bool) -> list[int]:
        """Returns the loss of each class in kbit/s, highest class first.

        The change in other head ends' losses follows, to break ties. It is 0 unless `cooperative`.
        """
        if (key := frozenset(offered.items())) not in self._costs:
            self._costs[key] = self._loss_and_tie_break(offered)
        loss, tie_break = self._costs[key]
        return loss + (tie_break if cooperative else [0] * len(tie_break))

    def _loss_and_tie_break(self, offered: _Offered) -> tuple[list[int], list[int]]:
        ours_bps, theirs_bps = self._present if offered == self._offered else self._losses(offered)
        loss_bps, tie_break_bps = [ours_bps.get(i, 0.0) for i in range(OAM_CLASS)], list(NO_LOAD)
        for (i, dlink), lost_bps in theirs_bps.items():
            # Other head ends may overload a link by themselves, and that loss is not our doing.
            before_bps = self._present.theirs_bps.get((i, dlink))
            if before_bps is None:
                before_bps = _lost_without_us_bps(self._residuals[dlink], i)
            loss_bps[i] += max(lost_bps - before_bps, 0)
            tie_break_bps[i] += lost_bps - before_bps
        return _kbit_from_highest(loss_bps), _kbit_from_highest(tie_break_bps)

    def loss(self, moved: Collection[str] = ()) -> tuple[int, ...]:
        """Returns what our services would lose and cost others, in kbit/s, highest class first."""
        after = self._after(self._offered, (d for d in self._demands if d.name in moved))
        return tuple(self._cost(after, cooperative=False)[:OAM_CLASS])

    def moves(self, cooperative: bool = False) -> frozenset[str]:
        """Returns the services that should change path. It returns none unless moving loses less.

        If `cooperative`, a service also yields to other head ends where that costs nothing.
        """
        return self._best_moves[cooperative] if self.is_overloaded else frozenset()

    @cached_property
    def _best_moves(self) -> tuple[frozenset[str], frozenset[str]]:
        """The result of the search, on only the links that some placement could overload.

        Many services then look alike, and so do many situations, which saves most of the work.
        """
        most: _Offered = defaultdict(float)
        for demand in self._demands:
            for path, rate_bps in demand.streams(demand.role):
                most[0, path] += rate_bps
            for path, rate_bps in demand.streams(demand.role.other) if demand.movable else ():
                most[0, path] += MOVE_MARGIN * rate_bps
        scarce = {d: self._residuals[d] for d, bps in self._spare(most).items() if bps < 1}
        either_way = {*scarce, *(dlink.back for dlink in scarce)}
        demands = []
        for demand in self._demands:
            is_kept = (either_way if demand.reverse_bps else scarce).__contains__
            paths = {role: tuple(filter(is_kept, path)) for role, path in demand.paths.items()}
            demands.append(demand._replace(paths=_Paths(paths)))
        return _search_both_ways(tuple(demands), tuple(scarce.items()), self._probing)

    def search(self) -> tuple[frozenset[str], frozenset[str]]:
        """Returns the best moves without cooperation and with it, looking at all links."""
        # The order is reversed, so that among equal services the last listed moves.
        movable = [
            d
            for d in reversed(self._demands)
            if d.movable and (d.rate_bps or d.reverse_bps) and not self._is_exempt(d)
        ]
        if len(movable) > EXACT_UP_TO:
            return self._greedy(movable, False), self._greedy(movable, True)
        options = [
            (*self._loss_and_tie_break(self._after(self._offered, x)), _rates_by_class(x), x)
            for n in range(len(movable) + 1)
            for x in combinations(movable, n)
        ]
        alone, together = min(options, key=itemgetter(0, 2)), min(options, key=itemgetter(0, 1, 2))
        return frozenset(d.name for d in alone[-1]), frozenset(d.name for d in together[-1])

    def _is_exempt(self, demand: Demand) -> bool:
        if not self._probing:
            return False
        ours_bps, theirs_bps = self._present
        losses = (*ours_bps.items(), *((i, bps) for (i, _), bps in theirs_bps.items()))
        return not any(bps for i, bps in losses if i >= demand.traffic_class)

    def _greedy(self, movable: list[Demand], cooperative: bool) -> frozenset[str]:
        """Moves one service at a time while that helps, the least critical and smallest first."""
        moved: set[str] = set()
        offered, cost = self._offered, self._cost(self._offered, cooperative)
        for _ in range(_GREEDY_PASSES):
            cost_before = cost
            for d in sorted(movable, key=lambda d: (d.traffic_class, d.rate_bps + d.reverse_bps)):
                trial = self._after(offered, [d], -1 if d.name in moved else 1)
                trial_cost = self._cost(trial, cooperative)
                if trial_cost < cost or (trial_cost == cost and d.name in moved):
                    offered, cost = trial, trial_cost
                    moved ^= {d.name}
            if cost == cost_before:
                break
        return frozenset(moved)

    def able_to_revert(self) -> Iterator[str]:
        """Yields the services on protection that fit their working path, most critical first."""
        on_protection = [d for d in self._demands if d.movable and d.role is Role.PROTECTION]
        spare = dict(self.spare) if on_protection else {}
        for demand in sorted(on_protection, key=lambda d: -d.traffic_class):
            used = {dlink for path, _ in demand.streams(Role.PROTECTION) for dlink in path}
            needs = {
                dlink: (spare.get(dlink, self._residuals[dlink].free_bps), rate_bps)
                for path, rate_bps in demand.streams(Role.WORKING)
                for dlink in path
                if dlink not in used
            }
            if all(free_bps >= bps * RETURN_MARGIN for free_bps, bps in needs.values()):
                spare |= {dlink: free_bps - bps for dlink, (free_bps, bps) in needs.items()}
                yield demand.name


class _Paths(dict[Role, Path]):
    """A service's paths, which can be part of a cache's key since they are never changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.values()))


@lru_cache(maxsize=2048)
def _search_both_ways(
    demands: tuple[Demand, ...],
    scarce: tuple[tuple[DirectedLink, ResidualCapacity], ...],
    probing: bool,
) -> tuple[frozenset[str], frozenset[str]]:
    """Returns the best moves without cooperation, and then with it."""
    residuals = {dlink.back: _UNLIMITED for dlink, _ in scarce} | dict(scarce)
    return Placement(demands, residuals, probing).search()


def _kbit_from_highest(by_class_bps: Sequence[float]) -> list[int]:
    return [round(bps / 1e3) for bps in reversed(by_class_bps)]


def _rates_by_class(moved: Collection[Demand]) -> list[float]:
    rates_bps = list(NO_LOAD)
    for demand in moved:
        rates_bps[demand.traffic_class] += demand.rate_bps + demand.reverse_bps
    return rates_bps[::-1]


def _lost_without_us_bps(residual: ResidualCapacity, traffic_class: int) -> float:
    """Returns what other head ends lose of a class on a directed link without our traffic."""

    def excess_bps(lowest: int) -> float:
        load_bps = sum(residual.ahead_bps[lowest:]) + sum(residual.behind_bps[lowest:])
        return max(load_bps - residual.capacity_bps, 0)

    return excess_bps(traffic_class) - excess_bps(traffic_class + 1)


def _serve_class(
    ours_bps: Mapping[Path, float],
    others_bps: Mapping[DirectedLink, float],
    left_bps: Mapping[DirectedLink, float],
) -> tuple[dict[DirectedLink, float], dict[DirectedLink, float]]:
    """Returns what arrives at each directed link in one class, and the share of it that passes.

    What one link drops does not load the next, and paths may cross in a cycle, so this iterates.
    """
    passing = dict.fromkeys(left_bps, 1.0)
    for round_ in range(_MAX_ROUNDS):
        inflow_bps = dict(others_bps)
        for path, rate_bps in ours_bps.items():
            for dlink in path:
                inflow_bps[dlink] += rate_bps
                rate_bps *= passing[dlink]
        new = {
            dlink: min(left_bps[dlink] / bps, 1) if bps else 1 for dlink, bps in inflow_bps.items()
        }
        if all(abs(new[dlink] - passing[dlink]) < _TOLERANCE for dlink in new):
            break
        passing = new if round_ < len(new) else {d: (new[d] + passing[d]) / 2 for d in new}
    return inflow_bps, passing
