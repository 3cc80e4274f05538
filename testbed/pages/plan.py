"""The page of `rainfade plan --html`: what looks wrong, a map, a summary and the plan's tables.

A run's map has one fixed view, which Python lays out. This map zooms, so the browser draws it:
`_map_data` gives each site's coordinates and each link's style, and plan_map.js does the rest. The
sites and the links are in the order of their tables, from which the map takes its details.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from testbed.pages.maps import sketch
from testbed.pages.templates import FOLDER, render
from testbed.results import wording
from testbed.results.geography import Geography
from testbed.results.overview import gateway_of, overview
from testbed.results.plan import LinkPlan, Plan
from testbed.scenario.scenario import Scenario
from topologies.bands import band_of
from topologies.budgets import Optics, Radio
from topologies.network import Link, Network
from topologies.outline import Outline, outline_of

MAX_PATHS, MAX_SUSPECTS = 1000, 500
_FIXED, _IDLE = "fixed capacity", "out of service"
# Red is kept for what looks wrong, and grey for the links that weather does not act on.
_COLOURS = (
    *("#2f6fb5", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#6b4fa0", "#a8b820"),
    *("#0b4f4a", "#e040d0", "#14207a", "#5fd6b0", "#7a1f4d"),
)
_SCRIPTS = ("map.js", "viewport.js", "space.js", "plan_map.js", "plan.js")
_SITE_STYLES = {
    "gateway": "gateway",
    "two paths or more": "meshed",
    "a single path": "single",
    "no link in service": "alone",
}


def render_plan(scenario: Scenario, plan: Plan) -> str:
    network, geography = scenario.network, Geography(scenario.network)
    outline = outline_of(network, gateway_of(network, scenario.services))
    links = [*network.links.values(), *scenario.out_of_service]
    standings = _standings(scenario, outline)
    paths = ((name, path) for name, service in plan.services.items() for path in service.paths)
    return render(
        FOLDER / "plan.html.jinja",
        [FOLDER / name for name in _SCRIPTS],
        plan=plan,
        description=scenario.description,
        answer=verdict(scenario, plan),
        simulated=False,
        command=None,
        suspects=plan.suspects[:MAX_SUSPECTS],
        geography=geography,
        map_data=_map_data(plan, geography, links, standings),
        overview=list(overview(network, scenario.out_of_service, outline)),
        links=[_link_row(link, plan.links.get(link.name), network, geography) for link in links],
        sites=list(_site_rows(geography, links, standings)),
        paths=[
            [name, path.role_text, path.text(network), path.rates_text]
            for name, path in islice(paths, MAX_PATHS)
        ],
        path_count=sum(len(service.paths) for service in plan.services.values()),
    )


def verdict(scenario: Scenario, plan: Plan) -> str:
    network = scenario.network
    links = wording.counted(len(network.links) + len(scenario.out_of_service), "link")
    size = f"The network has {wording.counted(len(network.nodes), 'site')} and {links}."
    if plan.suspects:
        return f"{size} {wording.counted(len(plan.suspects), 'thing looks', 'things look')} wrong."
    if not any(node.position for node in network.nodes.values()):
        return f"{size} Its sites have no positions, so there are none to check."
    return f"{size} The checks of positions and lengths find nothing."


def _standings(scenario: Scenario, outline: Outline) -> dict[str, str]:
    """Returns how each site stands towards its gateway, as a key of `_SITE_STYLES`."""
    return (
        dict.fromkeys(scenario.network.nodes, "two paths or more")
        | dict.fromkeys(outline.single_path, "a single path")
        | dict.fromkeys(outline.no_path, "no link in service")
        | dict.fromkeys(outline.gateways, "gateway")
    )


def _band(link: Link) -> str:
    if isinstance(link.budget, Radio):
        return band_of(link.budget.frequency_hz)
    if isinstance(link.budget, Optics):
        return "optical"
    return "radio, no frequency" if link.modem else _FIXED


def _link_styles(links: Sequence[Link], kinds: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Returns the legend's entry for each kind of link, from the lowest band."""

    def rank(link: Link) -> tuple[bool, bool, bool, float]:
        hz = link.budget.frequency_hz if isinstance(link.budget, Radio) else 0
        return kinds[link.name] == _IDLE, not link.modem, not hz, hz

    styles = {}
    counts = Counter(kinds[link.name] for link in sorted(links, key=rank))
    for i, (kind, count) in enumerate(counts.items()):
        text = f"{kind} ({count:,})"
        if kind == _IDLE:
            styles[kind] = {"text": text, "style": "link idle"}
        elif kind == _FIXED:
            styles[kind] = {"text": f"{text}: weather does not act", "style": "link fixed"}
        else:
            colour = _COLOURS[i] if i < len(_COLOURS) else f"hsl({40 + 21 * (i % 14)} 60% 72%)"
            styles[kind] = {"text": text, "style": "link", "colour": colour}
    return styles


def _map_data(
    plan: Plan, geography: Geography, links: Sequence[Link], standings: Mapping[str, str]
) -> dict[str, object]:
    frame, places = "planar" if geography.is_planar else "geographic", geography.places
    if not places:
        points = sketch(standings, (link.ends for link in links)).round(5).tolist()
        frame, places = "sketch", dict(zip(standings, points, strict=True))
    kinds = {link.name: _band(link) if link.name in plan.links else _IDLE for link in links}
    styles = _link_styles(links, kinds)
    site_at, link_at, style_at = (
        {name: i for i, name in enumerate(names)} for names in (standings, kinds, styles)
    )
    counts = Counter(standings.values())
    return {
        "frame": frame,
        "sites": [[name, places.get(name), _SITE_STYLES[x]] for name, x in standings.items()],
        "links": [
            [link.name, *(site_at[end] for end in link.ends), style_at[kinds[link.name]]]
            for link in links
        ],
        "linkStyles": list(styles.values()),
        "siteStyles": [
            {"text": f"{text} ({counts[text]:,})", "style": style}
            for text, style in _SITE_STYLES.items()
            if counts[text]
        ],
        "suspects": [
            {
                "far": each.kind == "far-site",
                "sites": [site_at[name] for name in each.sites],
                "links": [link_at[name] for name in each.links],
            }
            for each in plan.suspects
        ],
    }


def _km(length_m: float | None) -> str:
    return "-" if length_m is None else f"{length_m / 1e3:.2f}"


def _link_row(
    link: Link, planned: LinkPlan | None, network: Network, geography: Geography
) -> list[str]:
    apart_m = geography.apart_m(link.ends)
    row = [link.name, " \N{EN DASH} ".join(link.ends), _band(link)]
    if not planned:
        return [*row, _km(link.length_m or apart_m), _km(apart_m), _IDLE, *"----"]
    row += [_km(network.length_m(link.name)), _km(apart_m), planned.capacity_text]
    row.append(f"{100 * max(planned.loads):.0f} %")
    row.append("-" if planned.clear_level_dbm is None else f"{planned.clear_level_dbm:.1f} dBm")
    held = [mode for mode in planned.modes if mode.fade_margin_db >= 0]
    modes = [held[-1], held[0]] if len(held) > 1 else held
    return [
        *row,
        " / ".join(f"{mode.fade_margin_db:.1f}" for mode in modes) + " dB" if modes else "-",
        " / ".join(mode.availability_text for mode in modes).replace(" % /", " /") or "-",
    ]


def _site_rows(
    geography: Geography, links: Sequence[Link], standings: Mapping[str, str]
) -> Iterator[list[str]]:
    degrees = Counter(end for link in links for end in link.ends)
    for name, standing in standings.items():
        place = geography.places.get(name, ())
        cells = [f"{x / 1e3:.3f}" if geography.is_planar else f"{x:.5f}" for x in place]
        blanks = ["-", "-"] if geography.places else []
        yield [name, standing, *(cells or blanks), str(degrees[name])]
