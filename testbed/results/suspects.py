"""Finds what looks wrong in a network's positions and lengths.

A wrong coordinate shows in several ways at once: the site is far off, its links contradict their
stated lengths, and they are too long for their bands. So the checks run from cause to symptom, and
a link that one of them has explained is not reported again. A suspect changes nothing in a run.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Literal

import numpy as np
from pydantic import BaseModel

from testbed.results.geography import Geography, Place
from topologies.bands import band_of
from topologies.budgets import Radio
from topologies.errors import some
from topologies.network import Link, Network, length_fits

_FAR_M = 20_000.0
_FEW_SITES = 10
_ONE_SPOT_M = 10.0
# From each frequency in GHz, the longest plausible hop in km. These are generous rules of thumb, at
# about twice what planners usually allow, so that a hop beyond them is more likely a typing error.
_LONGEST_HOPS = ((0, 200), (10, 100), (16.5, 60), (20.5, 40), (27, 25), (35, 15), (70, 20))


class Suspect(BaseModel):
    kind: Literal["far-site", "misplaced-site", "length", "long-hop", "one-spot", "no-position"]
    text: str
    sites: list[str] = []
    links: list[str] = []


def find_suspects(network: Network, out_of_service: Sequence[Link]) -> list[Suspect]:
    geography, links = Geography(network), [*network.links.values(), *out_of_service]
    links_at: dict[str, list[Link]] = {name: [] for name in network.nodes}
    for link in links:
        for end in link.ends:
            links_at[end].append(link)
    found = list(_far_sites(geography, links_at))
    for check in (_misplaced_sites, _lengths, _long_hops):
        explained = {name for suspect in found for name in suspect.links}
        found += check(geography, [link for link in links if link.name not in explained])
    found += _shared_spots(geography)
    if geography.places and (lost := [x for x in network.nodes if x not in geography.places]):
        text = f"These sites have no position, so the map lacks them and their links: {some(lost)}."
        found.append(Suspect(kind="no-position", text=text, sites=lost))
    return found


def _length_text(length_m: float) -> str:
    if length_m < 1000:
        return f"{length_m:.0f} m"
    return f"{length_m / 1e3:.3g} km" if length_m < 1e5 else f"{length_m / 1e3:,.0f} km"


def _far_sites(geography: Geography, links_at: dict[str, list[Link]]) -> Iterator[Suspect]:
    """Yields the few sites that lie beyond a gap which is wider than all the rest of the network.

    The sites are taken in order of their distance from the median, which no outlier can move.
    """
    names = list(geography.places)
    if len(names) < 3:
        return
    points = np.array([geography.in_space(place) for place in geography.places.values()])
    radii_m = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    order = np.argsort(radii_m, kind="stable")
    names, points, radii_m = [names[i] for i in order], points[order], radii_m[order]
    boxes = np.maximum.accumulate(points) - np.minimum.accumulate(points)
    widths_m = np.linalg.norm(boxes, axis=1)
    most = max(len(names) // 10, 2 if len(names) > 4 else 1)
    for near in range(len(names) - most, len(names)):
        # A few sites say little about how far a network reaches.
        reach_m = max(widths_m[near - 1] * (3 if near < _FEW_SITES else 1), _FAR_M)
        if radii_m[near] - radii_m[near - 1] > reach_m:
            break
    else:
        return
    from scipy.spatial import KDTree  # imported late, as few networks get here

    others = KDTree(np.unique(points[:near], axis=0))
    site_at = dict(zip(map(tuple, points[:near].tolist()), names, strict=False))

    def nearest(place: Place) -> tuple[float, str]:
        site = site_at[tuple(others.data[others.query(geography.in_space(place))[1]].tolist())]
        return geography.distance_m(place, geography.places[site]), site

    for name in reversed(names[near:]):
        place = geography.places[name]
        gap_m, neighbour = nearest(place)
        text = (
            f"{name} is {_length_text(gap_m)} from the rest of the network: it is at "
            f"{geography.text(place)}, and {neighbour} at "
            f"{geography.text(geography.places[neighbour])}."
        )
        slips = [] if geography.is_planar else _slips(place)
        miss_m, slip = min(((nearest(x)[0], slip) for x, slip in slips), default=(math.inf, ""))
        if miss_m < min(reach_m, gap_m / 3):
            text += f" With {slip}, it would be among the others."
        elif place == (0, 0):
            text += " Zeros often stand for a missing position."
        links = [link.name for link in links_at[name]]
        yield Suspect(kind="far-site", text=text, sites=[name], links=links)


def _slips(place: Place) -> list[tuple[Place, str]]:
    """Returns where a site would be without each of the common mistakes."""
    lat, lon = place
    return [
        ((-lat, lon), "the sign of its latitude changed"),
        ((lat, -lon), "the sign of its longitude changed"),
        ((-lat, -lon), "the signs of both its coordinates changed"),
        *([((lon, lat), "its latitude and longitude exchanged")] if abs(lon) <= 90 else []),
    ]


def _contradiction(geography: Geography, link: Link) -> str | None:
    """Describes a stated length that the ends' positions contradict. A cable may be longer."""
    apart_m, stated_m = geography.apart_m(link.ends), link.length_m
    if apart_m is None or not stated_m or (stated_m > apart_m and not link.modem):
        return None
    if length_fits(stated_m, apart_m):
        return None
    return (
        f"{link.name} has a stated length of {_length_text(stated_m)}, but "
        f"{' and '.join(link.ends)} are {_length_text(apart_m)} apart"
    )


def _misplaced_sites(geography: Geography, links: Sequence[Link]) -> Iterator[Suspect]:
    """Yields each site whose stated lengths to several neighbours fail, while theirs hold."""
    wrong: dict[str, list[tuple[Link, str]]] = {}
    for link in links:
        if text := _contradiction(geography, link):
            for end in link.ends:
                wrong.setdefault(end, []).append((link, text))
    stated = Counter(end for link in links if link.length_m for end in link.ends)
    for site, own in wrong.items():
        neighbours = Counter(end for link, _ in own for end in link.ends if end != site)
        only_here = all(len(wrong[each]) == count for each, count in neighbours.items())
        if len(neighbours) > 1 and only_here and 2 * len(own) > stated[site]:
            more = f"; and {len(own) - 3} more" if len(own) > 3 else ""
            yield Suspect(
                kind="misplaced-site",
                text=f"{site} may be misplaced, at {geography.text(geography.places[site])}: "
                f"{'; '.join(text for _, text in own[:3])}{more}.",
                sites=[site],
                links=[link.name for link, _ in own],
            )


def _lengths(geography: Geography, links: Sequence[Link]) -> Iterator[Suspect]:
    for link in links:
        if text := _contradiction(geography, link):
            effect = " Its budget and its fades follow the stated length." if link.budget else ""
            yield Suspect(kind="length", text=f"Link {text}.{effect}", links=[link.name])


def _long_hops(geography: Geography, links: Sequence[Link]) -> Iterator[Suspect]:
    for link in links:
        if isinstance(link.budget, Radio):
            ghz, what = link.budget.frequency_hz / 1e9, f"at {band_of(link.budget.frequency_hz)}"
        elif link.modem and not link.budget:
            ghz, what = 0, "in any band"
        else:
            continue
        longest_km = _LONGEST_HOPS[bisect_right(_LONGEST_HOPS, (ghz, math.inf)) - 1][1]
        length_m = link.length_m or geography.apart_m(link.ends) or 0
        if length_m > longest_km * 1e3:
            text = (
                f"Link {link.name}, from {' to '.join(link.ends)}, is {_length_text(length_m)} "
                f"long, and a radio hop {what} is seldom over {longest_km} km."
            )
            yield Suspect(kind="long-hop", text=text, links=[link.name])


def _shared_spots(geography: Geography) -> Iterator[Suspect]:
    """Yields the sites that are close to an earlier one. A grid of cells keeps this linear."""
    points = {name: geography.in_space(place) for name, place in geography.places.items()}
    cells: dict[tuple[int, ...], list[str]] = {}
    groups: dict[str, list[str]] = {}
    for name, point in points.items():
        cell = tuple(math.floor(each / _ONE_SPOT_M) for each in point)
        around = product(*((each - 1, each, each + 1) for each in cell))
        near = (other for key in around for other in cells.get(key, ()))
        first = next((x for x in near if math.dist(points[x], point) < _ONE_SPOT_M), name)
        groups.setdefault(first, []).append(name)
        if first == name:
            cells.setdefault(cell, []).append(name)
    for first, names in groups.items():
        if len(names) > 1:
            who = " and ".join(names) if len(names) == 2 else some(names)
            text = f"{who} are at one spot, {geography.text(geography.places[first])}."
            yield Suspect(kind="one-spot", text=text, sites=names)
