"""The script of a run: what happens to each directed link, and when, in seconds of run time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum, StrEnum

import numpy as np
from numpy.typing import NDArray

from topologies.impairments import ImpairmentChange
from topologies.network import DirectedLink, Link


class LinkState(StrEnum):
    UP = "up"
    DOWN = "down"  # the carrier is lost
    CUT = "cut"  # frames are lost silently, while the carrier stays up
    OBSCURED = "obscured"  # fog has cut an FSO link


class ChangeSource(IntEnum):
    """The source of a change. Each cause keeps its own state, and `RadioStatus` combines them."""

    EVENT = 0  # an event in the scenario, or a user's command
    WEATHER = 1  # rain, fog and measured levels set a capacity, and obscurations a state
    DASHBOARD_CELL = 2  # an infinite capacity means that the cell has left the link


@dataclass(frozen=True, slots=True)
class Change:
    """A change in one cause's effect on one directed link. A field that is None is unchanged."""

    at_s: float
    dlink: DirectedLink
    capacity_bps: float | None = None
    state: LinkState | None = None
    level_dbm: float | None = None
    costed_out: bool | None = None
    """Whether the operator has costed the link out, so that routing avoids it."""
    cause: ChangeSource = ChangeSource.EVENT
    impairment: ImpairmentChange | None = None


def in_order(changes: Iterable[Change]) -> tuple[Change, ...]:
    """Sorts changes by time. Ties keep their order, so for one cause the last given wins."""
    return tuple(sorted(changes, key=lambda change: change.at_s))


def follow_levels(
    link: Link,
    dlinks: Sequence[DirectedLink],
    times_s: NDArray[np.float64],
    levels_dbm: NDArray[np.float64],
    start_bps: float,
    with_levels: bool,
) -> Iterator[Change]:
    """Yields the changes that these levels cause on a link with one modem."""
    assert link.modem
    capacities = link.modem.follow(levels_dbm, start_bps)
    return changes_of(dlinks, times_s, capacities, levels_dbm, start_bps, with_levels)


def changes_of(
    dlinks: Sequence[DirectedLink],
    times_s: NDArray[np.float64],
    capacities: NDArray[np.float64],
    levels_dbm: NDArray[np.float64],
    start_bps: float,
    with_levels: bool,
) -> Iterator[Change]:
    """Yields a change for each directed link whenever the capacity changes.

    If `with_levels`, it also yields one whenever the level, rounded to 0.1 dB, changes.
    """
    changed = new_mode = capacities != np.concatenate(([start_bps], capacities[:-1]))
    rounded = levels_dbm.round(1)
    if with_levels:
        changed = new_mode | np.concatenate(([True], rounded[1:] != rounded[:-1]))
    columns = (each[changed].tolist() for each in (times_s, capacities, new_mode, rounded))
    for at_s, bps, is_new, dbm in zip(*columns, strict=True):
        capacity_bps, level_dbm = bps if is_new else None, dbm if math.isfinite(dbm) else None
        for dlink in dlinks:
            yield Change(at_s, dlink, capacity_bps, None, level_dbm, None, ChangeSource.WEATHER)
