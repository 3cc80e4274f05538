"""comparison.json, version 1. docs/results.md explains each field."""

from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel, Field

from testbed.comparison.bound import Bound
from testbed.results import wording
from testbed.results.folder import Outcome
from testbed.results.format import Metrics
from testbed.results.series import thinned
from topologies.errors import some


class Entry(BaseModel):
    rank: int
    scheme: str
    folder: str = Field(pattern=r"^[\w-]+$")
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
    command: str
    best_possible: float | None
    schemes: list[Entry] = Field(min_length=1)
    best_possible_mbit: list[tuple[float, float]]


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
    outcomes: Mapping[str, Outcome], folders: Mapping[str, str], bound: Bound | None, command: str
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
    steps = thinned(bound.starts_s, bound.mbits, results.duration_s) if bound else ([], [])
    return Comparison(
        command=command,
        best_possible_mbit=[(round(t, 3), round(mbit, 3)) for t, mbit in zip(*steps, strict=True)],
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
    winners = [entry for entry in comparison.schemes if entry.rank == comparison.schemes[0].rank]
    if not winners[0].complete or winners[0].delivered is None:
        return "There is nothing to compare."
    names = some([entry.scheme for entry in winners], 4)
    return f"Best: {names}, with {wording.percent(winners[0].delivered)}. {_bound_text(comparison)}"


def _bound_text(comparison: Comparison) -> str:
    if comparison.best_possible is None:
        return "There is no best possible figure, since the traffic has no set rate."
    best = wording.percent(comparison.best_possible)
    return f"The best routing at each moment would deliver {best}."
