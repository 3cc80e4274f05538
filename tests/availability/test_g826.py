import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.availability import g826


def periods(steps, end_s=200, severe=0.5):
    times_s, losses = np.array([(0, 0), *steps], float).T
    return g826.unavailable(g826.severely_errored(times_s, losses, end_s, severe))


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([(20, 1), (29, 0)], []),
        ([(20, 1), (30, 0)], [(20, 30)]),
        ([(20.4, 1), (29.6, 0)], [(20, 30)]),
        ([(20, 0.49), (80, 0)], []),
        ([(20, 1), (30, 0), (39, 1), (40, 0)], [(20, 40)]),
        ([(20, 1), (30, 0), (40, 1), (49, 0)], [(20, 30)]),
        ([(20, 1), (25, 0), (26, 1), (50, 0)], [(26, 50)]),
        ([(150, 1)], [(150, 200)]),
    ],
)
def test_ten_severely_errored_seconds_start_unavailable_time_and_ten_others_end_it(steps, expected):
    assert periods(steps) == expected


@given(
    st.lists(st.tuples(st.integers(0, 799), st.sampled_from([0, 0.25, 0.5, 1])), max_size=25),
    st.sampled_from([0.3, 0.5, 1]),
)
def test_it_agrees_with_a_count_of_every_second(steps, severe):
    steps = sorted(steps, key=lambda step: step[0])
    quarters = np.zeros(800)
    for quarter, loss in steps:
        quarters[quarter:] = loss
    is_severe = quarters.reshape(-1, 4).mean(axis=1) >= severe
    padded, is_down, expected = np.append(is_severe, [False] * 10), False, []
    for second in range(200):
        is_down ^= bool((padded[second : second + 10] != is_down).all())
        expected += [second] * is_down
    found = periods([(quarter / 4, loss) for quarter, loss in steps], severe=severe)
    assert [s for start, end in found for s in range(int(start), int(end))] == expected
