"""timeseries.csv: one row for each moment and figure, which any plotting tool can pivot.

In memory, a `Series` has one array of sample times and one array of values for each `SeriesKey`.
Rates come from the growth of the recording's counters, and capacities from the run's events.
"""

import csv
import io
import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from agents.events import Event
from testbed.results.format import StreamResult
from testbed.results.recording import Recording
from testbed.scenario.scenario import Scenario
from topologies.network import DirectedLink
from traffic.services import StreamId

Steps = tuple[list[float], list[float]]
"""A step function: a list of times, and the Mbit/s that holds from each of them."""

MAX_SIMULATED_ROWS = 300_000
"""A simulation merges samples to stay within this many rows, unless its scenario sets `samples`."""
_MAX_STEPS = 1000


class SeriesKey(NamedTuple):
    kind: str
    """One of "service", "path" and "link"."""
    name: str
    part: str
    """A path's role, a directed link's sending node, or REVERSE for a reverse stream."""
    metric: str


REVERSE = "reverse"
TCP_METRICS = "rtt_ms", "cwnd_kb", "retransmissions"


def stream_key(stream: StreamId, metric: str) -> SeriesKey:
    return SeriesKey("service", stream.service, REVERSE if stream.reverse else "", metric)


def path_key(stream: StreamId, role: str) -> SeriesKey:
    return SeriesKey("path", stream.service, role, "reverse_mbit" if stream.reverse else "mbit")


def link_key(dlink: DirectedLink, metric: str) -> SeriesKey:
    return SeriesKey("link", dlink.link, dlink.src, metric)


HEADINGS = "t", *SeriesKey._fields, "value"


@dataclass(frozen=True)
class Series:
    """Sampled figures. Each value covers the time since the previous sample, or since 0."""

    times_s: NDArray[np.float64]
    values: Mapping[SeriesKey, NDArray[np.float64]]

    def wanted_mbit(self, stream: StreamId, result: StreamResult) -> NDArray[np.float64]:
        """Returns the rate sent, or for TCP with a set rate, the IP rate that it tried to send."""
        sent = self.values[stream_key(stream, "sent_mbit")]
        if not result.asked_mbit or result.video:  # a player asks for no more than it sends
            return sent
        bounds_s = np.append(0, self.times_s)
        active = np.diff(bounds_s.clip(result.start_s, result.stop_s)) / np.diff(bounds_s)
        return active * result.asked_mbit / result.sent_by.payload_share(result.packet_bytes)

    def write(self, file: TextIO) -> None:
        file.write(csv_text([HEADINGS]))
        labels = np.array([csv_text([key])[:-1] + "," for key in self.values], object)
        rows = np.array(list(self.values.values())).T
        for time_s, values in zip(self.times_s.tolist(), rows, strict=True):
            known = ~np.isnan(values)
            # Most values occur many times, so each distinct one is formatted once.
            distinct, which = np.unique(values[known], return_inverse=True)
            texts = np.array([f"{value:.6g}\n" for value in distinct.tolist()], object)
            file.write(f"{time_s:.3f},".join(["", *(labels[known] + texts[which]).tolist()]))


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    safe = ([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(safe)
    return text.getvalue()


def as_text(name: str) -> str:
    """Prefixes an apostrophe to a name that a spreadsheet would otherwise run as a formula."""
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@", "'")) else name


def sample_limit(scenario: Scenario, recording: Recording, series: Series) -> int | None:
    """Returns the most samples that may be saved, or None if all of the series may be."""
    limit = scenario.samples
    if limit is None and not recording.datapath and series.values:
        limit = max(MAX_SIMULATED_ROWS // len(series.values), 1)
    return limit if limit and limit < len(series.times_s) else None


def build_series(
    scenario: Scenario, recording: Recording, events: Sequence[Event], limit: int | None = None
) -> Series:
    """Returns the series. To stay within `limit`, it merges equally many neighbouring samples."""
    # Packets that drain from the queues after the traffic has ended count only in the totals.
    played_s = recording.ending.played_s if recording.ending else math.inf
    last = bisect_right(recording.times_s, played_s + 0.02) - 1
    if last < 1:
        return Series(np.empty(0), {})
    samples = [*range(0, last, math.ceil(last / (limit or last))), last]
    added, times_s = recording.increments(samples), np.array(recording.times_s)[samples]
    to_mbit = 8 / 1e6 / np.diff(times_s)
    times_s = times_s[1:]
    values = {}
    for stream in (each for service in scenario.services for each in service.streams):
        key = stream.id
        if key.reverse and not recording.readings[key].sent_packets:
            continue
        values[stream_key(key, "sent_mbit")] = added[key, "sent_bytes"] * to_mbit
        values[stream_key(key, "received_mbit")] = added[key, "received_bytes"] * to_mbit
        if stream.active_sender.numbers_packets:
            received = added[key, "received_packets"]
            packets = np.where(received > 1e-3, received, np.nan)
            values[stream_key(key, "delay_ms")] = added[key, "total_delay_s"] / packets * 1e3
        if key in recording.tcp and recording.tcp[key].samples:
            samples_of_tcp = np.where(added[key, "samples"], added[key, "samples"], np.nan)
            rtt, window, retransmissions = (stream_key(key, each) for each in TCP_METRICS)
            values[rtt] = added[key, "total_rtt_s"] / samples_of_tcp * 1e3
            values[window] = added[key, "total_window_bytes"] / samples_of_tcp / 1e3
            values[retransmissions] = added[key, "retransmissions"]
        connection = scenario.planned.connections[stream.name]
        for role in connection.roles_from(stream.src):
            if role in connection.lsps or not connection.lsps or added[key, role].any():
                values[path_key(key, str(role))] = added[key, role] * to_mbit
    steps = capacity_steps(scenario.network.clear_sky_bps, events)
    for dlink, (moments_s, mbits) in steps.items():
        in_force = np.searchsorted(moments_s, times_s, side="right") - 1
        capacity_mbit = np.array(mbits)[in_force]
        values[link_key(dlink, "capacity_mbit")] = capacity_mbit
        values[link_key(dlink, "carried_mbit")] = added[dlink] * to_mbit
    return Series(times_s, values)


def capacity_steps(
    initial_bps: Mapping[DirectedLink, float], events: Sequence[Event]
) -> dict[DirectedLink, Steps]:
    """Returns each directed link's capacity over time. It is 0 while the link is not up."""
    dlinks = {(dlink.link, dlink.src): dlink for dlink in initial_bps}
    mbit = {dlink: bps / 1e6 for dlink, bps in initial_bps.items()}
    up = dict.fromkeys(initial_bps, True)
    steps = {dlink: ([0.0], [mbit[dlink]]) for dlink in initial_bps}
    for event in events:
        if event.kind in ("capacity", "state") and event.link and event.src:
            dlink = dlinks[event.link, event.src]
            if event.mbit is None:
                up[dlink] = event.state == "up"
            else:
                mbit[dlink] = event.mbit
            steps[dlink][0].append(event.t)
            steps[dlink][1].append(mbit[dlink] * up[dlink])
    return steps


def thinned(moments_s: list[float], mbits: list[float], end_s: float) -> Steps:
    """Reduces the steps to two for each pixel of a chart: the lowest value, and then the last."""
    if len(moments_s) <= _MAX_STEPS:
        return moments_s, mbits
    pixel_s, times_s, values = end_s / _MAX_STEPS, [], []
    for pixel, steps in groupby(zip(moments_s, mbits, strict=True), lambda s: s[0] // pixel_s):
        within = [mbit for _, mbit in steps]
        times_s += [pixel * pixel_s, (pixel + 0.5) * pixel_s]
        values += [min(within), within[-1]]
    return times_s, values
