"""The video player's choices, and what its viewer sees."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from traffic.video import Download, Playout, Stall, Video, choose_rate, watch

FILM = Video((1e6, 2e6, 4e6), segment_s=2, buffer_s=6)


def fetched(*mbits):
    """Returns downloads of the lowest rate, each with this throughput."""
    return [Download(10 * i, 1e6, 10 * i + 2 / mbit) for i, mbit in enumerate(mbits)]


@pytest.mark.parametrize(
    ("downloads", "rate_bps"),
    [
        ([], 1e6),
        (fetched(5.1), 4e6),
        (fetched(4.9), 2e6),
        (fetched(100, 100, 3), 2e6),
        (fetched(1, 100, 100), 2e6),
        (fetched(1, 100, 100, 100), 4e6),
        (fetched(0.1), 1e6),
        ([*fetched(100), Download(20, 4e6)], 1e6),
    ],
    ids=["first", "fits", "no-margin", "falls", "rises", "forgets", "floor", "gave-up"],
)
def test_the_rate_falls_at_once_and_rises_slowly(downloads, rate_bps):
    assert choose_rate(FILM, downloads) == rate_bps


def test_the_viewer_waits_whenever_the_buffer_is_empty():
    downloads = [
        Download(1, 1e6, 1.5),
        Download(1.5, 4e6, 2),
        Download(2, 4e6),
        Download(6, 1e6, 7),
        Download(7, 1e6, 11),
    ]
    seen = watch(FILM, downloads, start_s=1, end_s=10)
    assert (seen.startup_s, seen.stalls, seen.stalled_s) == (
        0.5,
        [Stall(5.5, 1.5), Stall(9, 1)],
        2.5,
    )
    assert (seen.mean_mbit, seen.rate_changes) == (2, 2)
    assert [each.buffer_s for each in seen.segments] == [2, 3.5, 2]


def test_a_video_that_never_starts_has_no_figures():
    seen = watch(FILM, [Download(0, 1e6)], start_s=0, end_s=10)
    assert (seen.startup_s, seen.mean_mbit, seen.stalls) == (None, None, [])


@given(st.lists(st.floats(0.001, 10), min_size=1, max_size=30))
def test_every_second_is_played_or_waited_for_and_the_buffer_never_overflows(download_times_s):
    playout, downloads, now_s = Playout(FILM), [], 0.0
    for took_s in download_times_s:
        asked_s = max(now_s, playout.has_room_at_s)
        downloads.append(Download(asked_s, 1e6, now_s := asked_s + took_s))
        assert playout.add_segment(now_s) <= FILM.buffer_s
    seen = watch(FILM, downloads, start_s=0, end_s=now_s + 100)
    played_s = FILM.segment_s * len(downloads)
    assert seen.startup_s + played_s + seen.stalled_s == pytest.approx(now_s + 100, abs=0.02)
