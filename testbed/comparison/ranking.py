"""comparison.json, version 1. docs/results.md explains each field.

`rank` reduces each played run to an `Entry`, and orders the entries. A `Comparison` holds one such
ranking for the scenario as written, and a second if it was also simulated at true speed.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, Field, model_validator

from testbed.comparison import merit
from testbed.comparison.bound import Bound
from testbed.comparison.lineup import Lineup
from testbed.comparison.losses import LossSplit, Yardsticks
from testbed.results.format import Metrics
from testbed.results.series import thinned
from testbed.results.summary import Outcome
from topologies.network import LinkMetric


class Entry(BaseModel):
    rank: int
    scheme: str
    folder: str = Field(pattern=r"^[\w-]+$")
    complete: bool
    failure: str | None = None
    delivered: float | None
    goodput_mbit: float | None = None
    loss: LossSplit | None = None
    avoided: float | None = None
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
    metric: LinkMetric | None = None
    """The common link metric. It is None in files of the first release, which had none."""
    ranked_by: merit.RankedBy = "delivered"
    weather_speed: float = Field(default=1, gt=0, allow_inf_nan=False)
    notes: list[str] = []
    best_possible: float | None
    best_possible_goodput_mbit: float | None = None
    at_true_speed: list[Entry] | None = None
    schemes: list[Entry] = Field(min_length=1)
    best_possible_mbit: list[tuple[float, float]]

    @model_validator(mode="after")
    def _both_rank_the_same_schemes(self) -> Self:
        if not {e.scheme for e in self.at_true_speed or ()} <= {e.scheme for e in self.schemes}:
            raise ValueError("at_true_speed has a scheme that schemes lacks")
        return self


class Played(NamedTuple):
    outcome: Outcome
    folder: str

    @property
    def was_interrupted(self) -> bool:
        return not (self.outcome.results.complete or self.outcome.results.failure)


def rank(
    lineup: Lineup,
    played: Mapping[str, Played],
    at_true_speed: Mapping[str, Played],
    bound: Bound | None,
    yardsticks: Yardsticks | None,
    command: str,
) -> Comparison:
    """Ranks the runs. Those at true speed are ranked only if none is missing.

    The ranking at true speed is shown first and names the winner, so a partial one would mislead.
    """
    by, notes = merit.ranked_by(lineup.first), list(lineup.notes)
    finished = [label for label, each in at_true_speed.items() if not each.was_interrupted]
    if len(finished) < len(lineup.at_true_speed):
        notes.append("The comparison ended before every scheme was simulated at true speed.")
        at_true_speed = {}
    results = next(iter(played.values())).outcome.results
    steps = thinned(bound.starts_s, bound.mbits, results.duration_s) if bound else ([], [])
    return Comparison(
        command=command,
        best_possible_mbit=[(round(t, 3), round(mbit, 3)) for t, mbit in zip(*steps, strict=True)],
        mode=results.mode,
        scenario=results.scenario,
        metric=lineup.metric,
        ranked_by=by,
        weather_speed=lineup.weather_speed,
        notes=notes,
        best_possible=bound.delivered if bound else None,
        best_possible_goodput_mbit=bound.goodput_mbit if bound else None,
        at_true_speed=_explained(_entries(at_true_speed, by), yardsticks) or None,
        schemes=_explained(_entries(played, by), yardsticks),
    )


def _entries(played: Mapping[str, Played], by: merit.RankedBy) -> list[Entry]:
    """Returns the entries, best first. Equal figures share a rank, and incomplete runs are last."""
    results = {label: each.outcome.results for label, each in played.items()}
    live = any(each.mode == "live" for each in results.values())
    entries: list[Entry] = []
    for complete in (True, False):
        figures = {
            label: getattr(each, by) or 0
            for label, each in results.items()
            if each.complete == complete
        }
        labels, ahead = sorted(figures, key=figures.__getitem__, reverse=True), len(entries)
        ranks = merit.ranks([figures[label] for label in labels], by, live)
        for label, place in zip(labels, ranks, strict=True):
            entries.append(_entry(ahead + place, label, played[label]))
    return entries


def _explained(entries: list[Entry], yardsticks: Yardsticks | None) -> list[Entry]:
    losses = {e.scheme: 1 - e.delivered for e in entries if e.complete and e.delivered is not None}
    for entry in entries:
        if yardsticks and (loss := losses.get(entry.scheme)) is not None:
            entry.loss = yardsticks.split(entry.scheme, loss)
            entry.avoided = yardsticks.avoided(loss, losses.get("none"))
    return entries


def _entry(place: int, label: str, played: Played) -> Entry:
    results = played.outcome.results
    streams = [(name, each) for name, s in results.services.items() for each in s.streams]
    shares = [(each.delivered, name) for name, each in streams if each.delivered is not None]
    worst = min(shares, key=lambda share: share[0], default=None)
    return Entry(
        rank=place,
        scheme=label,
        folder=played.folder,
        complete=results.complete,
        failure=results.failure,
        delivered=results.delivered,
        goodput_mbit=results.goodput_mbit,
        worst_service=worst[1] if worst else None,
        worst_delivered=worst[0] if worst else None,
        longest_gap_ms=max(filter(None, (s.longest_gap_ms for _, s in streams)), default=None),
        switches=sum(each.switches for each in results.services.values()),
        metrics=results.metrics,
        passed=results.passed,
        warnings=results.fidelity.warnings,
    )
