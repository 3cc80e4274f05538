"""comparison.json, version 1, and the report beside it. docs/results.md explains each field."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel

from testbed.comparison.bound import Bound
from testbed.results import drawing, wording
from testbed.results.folder import Outcome, write_files
from testbed.results.format import Metrics
from testbed.results.report import template, time_axis
from testbed.results.series import SeriesKey
from topologies.errors import some


class Entry(BaseModel):
    rank: int
    scheme: str
    folder: str
    complete: bool
    delivered: float | None
    worst_service: str | None
    worst_delivered: float | None
    longest_gap_ms: float | None
    switches: int
    metrics: Metrics
    passed: bool
    warnings: list[str]


class Comparison(BaseModel):
    version: int = 1
    mode: Literal["live", "simulated"]
    scenario: str
    best_possible: float | None
    schemes: list[Entry]


HEADINGS = (
    "Rank",
    "Scheme",
    "Delivered",
    "Worst service",
    "Longest gap",
    "Switches",
    "Lmax",
    "Lave",
    "Unserved",
)


def rank(
    outcomes: Mapping[str, Outcome], folders: Mapping[str, str], bound: Bound | None
) -> Comparison:
    """By the share delivered. Equal shares have one rank, and an incomplete run comes last."""

    def merit(label: str) -> tuple[bool, float]:
        results = outcomes[label].results
        return results.complete, results.delivered or 0

    entries = []
    for label in sorted(outcomes, key=merit, reverse=True):
        results = outcomes[label].results
        services = results.services.values()
        sending = {
            name: each.delivered or 0
            for name, each in results.services.items()
            if each.sent_packets
        }
        worst = min(sending, key=sending.__getitem__, default=None)
        entries.append(
            Entry(
                rank=1 + sum(merit(other) > merit(label) for other in outcomes),
                scheme=label,
                folder=folders[label],
                complete=results.complete,
                delivered=results.delivered,
                worst_service=worst,
                worst_delivered=sending[worst] if worst else None,
                longest_gap_ms=max(
                    filter(None, (s.longest_gap_ms for s in services)), default=None
                ),
                switches=sum(each.switches for each in services),
                metrics=results.metrics,
                passed=results.passed,
                warnings=results.fidelity.warnings,
            )
        )
    return Comparison(
        mode=results.mode,
        scenario=results.scenario,
        best_possible=bound.delivered if bound else None,
        schemes=entries,
    )


def cells(entry: Entry) -> list[str]:
    """In the order of HEADINGS."""
    metrics = entry.metrics
    return [
        str(entry.rank) if entry.complete else "incomplete",
        entry.scheme,
        wording.percent(entry.delivered),
        wording.percent(entry.worst_delivered),
        wording.milliseconds(entry.longest_gap_ms),
        str(entry.switches),
        *("-" if load is None else f"{load:.2f}" for load in (metrics.l_max, metrics.l_ave)),
        "-" if metrics.unserved is None else f"{100 * metrics.unserved:.2f} %",
    ]


def verdict(comparison: Comparison) -> str:
    winners = [entry for entry in comparison.schemes if entry.rank == 1]
    if not winners[0].complete or winners[0].delivered is None:
        return "There is nothing to compare."
    names = some([entry.scheme for entry in winners], 4)
    return f"Best: {names}, with {wording.percent(winners[0].delivered)}. {_bound_text(comparison)}"


def _bound_text(comparison: Comparison) -> str:
    if comparison.best_possible is None:
        return "There is no best possible figure, since the traffic has no set rate."
    best = wording.percent(comparison.best_possible)
    return f"The best routing at each moment would deliver {best}."


def save(
    comparison: Comparison, outcomes: Mapping[str, Outcome], bound: Bound | None, folder: Path
) -> None:
    end_s = max(each.results.played_s for each in outcomes.values())
    lanes = [
        _lane(entry.scheme, outcomes[entry.scheme], bound, end_s)
        for entry in comparison.schemes
        if outcomes[entry.scheme].series.times_s.size and entry.delivered is not None
    ]
    report = template("comparison.html.jinja").render(
        comparison=comparison,
        headings=HEADINGS,
        rows=[(entry, cells(entry)) for entry in comparison.schemes],
        verdict=verdict(comparison),
        gaps=drawing.log_bars(
            {e.scheme: e.longest_gap_ms for e in comparison.schemes if e.longest_gap_ms}
        ),
        words=wording,
        lanes=lanes,
        moments=time_axis(end_s) if lanes else [],
        drawing=drawing,
    )
    json = comparison.model_dump_json(indent=1) + "\n"
    write_files(folder, {"comparison.json": json, "report.html": report})


def _lane(label: str, outcome: Outcome, bound: Bound | None, end_s: float) -> drawing.Lane:
    results, series = outcome.results, outcome.series
    sent, received = (
        np.sum(
            [series.values[SeriesKey("service", name, "", metric)] for name in results.services], 0
        )
        for metric in ("sent_mbit", "received_mbit")
    )
    top_mbit = 1.25 * max(sent.max(), 0.001)
    lane = drawing.Lane(label, wording.percent(results.delivered), end_s, top_mbit)
    starts_s = [0.0, *series.times_s]
    if results.delivered != 1:
        lane.draw("lost", starts_s, [*sent, 0])
    lane.draw("role0", starts_s, [*received, 0])
    if bound:
        lane.draw("capacity", *drawing.thinned(bound.starts_s, bound.mbits, end_s), filled=False)
    return lane
