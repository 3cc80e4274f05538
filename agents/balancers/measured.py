"""The balancers `measured` and `predictive`, whose head ends search for the best placement."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, ClassVar

from agents.balancers.base import BalancerAgent
from agents.balancers.head_end import MeasuringHeadEnd
from agents.balancers.measuring import MeasuringAgent, MeasuringBalancer
from agents.protection import ProtectionEnd
from agents.site import Site
from topologies import units
from topologies.options import Time, between


class Measured(MeasuringBalancer):
    """Moves the least traffic that makes things fit, without loss; serves the critical first."""

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return MeasuringAgent(site, ends, partial(MeasuringHeadEnd, site))


class Predictive(Measured):
    """As measured, and also moves before the mode drops, when the signal level is falling."""

    needs_levels: ClassVar[bool] = True

    lookahead: Annotated[Time, between(units.TIME, "1ms", "1h")] = 1.0
    """How far ahead to look, in run time. The slope is taken over as long a past."""

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return MeasuringAgent(site, ends, partial(MeasuringHeadEnd, site), self.lookahead)
