"""What a directed link does to the frames that it has sent: it delays them, and loses some."""

from typing import NamedTuple


class Impairment(NamedTuple):
    delay_s: float = 0.0
    jitter_s: float = 0.0
    """A frame's delay is uniform within this much of `delay_s`, but no frame overtakes another."""
    loss: float = 0.0
    loss_burst: float = 1.0
    """The mean number of frames lost in a row. With 1, each frame is lost independently."""

    @property
    def longest_delay_s(self) -> float:
        return self.delay_s + self.jitter_s

    @property
    def loss_chances(self) -> tuple[float, float]:
        """The chance of losing a frame after one that arrived, and after one that was lost.

        This is Gilbert's model of two states. Bursts are never shorter than those of independent
        losses, whose mean length is 1 / (1 - loss).
        """
        after_loss = 1 - 1 / self.loss_burst
        if not self.loss or after_loss <= self.loss:
            return self.loss, self.loss
        return self.loss / self.loss_burst / (1 - self.loss), after_loss


class ImpairmentChange(NamedTuple):
    """New values for the fields of an `Impairment`. A field that is None is unchanged."""

    delay_s: float | None = None
    jitter_s: float | None = None
    loss: float | None = None
    loss_burst: float | None = None

    def applied_to(self, old: Impairment) -> Impairment:
        pairs = zip(old, self, strict=True)
        return Impairment(*(before if new is None else new for before, new in pairs))
