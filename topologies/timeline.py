"""The script of a run: what happens to each hop, and when. Times are seconds of run time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from topologies.modems import Modem
from topologies.network import Hop


class LinkState(StrEnum):
    UP = "up"
    DOWN = "down"  # the carrier is lost
    CUT = "cut"  # frames vanish, and nothing says so


@dataclass(frozen=True, slots=True)
class Change:
    """News about one hop. What is None stays as it was."""

    at_s: float
    hop: Hop
    capacity_bps: float | None = None
    state: LinkState | None = None
    level_dbm: float | None = None


def in_order(changes: Iterable[Change]) -> tuple[Change, ...]:
    """Changes at the same instant keep their order, so the last one given wins."""
    return tuple(sorted(changes, key=lambda change: change.at_s))


def follow_levels(
    hop: Hop, modem: Modem, times_s: NDArray[np.float64], levels_dbm: NDArray[np.float64]
) -> Iterator[Change]:
    """A change for each new signal level, with a capacity wherever the mode changes too."""
    capacities = modem.capacities_bps(levels_dbm)
    new_mode = np.diff(capacities, prepend=modem.best_bps) != 0
    new_level = np.concatenate(([True], levels_dbm[1:] != levels_dbm[:-1]))
    for i in np.flatnonzero(new_level):
        yield Change(
            float(times_s[i]),
            hop,
            capacity_bps=float(capacities[i]) if new_mode[i] else None,
            level_dbm=float(levels_dbm[i]) if np.isfinite(levels_dbm[i]) else None,
        )
