"""From a file's weather and events to the script that the radios play."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from testbed.scenario.document import Document
from testbed.scenario.format import EventEntry, WeatherEntry
from topologies.errors import BadInput
from topologies.instants import instant_text, parse_instant
from topologies.measured import Levels, open_levels, read_levels
from topologies.network import Network
from topologies.timeline import Change, follow_levels


@dataclass(frozen=True)
class Weather:
    changes: list[Change] = field(default_factory=list)
    duration_s: float | None = None
    levels: Levels | None = None
    notes: list[str] = field(default_factory=list)


def event_changes(event: EventEntry, network: Network) -> list[Change]:
    hops = network.hops_of(event.link, event.src)
    return [Change(event.at, hop, event.capacity, event.state) for hop in hops]


def build_weather(
    document: Document, entry: WeatherEntry, network: Network, folder: Path
) -> Weather:
    measured, at = entry.measured, ("weather", "measured")
    columns = list(dict.fromkeys(name for pair in measured.columns.values() for name in pair))
    with document.blaming(*at, "file"):
        table = open_levels(folder / measured.file, columns)
    for name, pair in measured.columns.items():
        with document.blaming(*at, "columns", name):
            if not network.link(name).modem:
                raise BadInput(f"the link {name} has no `radio`, so no level can set its capacity")
            for column in pair:
                table.column(column)
    with document.blaming(*at, "file"):
        whole = read_levels(table, columns, measured.dates)

    start_s, end_s = _window(document, entry, whole)
    levels = whole.window(start_s, end_s, measured.missing)
    times_s = (levels.times_s - start_s) / entry.speed
    changes: list[Change] = []
    for name, pair in measured.columns.items():
        link = network.links[name]
        assert link.modem
        for hop, column in zip(link.hops, pair, strict=True):
            changes += follow_levels(
                hop, link.modem, times_s, levels.filled(column, measured.missing)
            )
    empty = [name for name, values in levels.columns_dbm.items() if np.isnan(values).all()]
    taken_as = "an outage" if measured.missing == "outage" else "a clear sky"
    notes = [f"no sample in column {', '.join(empty)}: taken as {taken_as}"] if empty else []
    return Weather(changes, (end_s - start_s) / entry.speed, levels, notes)


def _window(document: Document, entry: WeatherEntry, levels: Levels) -> tuple[float, float]:
    first_s, last_s = float(levels.times_s[0]), levels.end_s
    bounds = []
    for key, text, default_s in (("from", entry.start, first_s), ("to", entry.end, last_s)):
        try:
            bounds.append(parse_instant(text, entry.measured.dates) if text else default_s)
        except ValueError as error:
            raise document.fault(("weather", key), str(error)) from error
        if not first_s <= bounds[-1] <= last_s:
            span = f"{instant_text(first_s)} to {instant_text(last_s)}"
            raise document.fault(("weather", key), f"the measurements cover only {span}")
    if bounds[0] >= bounds[1]:
        raise document.fault(("weather", "to"), "the weather must end after it starts")
    return bounds[0], bounds[1]
