"""Shares each service between its two tunnels, so as to lower the load of the fullest links.

A hop's load is its traffic over its capacity. In turn, each service takes the share that makes the
fuller of its two paths least full. That never raises the highest load, so the turns come to rest.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from topologies.network import Hop, Path

_MOST_ROUNDS = 30
_A_GAIN = 1 - 1e-9


@dataclass
class Split:
    main: Path
    backup: Path
    rate_bps: float
    steps: Sequence[float]
    """The shares that the backup can have, rising from 0 to 1."""
    step: int = 0


def rebalance(splits: Sequence[Split], capacity_bps: Mapping[Hop, float]) -> None:
    """Sets each `step`, starting from where it is."""
    traffic_bps = dict.fromkeys(capacity_bps, 0.0)
    free = []
    for split in splits:
        main_works, backup_works = (
            all(capacity_bps[hop] for hop in path) for path in (split.main, split.backup)
        )
        if not main_works and not backup_works:
            continue
        if not backup_works or split.main == split.backup:
            split.step = 0
        elif not main_works:
            split.step = len(split.steps) - 1
        else:
            free.append(split)
        _add(traffic_bps, split, split.rate_bps)
    for _ in range(_MOST_ROUNDS):
        before = [split.step for split in free]
        for split in free:
            _add(traffic_bps, split, -split.rate_bps)
            split.step = _best_step(split, traffic_bps, capacity_bps)
            _add(traffic_bps, split, split.rate_bps)
        if before == [split.step for split in free]:
            break


def _add(traffic_bps: dict[Hop, float], split: Split, rate_bps: float) -> None:
    share = split.steps[split.step]
    for hop in split.main:
        traffic_bps[hop] += rate_bps * (1 - share)
    for hop in split.backup:
        traffic_bps[hop] += rate_bps * share


def _best_step(
    split: Split, others_bps: Mapping[Hop, float], capacity_bps: Mapping[Hop, float]
) -> int:
    """Hops that both paths use carry the same whatever the share, and are left out."""
    main, backup = (
        [(others_bps[hop], capacity_bps[hop]) for hop in path if hop not in other]
        for path, other in ((split.main, split.backup), (split.backup, split.main))
    )

    def loads(step: int) -> tuple[float, float]:
        moved_bps = split.rate_bps * split.steps[step]
        return (
            max((bps + split.rate_bps - moved_bps) / capacity for bps, capacity in main),
            max((bps + moved_bps) / capacity for bps, capacity in backup),
        )

    def has_tipped(step: int) -> bool:
        on_main, on_backup = loads(step)
        return on_backup >= on_main

    tipped = bisect_left(range(len(split.steps) - 1), True, key=has_tipped)
    best = min(max(tipped - 1, 0), tipped, key=lambda step: max(loads(step)))
    return best if max(loads(best)) < _A_GAIN * max(loads(split.step)) else split.step
