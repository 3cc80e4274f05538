"""Divides a change of placements into steps, none of which overloads a link on the way.

Within a step the ingresses may change in any order. So a stream joins a step only if its new load
fits beside the greater of every other stream's old and new load. Streams that wait for one another,
as when two swap full paths, are policed just enough to move together, the least critical first.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from routing.engineering.placements import Allotment, Placement, Stream, admitted_bps, loads_bps
from routing.paths import Floats

Step = Mapping[int, Placement]
"""The new placement of each stream that changes."""

_SLACK = 1e-4
"""A link may be overloaded by this share, which is rounding error."""


def plan_steps(
    streams: Sequence[Stream],
    old: Sequence[Placement],
    new: Sequence[Placement],
    demand_bps: Floats,
    capacity_bps: Floats,
) -> Iterator[Step]:
    def load_bps(number: int, placement: Placement) -> Floats:
        return loads_bps([admitted_bps(placement, demand_bps.item(number))], len(capacity_bps))

    changed = (i for i, (before, after) in enumerate(zip(old, new, strict=True)) if before != after)
    waiting = sorted(changed, key=lambda i: streams[i].rank)
    rises_bps = {i: load_bps(i, new[i]) - load_bps(i, old[i]) for i in waiting}
    old_bps = loads_bps(map(admitted_bps, old, demand_bps.tolist()), len(capacity_bps))
    free_bps, slack_bps = capacity_bps - old_bps, _SLACK * capacity_bps + 1
    while waiting:
        room_bps, step = free_bps, {}
        for i in waiting:
            if (rises_bps[i] <= np.maximum(room_bps, 0) + slack_bps).all():
                step[i], room_bps = new[i], room_bps - np.maximum(rises_bps[i], 0)
        if not step:
            break
        yield step
        free_bps = free_bps - sum(rises_bps[i] for i in step)
        waiting = [i for i in waiting if i not in step]
    if not waiting:
        return

    moved = {i: new[i] for i in waiting}
    now = [old[i] if i in moved else each for i, each in enumerate(new)]
    peaks_bps = [np.maximum(load_bps(i, now[i]), load_bps(i, new[i])) for i in range(len(new))]
    contested = np.any([rises_bps[i] > slack_bps for i in waiting], axis=0)
    shares = _shares_that_fit(streams, peaks_bps, np.where(contested, capacity_bps, np.inf))

    def squeezed(placements: Sequence[Placement]) -> dict[int, Placement]:
        return {i: _scaled(placements[i], demand_bps.item(i), each) for i, each in shares.items()}

    yield from filter(None, [squeezed(now), moved | squeezed(new), {i: new[i] for i in shares}])


def _shares_that_fit(
    streams: Sequence[Stream], peaks_bps: Sequence[Floats], room_bps: Floats
) -> dict[int, float]:
    """Returns the share of its peak load that a stream may keep, for each that cannot keep all."""
    shares = {}
    by_rank = sorted(range(len(streams)), key=lambda i: streams[i].rank)
    for _, group in groupby(by_rank, lambda i: streams[i].rank):
        members = list(group)
        wanted_bps = np.sum([peaks_bps[i] for i in members], axis=0)
        fitting = np.maximum(room_bps, 0) / np.maximum(wanted_bps, 1)
        for i in members:
            share = float(fitting[peaks_bps[i] > 0].min(initial=1))
            room_bps = room_bps - share * peaks_bps[i]
            if share < 1 - _SLACK:
                shares[i] = share
    return shares


def _scaled(placement: Placement, demand_bps: float, share: float) -> Placement:
    rates_bps = admitted_bps(placement, demand_bps)
    return {route: Allotment(n, share * rates_bps[route]) for route, (n, _) in placement.items()}
