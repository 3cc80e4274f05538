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
    """Moves the least traffic that ends an overload, without loss. Critical services come first."""

    ignores_spare_capacity: ClassVar[bool] = True

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return MeasuringAgent(site, ends, partial(MeasuringHeadEnd, site))


class Predictive(Measured):
    """Works like measured, but also moves before the ACM mode drops, as the level falls."""

    needs_levels: ClassVar[bool] = True
    ignores_spare_capacity: ClassVar[bool] = False

    lookahead: Annotated[Time, between(units.TIME, "1ms", "1h")] = 1.0
    """How far ahead to forecast, in run time. The level's slope is measured over the same span."""

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return MeasuringAgent(site, ends, partial(MeasuringHeadEnd, site), self.lookahead)
