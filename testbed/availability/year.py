"""Plays one year of a case in the simulator, and reduces it to a few figures for each service."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from testbed.availability import g826
from testbed.availability.blame import Blame, Cause, Culprit, Impairments
from testbed.availability.case import Case
from testbed.availability.failures import failure_changes, failures_in
from testbed.availability.g826 import Floats
from testbed.availability.storms import Storm, StormFinder
from testbed.simulator.delivery import Delivery
from testbed.simulator.simulation import Simulation
from topologies.periods import Period, total_s, union
from topologies.timeline import Change, in_order
from topologies.units import YEAR_S
from traffic.services import Service

FULL_RATE = 0.999
"""The least share of its rate at which a service counts as having all of it."""


class Charge(NamedTuple):
    """The unavailable time that one cause accounts for."""

    cause: Cause
    blamed_s: float
    """Its part of the time, which it shares with the causes that held at once."""
    present_s: float
    """All the unavailable time in which it held."""


def totalled(charges: Iterable[Charge]) -> list[Charge]:
    """Returns one charge for each cause."""
    blamed_s, present_s = defaultdict[Cause, float](float), defaultdict[Cause, float](float)
    for charge in charges:
        blamed_s[charge.cause] += charge.blamed_s
        present_s[charge.cause] += charge.present_s
    return [Charge(cause, blamed_s[cause], present_s[cause]) for cause in blamed_s]


class ServiceYear(BaseModel):
    unavailable_s: float
    periods: int
    severely_errored_s: float
    """The severely errored seconds within available time."""
    outage_s: float
    """The time in which nothing arrived, in one direction or both."""
    full_rate: float
    demand_met: float | None
    charges: list[Charge]


class Year(BaseModel):
    services: dict[str, ServiceYear]
    impaired_s: list[tuple[Culprit, float]]
    storms: list[Storm]


@dataclass(frozen=True)
class YearTask:
    """One year under each scheme, for a worker to play. All schemes meet the same weather."""

    cases: Mapping[str, Case]
    year: int

    def __call__(self) -> dict[str, Any]:
        weather: dict[bool, list[Change]] = {}
        for case in self.cases.values():
            if case.needs_levels not in weather:
                weather[case.needs_levels] = case.weather(self.year)
        return {
            label: play_year(case, self.year, weather[case.needs_levels]).model_dump(mode="json")
            for label, case in self.cases.items()
        }


def play_year(case: Case, year: int, weather: Sequence[Change]) -> Year:
    network = case.scenario.network
    failures = failures_in(case.equipment, case.years.climate.seed, year)
    changes = (*weather, *failure_changes(network, failures))
    script = in_order(change for change in changes if change.at_s < YEAR_S)
    scenario = replace(case.scenario, duration_s=YEAR_S, script=script)
    delivery = Simulation(scenario, sampled=False).delivery()

    judge = _Judge(case, Impairments(network, weather, failures))
    shares = _shares(delivery)
    services = {each.name: judge.service(each, shares[each.name]) for each in scenario.services}
    return Year(
        services=services,
        impaired_s=list(judge.impairments.seconds.items()),
        storms=judge.storms.worst(year, judge.impairments),
    )


class _Steps(NamedTuple):
    times_s: Floats
    shares: Floats


def _shares(delivery: Delivery) -> dict[str, list[_Steps]]:
    """Returns the delivered share of each service's streams, from time 0."""
    order = delivery.stream_numbers.argsort(kind="stable")
    bounds = delivery.stream_numbers[order].searchsorted(range(1, len(delivery.streams)))
    by_service: dict[str, list[_Steps]] = {}
    for stream, own in zip(delivery.streams, np.split(order, bounds), strict=True):
        steps = _Steps(np.append(0, delivery.times_s[own]), np.append(1, delivery.shares[own]))
        by_service.setdefault(stream.service, []).append(steps)
    return by_service


class _Judge:
    def __init__(self, case: Case, impairments: Impairments) -> None:
        self._case = case
        self._blame = Blame(case.scenario, case.severe_loss)
        self.impairments = impairments
        self.storms = StormFinder()

    def service(self, service: Service, streams: list[_Steps]) -> ServiceYear:
        """Judges a service by the worse of its directions at each moment."""
        case = self._case
        runs = [g826.severely_errored(t, 1 - x, YEAR_S, case.severe_loss) for t, x in streams]
        periods = union(period for each in runs for period in g826.unavailable(each))
        unavailable_s = total_s(periods)
        errored_s = total_s(union([*periods, *(run for each in runs for run in each)]))

        times_s = np.unique(np.concatenate([each.times_s for each in streams]))
        shares = np.min([x[t.searchsorted(times_s, side="right") - 1] for t, x in streams], axis=0)
        spans_s, demand = np.diff(times_s, append=YEAR_S), case.demands.get(service.name)
        self.storms.add_shortfall(times_s, spans_s, shares)
        return ServiceYear(
            unavailable_s=unavailable_s,
            periods=len(periods),
            severely_errored_s=errored_s - unavailable_s,
            outage_s=spans_s[shares == 0].sum(),
            full_rate=1 - spans_s[shares < FULL_RATE].sum() / YEAR_S,
            demand_met=1 - float(spans_s @ (1 - demand.met_by(shares))) / YEAR_S
            if demand
            else None,
            charges=self._charges(service, periods),
        )

    def _charges(self, service: Service, periods: list[Period]) -> list[Charge]:
        charges = []
        for period in periods:
            for (start_s, end_s), state in self.impairments.pieces(period):
                causes = self._blame.causes(service, self.impairments.states[state])
                span_s = end_s - start_s
                charges += [Charge(cause, span_s / len(causes), span_s) for cause in causes]
                if any(each.kind == "fade" for cause in causes for each in cause.culprits):
                    self.storms.add_unavailable(service.name, start_s, end_s)
        return totalled(charges)
