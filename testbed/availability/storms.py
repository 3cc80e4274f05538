"""Finds the worst storms of a year, and writes a scenario that plays one again.

A storm is ranked by its worst half hour: by the time for which fades made services unavailable, and
then by the traffic that they lost.
"""

import copy
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import BaseModel

from testbed.availability.blame import Impairments
from testbed.availability.case import Case
from testbed.availability.failures import down_periods, failures_in
from testbed.availability.g826 import Floats
from topologies.budgets import Optics
from topologies.units import YEAR_S

LENGTH_S = 2400.0
"""The worst half hour, with five minutes before and after it."""
SPEED = 30
LAB_BPS = 300e6
"""The traffic that a small machine's lab surely carries."""

_BIN_S = 300.0
_BINS = 6
_APART_BINS = 144
_STORMS_A_YEAR = 5
_SHORTFALL_WEIGHT = 1e-6


class Storm(BaseModel):
    year: int
    start_s: float
    severity: float
    unavailable_s: dict[str, int]
    """For how long fades made each service unavailable."""
    links: list[str]
    """The links that faded to the least capacity that any had, the longest first."""


class StormFinder:
    def __init__(self) -> None:
        self._unavailable: list[tuple[str, float, float]] = []
        self._severities = np.zeros(math.ceil(YEAR_S / _BIN_S))

    def add_unavailable(self, service: str, start_s: float, end_s: float) -> None:
        self._unavailable.append((service, start_s, end_s))
        for i in range(int(start_s // _BIN_S), math.ceil(end_s / _BIN_S)):
            self._severities[i] += min(end_s, (i + 1) * _BIN_S) - max(start_s, i * _BIN_S)

    def add_shortfall(self, times_s: Floats, spans_s: Floats, shares: Floats) -> None:
        """Counts what a service gets less than under a clear sky, which is its longest state."""
        lost_s = np.maximum(shares[spans_s.argmax()] - shares, 0) * np.minimum(spans_s, _BIN_S)
        bins = np.minimum(times_s // _BIN_S, len(self._severities) - 1).astype(int)
        np.add.at(self._severities, bins, _SHORTFALL_WEIGHT * lost_s)

    def worst(self, year: int, impairments: Impairments) -> list[Storm]:
        sums, storms = np.convolve(self._severities, np.ones(_BINS), "valid"), list[Storm]()
        while len(storms) < _STORMS_A_YEAR and (severity := sums.max()) > 0:
            (ties,) = np.nonzero(sums[(first := sums.argmax()) :][:_BINS] >= severity * (1 - 1e-9))
            first += ties[len(ties) // 2]  # a brief storm is put in the middle of its half hour
            sums[max(first - _APART_BINS, 0) : first + _APART_BINS] = 0
            start_s = min(max(first - 1, 0) * _BIN_S, YEAR_S - LENGTH_S)
            if links := _worst_links(impairments, start_s):
                unavailable_s = dict(self._unavailable_from(start_s).most_common())
                storms.append(
                    Storm(
                        year=year,
                        start_s=start_s,
                        severity=severity,
                        unavailable_s=unavailable_s,
                        links=links,
                    )
                )
        return storms

    def _unavailable_from(self, from_s: float) -> Counter[str]:
        seconds = Counter[str]()
        for service, start_s, end_s in self._unavailable:
            if start_s < from_s + LENGTH_S and end_s > from_s:
                seconds[service] += round(min(end_s, from_s + LENGTH_S) - max(start_s, from_s))
        return +seconds


def _worst_links(impairments: Impairments, start_s: float) -> list[str]:
    """Returns the links that faded to the least capacity that any had, the longest first."""
    seconds: dict[float, Counter[str]] = {}
    for (from_s, to_s), state in impairments.pieces((start_s, start_s + LENGTH_S)):
        for kind, link, capacity_bps in impairments.states[state].values():
            if kind == "fade":
                seconds.setdefault(capacity_bps, Counter())[link] += round(to_s - from_s)
    return [link for link, _ in seconds[min(seconds)].most_common()] if seconds else []


def storm_scenario(case: Case, storm: Storm, description: str) -> dict[str, Any]:
    """Returns a scenario of the storm, sped up and scaled down so that a lab can play it."""
    content = copy.deepcopy(dict(case.scenario.record.content))
    climate = {"seed": case.years.climate.seed, "year": storm.year, "from": f"{storm.start_s:.0f}s"}
    content["weather"] = {"climate": climate, "step": content["weather"]["step"], "speed": SPEED}
    content |= {"description": description, "duration": f"{LENGTH_S / SPEED:g}s"}
    if events := sorted(_events(case, storm), key=lambda each: each[0]):
        content["events"] = [{"at": f"{at_s / SPEED:.3f}s"} | event for at_s, event in events]
    total_bps = sum(x.rate_bps or 0 for each in case.scenario.services for x in each.streams)
    if total_bps > LAB_BPS:
        content["scale"] = f"{LAB_BPS / total_bps:.1g}"
    return content


def _events(case: Case, storm: Storm) -> Iterator[tuple[float, dict[str, str]]]:
    """Yields the equipment failures in the storm, and the fog on optical links, as events."""
    network, end_s = case.scenario.network, storm.start_s + LENGTH_S
    failures = failures_in(case.equipment, case.years.climate.seed, storm.year)
    down = down_periods(network, failures)
    for link, periods in down.items():
        for from_s, to_s in periods:
            if from_s < end_s and to_s > storm.start_s:
                yield max(from_s - storm.start_s, 0), {"link": link, "state": "down"}
                if to_s < end_s:
                    yield to_s - storm.start_s, {"link": link, "state": "up"}
    if case.years.entry.fog_banks:
        yield from _fog_events(case, storm)


def _fog_events(case: Case, storm: Storm) -> Iterator[tuple[float, dict[str, str]]]:
    links, latest = case.scenario.network.links, {}
    for change in case.weather(storm.year):
        is_fog = isinstance(links[change.dlink.link].budget, Optics)
        if is_fog and change.capacity_bps is not None and change.at_s < storm.start_s + LENGTH_S:
            latest[max(change.at_s - storm.start_s, 0), change.dlink.link] = change.capacity_bps
    for (at_s, link), capacity_bps in latest.items():
        yield at_s, {"link": link, "capacity": f"{capacity_bps:.0f}bit"}
