"""sweep.json, version 1. docs/sweeps.md explains each field.

`points` averages the finished runs of each point over their seeds. Availability and outage minutes
a year are given only if every run covers at least a day of weather.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Literal

from pydantic import BaseModel

from testbed.comparison.merit import RankedBy
from testbed.results.estimates import Estimate, estimate
from testbed.results.series import csv_text
from testbed.sweeps.grid import Run, RunFigures, ServiceFigures
from topologies.network import LinkMetric
from topologies.units import MINUTES_A_YEAR

LONG_WEATHER_S = 86_400
_MAX_BLAMED = 10


class ServiceSummary(BaseModel):
    delivered: Estimate | None
    goodput_mbit: Estimate | None = None
    availability: Estimate | None
    nines: float | None
    outage_minutes_a_year: Estimate | None


class Blame(BaseModel):
    link: str
    share: float
    outage_minutes_a_year: float | None


class Point(BaseModel):
    scheme: str
    values: dict[str, str]
    metric: LinkMetric | None = None
    weather_speed: float | None = None
    runs: int
    delivered: Estimate | None
    goodput_mbit: Estimate | None = None
    longest_gap_ms: Estimate | None
    switches: Estimate
    services: dict[str, ServiceSummary]
    blame: list[Blame]
    warnings: list[str]


class Failure(BaseModel):
    scheme: str
    values: dict[str, str]
    seed: int
    cause: str


class Sweep(BaseModel):
    version: int = 1
    mode: Literal["live", "simulated"]
    scenario: str
    command: str
    code: str | None = None
    """The digest of the Rainfade that played every run. Earlier releases did not record it."""
    metric: LinkMetric | None = None
    """The link metric. It is None if the points differ in it, and in the first release's files."""
    ranked_by: RankedBy = "delivered"
    notes: list[str] = []
    runs: int
    finished: int
    points: list[Point]
    failures: list[Failure]


def _mean_of(values: Iterable[float | None]) -> Estimate | None:
    known = [each for each in values if each is not None]
    return estimate(known) if known else None


def points(runs: Sequence[Run], figures: Mapping[str, RunFigures]) -> Iterator[Point]:
    """Yields a summary of each point that has a finished run.

    Runs are taken in the grid's order, so the figures do not depend on which finished first.
    """
    for (scheme, values), group in groupby(runs, lambda run: (run.scheme, run.values)):
        point_runs = list(group)
        if not (done := [figures[run.key] for run in point_runs if run.key in figures]):
            continue
        is_long = min(run.weather_s for run in done) >= LONG_WEATHER_S
        gaps_ms = ([s.longest_gap_ms for s in run.services.values()] for run in done)
        yield Point(
            scheme=scheme,
            values=dict(values),
            metric=point_runs[0].metric,
            weather_speed=point_runs[0].weather_speed,
            runs=len(done),
            delivered=_mean_of(run.delivered for run in done),
            goodput_mbit=_mean_of(run.goodput_mbit for run in done),
            longest_gap_ms=_mean_of(max(filter(None, each), default=None) for each in gaps_ms),
            switches=estimate([sum(s.switches for s in run.services.values()) for run in done]),
            services={name: _service(name, done, is_long) for name in done[0].services},
            blame=_blame(done, is_long),
            warnings=list(dict.fromkeys(each for run in done for each in run.warnings)),
        )


def _service(name: str, done: Sequence[RunFigures], is_long: bool) -> ServiceSummary:
    played = [(run.services[name], run.played_s) for run in done if name in run.services]
    outage_share = _mean_of(
        min(s.outage_s / span_s, 1) for s, span_s in played if is_long and s.outage_s is not None
    )
    return ServiceSummary(
        delivered=_mean_of(service.delivered for service, _ in played),
        goodput_mbit=_mean_of(service.goodput_mbit for service, _ in played),
        availability=outage_share.times(-1, plus=1) if outage_share else None,
        nines=round(abs(math.log10(outage_share.mean)), 2)
        if outage_share and outage_share.mean
        else None,
        outage_minutes_a_year=outage_share.times(MINUTES_A_YEAR) if outage_share else None,
    )


def _blame(done: Sequence[RunFigures], is_long: bool) -> list[Blame]:
    lost = sum((Counter(run.lost_by_link) for run in done), Counter[str]())
    to_minutes_a_year = MINUTES_A_YEAR / sum(run.played_s for run in done)
    return [
        Blame(
            link=link,
            share=packets / lost.total(),
            outage_minutes_a_year=to_minutes_a_year
            * sum(run.outage_s_by_link.get(link, 0) for run in done)
            if is_long
            else None,
        )
        for link, packets in lost.most_common(_MAX_BLAMED)
    ]


def runs_csv(runs: Sequence[Run], figures: Mapping[str, RunFigures]) -> str:
    headings = ["service", *ServiceFigures.model_fields]
    rows = [
        [run.scheme, *run.values.values(), run.seed, name, *service.model_dump().values()]
        for run in runs
        if run.key in figures
        for name, service in figures[run.key].services.items()
    ]
    return csv_text([["scheme", *runs[0].values, "seed", *headings], *rows])
