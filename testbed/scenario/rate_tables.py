"""Reads each service's `rate_table`, and puts its rows into the scenario as `rates`.

A saved scenario therefore needs no file beside it. A cell has a unit, or takes that of its heading.
"""

import re
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from testbed.scenario.document import Document
from testbed.scenario.format import ScenarioFile
from testbed.scenario.traffic_format import MAX_RATE_STEPS, RateStepEntry
from topologies import units
from topologies.errors import BadInput
from topologies.importers import numerals
from topologies.tables import MISSING, Table, is_total, read_table

_HEADING = re.compile(
    r"(?P<at>t|at|time|run time)|(?P<reverse_rate>reverse(?: rate)?)|(?P<rate>rate)", re.IGNORECASE
)
_UNITS = {"seconds": "s", "minutes": "min", "hours": "h"}


class _Column(NamedTuple):
    key: str
    unit: str | None


def _column(heading: str) -> _Column | None:
    """Reads a heading such as `t`, `time (min)`, `mbit`, `Rate [Mbps]` or `reverse_mbit`."""
    words = " ".join(re.sub(r"[_()\[\],-]", " ", heading).split())
    named = next(
        (m for n in (2, 1) if (m := _HEADING.fullmatch(" ".join(words.split()[:n])))), None
    )
    key, unit = (str(named.lastgroup), words[named.end() :].strip()) if named else (None, words)
    if (
        key in ("at", None)
        and (time_unit := _UNITS.get(unit.lower(), unit.lower())) in units.TIME.units
    ):
        return _Column("at", time_unit)
    # In capitals a B may mean bytes, unless the unit is spelt out.
    unit = unit.lower() if "bit" in unit.lower() or unit.islower() else unit
    if key != "at" and unit in units.RATE.units:
        return _Column(key or "rate", unit)
    return _Column(key, "s" if key == "at" else None) if key and not unit else None


def _columns(table: Table) -> dict[int, _Column]:
    found = {i: column for i, each in enumerate(table.header.cells) if (column := _column(each))}
    keys = [column.key for column in found.values()]
    if "at" not in keys or len(set(keys)) < max(len(keys), 2):
        raise table.fault(
            table.header,
            "a table of rates has one column `t` for the run time in seconds, "
            "and one or both of `mbit` and `reverse_mbit`",
        )
    return found


def _quantity(cell: str, unit: str | None, mark: numerals.Decimal | None) -> str:
    number = numerals.plain(cell, mark)
    return number + unit if unit and re.fullmatch(r"[-+\d.eE]+", number) else number


def read_rates(path: Path) -> list[dict[str, str]]:
    table = read_table(path, lambda heading: _column(heading) is not None)
    columns, steps, last_s = _columns(table), [], -1.0
    mark = numerals.decimal_mark((row(i) for row in table.rows for i in columns), ())
    for row in table.rows:
        filled = [i for i in columns if row(i).casefold() not in MISSING]
        if not filled or any(map(is_total, row.cells)):
            continue
        try:
            step = {columns[i].key: _quantity(row(i), columns[i].unit, mark) for i in filled}
            at_s = RateStepEntry.model_validate(step).at
        except ValidationError as error:
            first = error.errors()[0]
            cause = first.get("ctx", {}).get("error", "the row needs a time and a rate")
            raise table.fault(row, str(cause)) from error
        except ValueError as error:
            raise table.fault(row, f"{error}; write it without the comma") from error
        if at_s <= last_s:
            raise table.fault(row, f"the time {step['at']} is not later than the one above it")
        steps.append(step)
        last_s = at_s
    if not 0 < len(steps) <= MAX_RATE_STEPS:
        raise BadInput(f"{path}: a table of rates has from 1 to {MAX_RATE_STEPS:,} rows")
    return steps


def expand_rate_tables(document: Document, file: ScenarioFile, folder: Path) -> ScenarioFile:
    tabled = {i: entry.rate_table for i, entry in enumerate(file.traffic) if entry.rate_table}
    for i, name in tabled.items():
        with document.blaming(*(at := ("traffic", i, "rate_table"))):
            document.put(("traffic", i, "rates"), read_rates(folder / name), document.place(at))
        del document.data["traffic"][i]["rate_table"]
    return document.validate(ScenarioFile, document.data) if tabled else file
