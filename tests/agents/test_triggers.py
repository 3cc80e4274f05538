from agents.balancers.history import History
from agents.balancers.queues import GrowthTrigger, ThresholdTrigger
from agents.site import QueueSample


def firings(trigger, backlogs, drops=None):
    samples = map(QueueSample, backlogs, drops or [0] * len(backlogs))
    return [i for i, sample in enumerate(samples) if trigger.fires(sample, 8e6, i * 0.001)]


def test_growth_fires_after_six_growing_samples_and_again_after_six_more():
    assert firings(GrowthTrigger(6), range(14)) == [6, 12]


def test_a_sample_that_does_not_grow_starts_the_count_again():
    assert firings(GrowthTrigger(6), [0, 1, 2, 3, 4, 5, 5, 6, 7, 8, 9, 10, 11]) == [12]


def test_a_full_queue_that_drops_counts_as_growing():
    assert firings(GrowthTrigger(6), [9] * 7, drops=range(7)) == [6]
    assert firings(GrowthTrigger(6), [9] * 7) == []


def test_the_threshold_fires_once_if_the_queue_then_drains():
    backlogs = [0, 1500, 2500, 4000, 6000, 7000, 6500, 6000, 5000, 3000, 0]
    assert firings(ThresholdTrigger(0.002, 0.0035), backlogs) == [2]


def test_the_threshold_fires_again_if_the_queue_goes_on_growing():
    assert firings(ThresholdTrigger(0.002, 0.0035), [1500 * i for i in range(9)]) == [2, 7]


def test_a_fall_counts_at_once_and_a_rise_when_it_has_lasted():
    capacity = History(100, span_s=1)
    capacity.update(30, now_s=5)
    assert capacity.damped(5) == 30
    capacity.update(100, now_s=5.5)
    assert (capacity.damped(6.4), capacity.next_change_s, capacity.damped(6.5)) == (30, 6.5, 100)


def test_a_slope_is_carried_on_for_as_long_as_it_was_measured():
    level = History(-50, span_s=1)
    level.update(-54, now_s=10)
    level.update(-58, now_s=10.5)
    assert [level.extrapolated(now_s) for now_s in (10.5, 11, 11.5)] == [-66, -62, -58]
