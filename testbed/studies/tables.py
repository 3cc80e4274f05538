"""What a study yields: tables of means over seeds, each with its confidence interval."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from typing import Literal, NamedTuple

from pydantic import BaseModel
from scipy.special import stdtrit


class Cell(NamedTuple):
    table: str
    row: str
    column: str


Trial = dict[Cell, float]
"""One seed's figures."""


class Estimate(BaseModel):
    mean: float
    margin: float | None
    """Half of the 95 % confidence interval, by Student's t. One seed gives none."""
    published: float | None = None

    def __str__(self) -> str:
        digits = max(2 - math.floor(math.log10(max(abs(self.mean), 0.1))), 0)
        text = f"{self.mean:.{digits}f}"
        if self.margin is not None:
            text += f" \N{PLUS-MINUS SIGN}{self.margin:.{digits}f}"
        return text if self.published is None else f"{text} [{self.published:g}]"


class Study(BaseModel):
    study: str
    mode: Literal["simulated"] = "simulated"
    seeds: int
    tables: dict[str, dict[str, dict[str, Estimate]]]
    """By title, row and column."""


def estimate(values: Sequence[float], published: float | None = None) -> Estimate:
    n = len(values)
    margin = stdtrit(n - 1, 0.975) * stdev(values) / math.sqrt(n) if n > 1 else None
    return Estimate(mean=fmean(values), margin=margin, published=published)


def tabulate(name: str, trials: Sequence[Trial], published: Mapping[Cell, float]) -> Study:
    study = Study(study=name, seeds=len(trials), tables={})
    for cell in dict.fromkeys(cell for trial in trials for cell in trial):
        row = study.tables.setdefault(cell.table, {}).setdefault(cell.row, {})
        values = [trial[cell] for trial in trials if cell in trial]
        row[cell.column] = estimate(values, published.get(cell))
    return study
