"""Finds two paths that have the fewest shared-risk link groups (SRLGs) in common.

The problem is NP-hard, and the shortest path may be a trap that blocks every SRLG-disjoint partner.
So the search branches on conflicts. It routes each path alone, picks a link, node or SRLG that both
use, and opens three branches: the first path avoids it, the second does, or they share it.

Branches are explored best first. No branch can share less or cost less than its parent, so the
first one without a conflict is optimal.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import count
from typing import Literal, NamedTuple

from topologies.errors import some
from topologies.network import Network, Path, nodes_of

MAX_BRANCHES = 2000
"""The search's limit. It is a count and not a time, so that every machine finds the same paths."""

Links = frozenset[str]
Pair = tuple[Path, Path]
Route = Callable[[Links], tuple[float, Path]]
"""A function that returns the cost and the best path without the given links, or `NO_ROUTE`."""
Kind = Literal["link", "risk", "node"]

NO_ROUTE: tuple[float, Path] = math.inf, ()


class _Conflict(NamedTuple):
    kind: Kind
    name: str
    """The name of the link, SRLG or node. It is empty only in `_ANY_NODE`."""


_ANY_NODE = _Conflict("node", "")


def pinned(path: Path) -> Route:
    """Returns a `Route` that offers only this path, and fails if any of its links is barred."""
    links = {dlink.link for dlink in path}
    return lambda without: (0, path) if links.isdisjoint(without) else NO_ROUTE


def common_srlgs(network: Network, paths: Iterable[Path]) -> set[str]:
    """Returns the SRLGs whose failure cuts all of the paths."""
    return set.intersection(*map(network.srlgs_of, paths))


def srlg_note(network: Network, service: str, paths: Iterable[Path]) -> Iterator[str]:
    """Yields a note if the service has several distinct paths, and one SRLG can cut them all."""
    distinct = set(paths) if network.srlg_links else set()
    if len(distinct) > 1 and (srlgs := common_srlgs(network, distinct)):
        yield (
            f"{'both' if len(distinct) == 2 else 'all'} paths of {service} share the risk "
            f"{some(sorted(srlgs))}, so they are not SRLG-disjoint and can fail together"
        )


def most_diverse(
    network: Network, first: Route, second: Route, avoid: tuple[Kind, ...]
) -> Pair | None:
    """Returns the pair that shares least of each kind in `avoid`, in order, and then costs least.

    Shared links and SRLGs are counted, while a pair either shares nodes or does not. The result is
    None if a route has no path, or if the search reaches `MAX_BRANCHES`.
    """
    routes = cache(first), cache(second)
    queue: list[tuple[list[int], float, int, tuple[Links, Links], frozenset[_Conflict]]] = []
    seen, newest_first = set(), count(0, -1)

    def cost(barred: tuple[Links, Links]) -> float:
        return routes[0](barred[0])[0] + routes[1](barred[1])[0]

    def push(barred: tuple[Links, Links], shared: frozenset[_Conflict]) -> None:
        if (barred, shared) not in seen and cost(barred) < math.inf:
            seen.add((barred, shared))
            counts = [sum(each.kind == kind for each in shared) for kind in avoid]
            heapq.heappush(queue, (counts, cost(barred), next(newest_first), barred, shared))

    push((frozenset(), frozenset()), frozenset())
    for _ in range(MAX_BRANCHES):
        if not queue:
            break
        *_, barred, shared = heapq.heappop(queue)
        pair = routes[0](barred[0])[1], routes[1](barred[1])[1]
        branches = {
            conflict: [(barred[0] | links, barred[1]), (barred[0], barred[1] | links)]
            for conflict, links in _conflicts(network, pair, avoid)
            if _as_shared(conflict) not in shared
        }
        if not branches:
            return pair
        # Branch on the conflict that costs most to avoid, since that prunes most.
        hardest = max(branches, key=lambda each: sorted(map(cost, branches[each])))
        for each in branches[hardest]:
            push(each, shared)
        push(barred, shared | {_as_shared(hardest)})
    return None


def _as_shared(conflict: _Conflict) -> _Conflict:
    return _ANY_NODE if conflict.kind == "node" else conflict


def _conflicts(
    network: Network, pair: Pair, avoid: tuple[Kind, ...]
) -> Iterator[tuple[_Conflict, Links]]:
    """Yields each SRLG, node or link that both paths use, with the links to bar to avoid it."""
    for srlg in sorted(common_srlgs(network, pair)):
        yield _Conflict("risk", srlg), frozenset(network.srlg_links[srlg])
    for node in nodes_of(pair[0])[1:-1] if "node" in avoid else ():
        if any(dlink.dst == node for dlink in pair[1]):
            yield _Conflict("node", node), frozenset(dlink.link for dlink in network.outgoing[node])
    for dlink in pair[0] if "link" in avoid else ():
        if dlink in pair[1] or dlink.back in pair[1]:
            yield _Conflict("link", dlink.link), frozenset([dlink.link])


def with_fewer_srlgs(
    network: Network, pair: Pair, choices: Iterable[tuple[Route, Route]], avoid: tuple[Kind, ...]
) -> Pair:
    """Returns `pair`, or a pair that shares fewer SRLGs, searching each of `choices` in order."""
    for routes in choices:
        if not (srlgs := common_srlgs(network, pair)):
            break
        found = most_diverse(network, *routes, avoid)
        if found and len(common_srlgs(network, found)) < len(srlgs):
            pair = found
    return pair
