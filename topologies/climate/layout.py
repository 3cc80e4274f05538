"""Lays a network's links out under the rain, and makes up a place for any site that has none."""

import cmath
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from topologies.climate.path_rain import Paths
from topologies.network import Link, Network

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_USUAL_LENGTH_M = 3000.0
_ROUNDS = 300


def lay_paths(network: Network, links: Sequence[Link]) -> Paths:
    """Returns a path for each link, midway between its ends, and as long as the link says."""
    places = _places(network)
    a, b = np.array([[places[end] for end in link.ends] for link in links]).T
    lengths_m = np.array([network.length_m(link.name) for link in links], float)
    return Paths((a + b) / 2, np.exp(1j * np.angle(b - a)), lengths_m)


def _places(network: Network) -> dict[str, complex]:
    """Returns each site's place. One with no position is put where its links' lengths fit best."""
    known = {name: complex(*at) for name, node in network.nodes.items() if (at := node.position)}
    if len(known) == len(network.nodes):
        return known
    places = dict(known)
    for island in network.islands:
        waiting = deque([node for node in island if node in known] or island[:1])
        places.setdefault(waiting[0], 0j)
        while waiting:
            for link, src, dst in network.outgoing[waiting.popleft()]:
                if dst not in places:
                    length_m = network.length_m(link) or _USUAL_LENGTH_M
                    places[dst] = places[src] + cmath.rect(length_m, _GOLDEN_ANGLE * len(places))
                    waiting.append(dst)
    return _relaxed(network, places, known)


def _relaxed(
    network: Network, places: dict[str, complex], known: dict[str, complex]
) -> dict[str, complex]:
    """Moves each site that is not known to where its neighbours would have it, so rings close."""
    numbers, at = {name: i for i, name in enumerate(places)}, np.array(list(places.values()))
    hops = {(each.src, each.dst): each for each in reversed(network.directed_links)}
    dlinks = sorted((x for x in hops.values() if x.dst not in known), key=lambda x: (x.src, x.dst))
    src, dst = (np.array([numbers[each[end]] for each in dlinks], int) for end in (1, 2))
    lengths_m = np.array([network.length_m(each.link) or _USUAL_LENGTH_M for each in dlinks])
    weights = 0.5 / np.bincount(dst)[dst]
    for _ in range(_ROUNDS):
        wanted = at[src] + lengths_m * np.exp(1j * np.angle(at[dst] - at[src]))
        np.add.at(at, dst, weights * (wanted - at[dst]))
    return dict(zip(places, at.tolist(), strict=True))
