import math

import numpy as np
import pytest

import testbed
from tests.support import shared
from topologies.network import Point
from topologies.weather.cells import Arrivals, Cell, sigma_for_peak_m
from topologies.weather.fades import Fades, Sky
from topologies.weather.radar import read_grid, read_radar_table
from topologies.weather.radar_netcdf import RadarHints, read_radar_netcdf

E_BAND = {"modem": "e-band", "frequency": "80GHz", "tx_power": "15dBm", "antenna_gain": "46dBi"}
K, ALPHA = 1.1668, 0.7021  # P.838's table 5, at 80 GHz and vertical


def radio_hop(km=4, **link):
    nodes = {"west": {"x": "0km", "y": "0km"}, "east": {"x": f"{km}km", "y": "0km"}}
    return {
        "nodes": nodes,
        "links": [{"name": "hop", "between": ["west", "east"], **(link or {"radio": E_BAND})}],
    }


def fades(network, sky, times=(0,)):
    found = Fades(network, list(network.links.values()), sky).at(np.array(times, float))
    return found.get("hop", np.zeros(len(times)))


def capacities(loaded):
    return [(c.at_s, c.capacity_bps / 1e6) for c in loaded.script if c.dlink.src == "west"]


def test_uniform_rain_takes_gamma_times_the_length(scenario):
    assert fades(scenario(network=radio_hop()).network, Sky([Cell(25)])) == pytest.approx(
        4 * K * 25**ALPHA, rel=1e-3
    )


def test_a_gaussian_cell_integrates_to_its_closed_form_as_it_moves(scenario):
    cell = Cell(40, Point(4000, 1000), 500, velocity=(0, -10))
    centred_db = K * 40**ALPHA * 0.5 * math.sqrt(math.tau / ALPHA)
    expected = [centred_db * math.exp(-0.5 * ALPHA * sigmas**2) for sigmas in (2, 0, 1)]
    assert list(
        fades(scenario(network=radio_hop(8)).network, Sky([cell]), [0, 100, 150])
    ) == pytest.approx(expected, rel=0.01)


def test_overlapping_rain_adds_before_it_attenuates(scenario):
    network = scenario(network=radio_hop()).network
    assert fades(network, Sky([Cell(10), Cell(15)])) == fades(network, Sky([Cell(25)]))


def test_cells_shrink_by_the_papers_table():
    sizes = [sigma_for_peak_m(peak, width=1) for peak in (5, 20, 35, 40, 60, 90)]
    assert sizes == [5000, 5000, 3000, 2500, 1200, 1200]


def test_rain_plays_faster_by_speed_and_the_modem_follows(scenario):
    """The clear sky gives -36.9 dBm. 15 mm/h take 31 dB, and 40 mm/h take 62."""
    rain = [
        {"peak": "15mm/h", "from": "1min", "to": "3min"},
        {"peak": "25mm/h", "from": "2min", "to": "3min"},
    ]
    loaded = scenario(network=radio_hop(), weather={"speed": 60, "rain": rain}, duration="5s")
    assert capacities(loaded) == [(1, 100), (2, 0), (3, 1000)]


def test_a_fade_that_ends_between_two_batches_of_steps_still_ends(scenario):
    rain = [{"peak": "15mm/h", "from": "100s", "to": "2560s"}]
    assert capacities(scenario(network=radio_hop(), weather={"rain": rain}, duration="2h")) == [
        (100, 100),
        (2560, 1000),
    ]


def test_a_long_link_starts_below_its_best_mode(scenario):
    assert scenario(network=radio_hop(30)).network.links["hop"].capacity_bps == 100e6


@pytest.mark.parametrize(("visibility", "expected"), [("2km", []), ("400m", [(10, 0), (20, 2500)])])
def test_fog_obscures_an_optical_link_once_it_takes_the_margin(scenario, visibility, expected):
    network = radio_hop(1, capacity="2.5Gbit", optical={"margin": "20dB"})
    weather = {
        "fog": [{"visibility": visibility, "from": "10s", "to": "20s"}],
        "rain": [{"peak": "99mm/h"}],
    }
    assert capacities(scenario(network=network, weather=weather, duration="30s")) == expected


def test_a_fog_bank_takes_only_the_stretch_that_it_covers(scenario):
    network = scenario(network=radio_hop(2, capacity="1Gbit", optical={"margin": "20dB"})).network
    bank = Cell(1 / 200, Point(0, 0), 500, disc=True)
    assert fades(network, Sky(fog=[bank])) == pytest.approx(0.5 * 84.90, rel=1e-3)


def test_random_cells_have_the_rate_and_strength_asked_for_and_follow_their_seed():
    def storms(seed):
        return list(
            Arrivals(seed, 100, 600, 10).storms([Point(0, 0), Point(9000, 9000)], 500_000, 20, 0.3)
        )

    cells = storms(1)
    assert (len(cells), np.mean([cell.peak for cell in cells])) == pytest.approx(
        (5000, 20), rel=0.05
    )
    assert cells == storms(1) != storms(2)


@pytest.mark.parametrize(
    ("key", "link"),
    [
        ("storms", {"radio": E_BAND}),
        ("fog_banks", {"capacity": "1Gbit", "optical": {"margin": "9dB"}}),
    ],
)
def test_random_weather_fades_a_link_and_clears_again(scenario, key, link):
    seen = {
        mbit
        for _, mbit in capacities(
            scenario(network=radio_hop(**link), weather={key: {"every": "3h"}}, duration="5d")
        )
    }
    assert min(seen) < max(seen) == 1000


def test_the_radar_table_and_the_netcdf_that_it_came_from_agree():
    grid = read_grid(shared("data/cml/openmrg_radar_grid.csv"))
    table = read_radar_table(shared("data/cml/openmrg_radar_20150827_mmh.csv"), grid, None)
    path = shared("data/cml/netcdf/openMRG_Radar_180minutes.nc")
    netcdf = read_radar_netcdf(path, RadarHints(), [])
    assert table.rain_mm_h.shape == (36, 48, 37)
    np.testing.assert_equal(table.times_s, netcdf.times_s)
    np.testing.assert_allclose(table.places, netcdf.places, atol=1e-5)
    np.testing.assert_allclose(table.rain_mm_h, np.nan_to_num(netcdf.rain_mm_h), atol=0.006)


def test_radar_rain_falls_on_the_link_beneath_it_and_its_copy_plays_the_same(scenario, tmp_path):
    cells = "".join(f"{r},{c},{50 - r / 10},{10 + c / 10}\n" for r in range(2) for c in range(2))
    (tmp_path / "grid.csv").write_text("row,col,lat,lon\n" + cells)
    frames = {"00": ("0,0", "90,90"), "05": ("15,0", "0,0"), "10": (",", "0,0")}
    lines = "".join(
        f"2020-01-01T00:{t}Z,{r},{row}\n"
        for t, rows in frames.items()
        for r, row in enumerate(rows)
    )
    (tmp_path / "rain.csv").write_text("time,row,c0,c1\n" + lines)
    network = radio_hop() | {
        "nodes": {"west": {"lat": 50, "lon": 9.972}, "east": {"lat": 50, "lon": 10.028}}
    }
    loaded = scenario(
        network=network, weather={"speed": 300, "radar": {"file": "rain.csv", "grid": "grid.csv"}}
    )
    assert (loaded.duration_s, capacities(loaded)) == (3, [(1, 100), (2, 1000)])
    testbed.simulate(loaded, tmp_path / "out")
    (tmp_path / "rain.csv").unlink()
    assert testbed.load(tmp_path / "out/scenario.yaml").script == loaded.script


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            {
                "network": radio_hop(radio={"modem": "e-band"}),
                "weather": {"rain": [{"peak": "5mm/h"}]},
            },
            "rain cannot act on hop without",
        ),
        (
            {"network": radio_hop(radio={"modem": "e-band", "frequency": "80GHz"})},
            "also needs `tx_power` and `antenna_gain`",
        ),
        ({"network": radio_hop() | {"nodes": ["west", "east"]}}, "needs a `length`"),
        ({"network": radio_hop(200)}, "even under a clear sky"),
        ({"weather": {"rain": [{"peak": "5mm/h", "sigma": "1km"}]}}, "needs a `centre`"),
        (
            {
                "network": radio_hop(),
                "weather": {"rain": [{"peak": "5mm/h", "centre": {"lat": 1, "lon": 1}}]},
            },
            "the nodes do not",
        ),
        (
            {"network": radio_hop(), "weather": {"radar": {"file": "x.nc"}}},
            "needs nodes with lat and lon",
        ),
        (
            {"network": radio_hop(), "weather": {"storms": {"every": "1ms"}}, "duration": "1d"},
            "over 1,000,000",
        ),
        ({"events": [{"at": "1s", "link": "hop", "state": "obscured"}]}, "only an optical link"),
    ],
)
def test_weather_that_cannot_act_says_why(scenario, content, cause):
    with pytest.raises(testbed.BadInput, match=cause):
        scenario(**content)
