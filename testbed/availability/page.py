"""The report of an availability study, which leads with the services that miss their target."""

from collections import Counter
from collections.abc import Mapping

from testbed.availability import wording
from testbed.availability.format import Availability, SchemeAvailability
from testbed.pages.bars import estimate_bars
from testbed.pages.maps import Map, Mark, Marks, draw_map
from testbed.pages.templates import FOLDER, render
from testbed.results.format import LinkResult
from testbed.results.wording import counted

_MAX_SERVICES, _MAX_BARS, _MAX_BLAMED, _MAX_LINKS = 200, 12, 10, 200
_BLAME_STYLES = ((0.2, "least"), (0.05, "some"), (0.005, "most"))
"""The least share of the blame that a link of each style has."""
_LEGEND = {
    "node key missed": "a service misses its target",
    "link key least": "link has 20 % of the blame or more",
    "link key some": "5 %",
    "link key most": "0.5 %",
    "link key": "less",
}


def render_availability(study: Availability) -> str:
    radios = [name for name, link in study.links.items() if link.modes]
    return render(
        FOLDER / "availability.html.jinja",
        study=study,
        subtitle=f"{counted(study.years, 'year')} of its climate, simulated",
        answer=wording.headline(study.schemes[0]),
        simulated=True,
        command=study.command,
        text=wording,
        comparison=wording.schemes_table(study) if study.schemes[1:] else None,
        sections=[_section(study, scheme) for scheme in study.schemes],
        links=wording.links_table(study, radios[:_MAX_LINKS]),
        hidden_links=len(radios[_MAX_LINKS:]),
    )


def _section(study: Availability, scheme: SchemeAvailability) -> dict[str, object]:
    worst = wording.worst_first(scheme)[:_MAX_BARS]
    bars = {
        name: x.unavailable_minutes_a_year for name, x in worst if x.unavailable_minutes_a_year.mean
    }
    return {
        "scheme": scheme,
        "map": outage_map(study, scheme, _blame_marks(scheme), _LEGEND),
        "services": wording.services_table(scheme, _MAX_SERVICES),
        "bars": estimate_bars(bars) if len(bars) > 1 else None,
        "blame": list(wording.blame_tables(scheme, _MAX_BLAMED)),
        "storms": list(wording.storm_tables(scheme)),
    }


def _blame_marks(scheme: SchemeAvailability) -> dict[str, Mark]:
    return {
        each.links[0]: Mark(
            next((style for least, style in _BLAME_STYLES if each.share >= least), ""),
            f"blamed for {wording.minutes(each.minutes_a_year)} service minutes a year",
        )
        for each in scheme.blame
        if each.links
    }


def outage_map(
    study: Availability,
    scheme: SchemeAvailability,
    links: Mapping[str, Mark],
    legend: Mapping[str, str],
) -> Map:
    """Marks the site of each service that misses its target, which is its less busy end."""
    ends = Counter(end for each in scheme.services.values() for end in (each.src, each.dst))
    sites: dict[str, Mark] = {}
    for name, each in wording.worst_first(scheme):
        time = wording.minutes(each.unavailable_minutes_a_year.mean)
        for end in (each.src, each.dst):
            if ends[end] == min(ends[each.src], ends[each.dst]):
                text = f"{name} is unavailable for {time} minutes a year"
                sites.setdefault(end, Mark("" if each.meets_target else "missed", text))
    drawn = {name: LinkResult(between=x.between, mbit=x.mbit) for name, x in study.links.items()}
    return draw_map(study.nodes, drawn, {}, (), Marks(sites, links, legend))
