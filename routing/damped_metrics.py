"""Link metrics that follow each radio's modulation, with damping, as Terragraph's do on Open/R.

A radio reports its ACM mode periodically. The link's metric changes only after several successive
reports that would all raise it or all lower it, and only if a token bucket has a token. The
defaults are Terragraph's, from docs/runbook/Routing.md and docs/developer/Routing_Layer.md of
meta-terragraph. Its metrics are 1 from MCS 9, 3 from MCS 4, and 15 beneath that. Here those modes
are shares of the best mode's capacity, so that they suit any modem.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from routing.reasons import Explanation, Reason
from topologies import units
from topologies.network import DirectedLink, Network
from topologies.options import Options, Share, Time, between, wrong


class MetricTier(Options):
    capacity: Share
    """The tier holds from this share of the capacity of the modem's best mode."""
    metric: int = Field(ge=1, le=100)
    """What the link's cost is multiplied by."""


_TERRAGRAPH = ("40%", 1), ("3.75%", 3), ("0%", 15)


class Damping(Options):
    """Metrics that follow the modulation. `true` gives Terragraph's settings."""

    tiers: list[MetricTier] = Field(
        default=[MetricTier.model_validate({"capacity": c, "metric": m}) for c, m in _TERRAGRAPH],
        min_length=1,
    )
    """By default the metric is 1 from 40%, 3 from 3.75%, and 15 beneath that."""
    reports: int = Field(default=10, ge=1, le=10_000)
    """How many successive reports must agree before a metric changes."""
    period: Annotated[Time, between(units.TIME, "1ms", "1h")] = 0.1
    """The time between a radio's reports."""
    token_every: Time = 10.0
    """How often each directed link earns a token. Each change of its metric takes one."""
    burst: int = Field(default=3, ge=1)
    """The most tokens that a directed link can save."""


def _from_flag(value: Any) -> Any:
    if not isinstance(value, bool | str):
        return value
    try:
        return {} if TypeAdapter(bool).validate_python(value) else None
    except ValidationError:
        raise wrong(f"should be true, false or a mapping of keys, not {value!r}") from None


DampingOption = Annotated[
    Damping | None, BeforeValidator(_from_flag, json_schema_input_type=Damping | bool | None)
]


@dataclass
class _Radio:
    best_bps: float
    reported: int
    """The metric that the present ACM mode calls for."""
    full_s: float = -math.inf
    """The time at which the token bucket is full again."""


class DampedMetrics:
    def __init__(self, network: Network, options: Damping) -> None:
        self._options = options
        self._tiers = sorted(options.tiers, key=lambda tier: -tier.capacity)
        self._radios = {}
        for dlink, clear_sky_bps in network.clear_sky_bps.items():
            link = network.links[dlink.link]
            modems = link.modem, *(each.modem for each in link.added_carriers)
            best_bps = sum(modem.best_bps for modem in modems if modem) or clear_sky_bps
            self._radios[dlink] = _Radio(best_bps, self._metric(clear_sky_bps / best_bps))
        self.metrics = {dlink: radio.reported for dlink, radio in self._radios.items()}
        """The metric of each directed link, in the order of `directed_links`."""
        self.due_s: dict[DirectedLink, float] = {}
        """When each metric that differs from its radio's reports is to change."""

    def _metric(self, share: float) -> int:
        reached = (tier for tier in self._tiers if share >= tier.capacity * (1 - 1e-9))
        return next(reached, self._tiers[-1]).metric

    def on_capacity(self, dlink: DirectedLink, capacity_bps: float, now_s: float) -> None:
        """A radio that has lost its signal has no mode to report, and its metric stays."""
        radio, metric, options = self._radios[dlink], self.metrics[dlink], self._options
        before = radio.reported
        radio.reported = self._metric(capacity_bps / radio.best_bps) if capacity_bps else metric
        if radio.reported == metric:
            self.due_s.pop(dlink, None)
        elif (radio.reported - metric) * (before - metric) <= 0:  # a new run of reports begins
            token_s = radio.full_s - (options.burst - 1) * options.token_every
            self.due_s[dlink] = max(now_s + options.reports * options.period, token_s)

    def advance(self, now_s: float) -> list[Explanation]:
        """Changes the metrics that are due, and explains each change."""
        changes = []
        for dlink in [dlink for dlink, due_s in self.due_s.items() if due_s <= now_s]:
            radio = self._radios[dlink]
            radio.full_s = max(radio.full_s, self.due_s.pop(dlink)) + self._options.token_every
            self.metrics[dlink] = radio.reported
            text = f"{dlink.link} has a metric of {radio.reported}"
            changes.append(Explanation(Reason.COST_CHANGE, text))
        return list(dict.fromkeys(changes))
