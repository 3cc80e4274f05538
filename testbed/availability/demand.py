"""Demands that vary, for Backhaul Traffic Availability (BTA; ETSI GR mWT 028).

BTA is the probability that capacity meets the demand of the moment. A service is played at its
peak, so the share of that which arrives is its capacity. Demands are shares of the peak too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from testbed.availability.g826 import Floats
from testbed.scenario.climate_format import DemandEntry
from topologies.errors import BadInput

CONCENTRATION = 6.0
"""The sum of the Beta distribution's two parameters, as in the PERT distribution."""

_ROUNDING = 1e-9


@dataclass(frozen=True)
class DailyDemand:
    """The climate has no time of day, so a fade is as likely to meet any part of the profile."""

    shares: tuple[float, ...]

    def met_by(self, capacities: Floats) -> Floats:
        """Returns the probability that each capacity is enough."""
        within = np.searchsorted(sorted(self.shares), capacities + _ROUNDING)
        return np.asarray(within / len(self.shares))


@dataclass(frozen=True)
class BetaDemand:
    least: float
    mean: float
    most: float

    def met_by(self, capacities: Floats) -> Floats:
        span = self.most - self.least
        alpha = CONCENTRATION * (self.mean - self.least) / span
        places = ((capacities - self.least) / span).clip(0, 1)
        return np.asarray(betainc(alpha, CONCENTRATION - alpha, places))


Demand = DailyDemand | BetaDemand


def demand_of(entry: DemandEntry, peak_bps: float) -> Demand:
    loads = entry.daily or [entry.least, entry.mean or entry.most, entry.most]
    shares = tuple(load.share_of(peak_bps) for load in loads)
    if max(shares) > 1 + _ROUNDING:
        raise BadInput("a demand cannot exceed the service's `rate`, which is its peak")
    if entry.daily:
        return DailyDemand(shares)
    if not shares[0] < shares[1] < shares[2]:
        raise BadInput("the `mean` must be above the `min` and below the `max`")
    return BetaDemand(*shares)
