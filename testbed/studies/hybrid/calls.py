"""A model of whole calls, which stands in for the simulator in the hybrid paper's study.

The simulator solves its fluid again whenever a call starts or stops, which is far too slow for
90,000 calls a trial. This model only offers each call to `Ingress`, the admission control of the
scheme `hybrid`, and notes whether fog touches its path. It follows section VI where the scheme does
not: frames have no headers, unreserved capacity goes unused, and admission knows nothing of fog.
"""

import heapq
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from routing.hybrid.ingress import Grant, Ingress
from routing.paths import Floats
from topologies.network import Path
from topologies.weather.obscurations import Spell

Fog = Mapping[str, Sequence[Spell]]
"""The intervals in which each link is obscured."""


class Call(NamedTuple):
    start_s: float
    stop_s: float
    demand: int


class Fate(NamedTuple):
    """What becomes of a call."""

    admitted: bool
    protected: bool
    fogged: bool
    """Whether fog touches the call's path while it lasts, even if the call is protected."""


class Tally(NamedTuple):
    """Numbers of calls, each an array by demand."""

    offered: Floats
    admitted: Floats
    protected: Floats
    fogged: Floats
    hit: Floats
    """The fogged calls that are not protected. Each counts as lost whole."""


def play(ingress: Ingress, calls: Iterable[Call], call_bps: float, fog: Fog) -> Iterator[Fate]:
    """Yields the fate of each call. The calls must be in order of arrival."""

    @cache
    def obscurations(path: Path) -> list[Spell]:
        return [spell for dlink in path for spell in fog[dlink.link]]

    active: list[tuple[float, int, Grant]] = []
    for number, (start_s, stop_s, demand) in enumerate(calls):
        while active and active[0][0] <= start_s:
            ingress.release(heapq.heappop(active)[2], call_bps)
        if grant := ingress.admit(demand, call_bps):
            heapq.heappush(active, (stop_s, number, grant))
            spells = obscurations(grant.path)
            fogged = any(begins_s < stop_s and start_s < ends_s for begins_s, ends_s in spells)
            yield Fate(True, grant.protected, fogged)
        else:
            yield Fate(False, False, False)


def tally(calls: Sequence[Call], fates: Iterable[Fate]) -> Tally:
    demands = np.array([call.demand for call in calls])
    admitted, protected, fogged = np.fromiter(fates, np.dtype((bool, 3))).T
    kinds = np.ones(len(calls)), admitted, protected, fogged, fogged & ~protected
    return Tally(*(np.bincount(demands, kind).astype(float) for kind in kinds))
