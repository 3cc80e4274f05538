"""NetCDF files of links, in each layout that OpenSense's and pycomlink's conventions allow."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.importing import FILES, assert_ring, imported, written
from tests.netcdf_files import MINUTES, START_S, netcdf
from tests.support import shared
from topologies.errors import BadInput
from topologies.importers.hints import Hints
from topologies.importers.opensense import read_opensense

netCDF4 = pytest.importorskip("netCDF4")  # noqa: N816

NAN = np.nan
FADE = [-44.0, -74.0, -90.0, -45.0]
SERIES = "cml_id sublink_id time"
RSL = np.array([[FADE, [-50.0] * 4], *[[[-41.0] * 4] * 2] * 2])
RING = {
    "time": ("time", [0.0, 15, 30, 45], MINUTES),
    "cml_id": ("cml_id", ["L1", "L2", "L3"]),
    "sublink_id": ("sublink_id", ["a", "b"]),
    "site_0_lat": ("cml_id", [46.10, 46.13, 46.09]),
    "site_0_lon": ("cml_id", [7.20, 7.25, 7.28]),
    "site_1_lat": ("cml_id", [46.13, 46.09, 46.10]),
    "site_1_lon": ("cml_id", [7.25, 7.28, 7.20]),
    "frequency": ("cml_id sublink_id", [[23e3, 24e3], [18e3, 19e3], [15e3, 15.4e3]]),
    "polarization": ("cml_id", ["vertical", "horizontal", "vertical"]),
    "rsl": (SERIES, RSL),
}
QUICK = settings(max_examples=30, derandomize=True, deadline=None, database=None)


def read(hints=None, **changes):
    return read_opensense(netcdf(RING | changes), hints or Hints())


def with_fade(levels, *attributes):
    rsl = RSL.copy()
    rsl[0, 0] = levels
    return SERIES, rsl, *attributes


def fade_of(inventory):
    return next(iter(inventory.measurements.received_dbm.values())).tolist()


def minutes_of(inventory):
    return ((inventory.measurements.times_s - START_S) / 60).tolist()


def notes_of(inventory):
    return "\n".join(inventory.notes)


def saved_levels(result, column):
    header, *rows = (
        x.split(",") for x in result.path.with_name("s-levels.csv").read_text().split()
    )
    return {row[0][11:16]: float(row[header.index(column)]) for row in rows}


def test_lengths_in_km_that_claim_to_be_in_m_and_rain_that_is_not_played():
    result = imported("opensense-km-as-m.nc")
    assert_ring(result, named_sites=False)
    assert "contradict the coordinates" in result.notes
    assert "the rain in R is not played" in result.notes


@pytest.mark.parametrize("name", ["opensense-min-max.nc", "opensense-netcdf3.nc"])
def test_minima_and_character_arrays(name):
    result = imported(name)
    assert [(x.name, x.budget.polarization) for x in result.links] == [
        (f"L{i}", "H") for i in "123"
    ]
    assert saved_levels(result, "L1_1") == {"04:00": -45, "04:15": -45, "04:30": -85, "04:45": -45}
    assert ("lowest level" in result.notes) == ("rsl_max" in result.notes) == ("min" in name)


def test_pycomlinks_layout():
    result = imported("pycomlink-layout.nc")
    assert_ring(result, named_sites=False)
    assert list(saved_levels(result, "L1_1").values()) == FADE
    sent = read_opensense(FILES / "pycomlink-layout.nc", Hints()).measurements.transmitted_dbm
    assert sent["L1", "channel_2"].tolist() == [17] * 4


def test_openmrgs_levels_are_those_that_xarray_reads():
    import xarray

    path = shared("data/cml/netcdf/openMRG_cmls_20150827_12hours.nc")
    ours = read_opensense(path, Hints()).measurements.received_dbm
    with xarray.open_dataset(path) as data:
        theirs = data.rsl.transpose("cml_id", "sublink_id", "time")
        ids = [
            (str(link), str(sub)) for link in data.cml_id.values for sub in data.sublink_id.values
        ]
        assert list(ours) == ids
        np.testing.assert_allclose(
            list(ours.values()), theirs.values.reshape(len(ids), -1), atol=0.01
        )


def test_openrainers_noise_floor_is_no_gap():
    inventory = read_opensense(shared("data/cml/netcdf/openrainer_cml_8d.nc"), Hints())
    levels = np.array(list(inventory.measurements.received_dbm.values()))
    assert (levels.shape, np.nanmin(levels), (levels == -100).sum()) == ((302, 11412), -103, 4692)
    assert "site_0_elev, site_1_elev" in notes_of(inventory)


@QUICK
@given(st.permutations(range(3)), st.permutations(range(4)), st.booleans())
def test_the_order_of_dimensions_and_of_times_does_not_matter(axes, order, is_packed):
    values, attributes = RSL[..., order].transpose(axes), {}
    if is_packed:
        values, attributes = (
            (values * 2 + 100).astype("i2"),
            {"scale_factor": 0.5, "add_offset": -50},
        )
    inventory = read(
        rsl=(" ".join(SERIES.split()[i] for i in axes), values, attributes),
        time=("time", 15.0 * np.array(order), MINUTES),
    )
    assert minutes_of(inventory) == [0, 15, 30, 45]
    np.testing.assert_equal(list(inventory.measurements.received_dbm.values()), RSL.reshape(6, 4))


@pytest.mark.parametrize("link_id", [("", "L1"), None])
def test_one_link_needs_no_dimension_of_its_own(link_id):
    one = {name: ("", RING[name][1][0]) for name in RING if "site" in name or "pol" in name}
    one |= {"frequency": ("sublink_id", [23e3, 24e3]), "rsl": ("sublink_id time", RSL[0])}
    result = imported(netcdf(RING | one | {"cml_id": link_id}))
    assert result.sizes == (2, 1)
    assert list(saved_levels(result, f"{result.links[0].name}_1").values()) == FADE


def test_sublinks_may_be_stacked_on_one_dimension():
    flat = {n: ("row", np.repeat(x[1], 2)) for n, x in RING.items() if x[0] == "cml_id"}
    flat |= {
        "sublink_id": None,
        "frequency": ("row", np.ravel(RING["frequency"][1])),
        "rsl": ("row time", RSL.reshape(6, 4)),
    }
    result = imported(netcdf(RING | flat))
    assert_ring(result, named_sites=False)
    assert [saved_levels(result, f"L1_{i}")["10:30"] for i in "12"] == [-90, -50]


def test_padding_is_left_out_and_a_second_band_is_a_second_radio():
    frequencies = [[23e3, 24e3, 73e3, 83e3], [18e3, 19e3, NAN, NAN], [NAN, NAN, 15e3, 15.4e3]]
    rsl = np.where(np.isnan(frequencies)[..., None], NAN, [-40.0] * 4)
    changes = {"sublink_id": None, "frequency": ("cml_id sublink_id", frequencies)}
    result = imported(netcdf(RING | changes | {"rsl": (SERIES, rsl)}))
    assert [each.budget.frequency_hz / 1e9 for each in result.links] == [23, 73, 18, 15]
    assert "neither frequency nor levels at 2 links: L2, L3" in result.notes


def test_what_is_not_used_is_named():
    inventory = read(
        site_1_lat=("cml_id", [46.13, NAN, 46.10]),
        site_0_name=("cml_id", ["x", "y", "z"]),
        temperature_0=("cml_id time", np.zeros((3, 4))),
        polarization=("cml_id", ["unknown", "h", "v"]),
        rsl=None,
    )
    assert inventory.measurements is None
    for each in (
        "without coordinates: L2",
        "site_0_name, temperature_0",
        "'unknown'",
        "no weather",
    ):
        assert each in notes_of(inventory)


def test_the_user_can_name_variables_and_overrule_units():
    changes = {
        "frequency": None,
        "carrier_no": ("cml_id", [23, 18, 15]),
        "length": ("cml_id", [5.097, 5.013, 6.268], {"units": "ft"}),
        "mast_0": ("cml_id", ["Alder", "Birch", "Cedar"]),
        "mast_1": ("cml_id", ["Birch", "Cedar", "Alder"]),
    }
    columns = ["frequency=carrier_no", "site_0=mast_0", "site_1=mast_1"]
    assert_ring(imported(netcdf(RING | changes), columns=columns, length_unit="km"))


def test_links_with_one_name_keep_their_own_levels():
    inventory = read(cml_id=("cml_id", ["L", "L", "M"]))
    np.testing.assert_equal(list(inventory.measurements.received_dbm.values()), RSL.reshape(6, 4))


@pytest.mark.parametrize(
    ("rsl", "expected"),
    [
        (with_fade([-44, -99.9, 255, -9999]), [-44, NAN, NAN, NAN]),
        (with_fade([-44, -99.9, -100.2, -99.4]), [-44, -99.9, -100.2, -99.4]),
        (
            with_fade([-44, -1, -2, -128], {"_FillValue": -1, "missing_value": -2}),
            [-44, *[NAN] * 3],
        ),
        (with_fade([-74, -75, -76, -77], {"units": "dBW"}), [-44, -45, -46, -47]),
    ],
)
def test_marks_are_gaps_and_a_noise_floor_is_not(rsl, expected):
    np.testing.assert_equal(fade_of(read(Hints(no_sample=(-128,)), rsl=rsl)), expected)


def test_pycomlinks_mark_of_no_transmitted_level():
    sent = read(tsl=with_fade([17, 255, 18, 17])).measurements.transmitted_dbm
    np.testing.assert_equal(sent["L1", "a"], [17, NAN, 18, 17])


@pytest.mark.parametrize(
    "time",
    [
        (START_S + 900 * np.arange(4),),
        (1000 * (START_S + 900 * np.arange(4)),),
        ([f"2025-06-14T10:{minute:02}Z" for minute in (0, 15, 30, 45)],),
        (np.arange(4) / 96, {"units": "days since 2025-06-14 12:00:00 +02:00"}),
        (np.arange(4) * 900, {"units": "seconds since 2025-6-14 10:0:0 UTC"}),
    ],
)
def test_spellings_of_time(time):
    assert minutes_of(read(time=("time", *time))) == [0, 15, 30, 45]


def test_repeated_and_missing_times():
    inventory = read(time=("time", [15, 0, 0, NAN], MINUTES))
    assert (minutes_of(inventory), fade_of(inventory)) == ([0, 15], [-90, -44])
    assert "the same time" in notes_of(inventory)
    assert "have no time" in notes_of(inventory)


def test_time_bounds_give_the_start_of_each_sample():
    bounds = ("time nv", [[-15, 0], [0, 15], [15, 30], [30, 45]])
    assert minutes_of(read(time_bnds=bounds)) == [-15, 0, 15, 30]


def test_variables_may_be_shared_among_groups():
    data = {name: RING[name] for name in ("rsl", "time")}
    rest = {name: each for name, each in RING.items() if name not in data}
    path = netcdf({}, groups={"links": (rest, {}), "data": (data, {})})
    assert fade_of(read_opensense(path, Hints())) == FADE


def test_cmlh5_has_a_group_and_times_for_each_sublink():
    groups = {}
    for i in range(3):
        places = {
            f"site_{end}_{axis}": RING[f"site_{k}_{axis[:3]}"][1][i]
            for k, end in enumerate("ab")
            for axis in ("latitude", "longitude")
        }
        groups[f"cml_{i}"] = {}, places | {"cml_id": f"L{i + 1}"}
        for k in range(2):
            variables = {
                "time": ("time", 15 * np.arange(4) + i / 9, MINUTES),
                "rx": ("time", RSL[i, k]),
            }
            radio = {"frequency": RING["frequency"][1][i][k] * 1e6, "polarization": "VHV"[i]}
            groups[f"cml_{i}/channel_{k}"] = variables, radio | {"atpc": "on"}
    result = imported(netcdf({}, groups=groups))
    assert_ring(result, named_sites=False)
    assert saved_levels(result, "L1_1")["10:30"] == -90
    assert "rounded the times to 900 s" in result.notes
    assert "atpc" in result.notes


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"site_1_lon": None}, "links need the variables .* --column"),
        ({"time": None}, "no variable gives the times"),
        ({"time": ("time", [0, 1, 2, 3])}, "must be like 'seconds since"),
        ({"time": ("time", 2025061410 + np.arange(4))}, "must be like 'seconds since"),
        ({"time": ("time", [0, 1, 2, 3], MINUTES | {"calendar": "360_day"})}, "its calendar"),
        ({"rsl": (SERIES, RSL * 100)}, "needs a `scale_factor`"),
        ({"frequency": ("cml_id time", np.arange(12).reshape(3, 4))}, "changes with time"),
        ({"site_0_lat": ("cml_id", [NAN] * 3)}, "no link with coordinates"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(BadInput, match=cause):
        read(**changes)


@pytest.mark.parametrize(("links", "times"), [(3, 10**10), (10**9, 1), (10**5, 10**4)])
def test_a_small_file_that_unpacks_beyond_the_limits_is_refused(links, times):
    path = written("f.nc", b"")
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.createDimension("cml_id", links)
        dataset.createDimension("time", times)
        for name in (each for each in RING if "site" in each):
            dataset.createVariable(name, "f8", ["cml_id"], zlib=True)
        dataset.createVariable("rsl", "f8", ["cml_id", "time"], zlib=True)
        time = dataset.createVariable("time", "f8", ["time"], zlib=True, chunksizes=[1])
        time.setncatts(MINUTES)
        time[0] = 0
    with pytest.raises(BadInput, match="more than the limit"):
        read_opensense(path, Hints())


@pytest.mark.parametrize("lost", [8, 100, 900])
def test_a_netcdf_3_file_that_is_cut_short_is_refused(lost):
    content = (FILES / "opensense-netcdf3.nc").read_bytes()[:-lost]
    with pytest.raises(BadInput, match=r"cut short|not NetCDF"):
        read_opensense(written("f.nc", content), Hints())


@QUICK
@given(
    st.sampled_from([*RING, "tsl", "length", "time_bnds"]),
    st.lists(st.sampled_from([*SERIES.split(), "nv"]), unique=True, max_size=3),
    st.sampled_from([NAN, np.inf, 0, -1, 1e300, 46.5, "", "x", b"\xff"]),
    st.sampled_from([{}, {"units": "km"}, {"units": 3}, {"scale_factor": "x"}, MINUTES]),
)
def test_a_file_with_a_damaged_variable_imports_or_is_refused(name, dimensions, value, attributes):
    shape = [{"cml_id": 3, "time": 4}.get(each, 2) for each in dimensions]
    with suppress(BadInput):
        imported(netcdf(RING | {name: (" ".join(dimensions), np.full(shape, value), attributes)}))


@pytest.mark.parametrize("labels", [["a", "b"], ["sublink_1", "sublink_2"]])
def test_a_file_of_levels_is_turned_to_fit_the_networks_ends(labels):
    ends = {f"site_{i}_{x}": RING[f"site_{1 - i}_{x}"] for i in (0, 1) for x in ("lat", "lon")}
    result = imported(
        "ring.csv", levels=netcdf(RING | ends | {"sublink_id": ("sublink_id", labels)})
    )
    assert list(saved_levels(result, "L1_2").values()) == FADE
    assert "turned the levels of 3 links" in result.notes


def test_a_file_of_levels_with_other_ends_or_bands_is_not_played_there():
    changes = {
        "site_0_lat": ("cml_id", [46.10, 46.2, 46.09]),
        "frequency": ("cml_id sublink_id", [[80e3, 23e3], [18e3, 19e3], [15e3, 15.4e3]]),
    }
    result = imported("ring.csv", levels=netcdf(RING | changes))
    assert set(saved_levels(result, "L1_1").values()) == {-50}
    assert "L1 a (L1 is at 23 GHz, not 80), L2 a (an end of L2 is 7,7" in result.notes
    assert "while the others fade: L2" in result.notes


def test_sublink_1_is_the_first_direction_wherever_it_stands():
    result = imported(netcdf(RING | {"sublink_id": ("sublink_id", ["sublink_2", "sublink_1"])}))
    assert list(saved_levels(result, "L1_2").values()) == FADE
