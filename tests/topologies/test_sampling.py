"""No weather falls between two steps."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from tests.support import ROOT
from tests.topologies.test_weather import ALPHA, K, capacities, radio_hop
from topologies.network import Point
from topologies.weather.cells import WIDTH, Arrivals, Cell
from topologies.weather.sampling import Sampling

SHORT_RAIN = ROOT / "tests/data/cases/short-rain.yaml"
SITES = [Point(0, 0), Point(4000, 0)]
OPTICAL = {"capacity": "1Gbit", "optical": {"margin": "20dB"}}


def times(cells, span_s, step_s):
    return np.concatenate(
        [each.times_s for each in Sampling(cells, None, SITES, span_s, step_s).windows()]
    )


@pytest.mark.parametrize(
    ("overrides", "delivered"),
    [
        ([], 0.4),
        (["weather.rain.0.from=0s", "weather.rain.0.to=1s"], 0.9),
        (["weather.step=1h"], 0.4),
        (["weather.speed=2"], 0.7),
        (["duration=4s"], 0.5),
    ],
)
def test_rain_shorter_than_a_step_lasts_as_long_as_it_says(overrides, delivered):
    results = testbed.simulate(testbed.load(SHORT_RAIN, overrides=overrides))
    assert results.delivered == pytest.approx(delivered, abs=2e-3)


def test_fog_starts_and_ends_between_steps(scenario):
    weather = {"fog": [{"visibility": "100m", "from": "12s", "to": "33.5s"}]}
    loaded = scenario(network=radio_hop(1, **OPTICAL), weather=weather, duration="1min")
    assert capacities(loaded) == [(12, 0), (33.5, 1000)]


def test_a_radar_frame_between_two_steps_is_played(scenario, tmp_path):
    (tmp_path / "grid.csv").write_text("row,col,lat,lon\n0,0,50,10\n")
    frames = "".join(f"2020-01-01T00:{t:02}Z,0,{rain}\n" for t, rain in ((0, 0), (5, 15), (10, 0)))
    (tmp_path / "rain.csv").write_text("time,row,c0\n" + frames)
    nodes = {"west": {"lat": 50, "lon": 9.972}, "east": {"lat": 50, "lon": 10.028}}
    weather = {"step": "12min", "radar": {"file": "rain.csv", "grid": "grid.csv"}}
    loaded = scenario(network=radio_hop() | {"nodes": nodes}, weather=weather)
    assert capacities(loaded) == [(300, 100), (600, 1000)]


def test_a_fast_cell_that_crosses_a_link_between_two_steps_fades_it(scenario):
    """It is over the link at 25 s, and moves one sigma in 0.5 s."""
    cell = {"peak": "200mm/h", "sigma": "200m", "centre": {"x": "2km", "y": "10km"}}
    weather = {"rain": [cell | {"velocity": {"y": "-400m/s"}}]}
    peak_db = K * 200**ALPHA * 0.2 * math.sqrt(math.tau / ALPHA)
    half_s = 0.5 * math.sqrt(2 / ALPHA * math.log(peak_db / 22.1))  # the best mode's margin
    (start_s, faded), (end_s, clear) = capacities(
        scenario(network=radio_hop(), weather=weather, duration="1d")
    )
    assert (faded, clear) == (100, 1000)
    assert (start_s, end_s) == pytest.approx((25 - half_s, 25 + half_s), abs=0.25)


@pytest.mark.parametrize(
    ("key", "options", "link"),
    [("storms", {"peak": "40mm/h"}, {}), ("fog_banks", {"visibility": "50m"}, OPTICAL)],
)
def test_brief_random_weather_fades_a_link_as_a_fine_step_would(scenario, key, options, link):
    def fades(step):
        weather = {key: {"every": "2min", "lifetime": "4s", **options}, "step": step}
        changes = capacities(scenario(network=radio_hop(**link), weather=weather, duration="1h"))
        clear = [True, *(mbit == 1000 for _, mbit in changes)]
        return [t for (t, _), was_clear in zip(changes, clear, strict=False) if was_clear]

    assert len(fades("50ms")) > 5
    assert fades("10s") == pytest.approx(fades("50ms"), abs=0.5)


def test_the_default_storms_of_a_year_cost_no_more_samples():
    span_s = 365 * 86_400
    storms = list(Arrivals(1, 6 * 3600, 3600, 10).storms(SITES, span_s, 20, WIDTH))
    assert len(times(storms, span_s, 60)) == span_s / 60


def test_a_note_names_the_step_when_too_many_cells_need_finer_samples(scenario, monkeypatch):
    monkeypatch.setattr("topologies.weather.sampling._FINE_SAMPLES_ALLOWED", 100)

    def notes(**step):
        weather = {"storms": {"every": "1s", "lifetime": "4.1s"}, **step}
        return scenario(network=radio_hop(), weather=weather, scheme="none", duration="100s").notes

    (note,) = notes()
    assert (step := re.search(r"set `weather.step` to (\w+)", note)[1]) == "512ms"
    assert notes(step=step) == ()


@given(
    st.lists(st.tuples(st.floats(0, 5000), st.floats(0.001, 5000)), max_size=5),
    st.floats(0.001, 4000),
    st.sampled_from([1, 7.3, 10, 1e6]),
)
def test_samples_rise_and_include_every_step_start_and_end_of_the_run(lives, span_s, step_s):
    cells = [Cell(1, start_s=start_s, end_s=start_s + life_s) for start_s, life_s in lives]
    found = times(cells, span_s, step_s)
    edges = {t for cell in cells for t in (cell.start_s, cell.end_s) if t < span_s}
    assert (found[0], found[-1] < span_s, edges <= set(found)) == (0, True, True)
    assert (np.diff(found) > 0).all()
    assert np.diff([*found, span_s]).max() <= step_s * (1 + 1e-6)
