"""The script of a run: what happens to each directed link, and when, in seconds of run time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum, StrEnum

import numpy as np
from numpy.typing import NDArray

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
    """Yields a change for each directed link whenever the levels change the link's ACM mode.

    If `with_levels`, it also yields one whenever the level, rounded to 0.1 dB, changes.
    """
    assert link.modem
    capacities = link.modem.follow(levels_dbm, start_bps)
    changed = new_mode = capacities != np.concatenate(([start_bps], capacities[:-1]))
    rounded = levels_dbm.round(1)
    if with_levels:
        changed = new_mode | np.concatenate(([True], rounded[1:] != rounded[:-1]))
    for i in np.flatnonzero(changed).tolist():
        capacity_bps = float(capacities[i]) if new_mode[i] else None
        level_dbm = float(rounded[i]) if np.isfinite(rounded[i]) else None
        for dlink in dlinks:
            yield Change(
                float(times_s[i]),
                dlink,
                capacity_bps,
                level_dbm=level_dbm,
                cause=ChangeSource.WEATHER,
            )
