"""Terragraph's link metrics: its table of MCS, its run of reports, and its token bucket."""

from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from routing.damped_metrics import DampedMetrics, Damping
from tests.routing.networks import drawn
from tests.support import event, ring, service
from topologies.modems import BUNDLED

LINE = drawn("ab")
AB = LINE.directed_links[0]
MBIT_OF_METRIC = {1: 100, 3: 20, 15: 2}


def changes(steps, network=LINE):
    """Returns when the metric changed and to what, given the times at which the capacity did."""
    damped, found = DampedMetrics(network, Damping()), []
    for (at_s, mbit), (next_s, _) in pairwise([*steps, (1e9, 0)]):
        damped.on_capacity(AB, mbit * 1e6, at_s)
        if (due_s := damped.due_s.get(AB, 1e9)) < next_s:
            assert damped.advance(due_s)
            found.append((round(due_s, 6), damped.metrics[AB]))
    return found


def test_each_mcs_of_a_terragraph_radio_has_the_metric_of_the_runbook():
    modem = BUNDLED["terragraph"]
    network = replace(
        LINE, links={"ab": replace(LINE.links["ab"], modem=modem, capacity_bps=1.8e9)}
    )
    for mode in modem.modes:
        expected = [(1, 3)] if int(mode.name.removeprefix("MCS ")) <= 8 else []
        assert changes([(0, mode.capacity_bps / 1e6)], network) == expected
    assert changes([(0, 60)], network) == [(1, 15)]


def test_a_metric_changes_only_after_ten_reports_on_the_same_side_of_it():
    assert changes([(0, 20), (0.9, 100), (1, 20), (1.9, 100)]) == []
    assert changes([(0, 20), (0.5, 2)]) == [(1, 15)]
    assert changes([(0, 20), (5, 2), (5.5, 100)]) == [(1, 3), (6.5, 1)]
    assert changes([(0, 20), (0.5, 0), (5, 20)]) == [(6, 3)]  # a dead link makes no reports


def test_three_changes_come_at_once_and_then_one_in_ten_seconds():
    steps = [(0, 20), (2, 100), (4, 20), (6, 100), (12, 20)]
    assert changes(steps) == [(1, 3), (3, 1), (5, 3), (11, 1), (21, 3)]


@given(
    st.lists(st.tuples(st.integers(1, 40), st.sampled_from([1, 3, 15])), min_size=1, max_size=40)
)
def test_the_timers_do_what_a_radio_that_reports_every_100_ms_would(phases):
    steps, reports = [], []
    for length, wanted in [*phases, (150, phases[-1][1])]:
        steps.append((len(reports) / 10 + 1e-9 * len(steps), MBIT_OF_METRIC[wanted]))
        reports += [wanted] * length
    metric, run, tenths_of_tokens, expected = 1, 0, 300, []
    for tick, wanted in enumerate(reports, start=1):
        side = (wanted > metric) - (wanted < metric)
        run = run + side if run * side > 0 else side
        tenths_of_tokens = min(tenths_of_tokens + 1, 300)
        if abs(run) >= 10 and tenths_of_tokens >= 100:
            metric, run, tenths_of_tokens = wanted, 0, tenths_of_tokens - 100
            expected.append((tick / 10, metric))
    assert changes(steps) == expected


@pytest.mark.parametrize("scheme", [{"name": "ecmp"}, {"name": "ospf", "preset": "tuned"}], ids=str)
def test_routes_leave_only_the_direction_that_has_faded_and_come_back(scenario, scheme):
    network = ring()
    for link, cost in zip(network["links"], (1, 1, 1, 2, 2), strict=True):
        link["cost"] = cost
    fades = [
        event(t, capacity=mbit, **{"from": "hill"}) for t, mbit in ((1, "8Mbit"), (20, "140Mbit"))
    ]
    content = {"network": network, "traffic": [service(reverse_rate="1Mbit")], "events": fades}
    fixed, damped = (
        testbed.simulate(scenario(scheme=scheme | {"damped_metrics": each}, **content))
        for each in (False, True)
    )
    moves = [each for each in damped.events if each.kind == "switch"]
    assert [("hop" in each.links, int(each.t) // 2 * 2) for each in moves] == [
        (False, 2),
        (True, 20 + 2 * (moves[1].t >= 22)),
    ]
    assert (fixed.services["data"].switches, fixed.delivered < 0.9, damped.delivered > 0.98) == (
        0,
        True,
        True,
    )
