"""Which of a head end's services belong on which path, given the room on each hop.

Traffic is poured into the hops as their queues would serve it: highest class first. A placement
is better when it loses less, class by class from the top; then when it moves less, likewise.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from agents.protocols.reports import NO_LOAD
from routing.forwarding import OAM_CLASS, Role
from topologies.network import Hop, Path

MOVE_MARGIN = 1.03
"""A service that would move is counted this much larger, so noise cannot move it to and fro."""
RETURN_MARGIN = 1.05
EXACT_UP_TO = 6
"""So many movable services are placed by trying every way. More are placed greedily."""

_CLASSES = range(OAM_CLASS - 1, -1, -1)
_Loads = list[tuple[Hop, float]]


@dataclass(frozen=True)
class Demand:
    name: str
    rate_bps: float
    traffic_class: int
    paths: Mapping[Role, Path]
    role: Role
    movable: bool = True


@dataclass(frozen=True)
class Room:
    """A hop's capacity for user traffic, and what other head ends put on it."""

    capacity_bps: float
    ahead_bps: tuple[float, ...] = NO_LOAD
    behind_bps: tuple[float, ...] = NO_LOAD


class _Pour:
    """What is left of each hop as traffic is poured in."""

    def __init__(self, rooms: Mapping[Hop, Room]) -> None:
        self._left = {hop: room.capacity_bps for hop, room in rooms.items()}

    def room(self, path: Path) -> float:
        return min(self._left[hop] for hop in path)

    def add(self, path: Path, rate_bps: float) -> float:
        """Returns what is lost. Traffic takes room on the hops before the one that drops it."""
        carried = rate_bps
        for hop in path:
            carried = min(carried, self._left[hop])
            self._left[hop] -= carried
        return rate_bps - carried

    def add_all(self, loads: Sequence[tuple[Hop, float]]) -> float:
        return sum(self.add((hop,), rate_bps) for hop, rate_bps in loads)


class Placement:
    """With `helping`, what other head ends lose on these hops counts as our own loss does."""

    def __init__(self, demands: Sequence[Demand], rooms: Mapping[Hop, Room], helping: bool = False):
        self._demands = demands
        self._rooms = rooms
        self._helping = helping

    @cached_property
    def _tiers(self) -> list[tuple[list[Demand], _Loads, _Loads]]:
        """For each class in use, highest first: ours, and the others' ahead and behind."""
        demands, rooms = self._demands, self._rooms
        tiers = (
            (
                [demand for demand in demands if demand.traffic_class == i],
                [(hop, room.ahead_bps[i]) for hop, room in rooms.items() if room.ahead_bps[i]],
                [(hop, room.behind_bps[i]) for hop, room in rooms.items() if room.behind_bps[i]],
            )
            for i in _CLASSES
        )
        return [tier for tier in tiers if any(tier)]

    def loss(self, moved: Collection[str] = ()) -> tuple[int, ...]:
        """In kbit/s for each class in use, highest first. Newcomers go last in their class."""
        pour, losses = _Pour(self._rooms), []
        for ours, ahead, behind in self._tiers:
            theirs = pour.add_all(ahead)
            lost = sum(pour.add(d.paths[d.role], d.rate_bps) for d in ours if d.name not in moved)
            theirs += pour.add_all(behind)
            for d in ours:
                if d.name in moved:
                    lost += pour.add(d.paths[d.role.other], d.rate_bps * MOVE_MARGIN)
            losses.append(round((lost + theirs * self._helping) / 1e3))
        return tuple(losses)

    def moves(self) -> frozenset[str]:
        """The services that should change path: none, unless that loses less."""
        if min(self.spare.values()) >= 0 or not any(self.loss()):
            return frozenset()
        # Last listed first, so that among equals the last listed moves.
        movable = [d.name for d in reversed(self._demands) if d.movable and d.rate_bps]
        if len(movable) <= EXACT_UP_TO:
            ways = [
                frozenset(way) for n in range(len(movable) + 1) for way in combinations(movable, n)
            ]
        else:
            ways = [frozenset(), frozenset(self._greedy())]
        return min(ways, key=lambda moved: (self.loss(moved), self._traffic(moved)))

    def _traffic(self, moved: Collection[str]) -> list[float]:
        return [sum(d.rate_bps for d in ours if d.name in moved) for ours, _, _ in self._tiers]

    def _greedy(self) -> Iterator[str]:
        """Class by class, keeps the largest services that fit, and finds room for the rest."""
        pour = _Pour(self._rooms)
        if self._helping:  # then it is we who make way, whatever our class
            for _, ahead, behind in self._tiers:
                pour.add_all([*ahead, *behind])
        for ours, ahead, behind in self._tiers:
            pour.add_all([] if self._helping else ahead)
            homeless = []
            for d in sorted(ours, key=lambda d: (d.movable, -d.rate_bps)):
                if d.movable and pour.room(d.paths[d.role]) < d.rate_bps:
                    homeless.append(d)
                else:
                    pour.add(d.paths[d.role], d.rate_bps)
            pour.add_all([] if self._helping else behind)
            for d in homeless:
                here = pour.room(d.paths[d.role])
                if pour.room(d.paths[d.role.other]) - d.rate_bps * (MOVE_MARGIN - 1) > here:
                    pour.add(d.paths[d.role.other], d.rate_bps * MOVE_MARGIN)
                    yield d.name
                else:
                    pour.add(d.paths[d.role], d.rate_bps)

    @cached_property
    def spare(self) -> dict[Hop, float]:
        """What is left of each hop under all that is offered to it, or else its excess, negated."""
        spare = {
            hop: room.capacity_bps - sum(room.ahead_bps) - sum(room.behind_bps)
            for hop, room in self._rooms.items()
        }
        for d in self._demands:
            for hop in d.paths[d.role]:
                spare[hop] -= d.rate_bps
        return spare

    def fit_back(self) -> Iterator[str]:
        """The services on protection that working has room for, most critical first."""
        if all(d.role is Role.WORKING for d in self._demands):
            return
        spare = dict(self.spare)
        for ours, _, _ in self._tiers:
            for d in ours:
                if d.movable and d.role is Role.PROTECTION:
                    hops = set(d.paths[Role.WORKING]) - set(d.paths[Role.PROTECTION])
                    if all(spare[hop] >= d.rate_bps * RETURN_MARGIN for hop in hops):
                        spare.update({hop: spare[hop] - d.rate_bps for hop in hops})
                        yield d.name
