"""study.json: a study's tables, in which each cell is a mean over seeds."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from pydantic import BaseModel

from testbed.results.estimates import Estimate, estimate


class Cell(NamedTuple):
    table: str
    row: str
    column: str


Trial = dict[Cell, float]
"""One seed's figures."""

Tables = dict[str, dict[str, dict[str, Estimate]]]
"""Estimates, keyed by the table's title, then by row, then by column."""


class Headline(BaseModel):
    """The column that a report leads with."""

    table: str
    column: str
    subject: str


class Study(BaseModel):
    version: int = 1
    study: str
    mode: Literal["simulated"] = "simulated"
    command: str
    seeds: int
    failures: list[str]
    headline: Headline
    tables: Tables

    @property
    def headline_figures(self) -> dict[str, Estimate]:
        rows, column = self.tables.get(self.headline.table, {}), self.headline.column
        return {label: row[column] for label, row in rows.items() if column in row}

    @property
    def answer(self) -> str:
        if not (figures := self.headline_figures):
            return "No seed has finished."
        low, high = (pick(figures, key=lambda label: figures[label].mean) for pick in (min, max))

        def describe(label: str) -> str:
            mean, published = figures[label].mean, figures[label].published
            beside = "" if published is None else f", where the paper has {published:g}"
            return f"{Estimate(mean=mean, margin=None)} ({label}{beside})"

        return f"{self.headline.subject}: from {describe(low)} to {describe(high)}."

    def cells(self, title: str) -> tuple[list[str], list[list[str]]]:
        """Returns the headings and the rows of a table."""
        rows = self.tables[title]
        columns = list(dict.fromkeys(column for row in rows.values() for column in row))
        return ["", *columns], [
            [label, *(str(row.get(column, "-")) for column in columns)]
            for label, row in rows.items()
        ]


def tabulate(trials: Sequence[Trial], published: Mapping[Cell, float]) -> Tables:
    tables: Tables = {}
    for cell in dict.fromkeys(cell for trial in trials for cell in trial):
        row = tables.setdefault(cell.table, {}).setdefault(cell.row, {})
        values = [trial[cell] for trial in trials if cell in trial]
        row[cell.column] = estimate(values, published.get(cell))
    return tables
