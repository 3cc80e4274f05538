"""Reads the measured levels that come with a network, and matches them to its links."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from topologies.importers.hints import Hints
from topologies.importers.survey import Survey
from topologies.tables import folded
from topologies.weather.measured import Levels, end_of, open_levels, read_levels


@dataclass(frozen=True)
class LinkLevels:
    columns: tuple[str, str]
    """The columns of `Levels` for the direction from the link's first end, and for the reverse."""
    clear_dbm: float
    """The level that the weaker direction usually receives under a clear sky."""
    tx_power_dbm: float | None = None
    """The power that the link usually transmits, if that was measured."""


@dataclass(frozen=True)
class MatchedLevels:
    levels: Levels
    """Only the columns that `links` use."""
    links: dict[str, LinkLevels]
    """The links that have levels, by `Span.label`."""


def match_levels(
    survey: Survey, received: Sequence[Path], transmitted: Sequence[Path], hints: Hints
) -> MatchedLevels | None:
    """Returns the levels of the network's own file and of these files, or None if there is none."""
    wanted = {s.label: [f"{s.label}_1", f"{s.label}_2", s.label] for s in survey.spans}
    if received:
        names = [name for each in wanted.values() for name in each]
        table = open_levels(received[0], names, hints.encoding)
        headings = set(map(folded, table.header.cells))
        levels = read_levels(table, [n for n in names if folded(n) in headings], hints.dates)
    elif own := survey.measurements:
        columns = {
            f"{span.label}_{i}": own.received_dbm[each]
            for span in survey.spans
            for i, each in enumerate(span.sublinks, 1)
        }
        levels = Levels(own.times_s, columns, end_of(own.times_s))
    else:
        return None
    known = {name: each for name, each in levels.columns_dbm.items() if not np.isnan(each).all()}
    links = {}
    for label, names in wanted.items():
        if found := [name for name in names if name in known][:2]:
            clear_dbm = min(float(np.nanpercentile(known[name], 75)) for name in found)
            links[label] = LinkLevels((found[0], found[-1]), clear_dbm)
    used = {name: known[name] for each in links.values() for name in each.columns}
    return MatchedLevels(Levels(levels.times_s, used, levels.end_s), links)
