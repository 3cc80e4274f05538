"""The figure by which runs are ranked, in comparisons and sweeps alike."""

from collections.abc import Sequence
from typing import Literal

from testbed.scenario.scenario import Scenario

RankedBy = Literal["delivered", "goodput_mbit"]

GOODPUT_NOISE = 0.03
"""Live goodputs that differ by less than this share tie, as TCP varies from run to run."""
WHY_GOODPUT = (
    "The ranking is by goodput, because TCP with no rate slows down instead of losing packets."
)
WHY_A_TIE = f"Live goodputs within {100 * GOODPUT_NOISE:g} % of each other count as equal."


def ranked_by(scenario: Scenario) -> RankedBy:
    is_bulk = (s.sender.is_elastic and s.rate_bps is None for s in scenario.services)
    return "goodput_mbit" if any(is_bulk) else "delivered"


def ranks(figures: Sequence[float], by: RankedBy, live: bool) -> list[int]:
    """Returns each figure's rank, 1 for the highest. Ties with a group's best share its rank."""
    noise = GOODPUT_NOISE if live and by == "goodput_mbit" else 0
    ordered, rank_of, leader = sorted(figures, reverse=True), dict[float, int](), 0
    for place, figure in enumerate(ordered):
        if figure < ordered[leader] * (1 - noise):
            leader = place
        rank_of[figure] = leader + 1
    return [rank_of[figure] for figure in figures]


def goodput_text(mbit: float | None) -> str:
    return "-" if mbit is None else f"{mbit:,.{3 if mbit < 1 else 2}f} Mbit/s"
