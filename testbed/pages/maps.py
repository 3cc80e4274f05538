"""Lays out a network's nodes, links and names on a map.

The map is to scale if every node has a position, and otherwise is a sketch of its topology. This
module computes only what does not change during a run, in SVG pixels, with complex numbers as 2-D
vectors. In the browser, map.js paints each moment's capacities, loads and weather onto it.
"""

import cmath
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from testbed.pages.lanes import WIDTH, Key, keys
from testbed.results.format import LinkResult, NodeResult
from topologies.weather.clouds import Cloud

_MARGIN = 44
_CROWDED = 20
_LONGEST_NAME = 24
_MAX_FORCE_DIRECTED = 500
_GRADES = {
    "link key": "full capacity",
    "link key most": "half or more",
    "link key some": "a fifth or more",
    "link key least": "less",
    "link key none": "none",
}


class Curve(NamedTuple):
    name: str
    d: str
    middle: complex
    sideways: complex
    """A unit vector that points away from the curve, and from the links parallel to it."""


class Label(NamedTuple):
    text: str
    style: str
    x: float
    y: float


class Mark(NamedTuple):
    style: str
    text: str


class Marks(NamedTuple):
    """The styles and tooltips of a map that shows findings, rather than a moment of a run."""

    nodes: Mapping[str, Mark]
    links: Mapping[str, Mark]
    legend: Mapping[str, str]


@dataclass(frozen=True)
class Map:
    height: int
    crowded: bool
    nodes: dict[str, tuple[float, float]]
    links: list[Curve]
    out_of_service: list[Curve]
    labels: list[Label]
    keys: list[Key]
    marks: Marks
    data: dict[str, object]
    """The data for map.js. Its `scale` is pixels per metre, or 0 if the map is not to scale."""


def draw_map(
    nodes: Mapping[str, NodeResult],
    links: Mapping[str, LinkResult],
    out_of_service: Mapping[str, tuple[str, str]],
    clouds: Sequence[Cloud],
    marks: Marks | None = None,
) -> Map:
    ends = {**out_of_service, **{name: link.between for name, link in links.items()}}
    placed = [(n.x_m, n.y_m) for n in nodes.values() if n.x_m is not None and n.y_m is not None]
    to_scale = len(placed) == len(nodes) and len(set(placed)) > 1
    points = np.array(placed) if to_scale else sketch(nodes, ends.values())
    crowded = len(nodes) > _CROWDED
    low, extent = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-9)
    tallest = 800 if crowded else 440
    scale = min((WIDTH - 3 * _MARGIN) / extent[0], (tallest - 2 * _MARGIN) / extent[1])
    tall = max(extent[1] * scale, 120)
    corner = (WIDTH - extent[0] * scale) / 2, _MARGIN + (tall + extent[1] * scale) / 2
    origin = corner - low * (scale, -scale)
    pixels = (origin + points * (scale, -scale)).round(1).tolist()
    places = {name: (x, y) for name, (x, y) in zip(nodes, pixels, strict=True)}
    curves = _curves(ends, places)
    kinds = {"fog" if cloud.kind == "fog" else "rain" for cloud in clouds}
    remarks = ["thicker is fuller"] * (not marks) + ["not to scale"] * (not to_scale)
    legend = keys(
        dict(marks.legend if marks else _GRADES)
        | ({"link idle": "out of service"} if out_of_service else {})
        | {kind: kind for kind in sorted(kinds)}
        | ({"": "; ".join(remarks)} if remarks else {})
    )
    # Marked nodes are the first to get a place for their names.
    marked = {name: places[name] for name, x in (marks.nodes if marks else {}).items() if x.style}
    return Map(
        round(tall + 2 * _MARGIN + legend[-1].y),
        crowded,
        places,
        [curves[name] for name in links],
        [curves[name] for name in out_of_service],
        list(
            _labels(marked | places, [curves[name] for name in (*links, *out_of_service)], crowded)
        ),
        legend,
        marks or Marks({}, {}, {}),
        {
            "origin": origin.tolist(),
            "scale": scale * to_scale,
            "links": [
                {"name": name, "mbit": link.mbit, "modes": list(link.modes.items())}
                for name, link in links.items()
            ],
            "clouds": clouds,
        },
    )


def sketch(nodes: Collection[str], links: Iterable[tuple[str, str]]) -> np.ndarray:
    """Returns a place for each node that shows the topology, in no particular unit."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(links)
    if len(graph) >= _MAX_FORCE_DIRECTED:
        places = _radial_layout(graph)
        return np.array([(places[name].real, places[name].imag) for name in nodes])
    tidy = nx.is_connected(graph)
    layout = nx.kamada_kawai_layout(graph) if tidy else nx.spring_layout(graph, seed=1)
    return np.array([layout[name] for name in nodes])


def _radial_layout(graph: "nx.Graph[str]") -> dict[str, complex]:
    """Puts each node as far out as it is hops from a hub. Unlike forces, this takes linear time."""
    depths: dict[str, int] = {}
    for hub in sorted(graph, key=lambda node: -len(graph[node])):
        if hub not in depths:
            tree = nx.bfs_tree(graph, hub)
            depths[hub] = 1
            for parent, child in nx.dfs_edges(tree, hub):
                depths[child] = depths[parent] + 1
    turn = math.tau / len(depths)
    return {node: cmath.rect(depth, i * turn) for i, (node, depth) in enumerate(depths.items())}


def _curves(
    links: Mapping[str, tuple[str, str]], places: Mapping[str, tuple[float, float]]
) -> dict[str, Curve]:
    """Returns a curve for each link. Parallel links bow apart."""
    parallel: dict[tuple[str, ...], list[str]] = {}
    for name, between in links.items():
        parallel.setdefault(tuple(sorted(between)), []).append(name)
    curves = {}
    for ends, names in parallel.items():
        a, b = (complex(*places[end]) for end in ends)
        sideways = (b - a) * 1j / max(abs(b - a), 120)
        for i, name in enumerate(names):
            middle = (a + b) / 2 + sideways * 30 * (i - (len(names) - 1) / 2)
            control = 2 * middle - (a + b) / 2
            d = f"M{a.real},{a.imag} Q{control.real:.1f},{control.imag:.1f} {b.real},{b.imag}"
            outwards = sideways if 2 * i >= len(names) else -sideways
            curves[name] = Curve(name, d, middle, outwards / (abs(outwards) or 1))
    return curves


def _labels(
    places: Mapping[str, tuple[float, float]], curves: Sequence[Curve], crowded: bool
) -> Iterator[Label]:
    """Yields a label for each node and link, in the first free place beside it.

    A name for which there is no free place appears only as a tooltip.
    """
    size, radius = (10, 3.0) if crowded else (13, 7.0)
    taken = [(complex(*at), radius, radius) for at in places.values()]
    wanted = [(name, "", complex(*at), -1j) for name, at in places.items()]
    wanted += [] if crowded else [(c.name, "quiet", c.middle, c.sideways) for c in curves]
    for name, style, at, away in wanted:
        text = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "\u2026"
        across, down = 0.33 * size * len(text) + 1, size / 2
        for direction in (away, -away) if style else (away, -away, 1, -1):
            centre = at + direction * (
                abs(direction.real) * across + abs(direction.imag) * down + radius + 1
            )
            if across < centre.real < WIDTH - across and all(
                abs((centre - other).real) > across + x or abs((centre - other).imag) > down + y
                for other, x, y in taken
            ):
                taken.append((centre, across, down))
                yield Label(text, style, round(centre.real, 1), round(centre.imag + size / 3, 1))
                break
