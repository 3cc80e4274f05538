"""Allows for a stream's time in flight, by which its sink sees everything late."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from agents.events import Event
from testbed.results.format import LinkResult, StreamResult
from testbed.results.series import Series, stream_key
from traffic.services import StreamId

Floats = NDArray[np.float64]


def least_delay_s(series: Series, key: StreamId) -> float:
    """Returns the least delay in any sample, or 0 if it was not measured."""
    for metric, to_one_way_s in (("delay_ms", 1e-3), ("rtt_ms", 0.5e-3)):
        measured_ms = series.values.get(stream_key(key, metric), np.empty(0))
        if (known_ms := measured_ms[np.isfinite(measured_ms)]).size:
            return float(known_ms.min()) * to_one_way_s
    return 0


def longest_delays_s(links: Mapping[str, LinkResult], events: Iterable[Event]) -> dict[str, float]:
    """Returns the longest delay that each link had in a run."""
    delays_s = {name: link.delay_ms / 1e3 for name, link in links.items()}
    for event in events:
        if event.link and event.delay_ms:
            delays_s[event.link] = max(delays_s[event.link], event.delay_ms / 1e3)
    return delays_s


def link_delay_s(
    series: Series, key: StreamId, stream: StreamResult, delays_s: Mapping[str, float]
) -> float:
    """Returns as much of the least delay as links can account for, rather than queues."""
    # Under a user's controller no path is known, so any link may be on it.
    paths = [path.links for path in stream.paths] or [list(delays_s)]
    longest_s = max(sum(delays_s[link] for link in links) for links in paths)
    return longest_s and min(least_delay_s(series, key), longest_s)


def mbit_between(series: Series, moments_s: Floats, rates_mbit: Floats) -> Floats:
    """Returns what a rate in each sample adds up to, from each of these moments to the next."""
    bounds_s = np.append(0, series.times_s)
    totals = np.append(0, np.cumsum(rates_mbit * np.diff(bounds_s)))
    between: Floats = np.diff(np.interp(moments_s, bounds_s, totals))
    return between
