"""The synthetic climate. The benchmarks `climate` and `joint` make these checks over centuries."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from itur.models import itu530

import testbed
from benchmarks import climate as against_p530
from benchmarks.joint_fades import by_distance, chances, synthetic_rain
from testbed.results.plan import make_plan
from tests.support import CASES, cli
from topologies.climate import maps
from topologies.climate.draws import Draws
from topologies.climate.layout import lay_paths
from topologies.climate.multipath import Multipath, Terrain
from topologies.climate.notches import Notches
from topologies.climate.path_rain import Paths, path_rain
from topologies.climate.storms import Storm
from topologies.network import Point
from topologies.propagation import FadeCurve, yearly_fade_db
from topologies.units import YEAR_S
from topologies.weather.cells import Cell
from topologies.weather.clouds import to_cell

TRIANGLE = CASES / "yearly-triangle.yaml"
RADIO = {"modem": "microwave", "frequency": "38GHz", "tx_power": "15dBm", "antenna_gain": "40dBi"}
STORM = "weather={climate: {seed: 1, year: 12, from: 8433000s}, step: 1min}"


def triangle(*overrides, weather="weather={climate: {seed: 1}}", duration="30d", **options):
    return testbed.load(
        TRIANGLE, overrides=[weather, f"duration={duration}", *overrides], **options
    )


def capacities(loaded, link="ab"):
    own = (c for c in loaded.script if c.dlink == loaded.network.links[link].directed_links[0])
    return [(c.at_s, c.capacity_bps / 1e6) for c in own if c.capacity_bps is not None]


def test_fades_are_as_long_and_as_many_as_p530_says():
    times, counts = against_p530.ratios(against_p530.probes([(1, 80), (30, 11)], 42, seed=1), 24)
    assert np.abs(np.log(times)).max() < math.log(1.25), times
    assert np.abs(np.log(counts)).max() < math.log(2), counts


def test_places_are_wet_together_about_as_often_as_amsterdams_gauges():
    at = (np.arange(5)[:, None] + 1j * np.arange(4)).ravel() * 3500
    paths = Paths(at, np.ones(len(at), complex), np.full(len(at), 1000.0))
    over = np.hstack([synthetic_rain(paths, 0.08, 1, year).toarray() > 0 for year in range(6)])
    ratios = chances(over, by_distance(at)) / [0.23, 0.14, 0.084]
    assert np.abs(np.log(ratios)).max() < math.log(1.5), ratios


def test_a_saved_storm_is_the_same_storm_in_every_release():
    """Scenario files name a storm by its seed and time, so these values must never change."""
    assert Draws("storms", 1).uniform(2).tolist() == pytest.approx(
        [0.121489487539, 0.644026052746], abs=1e-12
    )
    assert capacities(triangle(weather=STORM, duration="10min")) == [
        (120, 130),
        (180, 85),
        (300, 0),
    ]


def test_a_stretch_of_weather_does_not_depend_on_where_the_run_starts_or_on_other_links():
    whole = capacities(triangle(duration="60d"))
    new = {"name": "far", "between": ["a", "c"], "length": "25km", "radio": RADIO}
    start_s = 20 * 86400
    later = triangle(f"weather.climate.from={start_s}s", f"network.links.cb={new}", duration="40d")
    expected = [(at_s - start_s, mbit) for at_s, mbit in whole if at_s > start_s]
    assert len(expected) > 20
    assert capacities(later) == expected
    assert capacities(triangle("weather.climate.seed=2", duration="60d")) != whole


@pytest.mark.parametrize("weather", ["{climate: {}}", "{storms: {every: 1d, peak: 8mm/h}}"])
def test_skipping_harmless_rain_changes_no_capacity(weather):
    given = ["network.links.ab.radio.hysteresis=2dB", "scheme=linear-protection"]
    skipping = triangle(*given, weather=f"weather={weather}")
    whole = triangle(*given, "scheme.balancer=predictive", weather=f"weather={weather}")
    assert len(whole.script) > 2 * len(skipping.script) > 40
    assert capacities(skipping) == capacities(whole)


def test_other_rain_adds_to_the_climates_and_a_note_says_so():
    alone, both = triangle(), triangle("weather.rain=[{peak: 2mm/h}]")
    assert len(capacities(both)) > len(capacities(alone))
    assert any("adds to the climate's" in note for note in both.notes)


@settings(max_examples=30)
@given(
    st.complex_numbers(max_magnitude=4000),
    st.floats(0, math.tau),
    st.floats(200, 3000),
    st.floats(300, 20_000),
)
def test_the_rain_on_a_path_is_the_mean_of_the_cell_that_the_map_shows(
    at, angle, sigma_m, length_m
):
    wind, heading, life_s, floor = 6 + 3j, np.exp(1j * angle), 960, 0.02
    storm = Storm(wind, np.array([at]), np.array([500.0]), np.array([sigma_m]), np.ones(1))
    paths = Paths(np.zeros(1, complex), np.array([heading]), np.array([length_m]))
    found = np.zeros(20)
    for _, wet in path_rain([storm], life_s, paths, np.array([floor]), 0, 60, 20):
        found[wet.steps] = wet.rain
    born = at - wind * life_s / 2
    cell = Cell(1, Point(born.real, born.imag), sigma_m, False, (6, 3), 20, 20 + life_s, True)
    along = heading * length_m * ((np.arange(2000) + 0.5) / 2000 - 0.5)
    means = cell.intensity(np.arange(1, 17) * 60.0, np.column_stack([along.real, along.imag]))
    clear = np.abs(means.mean(axis=1) - floor) > 1e-3
    expected = np.where(means.mean(axis=1) > floor, means.mean(axis=1), 0)
    assert found[1:17][clear] == pytest.approx(expected[clear], abs=1e-3)


def test_the_map_gets_cells_that_drift_with_their_storm_and_are_heavy_where_the_link_fails():
    clouds = triangle(weather=STORM, duration="40min").clouds
    assert {cloud.kind for cloud in clouds} == {"climate"}
    heavy = [cloud for cloud in clouds if cloud.peak_mm_h > 30]
    speeds = {math.hypot(cloud.x_m_per_s, cloud.y_m_per_s) for cloud in heavy}
    assert len(heavy) > 10 * len(speeds)
    assert 2 < min(speeds) <= max(speeds) < 20
    # Link ab lies along y = -1.85 km. It has failed by 5 minutes, which takes about 12 mm/h.
    along = np.column_stack([np.linspace(-5e3, 5e3, 100), np.full(100, -1850)])
    alive = [to_cell(cloud) for cloud in clouds if cloud.start_s < 300 < cloud.end_s]
    assert 10 < max(cell.intensity(np.array([300.0]), along).mean() for cell in alive) < 40


@given(st.floats(7, 100), st.floats(0.2, 60), st.floats(1, 150), st.floats(-3, 0))
def test_a_fade_curve_rises_and_inverts_p530(ghz, km, mm_h, log_percent):
    curve, percent = FadeCurve.of(ghz * 1e9, 0, km * 1e3, mm_h), 10**log_percent
    assert (np.diff(curve.fades_db) > 0).all()
    fade_db = yearly_fade_db(ghz * 1e9, 0, km * 1e3, mm_h, percent)
    assert curve.db(np.array(percent)) == pytest.approx(fade_db, rel=1e-3)
    assert curve.percent(fade_db) == pytest.approx(percent, rel=1e-2)


def test_the_climate_is_the_stated_one_or_else_the_maps_or_else_loudly_the_default(monkeypatch):
    stated, mapped = triangle(duration="1s"), triangle("rain_climate=null", duration="1s")
    assert "from `rain_climate`: 28 mm/h" in stated.notes[0]
    assert (mapped.climate.source, "P.837" in mapped.notes[0]) == ("ITU-R P.837", True)
    assert mapped.climate.rain_on("ab") == pytest.approx(28.1, abs=0.3)  # P.837-7 at Goerlitz
    monkeypatch.setattr(maps, "are_installed", lambda: False)
    default = triangle("rain_climate=null", duration="1s")
    assert default.climate.rain_on("ab") == 42
    assert "only the DEFAULT" in default.notes[0]
    assert "pip install itur" in make_plan(default).availability_basis


def test_a_saved_run_plays_the_maps_climate_without_the_maps(tmp_path, monkeypatch):
    mapped = triangle("rain_climate=null", "multipath={}", duration="20d")
    testbed.simulate(mapped, tmp_path / "out")
    monkeypatch.setattr(maps, "are_installed", lambda: False)
    assert testbed.load(tmp_path / "out/scenario.yaml").script == mapped.script
    assert cli("report", tmp_path / "out").returncode == 0


def test_a_file_without_the_climate_keeps_the_default_in_its_plan():
    plan = make_plan(triangle("rain_climate=null", weather="weather=null", duration="1s"))
    assert (plan.rain_climate_mm_h, plan.rain_climate_from) == (42, "default")


def test_a_sweep_gives_each_seed_its_own_weather(tmp_path):
    given = ["--set", "weather={climate: {}}", "--set", "duration=90d", "--seeds", 2]
    assert cli("sweep", TRIANGLE, *given, "--out", tmp_path / "out").returncode == 0
    _, *rows = (tmp_path / "out/runs.csv").read_text().splitlines()
    assert len({row.split(",")[3] for row in rows}) == 2


def test_sites_with_no_position_are_laid_out_so_that_a_ring_closes(scenario):
    links = [{"between": list(x), "length": "5km", "radio": RADIO} for x in ("ab", "bc", "ca")]
    network = {"nodes": list("abc"), "links": links}
    loaded = scenario(network=network, traffic=[], weather={"climate": {}}, duration="60d")
    middles = lay_paths(loaded.network, list(loaded.network.links.values())).middles
    assert np.abs(middles - np.roll(middles, 1)) == pytest.approx([2500] * 3, rel=0.01)
    assert loaded.script
    assert any("have no position" in note for note in loaded.notes)


@pytest.mark.parametrize(
    ("place", "km", "ghz", "altitudes_m"),
    [((51.16, 14.95), 30, 11, (200, 260)), ((-33.9, -70.7), 45, 6, (900, 600))],
)
def test_deep_multipath_is_itu_rpys(place, km, ghz, altitudes_m):
    multipath = Multipath.of(maps.terrain(place), ghz * 1e9, km * 1e3, altitudes_m)
    expected = itu530.multipath_loss_for_A(*place, *altitudes_m, km, ghz, 35).value
    assert multipath.worst_month_percent(35) == pytest.approx(expected, rel=0.01)


@given(st.floats(5, 80), st.floats(2, 80), st.floats(-900, -50), st.floats(-70, 70))
def test_multipath_falls_steadily_with_depth_from_rayleighs_63_percent(km, ghz, gradient, lat):
    multipath = Multipath.of(Terrain(gradient, 30, lat), ghz * 1e9, km * 1e3, (50, 80))
    percents = [multipath.percent(db) for db in np.arange(0, 50, 0.5)]
    assert percents[0] == pytest.approx(63.2, abs=0.1)
    assert (np.diff(percents) < 0).all()


def test_notches_take_p530s_share_of_the_year_and_more_margin_only_removes_some():
    multipath = Multipath.of(Terrain(-400, 20, 50), 11e9, 40e3, (50, 50))
    times_s, (db,) = Notches(multipath, [20, 30], 1, "hop").over(0, 3 * YEAR_S)
    spans_s = np.diff(times_s, append=3 * YEAR_S)
    for depth_db in (20, 30):
        percent = 100 * spans_s[db > depth_db].sum() / 3 / YEAR_S
        assert percent == pytest.approx(multipath.percent(depth_db), rel=0.1)
    fewer = Notches(multipath, [30], 1, "hop").over(0, 3 * YEAR_S)
    assert ((fewer.at(times_s)[0] > 30) == (db > 30)).all()
