"""The geometry of bar charts. figures.html.jinja turns it into SVG."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from routing.forwarding import MAX_ROLES
from testbed.pages.lanes import WIDTH, Key, keys, ticks
from testbed.results import wording
from testbed.results.causes import Switchover
from testbed.results.clock import WeatherClock
from testbed.results.estimates import Estimate

_MIN_TEXT_WIDTH, _CHARACTER_WIDTH = 150, 7.8
_PHASES = {"role2": "diagnosis", "role1": "detection", "role0": "coordination"}
_LOSSES = {"role4": "unavoidable", "role1": "path_choice", "role0": "reaction"}


class Row(NamedTuple):
    label: str
    parts: list[tuple[str, float, float]]
    """The segments of the bar: each one's CSS class, and the x at which it starts and ends."""
    text: str
    interval: tuple[float, float] | None = None
    mark: float | None = None

    @property
    def end(self) -> float:
        return max(self.parts[-1][2], *self.interval or (), self.mark or 0)


class Bars(NamedTuple):
    left: float
    rows: list[Row]
    ticks: list[tuple[float, str]]
    keys: Sequence[Key] = ()


class _Axis:
    def __init__(self, labels: Sequence[str], low: float, high: float, longest: int = 0) -> None:
        """The axis leaves space for the labels, and for a text of `longest` characters."""
        self._right = max(_MIN_TEXT_WIDTH, 10 + _CHARACTER_WIDTH * longest)
        self.left = 20 + 7.2 * min(max(map(len, labels)), 56)
        self._low, self._span = low, high - low

    def __call__(self, value: float) -> float:
        share = max(value - self._low, 0) / self._span
        return round(self.left + (WIDTH - self.left - self._right) * share, 1)


def gap_bars(gaps_ms: Mapping[str, float]) -> Bars | None:
    """Returns a chart of gaps on a logarithmic axis, or None if all are within a factor of 2."""
    if not gaps_ms or max(gaps_ms.values()) < 2 * min(gaps_ms.values()):
        return None
    low = math.floor(math.log10(min(gaps_ms.values())) - 0.1)
    high = math.ceil(math.log10(max(gaps_ms.values())))
    x = _Axis(list(gaps_ms), low, high)
    rows = [
        Row(label, [("role0", x.left, x(math.log10(ms)))], wording.milliseconds(ms))
        for label, ms in gaps_ms.items()
    ]
    powers = range(low, high + 1)
    return Bars(
        x.left, rows, [(x(p), f"{10**p:g} ms" if p < 3 else f"{10 ** (p - 3):g} s") for p in powers]
    )


def estimate_bars(estimates: Mapping[str, Estimate]) -> Bars:
    """Returns a chart of means, each with its confidence interval and any published figure."""
    top = max(max(e.mean + (e.margin or 0), e.published or 0) for e in estimates.values()) or 1
    x = _Axis(list(estimates), 0, top, max(len(str(each)) for each in estimates.values()))
    rows = [
        Row(
            label,
            [("role4", x.left, x(each.mean))],
            str(each),
            (x(each.mean - each.margin), x(each.mean + each.margin)) if each.margin else None,
            None if each.published is None else x(each.published),
        )
        for label, each in estimates.items()
    ]
    legend = {"role4": "mean"}
    legend |= {"capacity": "95 % confidence interval"} if any(r.interval for r in rows) else {}
    legend |= {"mark published": "published"} if any(r.mark for r in rows) else {}
    return Bars(x.left, rows, [(x(each), f"{each:g}") for each in ticks(top, 6)], keys(legend))


def stacked_bars(parts: Mapping[str, Mapping[str, Estimate]]) -> Bars:
    """Returns a chart of sums. `parts` has the means by part, and then by the label of a bar."""
    styles = {f"role{i % MAX_ROLES}": part for i, part in enumerate(parts)}
    labels = list(dict.fromkeys(label for means in parts.values() for label in means))
    stacks = {label: [means.get(label) for means in parts.values()] for label in labels}
    sums = {
        label: Estimate(
            mean=sum(each.mean for each in stack if each),
            margin=None,
            published=sum(each.published or 0 for each in stack if each) or None,
        )
        for label, stack in stacks.items()
    }
    top = max(max(each.mean, each.published or 0) for each in sums.values()) or 1
    x, rows = _Axis(labels, 0, top), []
    for label, total in sums.items():
        ends = accumulate((each.mean if each else 0 for each in stacks[label]), initial=0.0)
        spans = zip(styles, pairwise(map(x, ends)), strict=False)
        mark = None if total.published is None else x(total.published)
        rows.append(Row(label, [(style, *span) for style, span in spans], str(total), mark=mark))
    legend = styles | ({"mark published": "published"} if any(row.mark for row in rows) else {})
    return Bars(x.left, rows, [(x(each), f"{each:g}") for each in ticks(top, 6)], keys(legend))


def loss_bars(losses: Mapping[str, Mapping[str, float]]) -> Bars | None:
    """Returns a chart of lost shares, or None if all are 0. Each bar has its parts, by name."""
    if not (top := max((sum(parts.values()) for parts in losses.values()), default=0)):
        return None
    x, rows = _Axis(list(losses), 0, top), []
    for label, parts in losses.items():
        spans = pairwise(
            map(x, accumulate((parts[name] for name in _LOSSES.values()), initial=0.0))
        )
        segments = [(style, *span) for style, span in zip(_LOSSES, spans, strict=True)]
        rows.append(Row(label, segments, f"{100 * sum(parts.values()):.3g} %"))
    marks = [(x(each / 100), f"{each:g} %") for each in ticks(100 * top, 6)]
    legend = {style: name.replace("_", " ") for style, name in _LOSSES.items()}
    return Bars(x.left, rows, marks, keys(legend))


def switchover_bars(switchovers: Sequence[Switchover], clock: WeatherClock | None) -> Bars | None:
    timed = [(each.switch, each.phases_ms) for each in switchovers if each.phases_ms]
    if not (top_ms := max((sum(phases) for _, phases in timed), default=0)):
        return None
    when = clock.text if clock else wording.moment
    labels = [f"{switch.service} at {when(switch.t)}" for switch, _ in timed]
    x, rows = _Axis(labels, 0, top_ms), []
    for label, (_, phases_ms) in zip(labels, timed, strict=True):
        spans = pairwise(map(x, accumulate(phases_ms, initial=0.0)))
        parts = [(style, *span) for style, span in zip(_PHASES, spans, strict=True)]
        rows.append(Row(label, parts, wording.milliseconds(sum(phases_ms))))
    return Bars(x.left, rows, [(x(ms), f"{ms:g} ms") for ms in ticks(top_ms, 6)], keys(_PHASES))
