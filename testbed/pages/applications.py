"""The lanes that show what applications saw: TCP's state, and a video player's choices.

They have the time axis of the report's other lanes. TCP streams share their lanes, so that
algorithms can be compared at a glance.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from routing.forwarding import MAX_ROLES
from testbed.pages.lanes import Key, Lane, Shape, keys
from testbed.results import wording
from testbed.results.format import Results, StreamResult
from testbed.results.series import TCP_METRICS, Series, stream_key
from traffic.services import StreamId
from traffic.video import VideoResult

_MAX_VIDEOS = 4
_TCP_LANES = (
    ("Round-trip time", "ms, smoothed by the sender"),
    ("Congestion window", "kB, of all the stream's connections"),
    ("Retransmissions", "segments so far"),
)


class Chart(NamedTuple):
    lanes: list[Lane]
    keys: list[Key]
    left_out: int


def _streams(results: Results) -> Iterator[tuple[StreamId, StreamResult]]:
    for name, service in results.services.items():
        yield StreamId(name, False), service
        if service.reverse:
            yield StreamId(name, True), service.reverse


def tcp_chart(results: Results, series: Series) -> Chart | None:
    labels = {
        key: f"{key} ({stream.tcp.congestion_control})"
        for key, stream in _streams(results)
        if stream.tcp and stream_key(key, TCP_METRICS[0]) in series.values
    }
    if not (shown := list(labels)[:MAX_ROLES]):
        return None
    bounds_s, lanes = [0.0, *series.times_s.tolist()], []
    for metric, (title, detail) in zip(TCP_METRICS, _TCP_LANES, strict=True):
        curves = [np.nan_to_num(series.values[stream_key(key, metric)]) for key in shown]
        if metric == "retransmissions":
            curves = [each.cumsum() for each in curves]
        lane = Lane(title, detail, results.played_s, 1.1 * (float(np.max(curves)) or 3))
        for i, (key, curve) in enumerate(zip(shown, curves, strict=True)):
            connected = series.values[stream_key(key, "cwnd_kb")] > 0
            for first, last in _runs(connected.tolist()):
                starts_s, values = bounds_s[first:last], curve[first:last]
                lane.draw(f"curve role{i}", str(key), starts_s, values, False, bounds_s[last])
        lanes.append(lane)
    legend = keys({f"role{i}": labels[key] for i, key in enumerate(shown)})
    return Chart(lanes, legend, len(labels) - len(shown))


def _runs(flags: list[bool]) -> Iterator[tuple[int, int]]:
    """Yields the bounds of each run of true flags."""
    for flag, run in groupby(range(len(flags)), flags.__getitem__):
        if flag:
            indexes = list(run)
            yield indexes[0], indexes[-1] + 1


def video_chart(results: Results) -> Chart | None:
    """Returns lanes for the players that stalled longest."""
    videos = [
        (name, service.video, min(service.stop_s or results.played_s, results.played_s))
        for name, service in results.services.items()
        if service.video and service.video.segments
    ]
    if len(videos) > _MAX_VIDEOS:
        videos.sort(key=lambda each: -each[1].stalled_s)
    lanes = [lane for each in videos[:_MAX_VIDEOS] for lane in _video_lanes(results, *each)]
    legend = keys({"role0": "bit rate chosen", "carried": "video in the buffer", "lost": "stall"})
    return Chart(lanes, legend, max(len(videos) - _MAX_VIDEOS, 0)) if lanes else None


def _video_lanes(results: Results, name: str, video: VideoResult, end_s: float) -> list[Lane]:
    segments = video.segments
    rate = Lane(name, "Mbit/s", results.played_s, 1.1 * max(each.mbit for each in segments))
    starts_s, mbits = [each.t for each in segments], [each.mbit for each in segments]
    rate.draw("role0", "chosen", starts_s, mbits, until_s=end_s)

    top_s = 1.1 * max(each.buffer_s for each in segments)
    buffer = Lane(name, "seconds in the buffer", results.played_s, top_s)
    points = [(segments[0].arrived_t, 0.0)]
    for each, next_s in zip(segments, [*(s.arrived_t for s in segments[1:]), end_s], strict=True):
        drained_s = min(next_s - each.arrived_t, each.buffer_s)
        left_s = each.buffer_s - drained_s
        points += [(each.arrived_t, each.buffer_s), (each.arrived_t + drained_s, left_s)]
        points.append((next_s, left_s))
        buffer.rows.append(("buffered", each.arrived_t, each.buffer_s))
    outline = " ".join(f"{buffer.x(t)},{buffer.y(s)}" for t, s in [*points, (end_s, 0)])
    buffer.shapes.append(Shape("carried", outline))
    for stall in video.stalls:
        buffer.draw("lost", "stall", [stall.t], [top_s], until_s=stall.t + stall.length_s)
        buffer.rows[-1] = "stall", stall.t, stall.length_s
        when = wording.moment(stall.t, results.weather)
        text = f"a stall of {wording.duration(stall.length_s)}, from {when}"
        buffer.outages.append((buffer.x(stall.t), 0, text))
    return [rate, buffer]
