"""Events, weather and the dashboard's cell combine, and none undoes another."""

import math
import random
from functools import reduce
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from agents.radios import RadioStatus, clear_sky_radios
from testbed.dashboard.actions import ActionHandler
from tests.support import ROOT, event, play, until
from tests.topologies.test_weather import radio_hop
from topologies.errors import BadInput
from topologies.impairments import Impairment
from topologies.network import DirectedLink
from topologies.timeline import Change, ChangeSource, LinkState

FOG_AFTER_CUT = ROOT / "tests/data/cases/fog-after-cut.yaml"
HOP = DirectedLink("hop", "west", "east")
CLEAR = RadioStatus.clear_sky(100, Impairment())
RAIN = {"rain": [{"peak": "15mm/h", "from": "2s", "to": "6s"}]}
"""It takes the E-band hop from 1000 to 100 Mbit/s."""


def story(results, kind):
    return [
        (round(each.t, 6), each.mbit if kind == "capacity" else each.state)
        for each in results.events
        if (each.kind, each.src) == (kind, "west")
    ]


@pytest.mark.parametrize("seed", [1, 2])
def test_the_end_of_a_fog_does_not_repair_a_cut(seed):
    """Traffic flows until the cut at 1 s, or until the first fog: at 0.72 s with seed 1."""
    first_fog_s = -5 * math.log(1 - random.Random(seed).random())
    loaded = testbed.load(FOG_AFTER_CUT, overrides=[f"weather.obscurations.seed={seed}"])
    assert any(change.state is LinkState.UP for change in loaded.script)
    assert testbed.simulate(loaded).delivered == pytest.approx(min(first_fog_s, 1) / 20, abs=1e-4)


def in_fog(events):
    return testbed.simulate(testbed.load(FOG_AFTER_CUT, overrides=[f"events={events}"]))


def test_a_state_event_and_a_fog_each_last_their_own_time():
    fog = story(in_fog([]), "state")
    (start_s, _), (end_s, _), (next_s, _) = fog[:3]
    during_s, after_s = round((start_s + end_s) / 2, 3), round((end_s + next_s) / 2, 3)
    assert story(in_fog([event(during_s, state="up")]), "state") == fog
    for state in ("down", "cut"):
        outlasting = in_fog([event(during_s, state=state), event(after_s, state="up")])
        assert story(outlasting, "state") == [fog[0], (during_s, state), (after_s, "up"), *fog[2:]]
    within = in_fog([event(0, state="down"), event(during_s, state="up")])
    assert story(within, "state") == [(0, "down"), (during_s, "obscured"), *fog[1:]]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ({1: "50Mbit"}, [(1, 50)]),
        ({1: "0Mbit"}, [(1, 0)]),
        ({1: "500Mbit"}, [(1, 500), (2, 100), (6, 500)]),
        ({3: "500Mbit"}, [(2, 100), (6, 500)]),
        ({3: "50Mbit", 4: "1Gbit"}, [(2, 100), (3, 50), (4, 100), (6, 1000)]),
        ({1: "2Gbit"}, [(1, 2000), (2, 100), (6, 2000)]),
    ],
)
def test_the_lower_of_an_events_capacity_and_the_rains_holds(scenario, events, expected):
    events = [event(at_s, capacity=capacity) for at_s, capacity in events.items()]
    loaded = scenario(
        network=radio_hop(), weather=RAIN, events=events, scheme="none", duration="8s"
    )
    assert story(testbed.simulate(loaded), "capacity") == expected


def test_a_measured_level_above_the_clear_skys_survives_an_event_that_restores_the_link():
    better = CLEAR.after(Change(0, HOP, 200, level_dbm=-40, cause=ChangeSource.WEATHER))
    limited = better.after(Change(0, HOP, 50))
    assert (limited.notification.capacity_bps, limited.notification.level_dbm) == (50, -40)
    assert limited.after(Change(0, HOP, 100)).notification == better.notification


def changes_of(cause, capacities, states):
    optional = [st.sampled_from([None, *values]) for values in (capacities, states)]
    return st.builds(Change, st.just(0), st.just(HOP), *optional, cause=st.just(cause))


@given(
    st.lists(
        changes_of(ChangeSource.EVENT, [0, 30, 60, 100], LinkState)
        | changes_of(ChangeSource.WEATHER, [0, 40, 100], [LinkState.UP, LinkState.OBSCURED])
        | changes_of(ChangeSource.DASHBOARD_CELL, [0, 40, 100, math.inf], [])
    )
)
def test_a_hop_is_as_bad_as_its_worst_cause_would_make_it_alone(changes):
    together = reduce(RadioStatus.after, changes, CLEAR)
    capacities = {c.cause: c.capacity_bps for c in changes if c.capacity_bps is not None}
    states = {c.cause: c.state for c in changes if c.state}
    assert together.notification.capacity_bps == min([100, *capacities.values()])
    assert together.passes == (all(capacities.values()) and set(states.values()) <= {LinkState.UP})
    assert (together.state is LinkState.DOWN) == (LinkState.DOWN in states.values())


CELL = b'{"do": "rain", "x_m": 2000, "y_m": 0, "peak_mm_h": 5, "size_m": 1e7}'
DRIZZLE = {"rain": [{"peak": "5mm/h", "from": "2s", "to": "6s"}]}
"""The hop has 22 dB to spare for its best mode. 5 mm/h take 14.4 dB, and 10 mm/h take 23.5."""


class FakeLab:
    def __init__(self, scenario):
        self.status = clear_sky_radios(scenario.network)[HOP]
        self.t = self.ended_at_s = None

    def snapshot(self, bookmark):
        return SimpleNamespace(t=self.t), [], bookmark

    def progress(self):
        if self.ended_at_s is None:
            raise BadInput("the scenario has not been played")
        return self.ended_at_s, True, []

    def change(self, changes):
        ours = [change for change in changes if change.dlink == HOP]
        self.status = reduce(RadioStatus.after, ours, self.status)

    def reaches(self, mbit, level_dbm):
        expected = pytest.approx((mbit * 1e6, level_dbm), abs=0.15)
        until(
            lambda: (
                (self.status.notification.capacity_bps, self.status.notification.level_dbm)
                == expected
            ),
            5,
        )


def test_the_dashboards_cell_adds_its_rain_rate_to_the_scenarios_as_that_comes_and_goes(scenario):
    loaded = scenario(network=radio_hop(), weather=DRIZZLE, scheme="none", duration="8s")
    lab = FakeLab(loaded)
    actions = ActionHandler(loaded, lab)
    actions.act(CELL)
    lab.reaches(1000, -36.9 - 14.4)
    lab.t = 3
    lab.reaches(100, -36.9 - 23.5)
    lab.t = 7
    lab.reaches(1000, -36.9 - 14.4)
    lab.t, lab.ended_at_s = None, 4  # stopped in the rain
    lab.reaches(100, -36.9 - 23.5)
    actions.close()
    assert lab.status == clear_sky_radios(loaded.network)[HOP]


def test_the_scenarios_rain_is_not_added_on_a_link_with_measured_levels(scenario, tmp_path):
    (tmp_path / "levels.csv").write_text("time,a\n2020-01-01T00:00Z,-37\n2020-01-01T00:01Z,-37\n")
    network = radio_hop()
    network["links"].append(network["links"][0] | {"name": "other"})
    weather = DRIZZLE | {"measured": {"file": "levels.csv", "columns": {"hop": "a"}}}
    loaded = scenario(network=network, weather=weather, scheme="none")
    lab = FakeLab(loaded)
    lab.t = 3
    actions = ActionHandler(loaded, lab)
    actions.act(CELL)
    lab.reaches(1000, -36.9 - 14.4)
    actions.close()


@pytest.mark.root
def test_in_a_lab_hands_weather_and_the_cell_combine_and_a_replay_keeps_only_the_cell(lab_of):
    weather = {"rain": [{"peak": "5mm/h"}, {"peak": "10mm/h", "from": "0.3s"}]}
    lab = lab_of(network=radio_hop(), weather=weather, scheme="none", duration="0.6s")
    actions = ActionHandler(lab.scenario, lab)

    def mbit():
        return lab.show().links["hop"].mbit["west"]

    lab.link("hop", capacity="500Mbit")
    assert [rate for _, rate in story(play(lab), "capacity")] == [500, 100]
    lab.link("hop", state="up")
    assert mbit() == 100
    lab.link("hop", capacity="1Gbit")  # the run is over, so this replaces the rain that it left
    assert mbit() == 1000
    actions.act(CELL)  # 20 mm/h take 38 dB
    assert mbit() == 10
    actions.close()
    lab.link("hop", capacity="5Mbit", state="cut")
    again = play(lab)
    assert ([rate for _, rate in story(again, "capacity")], story(again, "state")) == ([100], [])
    lab.change([Change(0, HOP, 10e6, cause=ChangeSource.DASHBOARD_CELL)])
    assert [rate for _, rate in story(play(lab), "capacity")] == [10]


def test_an_override_clears_only_the_part_of_the_weather_that_it_sets():
    foggy = CLEAR.after(Change(0, HOP, 10, LinkState.OBSCURED, cause=ChangeSource.WEATHER))
    for change, capacity_bps, state in (
        (Change(1, HOP, state=LinkState.UP), 10, LinkState.UP),
        (Change(1, HOP, 50), 50, LinkState.OBSCURED),
        (Change(1, HOP, 50, cause=ChangeSource.DASHBOARD_CELL), 10, LinkState.OBSCURED),
    ):
        status = foggy.overridden_by(change)
        assert (status.notification.capacity_bps, status.state) == (capacity_bps, state)
