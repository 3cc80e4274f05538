"""Says why a scheme lost traffic: what no routing could avoid, its paths, and its reaction time."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic import BaseModel

from testbed.comparison.lineup import Lineup
from testbed.comparison.settled import settled_loss
from topologies import progress
from topologies.errors import MachineFault

_NEGLIGIBLE = 1e-6


class LossSplit(BaseModel):
    """Each part is a share of all packets. None is negative, and they add up to the loss."""

    unavoidable: float
    path_choice: float
    reaction: float


@dataclass
class Yardsticks:
    """The simulated and computed losses against which each run's loss is judged."""

    best: float
    """The loss of the best routing."""
    unprotected: float | None = None
    """The settled loss of the scheme `none`, if that was not played."""
    settled: dict[str, float] = field(default_factory=dict)
    """The settled loss of each scheme for which that is known."""

    def simulate(self, lineup: Lineup, losses: Mapping[str, float]) -> None:
        """Finds the settled losses, given each scheme's greatest loss in a run.

        A scheme that fails in this simulation is left out.
        """
        if lineup.unprotected and "none" not in losses:
            self.unprotected = settled_loss(lineup.unprotected)
        for i, (label, loss) in enumerate(losses.items()):
            progress.update("Finding why traffic was lost", i / len(losses))
            with suppress(MachineFault):
                is_best = loss <= self.best
                self.settled[label] = loss if is_best else settled_loss(lineup.scenarios[label])
        progress.update("Finding why traffic was lost", 1)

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
