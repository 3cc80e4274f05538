"""Radar from NetCDF: its units, its times and the places of its cells."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from tests.importing import FILES, SITES
from tests.netcdf_files import MINUTES, START_S, netcdf
from tests.support import shared
from topologies.errors import BadInput, MachineFault
from topologies.weather import radar_grids
from topologies.weather.radar_netcdf import RadarHints, read_radar_netcdf
from topologies.weather.rain_units import Sum, parse_rain_unit

pytest.importorskip("netCDF4")

NAN = np.nan
LAT, LON = np.linspace(46.08, 46.14, 4), np.linspace(7.19, 7.29, 6)
RADIO = {"modem": "microwave", "frequency": "23GHz", "tx_power": "18dBm", "antenna_gain": "38dBi"}
HOP = {
    "network": {
        "nodes": {name: {"lat": lat, "lon": lon} for name, (lat, lon) in list(SITES.items())[:2]},
        "links": [{"name": "L1", "between": ["Alder", "Birch"], "radio": RADIO}],
    },
    "traffic": [{"name": "data", "from": "Alder", "to": "Birch", "rate": "1Mbit"}],
    "scheme": "none",
}
QUICK = settings(max_examples=30, derandomize=True, deadline=None, database=None)


def frames(values, unit="mm/h", **attributes):
    return "time y x", np.multiply.outer(values, np.ones((4, 6))), {"units": unit} | attributes


STORM = {
    "time": ("time", [0.0, 5, 10, 15], MINUTES),
    "lat": ("y", LAT),
    "lon": ("x", LON),
    "rain": frames([0, 60, 60, 0]),
}


def read(source, **hints):
    """Returns the radar and its notes, for a path or for changes to the storm."""
    path, notes = netcdf(STORM | source) if isinstance(source, dict) else source, []
    return read_radar_netcdf(path, RadarHints(**hints), notes), "\n".join(notes)


def series(radar):
    minutes = (radar.times_s - START_S) / 60
    return dict(zip(minutes.tolist(), radar.rain_mm_h[:, 1, 1].round(6).tolist(), strict=True))


def test_sums_become_rates():
    radar, notes = read(FILES / "radar-sums.nc")
    assert (series(radar), radar.end_s) == ({0: 0, 5: 60, 10: 60, 15: 0}, START_S + 1200)
    assert "sums over 5 min" in notes


def test_rain_with_no_unit_is_mm_an_hour_until_the_user_says_otherwise():
    radar, notes = read(FILES / "radar-sums-no-unit.nc")
    assert series(radar)[5] == 5
    assert all(each in notes for each in ("as mm/h", "12 times as heavy", "weather.radar.unit"))
    assert series(read(FILES / "radar-sums-no-unit.nc", unit="mm")[0])[5] == 60
    assert not read(FILES / "radar-sums-no-unit.nc", unit="mm/h")[1]


@pytest.mark.parametrize(
    ("units", "value"),
    [
        ("mm/h|mm/hr|mm h-1|mm hr-1|mm.h-1|mm h^-1|mm h⁻¹|MM / Hour|mm per hour|kg m-2 h-1", 60),
        ("kg m-2 s-1|kg/m2/s|kg m**-2 s**-1|mm/s", 1 / 60),
        ("m/s|m s-1", 1 / 60_000),
        ("mm/day|mm d-1", 1440),
        ("mm/min", 1),
        ("in/h", 60 / 25.4),
        ("mm|kg m-2|kg/m^2|sum 5min|mm/5min|mm/(5 min)|5 min sum|mm in 300 s", 5),
        ("0.01 mm", 500),
    ],
)
def test_units_of_rain(units, value):
    first, *others = map(parse_rain_unit, units.split("|"))
    assert all(each in (first, Sum(1, 300) if first == Sum(1) else first) for each in others)
    assert series(read({"rain": frames([0, value, 0, 0], units.split("|")[0])})[0])[5] == 60


def test_a_sum_lasts_for_its_time_bounds_and_no_longer():
    bounds = ("time nv", [[-5, 0], [0, 5], [5, 7], [10, 15]])
    radar, _ = read({"rain": frames([1] * 4, "", cell_methods="time: sum"), "time_bnds": bounds})
    np.testing.assert_equal(series(radar), {-5: 12, 0: 12, 5: 30, 7: NAN, 10: 12})
    assert radar.end_s == START_S + 900


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"rain": frames([0, 1, 1, 0], "sum 1h")}, "although its times show 5 min"),
        ({"time": ("time", [0, 5, 5, 10], MINUTES)}, "the same time"),
        ({"quality": frames([1] * 4, "1")}, "did not use the variables quality"),
        ({"time": ("time", range(5), MINUTES), "rain": frames(range(5), "mm")}, "running total"),
    ],
)
def test_notes(changes, note):
    assert note in read(changes)[1]


def test_reflectivity_is_converted_only_by_a_stated_law():
    changes = {"rain": frames([10 * np.log10(200 * 60**1.6)] * 4, "dBZ")}
    with pytest.raises(BadInput, match=r"reflectivity.*z_r"):
        read(changes)
    assert series(read(changes, z_r=(200, 1.6))[0])[0] == 60


@pytest.mark.parametrize(
    ("changes", "hints"),
    [
        ({"Latitude": ("y", LAT), "Longitude": ("x", LON - 360)}, {}),
        ({"a": ("y", LAT, {"units": "degrees_north"}), "b": ("x", LON, {"units": "degreeE"})}, {}),
        ({"a": ("y", LAT, {"standard_name": "latitude"}), "lons": ("x", LON), "lat": ("", 1)}, {}),
        (
            {"a": ("x y", np.tile(LAT, (6, 1))), "b": ("x", LON)},
            {"latitude": "a", "longitude": "b"},
        ),
    ],
)
def test_names_of_coordinates(changes, hints):
    radar, _ = read({"lat": None, "lon": None} | changes, **hints)
    np.testing.assert_allclose(radar.places, np.stack(np.meshgrid(LAT, LON, indexing="ij"), -1))


@QUICK
@given(st.permutations(range(4)), st.permutations(range(4)))
def test_the_order_of_dimensions_and_of_frames_does_not_matter(axes, order):
    values = np.arange(96.0).reshape(4, 1, 4, 6)
    dimensions = " ".join(("time", "z", "y", "x")[i] for i in axes)
    rain = dimensions, values[order].transpose(axes), {"units": "mm/h"}
    radar, _ = read({"rain": rain, "time": ("time", 5 * np.array(order), MINUTES)})
    is_cell = (radar.places == (LAT[1], LON[2])).all(axis=-1)
    assert radar.rain_mm_h[:, is_cell].ravel().tolist() == values[:, 0, 1, 2].tolist()


def projected(**changes):
    """On this sphere's plate carree, a degree is 100 km."""
    crs = {"proj4": f"+proj=eqc +R={1e5 * 180 / np.pi}"}
    axes = {"y": ("y", LAT * 100, {"units": "km"}), "x": ("x", LON * 100, {"units": "km"})}
    return {"crs": ("", 0, crs)} | axes | changes


def test_a_projected_grid_needs_pyproj(monkeypatch):
    pytest.importorskip("pyproj")
    radar, _ = read(projected(lat=None, lon=None))
    np.testing.assert_allclose(radar.places, read({})[0].places)
    monkeypatch.setattr(radar_grids, "find_spec", lambda _: None)
    assert "did not check" in read(projected())[1]
    with pytest.raises(MachineFault, match="pyproj"):
        read(projected(lat=None, lon=None))


def test_degrees_that_contradict_the_projection_are_reported():
    pytest.importorskip("pyproj")
    assert not read(projected())[1]
    shifted = projected(lat=("y", LAT + 0.1))
    assert "contradicts them by up to 11.1 km" in read(shifted)[1]
    assert read(shifted, latitude="y", longitude="x")[0].places[0, 0, 0] == pytest.approx(LAT[0])


def test_openmrgs_sums_have_their_latitudes_flipped_and_not_their_longitudes():
    pytest.importorskip("pyproj")
    sums, notes = read(shared("data/cml/netcdf/openmrg_rad_5min_2h.nc"))
    rates, other_notes = read(shared("data/cml/netcdf/openMRG_Radar_180minutes.nc"))
    np.testing.assert_allclose(sums.places[::-1], rates.places, atol=1e-5)
    assert "'latitudes' has its rows in the reverse order" in notes
    assert "reverse" not in other_notes


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"lat": None}, "name them with `latitude` and `longitude`"),
        ({"lat": ("y", LAT * 1e5)}, "no place in degrees"),
        ({"rain": frames([0] * 4, "K")}, "'K' is not a unit of rain; .* `unit`"),
        ({"rain": None, "DBZH": frames([0] * 4, "")}, "reflectivity"),
        ({"more": frames([0] * 4)}, "`variable`, one of: rain, more"),
        ({"rain": ("time y", np.zeros((4, 4)))}, r"it has .*rain\(time, y\)"),
        ({"time": ("", 0, MINUTES), "rain": ("y x", np.ones((4, 6)), {"units": "mm"})}, "interval"),
        ({"time_bnds": ("time nv", [[0, 5], [0, 10], [0, 15], [0, 20]])}, "start together"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(BadInput, match=cause):
        read(changes)


def test_missing_values_are_noted_and_the_saved_copy_plays_the_same(scenario, tmp_path):
    path = netcdf(STORM | {"rain": frames([0, 5, -1, NAN], ""), "lon": ("x", LON - 360)})
    loaded = scenario(**HOP, weather={"speed": 600, "radar": {"file": str(path), "unit": "mm"}})
    note = "missing over radios in 2 of 4 frames, first at 2025-06-14T10:10:00Z"
    assert note in "".join(loaded.notes)
    assert min(each.capacity_bps for each in loaded.script) < 200e6
    testbed.simulate(loaded, tmp_path / "out")
    path.unlink()
    copy = testbed.load(tmp_path / "out/scenario.yaml")
    assert copy.script == loaded.script
    assert "missing over radios in 2 of" in "".join(copy.notes)


def test_only_the_part_of_a_large_grid_around_the_network_is_read(scenario):
    lat, lon = np.linspace(45, 47, 201), np.linspace(6, 8, 201)
    rain = np.multiply.outer(
        [0, 1, 1, 0], 60.0 * np.outer(abs(lat - 46.1) < 0.1, abs(lon - 7.2) < 0.1)
    )
    large = {"lat": ("y", lat), "lon": ("x", lon), "rain": ("time y x", rain, {"units": "mm/h"})}
    part, whole = (
        scenario(**HOP, weather={"speed": 600, "radar": {"file": str(netcdf(STORM | changes))}})
        for changes in (large, {})
    )
    assert part.script == whole.script
    assert "cells around the network, of 201 x 201" in "".join(part.notes)


@QUICK
@given(
    st.sampled_from([*STORM, "time_bnds", "crs"]),
    st.lists(st.sampled_from(["time", "y", "x", "nv"]), unique=True, max_size=3),
    st.sampled_from([NAN, np.inf, 0, -1, 1e300, 46.5, "x"]),
    st.text("mhs/-1 0.sum", max_size=8),
)
def test_a_file_with_a_damaged_variable_is_read_or_refused(name, dimensions, value, unit):
    shape = [{"x": 6, "nv": 2}.get(each, 4) for each in dimensions]
    parse_rain_unit(unit)
    with suppress(BadInput):
        radar, _ = read({name: (" ".join(dimensions), np.full(shape, value), {"units": unit})})
        assert np.isfinite(radar.places).all()
        assert not np.isinf(radar.rain_mm_h).any()
