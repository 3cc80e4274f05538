"""A comparison in words and tables, for the terminal and for the report alike.

The functions take a saved `Comparison`, and return plain text. If it has a ranking at true speed,
that ranking comes first and decides the verdict.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from testbed.comparison import merit
from testbed.comparison.ranking import Comparison, Entry
from testbed.comparison.true_speed import speed_text
from testbed.results import wording
from topologies.errors import some

HEADINGS = (
    "Rank",
    "Scheme",
    "Delivered",
    "Goodput",
    "Worst service",
    "Longest gap",
    "Switches",
    "Lmax",
    "Lave",
    "Unserved",
)


LOSS_HEADINGS = "Scheme", "Lost", "Unavoidable", "Path choice", "Reaction", "Avoidable loss avoided"
LOSS_METHOD = (
    "Losses are shares of all packets. The unavoidable part is computed, and path choice is what "
    "the scheme would lose beyond that with no reaction time, as simulated. Avoidable loss is what "
    "`none` loses beyond the unavoidable."
)
_WHY_ABOVE_THE_OPTIMUM = (
    "That is less, because it bears labels, serves the critical traffic first, and has no queues."
)


class Ranking(NamedTuple):
    title: str | None
    """The title of the table, or None if the comparison has only one ranking."""
    entries: list[Entry]
    stretch: float
    """The duration of these runs, as a multiple of the scenario's own."""


def rankings(comparison: Comparison) -> list[Ranking]:
    """Returns the comparison's rankings, with any at true speed first."""
    if not comparison.at_true_speed:
        return [Ranking(None, comparison.schemes, 1)]
    how = "measured on real packets" if comparison.mode == "live" else "simulated"
    return [
        Ranking("At true speed, simulated", comparison.at_true_speed, comparison.weather_speed),
        Ranking(f"At {speed_text(comparison.weather_speed)}, {how}", comparison.schemes, 1),
    ]


def cells(entry: Entry) -> list[str]:
    """Returns the entry's row of the table, in the order of HEADINGS."""
    metrics = entry.metrics
    return [
        str(entry.rank) if entry.complete else "incomplete",
        entry.scheme,
        wording.percent(entry.delivered),
        merit.goodput_text(entry.goodput_mbit),
        wording.percent(entry.worst_delivered),
        wording.milliseconds(entry.longest_gap_ms),
        str(entry.switches),
        *("-" if load is None else f"{load:.2f}" for load in (metrics.l_max, metrics.l_ave)),
        "-" if metrics.unserved is None else f"{100 * metrics.unserved:.2f} %",
    ]


def loss_rows(entries: Sequence[Entry]) -> list[list[str]]:
    """Returns the table of why traffic was lost, in the order of LOSS_HEADINGS, if any was."""
    rows = [
        [entry.scheme, *map(_share, (sum(parts), *parts)), _share(entry.avoided, digits=1)]
        for entry in entries
        if entry.loss
        for parts in [entry.loss.model_dump().values()]
    ]
    return rows if any(entry.loss and entry.delivered != 1 for entry in entries) else []


def _share(share: float | None, digits: int = 3) -> str:
    return "-" if share is None else f"{100 * share:z,.{digits}f} %"


def figure(comparison: Comparison, entry: Entry) -> str:
    """Returns the figure by which the entry is ranked, as text."""
    if comparison.ranked_by == "goodput_mbit":
        return f"a goodput of {merit.goodput_text(entry.goodput_mbit)}"
    return wording.percent(entry.delivered)


def verdict(comparison: Comparison) -> str:
    entries = rankings(comparison)[0].entries
    winners = [entry for entry in entries if entry.rank == entries[0].rank]
    if not winners[0].complete or winners[0].delivered is None:
        return "There is nothing to compare."
    best = "Best"
    if comparison.at_true_speed:
        best += " at true speed, simulated"
    elif comparison.weather_speed != 1:
        best += f" at {speed_text(comparison.weather_speed)}, which distorts protocol timers"
    names = some([entry.scheme for entry in winners], 4)
    sentences = [f"{best}: {names}, with {figure(comparison, winners[0])}."]
    if comparison.ranked_by == "goodput_mbit":
        sentences.append(merit.WHY_GOODPUT)
        if len({entry.goodput_mbit for entry in winners}) > 1:
            sentences.append(merit.WHY_A_TIE)
    if comparison.best_possible is not None:
        best = wording.percent(comparison.best_possible)
        sentences.append(f"The best routing at each moment would deliver {best}.")
    elif comparison.best_possible_goodput_mbit is not None:
        best = merit.goodput_text(comparison.best_possible_goodput_mbit)
        sentences.append(f"The best routing at each moment would allow {best}.")
    if _exceeds_the_optimum(comparison, winners[0]):
        sentences.append(_WHY_ABOVE_THE_OPTIMUM)
    return " ".join(sentences)


def _exceeds_the_optimum(comparison: Comparison, entry: Entry) -> bool:
    if comparison.best_possible is not None:
        return round(entry.delivered or 0, 4) > round(comparison.best_possible, 4)
    return (entry.goodput_mbit or 0) > (comparison.best_possible_goodput_mbit or math.inf)


def difference(comparison: Comparison) -> str | None:
    """Says where the ranking as played differs from that at true speed, if there are both."""
    if not comparison.at_true_speed:
        return None
    played = {entry.scheme: entry.rank for entry in comparison.schemes}
    moved = [
        f"{entry.scheme} ranks {played[entry.scheme]} instead of {entry.rank}"
        for entry in comparison.at_true_speed
        if played[entry.scheme] != entry.rank
    ]
    where = f"At {speed_text(comparison.weather_speed)}"
    where += ", on real packets," if comparison.mode == "live" else ""
    if not moved:
        return f"{where} the ranking is the same."
    return f"{where} the ranking differs: {'; '.join(moved)}."


def cautions(comparison: Comparison) -> list[tuple[str, Sequence[str]]]:
    """Returns the failures and the fidelity warnings, each time with the runs that have them."""
    runs = [(f"{each.scheme} at true speed", each) for each in comparison.at_true_speed or ()]
    runs += [(each.scheme, each) for each in comparison.schemes]
    names: dict[tuple[str, ...], list[str]] = {}
    for name, each in runs:
        if lines := tuple(dict.fromkeys(filter(None, [each.failure, *each.warnings]))):
            names.setdefault(lines, []).append(name)
    return [(", ".join(alike), lines) for lines, alike in names.items()]
