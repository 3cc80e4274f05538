"""The sentences and tables of an availability study, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Sequence

from testbed.availability.format import (
    Availability,
    Blamed,
    CauseMinutes,
    ModeAvailability,
    SchemeAvailability,
    ServiceAvailability,
)
from testbed.results.estimates import Estimate
from testbed.results.wording import Table, counted, percent
from topologies.errors import some

UNCHECKED = (
    "The rain is fitted to ITU-R P.530 and to rain gauges. No network's measured year was "
    "available to check these figures against."
)


def minutes(value: float) -> str:
    if 0 < value < 0.01:
        return "< 0.01"
    return f"{value:,.0f}" if value >= 100 or not value else f"{value:.{1 if value >= 1 else 2}f}"


def minutes_with_margin(each: Estimate) -> str:
    margin = f" \N{PLUS-MINUS SIGN}{minutes(each.margin)}" if each.margin else ""
    return minutes(each.mean) + margin


def availability(percentage: float | None) -> str:
    """Formats a percentage, rounded down so that it never seems to meet a target that it misses."""
    if percentage is None or percentage >= 100:
        return "-" if percentage is None else "100 %"
    return f"{math.floor(percentage * 1e4 + 1e-6) / 1e4:.4f} %"


def target(percentage: float) -> str:
    return f"{percentage:.8g} %"


def verdict(service: ServiceAvailability) -> str:
    word = "meets" if service.meets_target else "misses"
    return f"{word} {target(service.target_percent)}{'' if service.is_certain else '?'}"


def worst_first(scheme: SchemeAvailability) -> list[tuple[str, ServiceAvailability]]:
    def excess(item: tuple[str, ServiceAvailability]) -> float:
        return item[1].unavailable_minutes_a_year.mean / item[1].allowed_minutes

    return sorted(scheme.services.items(), key=excess, reverse=True)


def headline(scheme: SchemeAvailability) -> str:
    (name, worst), *others = worst_first(scheme)
    figure = worst.unavailable_minutes_a_year
    time = f"unavailable for {minutes_with_margin(figure)} minutes a year"
    allowed = f"{target(worst.target_percent)} allows {minutes(worst.allowed_minutes)}"
    start, missing = f"Under {scheme.scheme}, ", len(scheme.missing)
    if not figure.mean:
        return f"{start}no service was ever unavailable."
    if not others:
        verb = "misses" if missing else "meets"
        return f"{start}{name} {verb} its target: it is {time}, and {allowed}."
    count = f"{missing} of {counted(len(scheme.services), 'service')}"
    lead = "every service meets its target"
    if missing:
        lead = f"{count} {'misses its' if missing == 1 else 'miss their'} target"
    return f"{start}{lead}. The worst is {name}: it is {time}, and {allowed}."


def independence(scheme: SchemeAvailability) -> str | None:
    """Names the service that independent fades would misjudge most, if any by over a tenth."""
    services = {n: s for n, s in scheme.services.items() if s.unavailable_minutes_a_year.mean}
    errors = {
        name: each.unavailable_minutes_a_year.mean - each.independent_minutes_a_year
        for name, each in services.items()
    }
    if not errors:
        return None
    name = max(errors, key=lambda name: abs(errors[name]))
    played = services[name].unavailable_minutes_a_year.mean
    if abs(errors[name]) < played / 10:
        return None
    text = (
        f"Assuming independent fades would have claimed "
        f"{minutes(services[name].independent_minutes_a_year)} minutes a year for {name}, "
        f"instead of {minutes(played)}."
    )
    hidden = [
        name
        for name in scheme.missing
        if services[name].independent_minutes_a_year <= services[name].allowed_minutes
    ]
    return text + f" It would have passed {counted(len(hidden), 'service')} wrongly." * bool(hidden)


def rule(study: Availability) -> str:
    causes = ["rain", *["multipath"] * study.climate.multipath]
    causes += ["equipment failures"] * study.equipment_failures
    return (
        f"The {counted(study.years, 'year')} played {' and '.join(causes)}"
        f"{'' if study.equipment_failures else ', and no equipment failure'}. A service is "
        f"unavailable by G.826's rule of 10 seconds, while it loses {100 * study.severe_loss:g} % "
        "of its frames or more. Margins are 95 % confidence intervals, and a bad year comes "
        "once in ten."
    )


def culprits(each: Blamed | CauseMinutes) -> str:
    names = [f"link {name}" if name.isdigit() else name for name in each.links]
    names += [f"node {name}" for name in each.nodes]
    if not names:
        return "overload under a clear sky"
    is_link_failure = isinstance(each, CauseMinutes) and each.is_failure and not each.nodes
    return " + ".join(names[:4]) + " + more" * (len(names) > 4) + " (failure)" * is_link_failure


def schemes_table(study: Availability) -> Table:
    rows = [
        [
            each.scheme,
            f"{len(each.missing)} of {len(each.services)}",
            minutes_with_margin(worst_first(each)[0][1].unavailable_minutes_a_year),
            minutes(each.total_minutes / len(each.services)),
        ]
        for each in study.schemes
    ]
    headings = ["Scheme", "Miss their target", "Worst service, min a year", "Mean of all"]
    return Table("schemes", "The schemes, in the same weather", headings, rows, 1)


def services_table(scheme: SchemeAvailability, limit: int) -> Table:
    services = worst_first(scheme)
    has_bta = any(each.bta_percent for _, each in services)
    rows = [
        [
            name,
            verdict(each),
            culprits(each.causes[0]) if each.causes else "-",
            availability(each.availability_percent),
            minutes_with_margin(each.unavailable_minutes_a_year),
            minutes(each.bad_year_minutes),
            minutes(each.outage_minutes_a_year.mean),
            minutes(each.independent_minutes_a_year),
            availability(each.full_rate_percent.mean if each.full_rate_percent else None),
            *[availability(each.bta_percent.mean if each.bta_percent else None)] * has_bta,
        ]
        for name, each in services[:limit]
    ]
    headings = ["Service", "Target", "Main cause", "Available", "Unavailable"]
    headings += ["Bad year", "Nothing arrives", "If independent", "Full rate", *["BTA"] * has_bta]
    which = f"The {limit} worst of {len(services)} services" if services[limit:] else "Services"
    return Table("services", f"{which} under {scheme.scheme}, in minutes a year", headings, rows, 3)


def blame_tables(scheme: SchemeAvailability, limit: int) -> Iterator[Table]:
    for name, title, blamed in (
        ("blame", "Most to blame", scheme.blame),
        ("pairs", "Pairs that fail together", scheme.pairs),
    ):
        rows = [
            [culprits(x), minutes(x.minutes_a_year), f"{100 * x.share:.0f} %", str(x.services)]
            for x in blamed[:limit]
        ]
        if rows:
            headings = ["Link" if name == "blame" else "Pair", "Service minutes a year"]
            headings += ["Share of all", "Services"]
            yield Table(name, f"{title} under {scheme.scheme}", headings, rows, 1)


def storm_tables(scheme: SchemeAvailability) -> Iterator[Table]:
    rows = [
        [
            each.name,
            each.file,
            some(each.links, 3),
            str(len(each.services)),
            minutes(each.unavailable_minutes),
            percent(each.simulated_delivered),
        ]
        for each in scheme.storms
    ]
    if rows:
        headings = ["Storm", "Scenario", "Worst links", "Services down", "Service minutes"]
        headings += ["Delivered, simulated"]
        yield Table("storms", f"The worst storms under {scheme.scheme}", headings, rows, 3)


def _p530(mode: ModeAvailability) -> str:
    return {"at least": "> ", "at most": "< "}.get(mode.p530_is, "") + availability(
        mode.p530_percent
    )


def links_table(study: Availability, names: Sequence[str]) -> Table:
    rows = [
        [
            name,
            mode.name,
            f"{mode.mbit:g}",
            f"{mode.fade_margin_db:.1f} dB",
            availability(mode.availability_percent),
            _p530(mode),
        ]
        for name in names
        for mode in reversed(study.links[name].modes)
    ]
    headings = ["Link", "ACM mode", "Mbit/s", "Fade margin", "In the played years", "By P.530"]
    return Table("links", "Each link's availability, against P.530", headings, rows, 2)


def doubt(scheme: SchemeAvailability) -> str | None:
    if all(each.is_certain for each in scheme.services.values()):
        return None
    return "A question mark means that the target is within the margin. More --years would tell."
