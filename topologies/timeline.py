"""The script of a run: what happens to each hop, and when. Times are seconds of run time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum, StrEnum

import numpy as np
from numpy.typing import NDArray

from topologies.network import DirectedLink, Link


class LinkState(StrEnum):
    UP = "up"
    DOWN = "down"  # the carrier is lost
    CUT = "cut"  # frames vanish, and nothing says so
    OBSCURED = "obscured"  # a cut of an optical link, by fog


class Cause(IntEnum):
    """What changes a hop. Each cause keeps its own state, and `RadioStatus` combines them."""

    EVENT = 0  # in the scenario, or by hand
    WEATHER = 1  # rain, fog and measured levels set a capacity, and obscurations a state
    DASHBOARD_CELL = 2  # an infinite capacity means that the cell has left the hop


@dataclass(frozen=True, slots=True)
class Change:
    """A change in what one cause does to one hop. What is None stays as it was."""

    at_s: float
    dlink: DirectedLink
    capacity_bps: float | None = None
    state: LinkState | None = None
    level_dbm: float | None = None
    costed_out: bool | None = None
    """By the operator, who wants routing to keep off the link."""
    cause: Cause = Cause.EVENT


def in_order(changes: Iterable[Change]) -> tuple[Change, ...]:
    """Changes at the same instant keep their order, so of one cause the last given wins."""
    return tuple(sorted(changes, key=lambda change: change.at_s))


def follow_levels(
    link: Link,
    dlinks: Sequence[DirectedLink],
    times_s: NDArray[np.float64],
    levels_dbm: NDArray[np.float64],
    start_bps: float,
    with_levels: bool,
) -> Iterator[Change]:
    """A change wherever the mode changes, and `with_levels`, wherever the level does by 0.1 dB."""
    assert link.modem
    capacities = link.modem.follow(levels_dbm, start_bps)
    told = new_mode = capacities != np.concatenate(([start_bps], capacities[:-1]))
    rounded = levels_dbm.round(1)
    if with_levels:
        told = new_mode | np.concatenate(([True], rounded[1:] != rounded[:-1]))
    for i in np.flatnonzero(told).tolist():
        capacity_bps = float(capacities[i]) if new_mode[i] else None
        level_dbm = float(rounded[i]) if np.isfinite(rounded[i]) else None
        for dlink in dlinks:
            yield Change(
                float(times_s[i]), dlink, capacity_bps, level_dbm=level_dbm, cause=Cause.WEATHER
            )
