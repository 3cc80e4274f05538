"""A video player with an adaptive bit rate: what it asks for, and what its viewer sees.

Nothing here does I/O. `streaming` fetches the segments, and writes a `Download` for each. The
viewer's experience follows from those times alone.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

_SAFETY = 0.8
_RECENT_DOWNLOADS = 3


@dataclass(frozen=True)
class Video:
    rates_bps: tuple[float, ...]
    """The bit rates in which the server has the video, lowest first."""
    segment_s: float
    buffer_s: float
    """The player holds no more than this much video that it has yet to play."""


class Download(NamedTuple):
    """One segment. Its times are run times, and it has no `arrived_s` if the player gave it up."""

    asked_s: float
    rate_bps: float
    arrived_s: float | None = None


@dataclass(frozen=True)
class Stall:
    t: float
    length_s: float


@dataclass(frozen=True)
class Segment:
    t: float
    """The run time at which the player asked for the segment."""
    mbit: float
    buffer_s: float
    """How much video the player held just after the segment arrived."""
    arrived_t: float


@dataclass(frozen=True)
class VideoResult:
    startup_s: float | None
    """The wait for the first picture, or None if it never came."""
    stalls: list[Stall]
    stalled_s: float
    mean_mbit: float | None
    """The mean bit rate of the segments that arrived."""
    rate_changes: int
    segments: list[Segment]


def choose_rate(video: Video, downloads: Sequence[Download]) -> float:
    """Returns the highest bit rate that the latest downloads suggest is safe.

    The estimate is the harmonic mean of their throughputs, or the last one's if that is lower.
    """
    if not downloads or downloads[-1].arrived_s is None:
        return video.rates_bps[0]
    seconds_per_bit = [
        (each.arrived_s - each.asked_s) / (each.rate_bps * video.segment_s)
        for each in downloads[-_RECENT_DOWNLOADS:]
        if each.arrived_s is not None
    ]
    slowness = max(sum(seconds_per_bit) / len(seconds_per_bit), seconds_per_bit[-1])
    safe_bps = (rate_bps for rate_bps in video.rates_bps if rate_bps * slowness <= _SAFETY)
    return max(safe_bps, default=video.rates_bps[0])


class Playout:
    """The player's buffer. Playing begins, and resumes after a stall, with each next segment."""

    def __init__(self, video: Video) -> None:
        self._video = video
        self.empty_at_s: float | None = None
        self.stalls: list[Stall] = []

    def add_segment(self, now_s: float) -> float:
        """Returns how much video the buffer then holds."""
        self.note_stall(now_s)
        self.empty_at_s = max(self.empty_at_s or now_s, now_s) + self._video.segment_s
        return self.empty_at_s - now_s

    def note_stall(self, until_s: float) -> None:
        if self.empty_at_s is not None and until_s > self.empty_at_s:
            self.stalls.append(
                Stall(round(self.empty_at_s, 3), round(until_s - self.empty_at_s, 3))
            )

    @property
    def has_room_at_s(self) -> float:
        """The run time from which the buffer has room for another segment."""
        return (self.empty_at_s or 0) - self._video.buffer_s + self._video.segment_s


def watch(video: Video, downloads: Iterable[Download], start_s: float, end_s: float) -> VideoResult:
    """Returns what a viewer saw between these run times."""
    playout, segments = Playout(video), []
    for asked_s, rate_bps, arrived_s in downloads:
        if arrived_s is not None and arrived_s <= end_s:
            buffer_s = round(playout.add_segment(arrived_s), 3)
            mbit = round(rate_bps / 1e6, 6)
            segments.append(Segment(round(asked_s, 3), mbit, buffer_s, round(arrived_s, 3)))
    playout.note_stall(end_s)
    mbits = [each.mbit for each in segments]
    return VideoResult(
        startup_s=round(segments[0].arrived_t - start_s, 3) if segments else None,
        stalls=playout.stalls,
        stalled_s=round(sum(each.length_s for each in playout.stalls), 3),
        mean_mbit=round(sum(mbits) / len(mbits), 6) if mbits else None,
        rate_changes=sum(a != b for a, b in pairwise(mbits)),
        segments=segments,
    )
