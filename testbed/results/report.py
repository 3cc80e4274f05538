"""report.html: one file, with no script and nothing to fetch."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from testbed.results import drawing, wording
from testbed.results.format import Results
from testbed.results.series import Series

MOST_SWITCHES = 200


def render_report(results: Results, series: Series) -> str:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    charted = series.times_s.size and results.played_s > 0
    links = drawing.link_lanes(results, series) if charted else []
    services = drawing.service_lanes(results, series) if charted else []
    return templates.get_template("report.html.jinja").render(
        results=results,
        words=wording,
        drawing=drawing,
        map=drawing.network_map(results),
        lanes=links[: drawing.MOST_LINK_LANES] + services,
        hidden_links=len(links[drawing.MOST_LINK_LANES :]),
        hidden_services=len(results.services) - len(services),
        switches=[event for event in results.events if event.kind == "switch"],
        most_switches=MOST_SWITCHES,
    )
