"""The `bfd` options of every scheme that runs MPLS-TP BFD, whether on LSPs or on links."""

from typing import Annotated

from pydantic import Field

from routing.forwarding import BfdTimers
from topologies import units
from topologies.options import Options, Time, between

_DEFAULT = BfdTimers()


class Bfd(Options):
    """The timers of BFD's continuity check (CC)."""

    interval: Annotated[Time, between(units.TIME, "1ms", "10s")] = _DEFAULT.interval_s
    """The time between CC packets."""
    multiplier: int = Field(default=_DEFAULT.multiplier, ge=2, le=255)
    """How many intervals may pass without a CC packet before a failure is declared."""

    def timers(self) -> BfdTimers:
        return BfdTimers(self.interval, self.multiplier)
