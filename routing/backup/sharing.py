"""Splits each service between its two tunnels, so as to lower the load of the fullest links.

A directed link's load is its traffic over its capacity. One after another, each service takes the
share that minimises the highest load on its two paths. That never raises the network's highest
load, so repeated rounds converge.

A service with reverse traffic loads both directions of its paths, often very unequally. It must not
overload one path with its larger stream just to take its smaller stream off a fuller link. Such a
service therefore first minimises the excess, which is the traffic beyond the links' capacities.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from topologies.network import DirectedLink, Path, reverse

_MAX_ROUNDS = 30
_GAIN_THRESHOLD = 1 - 1e-9


@dataclass
class Split:
    """One service's two paths and its rates. The backup carries the share `steps[step]`."""

    main: Path
    backup: Path
    rate_bps: float
    steps: Sequence[float]
    """The shares that the backup can have, rising from 0 to 1."""
    step: int = 0
    reverse_bps: float = 0.0

    def rates_on(self, path: Path) -> dict[DirectedLink, float]:
        """Returns what each directed link would carry if all of the service took the path."""
        rates_bps = dict.fromkeys(path if self.rate_bps else (), self.rate_bps)
        if self.reverse_bps:
            rates_bps |= dict.fromkeys(reverse(path), self.reverse_bps)
        return rates_bps


def rebalance(splits: Sequence[Split], capacity_bps: Mapping[DirectedLink, float]) -> None:
    """Sets each split's `step` in place, starting from its current value."""
    traffic_bps = dict.fromkeys(capacity_bps, 0.0)
    free = []
    for split in splits:
        main_works, backup_works = (
            all(capacity_bps[dlink] for dlink in path) for path in (split.main, split.backup)
        )
        if not main_works and not backup_works:
            continue
        if not backup_works or split.main == split.backup:
            split.step = 0
        elif not main_works:
            split.step = len(split.steps) - 1
        else:
            free.append(split)
        _add(traffic_bps, split, 1)
    for _ in range(_MAX_ROUNDS):
        before = [split.step for split in free]
        for split in free:
            _add(traffic_bps, split, -1)
            split.step = _best_step(split, traffic_bps, capacity_bps)
            _add(traffic_bps, split, 1)
        if before == [split.step for split in free]:
            break


def _add(traffic_bps: dict[DirectedLink, float], split: Split, sign: int) -> None:
    share = split.steps[split.step]
    for path, part in ((split.main, 1 - share), (split.backup, share)):
        for dlink, rate_bps in split.rates_on(path).items() if part else ():
            traffic_bps[dlink] += sign * rate_bps * part


def _best_step(
    split: Split,
    others_bps: Mapping[DirectedLink, float],
    capacity_bps: Mapping[DirectedLink, float],
) -> int:
    """Returns the split's best step, given the traffic of the other services.

    Links whose traffic does not depend on the share are ignored. Both the excess and the highest
    load are convex in the share, so bisection finds the best step.
    """
    main, backup = split.rates_on(split.main), split.rates_on(split.backup)
    dlinks = [
        (others_bps[dlink] + main.get(dlink, 0), slope_bps, capacity_bps[dlink])
        for dlink in main | backup
        if (slope_bps := backup.get(dlink, 0) - main.get(dlink, 0))
    ]
    if not dlinks:
        return split.step
    two_way = split.reverse_bps > 0
    noise_bps = (1 - _GAIN_THRESHOLD) * max(abs(slope_bps) for _, slope_bps, _ in dlinks)

    def loads(step: int) -> list[tuple[float, float, float]]:
        share = split.steps[step]
        return [((bps + slope * share) / limit, slope, limit) for bps, slope, limit in dlinks]

    def is_past_optimum(step: int) -> bool:
        """Returns whether moving more traffic to the backup would bring no gain."""
        now = loads(step)
        excess_slope = sum(slope for load, slope, _ in now if load > 1) if two_way else 0
        return excess_slope > 0 if abs(excess_slope) > noise_bps else max(now)[1] > 0

    def is_better(step: int, than: int, gain: float) -> bool:
        new, old = loads(step), loads(than)
        if two_way and abs(more_bps := _excess_bps(new) - _excess_bps(old)) > noise_bps:
            return more_bps < 0
        return max(new)[0] < gain * max(old)[0]

    first_past = bisect_left(range(len(split.steps) - 1), True, key=is_past_optimum)
    best = first_past if is_better(first_past, before := max(first_past - 1, 0), 1) else before
    return (
        best if best == split.step or is_better(best, split.step, _GAIN_THRESHOLD) else split.step
    )


def _excess_bps(loads: list[tuple[float, float, float]]) -> float:
    return sum((load - 1) * capacity_bps for load, _, capacity_bps in loads if load > 1)
