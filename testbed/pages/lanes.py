"""The geometry of charts against time. figures.html.jinja turns it into SVG.

A chart is a stack of lanes that share one time axis. A link's lane shows the capacity and the
carried traffic of one directed link. A service's lane shows what one of its directions received
over each path, with marks for switches and outages. Only a few lanes fit, so the worst are chosen.
Coordinates are SVG pixels, and each lane also keeps its data for export as CSV. If the weather has
dates, the axis has them too, above run time.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from routing.forwarding import MAX_ROLES
from testbed.pages.dates import date_ticks
from testbed.results import wording
from testbed.results.clock import WeatherClock
from testbed.results.format import Results
from testbed.results.series import Series, Steps, csv_text, link_key, path_key, stream_key, thinned
from topologies.network import DirectedLink
from traffic.services import StreamId

WIDTH, LEFT, RIGHT = 960, 56, 12
HEIGHT, HEADING = 74, 30
MAX_LINK_LANES, MAX_SERVICE_LANES = 8, 10


class Key(NamedTuple):
    """An entry of a legend."""

    style: str
    text: str
    x: float
    y: float


def keys(texts: Mapping[str, str]) -> list[Key]:
    """Lays out a legend from texts keyed by CSS class, wrapping onto further lines."""
    x, y, placed = float(LEFT), 14, []
    for style, text in texts.items():
        if x + (width := 38 + 6.6 * len(text)) > WIDTH:
            x, y = LEFT, y + 18
        placed.append(Key(style, text, round(x), y))
        x += width
    return placed


def ticks(top: float, most: int) -> list[float]:
    """Returns round numbers from 0 up to `top`, with at most `most` steps between them."""
    power = 10 ** math.floor(math.log10(top / most))
    step = next(power * m for m in (1, 2, 5, 10) if top / (power * m) <= most)
    return [i * step for i in range(int(top / step + 1e-9) + 1)]


@dataclass(frozen=True)
class Shape:
    style: str
    points: str


@dataclass
class Lane:
    """A strip of the chart against the time that all lanes share. Most are in Mbit/s."""

    title: str
    detail: str
    end_s: float
    top_mbit: float
    shapes: list[Shape] = field(default_factory=list)
    switches: list[tuple[float, str, str]] = field(default_factory=list)
    outages: list[tuple[float, float, str]] = field(default_factory=list)
    """The x, y and tooltip of each outage. It gets its own line, as a sample may be far longer."""
    rows: list[tuple[str, float, float]] = field(default_factory=list)

    def x(self, time_s: float) -> float:
        return round(LEFT + (WIDTH - LEFT - RIGHT) * min(time_s / self.end_s, 1), 1)

    def y(self, mbit: float) -> float:
        return round(HEIGHT * (1 - min(mbit / self.top_mbit, 1)), 1)

    @property
    def levels(self) -> list[float]:
        return ticks(self.top_mbit, 3)

    def draw(
        self,
        style: str,
        figure: str,
        starts_s: Sequence[float],
        mbits: Iterable[float],
        filled: bool = True,
        until_s: float | None = None,
    ) -> None:
        """Adds a step curve, in which each value holds from its start until the next start."""
        mbits = [float(f"{mbit:.5g}") for mbit in mbits]
        self.rows += [
            (figure, float(starts_s[i]), mbit)
            for i, mbit in enumerate(mbits)
            if not i or mbit != mbits[i - 1]
        ]
        end_s = self.end_s if until_s is None else until_s
        steps = zip(starts_s, [*starts_s[1:], end_s], map(self.y, mbits), strict=False)
        points = []
        for y, group in groupby(steps, key=lambda step: step[2]):
            run = list(group)
            points += [f"{self.x(run[0][0])},{y}", f"{self.x(run[-1][1])},{y}"]
        if filled:
            points = [f"{self.x(starts_s[0])},{HEIGHT}", *points, f"{self.x(end_s)},{HEIGHT}"]
        self.shapes.append(Shape(style, " ".join(points)))


def time_axis(span_s: float) -> list[tuple[float, str]]:
    unit, unit_s = wording.time_unit(span_s)
    most = 12 if len(f"{span_s / unit_s:.0f} {unit}") < 7 else 8  # long labels would touch
    return [(each * unit_s, f"{each:g} {unit}") for each in ticks(span_s / unit_s, most)]


def date_axis(span_s: float, clock: WeatherClock) -> list[tuple[float, str, str]]:
    """Returns the run time, the text and the context of each round date of the weather."""
    # The span is rounded to a millisecond, which must not lose a tick at its very end.
    dates = date_ticks(clock.start, clock.date(span_s + 0.0005))
    return [(clock.time_s(each.date), each.text, each.context) for each in dates]


def as_csv(lanes: Iterable[Lane], clock: WeatherClock | None, heading: str = "mbit") -> str:
    rows: list[list[object]] = [["name", "detail", "figure", "from_t", heading]]
    rows[0] += ["from_utc"] if clock else []
    for lane in lanes:
        for figure, time_s, mbit in lane.rows:
            date = [f"{clock.rounded(time_s):%Y-%m-%dT%H:%M:%SZ}"] if clock else []
            rows.append([lane.title, lane.detail, figure, round(time_s, 3), mbit, *date])
    return csv_text(rows)


def link_lanes(
    results: Results, series: Series, steps: Mapping[DirectedLink, Steps]
) -> tuple[list[Lane], int]:
    """Returns lanes for the directed links that changed or overflowed, and how many did not fit.

    The worst come first. The reverse direction of a link in use is shown only if it had outages
    that differ from those of the forward direction.
    """
    changed = {dlink: each for dlink, each in steps.items() if len(each[0]) > 1}
    used = {
        DirectedLink(link, src, dst)
        for service in results.services.values()
        for stream in service.streams
        for path in stream.paths
        for link, src, dst in zip(path.links, path.nodes, path.nodes[1:], strict=False)
    }
    if results.controller:  # its paths are not known, so every link that carried traffic counts
        peaks = {d: series.values[link_key(d, "carried_mbit")].max(initial=0) for d in steps}
        least_mbit = max(peaks.values(), default=0) / 10
        used = {dlink for dlink, mbit in peaks.items() if mbit > least_mbit}
        changed = {dlink: steps[dlink] for dlink in sorted(used)}
    overflowed = {dlink for dlink in used if results.links[dlink.link].queue_drops.get(dlink.src)}
    shown = [dlink for dlink in changed if dlink in used] + sorted(overflowed - changed.keys())
    for dlink in changed.keys() - used:
        outages = [mbit == 0 for mbit in changed[dlink][1]]
        alike = dlink.back in changed and outages == [mbit == 0 for mbit in changed[dlink.back][1]]
        if dlink.back in used and any(outages) and not alike:
            shown.append(dlink)

    def worst_first(dlink: DirectedLink) -> tuple[bool, int, DirectedLink]:
        link = results.links[dlink.link]
        return (
            dlink not in used,
            -link.queue_drops.get(dlink.src, 0) - link.air_losses.get(dlink.src, 0),
            dlink,
        )

    lanes = []
    for dlink in sorted(shown, key=worst_first)[:MAX_LINK_LANES]:
        moments_s, mbits = steps[dlink]
        detail = f"{dlink.src} \N{RIGHTWARDS ARROW} {dlink.dst}" + (
            ", reverse direction" if dlink not in used else ""
        )
        lane = Lane(dlink.link, detail, results.played_s, max(mbits) * 1.1)
        carried = series.values[link_key(dlink, "carried_mbit")]
        lane.draw("carried", "carried", _starts(series), carried)
        lane.draw(
            "capacity", "capacity", *thinned(moments_s, mbits, results.played_s), filled=False
        )
        lanes.append(lane)
    return lanes, len(shown) - len(lanes)


def _starts(series: Series) -> list[float]:
    return [0.0, *series.times_s[:-1]]


def role_styles(results: Results) -> dict[str, str]:
    """Returns the CSS class that gives each role its colour."""
    streams = (stream for service in results.services.values() for stream in service.streams)
    roles = [path.role for stream in streams for path in stream.paths]
    roles += [event.path for event in results.events if event.kind == "switch" and event.path]
    roles += ["any path"] * any(not service.paths for service in results.services.values())
    return {role: f"role{i % MAX_ROLES}" for i, role in enumerate(dict.fromkeys(roles))}


def service_lanes(results: Results, series: Series) -> tuple[list[Lane], int]:
    """Returns a lane for each stream that has traffic, and the number of services left out.

    Lanes are in the order of the scenario. If there are too many to show, the worst come first.
    """
    styles = role_styles(results)
    streams = {
        key: stream
        for name, service in results.services.items()
        for stream in service.streams
        if stream_key(key := StreamId(name, stream is not service), "sent_mbit") in series.values
    }
    shown = list(streams)
    if len(shown) > MAX_SERVICE_LANES:
        shown.sort(key=lambda key: (-streams[key].lost_packets, -streams[key].switches))
    lanes = []
    for key in shown[:MAX_SERVICE_LANES]:
        name, service = key.service, streams[key]
        sent = series.wanted_mbit(key, service)
        # Under a user's own controller no path is known.
        # An LSP that is set up during the run is not among the paths.
        later = (role for role in styles if service.paths and path_key(key, role) in series.values)
        names = dict.fromkeys([*(path.role for path in service.paths), *later])
        by_role = {role: series.values[path_key(key, role)] for role in names}
        by_role = by_role or {"any path": series.values[stream_key(key, "received_mbit")]}
        roles, by_path = list(by_role), list(by_role.values())
        top_mbit = max(float(sent.max()), float(np.percentile(sum(by_path), 98)), 0.001) * 1.25
        detail = (
            f"{service.src} \N{RIGHTWARDS ARROW} {service.dst}"
            + ", reverse direction" * key.reverse
        )
        lane = Lane(name, detail, results.played_s, top_mbit)
        if service.fell_short:
            figure = "asked for" if service.asked_mbit and not service.video else "sent"
            lane.draw("lost", figure, _starts(series), sent)
        stacked = np.cumsum(by_path, axis=0)
        for role, mbits in reversed(list(zip(roles, stacked, strict=True))):
            lane.draw(styles[role], f"received, up to {role}", _starts(series), mbits)
        longest_last = sorted(service.outages, key=lambda outage: outage.gap_ms)
        lane.outages = [
            (
                x,
                lane.y(sent.max()),
                f"nothing for {wording.milliseconds(outage.gap_ms)}, "
                f"from {wording.moment(outage.t, results.weather)}",
            )
            for x, outage in {round(lane.x(each.t)): each for each in longest_last}.items()
        ]
        lane.switches = [
            (
                lane.x(event.t),
                styles.get(event.path or "", "role0"),
                f"{wording.moment(event.t, results.weather)}, to {event.path}: {event.cause}",
            )
            for event in results.events
            if event.kind == "switch" and event.service == name
        ]
        lane.switches += [
            (lane.x(event.t), "policer", f"{wording.moment(event.t, results.weather)}, {text}")
            for event in results.events
            if event.kind == "policer" and (event.service, event.node) == (name, service.src)
            for text in [wording.event_text(event)]
        ]
        lane.switches = list({(round(each[0]), each[1]): each for each in lane.switches}.values())
        lanes.append(lane)
    return lanes, len(results.services) - len({lane.title for lane in lanes})
