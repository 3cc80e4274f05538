"""Joins the figures of the played years into means, with their confidence intervals."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from statistics import fmean

import numpy as np

from testbed.availability import format as out
from testbed.availability.blame import Cause, Culprit
from testbed.availability.case import Case
from testbed.availability.year import Charge, ServiceYear, Year, totalled
from testbed.results.estimates import estimate
from testbed.results.geography import Geography
from testbed.results.summary import node_results
from topologies.budgets import Radio
from topologies.climate.statistics import predict
from topologies.network import Link, nodes_of
from topologies.units import MINUTES_A_YEAR, YEAR_S
from traffic.services import Service

BAD_YEAR_PERCENTILE = 90
FEW_YEARS = 10
_MAX_CAUSES = 5

_Element = tuple[bool, str]
"""Whether it is a node, and its name."""
_Fade = tuple[int, float, float]
"""The index of a year, a capacity below the clear sky's, and the seconds that a link had it."""


def summarise(
    cases: Mapping[str, Case],
    played: Mapping[str, Sequence[Year]],
    asked: int,
    command: str,
    notes: Iterable[str] = (),
) -> out.Availability:
    case, years = next(iter(cases.values())), next(iter(played.values()))
    scenario, geography = case.scenario, Geography(case.scenario.network)
    places = {} if geography.is_planar else geography.places
    fades = defaultdict[str, list[_Fade]](list)
    for i, year in enumerate(years):
        for (kind, name, capacity_bps), seconds in year.impaired_s:
            fades[name] += [(i, capacity_bps, seconds)] * (kind == "fade")
    return out.Availability(
        scenario=scenario.name,
        command=command,
        years=len(years),
        years_asked=asked,
        climate=climate_used(case),
        severe_loss=case.severe_loss,
        equipment_failures=bool(case.equipment),
        notes=[*notes, *_few_years_notes(len(years)), *case_notes(cases)],
        schemes=[summarise_scheme(label, each, played[label]) for label, each in cases.items()],
        nodes={
            name: out.Site(
                **dict(at), **dict(zip(("lat", "lon"), places.get(name, ()), strict=False))
            )
            for name, at in node_results(scenario.network).items()
        },
        links={
            name: _link(case, link, fades[name], len(years))
            for name, link in scenario.network.links.items()
        },
    )


def climate_used(case: Case) -> out.ClimateUsed:
    climate = case.scenario.climate
    return out.ClimateUsed(
        source=climate.source,
        rain_mm_h=climate.rain_mm_h,
        text=str(climate),
        seed=case.years.climate.seed,
        multipath=bool(climate.terrain),
    )


def case_notes(cases: Mapping[str, Case]) -> list[str]:
    """Returns the notes of all cases, but for that on the climate, which has a place of its own."""
    notes = {
        note if all(note in each.notes for each in cases.values()) else f"{label}: {note}": None
        for label, case in cases.items()
        for note in case.notes
        if note != str(case.scenario.climate)
    }
    return list(notes)


def _few_years_notes(years: int) -> list[str]:
    note = "a few storms make most of a year's outage, so under 10 years give only a rough figure"
    return [note] if years < FEW_YEARS else []


def summarise_scheme(label: str, case: Case, years: Sequence[Year]) -> out.SchemeAvailability:
    shares = defaultdict[Culprit, float](float)
    for culprit, seconds in (each for year in years for each in year.impaired_s):
        shares[culprit] += seconds / YEAR_S / len(years)
    services, charges = {}, {}
    for service in case.scenario.services:
        own = [year.services[service.name] for year in years]
        charges[service.name] = totalled(each for year in own for each in year.charges)
        services[service.name] = _service(case, service, own, charges[service.name], shares)
    return out.SchemeAvailability(
        scheme=label,
        services=services,
        blame=_blamed(charges, 1, len(years)),
        pairs=_blamed(charges, 2, len(years)),
    )


def _service(
    case: Case,
    service: Service,
    years: Sequence[ServiceYear],
    charges: Sequence[Charge],
    shares: Mapping[Culprit, float],
) -> out.ServiceAvailability:
    minutes = [year.unavailable_s / 60 for year in years]
    unavailable, target = estimate(minutes), case.targets[service.name]
    excess = unavailable.mean - out.allowed_minutes(target)
    met = [100 * year.demand_met for year in years if year.demand_met is not None]
    path = next(case.scenario.planned.path_shares(service), None)
    return out.ServiceAvailability(
        src=service.src,
        dst=service.dst,
        path=nodes_of(path.path) if path and path.path else [],
        target_percent=round(100 * target, 9),
        meets_target=excess <= 0,
        is_certain=unavailable.margin is not None and abs(excess) > unavailable.margin,
        availability_percent=100 * (1 - unavailable.mean / MINUTES_A_YEAR),
        unavailable_minutes_a_year=unavailable,
        bad_year_minutes=float(np.percentile(minutes, BAD_YEAR_PERCENTILE)),
        worst_year_minutes=max(minutes),
        unavailable_periods_a_year=fmean(year.periods for year in years),
        severely_errored_seconds_a_year=fmean(year.severely_errored_s for year in years),
        outage_minutes_a_year=estimate([year.outage_s / 60 for year in years]),
        full_rate_percent=None
        if service.name in case.probes
        else estimate([100 * year.full_rate for year in years]),
        bta_percent=estimate(met) if met else None,
        independent_minutes_a_year=_if_independent(charges, shares, len(years)),
        causes=_causes(charges, len(years)),
        minutes_by_year=[round(each, 2) for each in minutes],
    )


def _if_independent(
    charges: Iterable[Charge], shares: Mapping[Culprit, float], years: int
) -> float:
    """Returns the minutes a year that the same causes would take, if fades were independent.

    Several culprits would then meet only by chance. Causes that one culprit makes by itself would
    hardly ever overlap, so each counts in full.
    """
    alone_s, joint = 0.0, {}
    for (culprits, _), _, present_s in charges:
        if len(culprits) < 2:
            alone_s += present_s / years
        else:
            joint[culprits] = math.prod(shares[each] for each in culprits)
    return min(alone_s / YEAR_S + sum(joint.values()), 1) * MINUTES_A_YEAR


def _elements(cause: Cause) -> tuple[_Element, ...]:
    return tuple(sorted((each.kind == "node", each.name) for each in cause.culprits))


def _names(elements: Iterable[_Element], of_nodes: bool) -> list[str]:
    return [name for is_node, name in elements if is_node == of_nodes]


def _causes(charges: Iterable[Charge], years: int) -> list[out.CauseMinutes]:
    minutes = defaultdict[tuple[tuple[_Element, ...], bool], float](float)
    for cause, blamed_s, _ in charges:
        is_failure = any(each.kind != "fade" for each in cause.culprits)
        minutes[_elements(cause), is_failure] += blamed_s / 60 / years
    return [
        out.CauseMinutes(
            links=_names(elements, False),
            nodes=_names(elements, True),
            is_failure=is_failure,
            minutes_a_year=each,
        )
        for (elements, is_failure), each in Counter(minutes).most_common(_MAX_CAUSES)
    ]


def _blamed(charges: Mapping[str, Sequence[Charge]], size: int, years: int) -> list[out.Blamed]:
    """Divides each cause's time among its culprits, or among its pairs of them."""
    seconds, services = defaultdict[tuple[_Element, ...], float](float), defaultdict(set)
    total_s = sum(charge.blamed_s for own in charges.values() for charge in own)
    for service, own in charges.items():
        for cause, blamed_s, _ in own:
            for group in (groups := list(combinations(_elements(cause), size))):
                seconds[group] += blamed_s / len(groups)
                services[group].add(service)
    return [
        out.Blamed(
            links=_names(group, False),
            nodes=_names(group, True),
            minutes_a_year=blamed_s / 60 / years,
            share=blamed_s / total_s,
            services=len(services[group]),
        )
        for group, blamed_s in Counter(seconds).most_common()
    ]


def _link(case: Case, link: Link, fades: Sequence[_Fade], years: int) -> out.LinkAvailability:
    network, climate = case.scenario.network, case.scenario.climate
    length_m, is_radio = network.length_m(link.name), isinstance(link.budget, Radio)
    modes = []
    for mode in predict(network, link.name, climate) if is_radio else ():
        below_s = [0.0] * years
        for year, capacity_bps, seconds in fades:
            below_s[year] += seconds * (capacity_bps < mode.capacity_bps - 1)
        held = estimate([100 * (1 - each / YEAR_S) * (mode.margin_db >= 0) for each in below_s])
        modes.append(
            out.ModeAvailability(
                name=mode.name,
                mbit=mode.capacity_bps / 1e6,
                fade_margin_db=round(mode.margin_db, 2),
                availability_percent=held.mean,
                margin=held.margin,
                p530_percent=mode.availability_percent,
                p530_is=mode.bound,
            )
        )
    return out.LinkAvailability(
        between=link.ends,
        mbit=link.capacity_bps / 1e6,
        length_km=length_m and round(length_m / 1e3, 3),
        rain_climate_mm_h=climate.rain_on(link.name) if is_radio else None,
        modes=modes,
    )
