"""report.html: one file, with no script and nothing to fetch."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from testbed.results import drawing, wording
from testbed.results.format import Results
from testbed.results.series import Series

MOST_SERVICES, MOST_SWITCHES = 20, 100


def template(name: str) -> Template:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(name)


def time_axis(span_s: float) -> list[tuple[float, str]]:
    unit, unit_s = wording.time_unit(span_s)
    return [(each * unit_s, f"{each:g} {unit}") for each in drawing.ticks(span_s / unit_s, 12)]


def render_report(results: Results, series: Series) -> str:
    charted = series.times_s.size and results.played_s > 0
    links, hidden_links = drawing.link_lanes(results, series) if charted else ([], 0)
    services = drawing.service_lanes(results, series) if charted else []
    listed = list(results.services.items())
    if len(listed) > MOST_SERVICES:
        listed = sorted(listed, key=lambda item: -item[1].lost_packets)[:MOST_SERVICES]
    return template("report.html.jinja").render(
        results=results,
        simulated=results.mode == "simulated",
        listed=listed,
        moments=time_axis(results.played_s) if charted else [],
        roles=drawing.role_styles(results),
        words=wording,
        drawing=drawing,
        map=drawing.network_map(results),
        lanes=links + services,
        hidden_links=hidden_links,
        hidden_services=len(results.services) - len(services),
        switches=[event for event in results.events if event.kind == "switch"],
        most_switches=MOST_SWITCHES,
    )
