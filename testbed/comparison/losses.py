"""Says why a scheme lost traffic: what no routing could avoid, its paths, and its reaction time."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from pydantic import BaseModel

from testbed.comparison.bound import Bound
from testbed.comparison.lineup import Lineup
from testbed.comparison.settled import settled_loss
from topologies import progress
from topologies.errors import MachineFault

_NEGLIGIBLE = 1e-6
_TASK = "Finding why traffic was lost"


class LossSplit(BaseModel):
    """Each part is a share of all packets. None is negative, and they add up to the loss."""

    unavoidable: float
    path_choice: float
    reaction: float


@dataclass(frozen=True)
class Yardsticks:
    """The simulated and computed losses against which each run's loss is judged."""

    best: float
    """The loss of the best routing."""
    unprotected: float | None
    """The settled loss of the scheme `none`, which counts if that was not played."""
    settled: Mapping[str, float]
    """The settled loss of each scheme for which that is known."""

    def split(self, label: str, loss: float) -> LossSplit | None:
        """A queue can hide a short fade, so a run may lose less than its settled paths would."""
        if label not in self.settled:
            return None
        unavoidable = min(self.best, loss)
        settled = min(max(self.settled[label], unavoidable), loss)
        return LossSplit(
            unavoidable=unavoidable, path_choice=settled - unavoidable, reaction=loss - settled
        )

    def avoided(self, loss: float, unprotected: float | None) -> float | None:
        """Returns the share of the avoidable loss that a run avoided, or None if there is none.

        `unprotected` is the loss of a run of `none` under the same conditions, if there is one.
        """
        reference = self.unprotected if unprotected is None else unprotected
        if reference is None or reference - self.best < _NEGLIGIBLE:
            return None
        return (reference - loss) / (reference - self.best)


def find_yardsticks(lineup: Lineup, bound: Bound | None) -> Yardsticks | None:
    """Returns None if the optimum has no loss to compare with, as when TCP has no rate.

    A scheme that fails in its simulation gets no settled loss.
    """
    if not bound or bound.delivered is None:
        return None
    settled = {}
    for i, (label, scenario) in enumerate(lineup.scenarios.items()):
        progress.update(_TASK, i / len(lineup.scenarios))
        with suppress(MachineFault):
            settled[label] = settled_loss(scenario)
    unprotected = settled.get("none")
    if unprotected is None and lineup.unprotected:
        unprotected = settled_loss(lineup.unprotected)
    progress.update(_TASK, 1)
    return Yardsticks(1 - bound.delivered, unprotected, settled)
