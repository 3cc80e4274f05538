"""The geometry of the report's pictures. The template turns it into SVG."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import networkx as nx
import numpy as np

from routing.forwarding import MOST_ROLES
from testbed.results.format import Results
from testbed.results.series import Series, SeriesKey, capacity_steps
from topologies.network import Hop

WIDTH, LEFT, RIGHT = 960, 56, 12
LANE_HEIGHT, LANE_HEADING = 74, 30
MOST_LINK_LANES, MOST_SERVICE_LANES = 8, 10
_MAP_HEIGHT, _MAP_MARGIN = 420, 44


def ticks(top: float, most: int) -> list[float]:
    """Round numbers from 0 to at most `top`."""
    power = 10 ** math.floor(math.log10(top / most))
    step = next(power * m for m in (1, 2, 5, 10) if top / (power * m) <= most)
    return [i * step for i in range(int(top / step + 1e-9) + 1)]


@dataclass(frozen=True)
class Shape:
    style: str
    points: str


@dataclass
class Lane:
    """A strip of the chart, in Mbit/s against the time that all lanes share."""

    title: str
    detail: str
    end_s: float
    top_mbit: float
    shapes: list[Shape] = field(default_factory=list)
    switches: list[tuple[float, str, str]] = field(default_factory=list)

    def x(self, time_s: float) -> float:
        return round(LEFT + (WIDTH - LEFT - RIGHT) * min(time_s / self.end_s, 1), 1)

    def y(self, mbit: float) -> float:
        return round(LANE_HEIGHT * (1 - min(mbit / self.top_mbit, 1)), 1)

    @property
    def levels(self) -> list[float]:
        return ticks(self.top_mbit, 3)

    def draw(
        self, style: str, starts_s: Sequence[float], mbits: Iterable[float], filled: bool = True
    ) -> None:
        """Each value holds from its start to the next."""
        steps = zip(starts_s, [*starts_s[1:], self.end_s], map(self.y, mbits), strict=False)
        points = []
        for y, group in groupby(steps, key=lambda step: step[2]):
            run = list(group)
            points += [f"{self.x(run[0][0])},{y}", f"{self.x(run[-1][1])},{y}"]
        if filled:
            points = [f"{LEFT},{LANE_HEIGHT}", *points, f"{WIDTH - RIGHT},{LANE_HEIGHT}"]
        self.shapes.append(Shape(style, " ".join(points)))


def changed_hops(results: Results) -> dict[Hop, tuple[list[float], list[float]]]:
    hops = {
        Hop(name, *ends): link.mbit * 1e6
        for name, link in results.links.items()
        for ends in (link.between, link.between[::-1])
    }
    return {
        hop: steps
        for hop, steps in capacity_steps(hops, results.events).items()
        if len(steps[0]) > 1
    }


def link_lanes(results: Results, series: Series) -> tuple[list[Lane], int]:
    """The hops that changed or overflowed, worst first; a way back only if it failed alone.

    With them comes the number left out for lack of room.
    """
    changed = changed_hops(results)
    used = {
        Hop(link, src, dst)
        for service in results.services.values()
        for path in service.paths
        for link, src, dst in zip(path.links, path.nodes, path.nodes[1:], strict=False)
    }
    overflowed = {hop for hop in used if results.links[hop.link].queue_drops.get(hop.src)}
    shown = [hop for hop in changed if hop in used] + sorted(overflowed - changed.keys())
    for hop in changed.keys() - used:
        outages = [mbit == 0 for mbit in changed[hop][1]]
        alike = hop.back in changed and outages == [mbit == 0 for mbit in changed[hop.back][1]]
        if hop.back in used and any(outages) and not alike:
            shown.append(hop)

    def harm(hop: Hop) -> tuple[bool, int, Hop]:
        link = results.links[hop.link]
        return (
            hop not in used,
            -link.queue_drops.get(hop.src, 0) - link.air_losses.get(hop.src, 0),
            hop,
        )

    lanes = []
    for hop in sorted(shown, key=harm)[:MOST_LINK_LANES]:
        moments_s, mbits = changed.get(hop, ([0.0], [results.links[hop.link].mbit]))
        detail = f"{hop.src} \N{RIGHTWARDS ARROW} {hop.dst}" + (
            ", the way back" if hop not in used else ""
        )
        lane = Lane(hop.link, detail, results.played_s, max(mbits) * 1.1)
        lane.draw(
            "carried",
            _starts(series),
            series.values[SeriesKey("link", hop.link, hop.src, "carried_mbit")],
        )
        lane.draw("capacity", *thinned(moments_s, mbits, results.played_s), filled=False)
        lanes.append(lane)
    return lanes, len(shown) - len(lanes)


def thinned(
    moments_s: list[float], mbits: list[float], end_s: float
) -> tuple[list[float], list[float]]:
    """With more steps than pixels, each pixel shows its lowest and then its last."""
    if len(moments_s) <= WIDTH:
        return moments_s, mbits
    pixel_s, times_s, values = end_s / WIDTH, [], []
    for pixel, steps in groupby(
        zip(moments_s, mbits, strict=True), key=lambda step: step[0] // pixel_s
    ):
        within = [mbit for _, mbit in steps]
        times_s += [pixel * pixel_s, (pixel + 0.5) * pixel_s]
        values += [min(within), within[-1]]
    return times_s, values


def _starts(series: Series) -> list[float]:
    return [0.0, *series.times_s[:-1]]


def role_styles(results: Results) -> dict[str, str]:
    """The colour of each role, as a class in the style sheet."""
    roles = (path.role for service in results.services.values() for path in service.paths)
    return {role: f"role{i % MOST_ROLES}" for i, role in enumerate(dict.fromkeys(roles))}


def service_lanes(results: Results, series: Series) -> list[Lane]:
    """In the order of the scenario, unless there are too many to show: then the worst first."""
    names, styles = list(results.services), role_styles(results)
    if len(names) > MOST_SERVICE_LANES:
        names.sort(
            key=lambda name: (
                -results.services[name].lost_packets,
                -results.services[name].switches,
            )
        )
    lanes = []
    for name in names[:MOST_SERVICE_LANES]:
        service = results.services[name]
        sent = series.values[SeriesKey("service", name, "", "sent_mbit")]
        roles = list(dict.fromkeys(path.role for path in service.paths))
        by_path = [series.values[SeriesKey("path", name, role, "mbit")] for role in roles]
        top_mbit = max(float(sent.max()), float(np.percentile(sum(by_path), 98)), 0.001) * 1.25
        lane = Lane(
            name, f"{service.src} \N{RIGHTWARDS ARROW} {service.dst}", results.played_s, top_mbit
        )
        if service.lost_packets:
            lane.draw("lost", _starts(series), sent)
        stacked = np.cumsum(by_path, axis=0)
        for role, mbits in reversed(list(zip(roles, stacked, strict=True))):
            lane.draw(styles[role], _starts(series), mbits)
        lane.switches = [
            (
                lane.x(event.t),
                styles[event.path or ""],
                f"{event.t:.3f} s, to {event.path}: {event.cause}",
            )
            for event in results.events
            if event.kind == "switch" and event.service == name
        ]
        lane.switches = list({(round(each[0]), each[1]): each for each in lane.switches}.values())
        lanes.append(lane)
    return lanes


@dataclass(frozen=True)
class Bars:
    """Labels, values and where each bar ends; and the powers of ten, with their places."""

    bars: list[tuple[str, float, float]]
    powers: list[tuple[float, float]]
    left: int = 200


def log_bars(values: Mapping[str, float]) -> Bars | None:
    """None unless they differ enough to be worth a picture."""
    if not values or max(values.values()) < 2 * min(values.values()):
        return None
    low = math.floor(math.log10(min(values.values())) - 0.1)
    high = math.ceil(math.log10(max(values.values())))

    def x(power: float) -> float:
        return round(Bars.left + (WIDTH - Bars.left - 90) * (power - low) / (high - low), 1)

    bars = [(label, value, x(math.log10(value))) for label, value in values.items()]
    return Bars(bars, [(10.0**power, x(power)) for power in range(low, high + 1)])


@dataclass(frozen=True)
class Curve:
    name: str
    d: str
    middle: tuple[float, float]
    roles: list[str]
    """Whether the first role uses it, and whether any other does, as styles."""
    faded: bool


@dataclass(frozen=True)
class Map:
    height: int
    nodes: dict[str, tuple[float, float]]
    links: list[Curve]
    to_scale: bool


def network_map(results: Results) -> Map:
    placed = {
        name: (node.x_m, node.y_m)
        for name, node in results.nodes.items()
        if node.x_m is not None and node.y_m is not None
    }
    to_scale = len(placed) == len(results.nodes) and len(set(placed.values())) > 1
    points = np.array(list(placed.values())) if to_scale else _arranged(results)
    points = (points - points.min(axis=0)) * [1, -1]
    extent = np.maximum(np.ptp(points, axis=0), 1e-9)
    tallest = _MAP_HEIGHT if len(points) < 20 else 2 * _MAP_HEIGHT
    scale = min((WIDTH - 4 * _MAP_MARGIN) / extent[0], (tallest - 2 * _MAP_MARGIN) / extent[1])
    points = points * scale + [(WIDTH - extent[0] * scale) / 2, extent[1] * scale + _MAP_MARGIN]
    nodes = {
        name: (round(x, 1), round(y, 1))
        for name, (x, y) in zip(results.nodes, points.tolist(), strict=True)
    }

    roles: dict[str, set[str]] = {name: set() for name in results.links}
    for service in results.services.values():
        for path in service.paths:
            for name in path.links:
                roles[name].add("first" if path.role == service.paths[0].role else "other")
    faded = {hop.link for hop in changed_hops(results)}
    parallel: dict[tuple[str, ...], list[str]] = {}
    for name, link in results.links.items():
        parallel.setdefault(tuple(sorted(link.between)), []).append(name)
    curves = []
    for ends, names in parallel.items():
        a, b = (complex(*nodes[end]) for end in ends)
        sideways = (b - a) * 1j / max(abs(b - a), 120)
        for i, name in enumerate(names):
            middle = (a + b) / 2 + sideways * 30 * (i - (len(names) - 1) / 2)
            control = 2 * middle - (a + b) / 2
            d = f"M{a.real},{a.imag} Q{control.real:.1f},{control.imag:.1f} {b.real},{b.imag}"
            at = round(middle.real, 1), round(middle.imag, 1)
            curves.append(Curve(name, d, at, sorted(roles[name]), name in faded))
    return Map(round(extent[1] * scale + 2 * _MAP_MARGIN), nodes, curves, to_scale)


def _arranged(results: Results) -> np.ndarray:
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(results.nodes)
    graph.add_edges_from(link.between for link in results.links.values())
    small = len(graph) < 500  # beyond which networkx would want SciPy
    layout = nx.spring_layout(graph, seed=1, iterations=300) if small else nx.circular_layout(graph)
    return np.array([layout[name] for name in results.nodes])
