"""Chooses the series that a scenario names, and ranks the statistics of an interval.

In a wide table, a name is a heading. In a long one it is a link, with its sublink if it has two, as
`L1` or `L1_2`. It may also be the heading of the levels, and then means the rows of the link that
the scenario gives it to.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from topologies.errors import BadInput, some, unknown
from topologies.levels.headings import Kind, label_of, quantity_of
from topologies.levels.series import Key, LevelTable, Series
from topologies.tables import folded

PREFERRED: dict[Kind, tuple[str, ...]] = {
    "received": ("min", "", "mean", "max"),
    "transmitted": ("", "mean", "max", "min"),
}
"""The statistics, best first. The modem falls to the mode of an interval's lowest level."""
PLAYS_MINIMUM = "played each interval's minimum for all of it, so fades last longer than they did"


class UnknownSeries(BadInput):
    def __init__(self, name: str, fault: BadInput) -> None:
        super().__init__(str(fault))
        self.name = name


def named_series(
    tables: Sequence[LevelTable], names: Mapping[str, Sequence[str]], notes: list[str]
) -> dict[str, list[Series]]:
    """Returns the parts of each series. `names` gives the links that each name is used for."""
    found: dict[str, list[Series]] = {name: [] for name in names}
    known: list[str] = []
    for table in tables:
        choose = _from_long if table.layout.keys else _from_wide
        own = choose(table, names, known)
        for name, parts in own.items():
            found[name] += parts
        if table.unknown_zone:
            table.notes.append(
                f"took the times as UTC, although their heading says {table.unknown_zone}; say "
                "which zone that is with `time_zone`, such as Europe/Rome"
            )
        notes += [f"{table.top.name}: {note}" for note in table.notes if own]
    for name in (name for name, parts in found.items() if not parts):
        top, noun = tables[0].top, "series" if tables[0].layout.keys else "column"
        raise UnknownSeries(name, top.fault(top.header, unknown(noun, name, dict.fromkeys(known))))
    return found


def _from_wide(
    table: LevelTable, names: Mapping[str, Sequence[str]], known: list[str]
) -> dict[str, list[Series]]:
    top, index = table.top, dict[str, list[str]]()
    for heading in (top.header(i) for i in table.layout.values):
        index.setdefault(folded(heading), []).append(heading)
    known += filter(None, top.header.cells)
    chosen = {}
    for name in names:
        alike = index.get(folded(name), [])
        if len(found := [each for each in alike if each == name] or alike) > 1:
            cause = f"{len(found)} columns are named {name!r}"
            raise UnknownSeries(name, top.fault(top.header, cause))
        if found:
            chosen[name] = found[0]
    wanted = set(chosen.values())
    series = table.read(lambda key: key.heading in wanted) if chosen else []
    by_heading = {each.key.heading: each for each in series}
    return {name: [by_heading[each]] for name, each in chosen.items() if each in by_heading}


def _from_long(
    table: LevelTable, names: Mapping[str, Sequence[str]], known: list[str]
) -> dict[str, list[Series]]:
    headings = {folded(table.top.header(i)) for i in table.layout.values} & set(map(folded, names))
    labels = set(map(label_of, names))
    series = table.read(
        lambda key: (
            (folded(key.heading) in headings and not _is_other(key))
            or (_is_received(key) and not labels.isdisjoint(_labels(key)))
        )
    )
    keys = (*(each.key for each in series), *table.unwanted)
    known += [(key.owner or key.name).replace(" ", "_") for key in keys]
    by_label: dict[str, list[Series]] = {}
    for each in series:
        for label in _labels(each.key):
            by_label.setdefault(label, []).append(each)
    found = {}
    for name, links in names.items():
        if folded(name) in headings:
            column = [each for each in series if folded(each.key.heading) == folded(name)]
            own = [each for each in column if label_of(links[0]) in _labels(each.key)]
            parts = own if own and len(set(links)) == 1 else column
            if len(parts) < len(column):
                table.notes.append(f"took only the rows of {links[0]} from the column {name!r}")
        else:
            parts = [each for each in by_label.get(label_of(name), ()) if _is_received(each.key)]
        parts = _best(parts, table)
        owners = sorted({each.key.name for each in parts})
        if len(owners) > 1 and folded(name) in headings and not _share_a_time(parts):
            table.notes.append(
                f"took the column {name!r} for one series, as no time repeats; if its rows are for "
                "several links or directions, give each its own in `columns`, from: "
                + ", ".join(each.replace(" ", "_") for each in owners)
            )
        elif len(owners) > 1:
            cause = (
                f"{name!r} has the levels of {len(owners)} links or directions; give each link its "
                f"own in `columns`, from: {some([each.replace(' ', '_') for each in owners])}"
            )
            raise UnknownSeries(name, table.top.fault(table.top.header, cause))
        found[name] = parts
    return found


def _share_a_time(parts: Sequence[Series]) -> bool:
    times_s = np.concatenate([np.unique(each.times_s) for each in parts])
    return len(np.unique(times_s)) < len(times_s)


def _labels(key: Key) -> set[str]:
    sublink = " ".join(key.of("sublink"))
    links = [*key.of("link", "id"), *(() if key.owner else key.of("metric"))]
    texts = (key.name, key.owner, *links, *(f"{link} {sublink}" for link in links))
    return set(map(label_of, texts))


def _described(key: Key) -> str:
    return " ".join((key.heading, *key.of("metric")))


def _is_other(key: Key) -> bool:
    """Returns whether a row's metric is something else than a received level."""
    return bool(key.of("metric") and key.owner) and not _is_received(key)


def _is_received(key: Key) -> bool:
    quantities = [quantity_of(each) for each in (key.heading, *key.of("metric"))]
    kinds = {each.kind for each in quantities} - {None}
    is_bare = not (kinds or (key.of("metric") and key.owner))
    return (is_bare or kinds == {"received"}) and not any(each.is_other for each in quantities)


def _best(parts: list[Series], table: LevelTable) -> list[Series]:
    ranks = [PREFERRED["received"].index(quantity_of(_described(x.key)).statistic) for x in parts]
    best = min(ranks, default=None)
    if best == 0 and PLAYS_MINIMUM not in table.notes:
        table.notes.append(PLAYS_MINIMUM)
    return [each for each, rank in zip(parts, ranks, strict=True) if rank == best]
