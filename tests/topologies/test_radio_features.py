"""Transmit power control, wet antennas, multipath in a plan, and links of several carriers."""

import math

import numpy as np
import pytest

import testbed
from testbed.results.plan import make_plan
from tests.support import protection, service
from tests.topologies.test_weather import capacities, radio_hop
from topologies.errors import BadInput
from topologies.weather.cells import Cell
from topologies.weather.fades import Fades, Sky

E_BAND = {"modem": "e-band", "frequency": "80GHz", "tx_power": "15dBm", "antenna_gain": "46dBi"}
MICROWAVE = {
    "modem": "microwave",
    "frequency": "18GHz",
    "tx_power": "20dBm",
    "antenna_gain": "38dBi",
}
BOTH = {"carriers": [E_BAND, MICROWAVE]}
ATPC = {"atpc": {"target": "-50dBm", "min_power": "5dBm"}}


def showers(*mm_h):
    rain = [
        {"peak": f"{x}mm/h", "from": f"{i}0s", "to": f"{i + 1}0s"} for i, x in enumerate(mm_h, 1)
    ]
    return {"weather": {"rain": rain}, "duration": f"{len(mm_h) + 2}0s"}


def with_a_detour(network):
    network["links"].append(
        {"name": "fibre", "between": ["west", "east"], "capacity": "2Gbit", "cost": 9}
    )
    return network


def test_atpc_holds_the_level_while_it_has_power_and_changes_no_capacity(scenario):
    plain, controlled = (
        scenario(
            network=with_a_detour(radio_hop(radio=MICROWAVE | more)),
            scheme=protection(balancer="predictive"),
            **showers(2, 40, 100),
        )
        for more in ({}, ATPC)
    )
    full, held = ({c.at_s: c.level_dbm for c in each.script} for each in (plain, controlled))
    assert full[0] > -35 > full[20] > -50 > full[30]
    assert held == pytest.approx(
        {0: full[0] - 15, 10: full[10] - 15, 20: -50, 30: full[30], 40: full[0] - 15}
    )
    changes = [[c.capacity_bps for c in each.script] for each in (plain, controlled)]
    assert changes[0] == changes[1]
    before, after = (make_plan(each).links["hop"] for each in (plain, controlled))
    assert after.clear_level_dbm == pytest.approx(before.clear_level_dbm - 15)
    assert after.modes == before.modes


@pytest.mark.parametrize(("mm_h", "db"), [(10, 4.2), (50, 8.1)])
def test_wet_antennas_add_pastoreks_loss(scenario, mm_h, db):
    network = scenario(network=radio_hop()).network
    dry, wet = (
        Fades(network, list(network.links.values()), Sky([Cell(mm_h)], wets_antennas=each))
        for each in (False, True)
    )
    assert wet.at(np.zeros(1))["hop"] - dry.at(np.zeros(1))["hop"] == pytest.approx(db, abs=0.05)


def test_wet_antennas_can_cost_a_mode(scenario):
    dry = showers(8)
    wet = dry | {"weather": dry["weather"] | {"wet_antennas": True}}
    played = [capacities(scenario(network=radio_hop(radio=E_BAND), **each)) for each in (dry, wet)]
    assert played == [[], [(10, 100), (20, 1000)]]


def test_the_capacities_of_carriers_add_up_in_the_same_rain(scenario):
    rain = showers(12, 40, 150)
    together = scenario(network=radio_hop(**BOTH), **rain)
    assert together.network.links["hop"].capacity_bps == 1200e6
    apart = [
        capacities(scenario(network=radio_hop(radio=each), **rain)) for each in BOTH["carriers"]
    ]
    assert apart == [[(10, 100), (20, 0), (40, 1000)], [(30, 40), (40, 200)]]
    assert capacities(together) == [(10, 300), (20, 200), (30, 40), (40, 1200)]


def test_a_plan_lists_the_capacities_that_carriers_give_together(scenario):
    both, e_band, microwave = (
        make_plan(scenario(network=radio_hop(**link))).links["hop"].modes
        for link in (BOTH, {"radio": E_BAND}, {"radio": MICROWAVE})
    )
    assert [mode.mbit for mode in both] == [40, 85, 130, 175, 200, 210, 300, 1200]
    assert both[-1].name == "1 Gbit/s + 512QAM"
    assert [m.availability_percent for m in both] == [
        m.availability_percent for m in microwave + e_band
    ]


@pytest.mark.parametrize(
    "scheme", [protection(balancer="predictive"), {"name": "backup-phy", "critical": "40mm/h"}]
)
def test_schemes_count_the_second_carrier(scenario, scheme):
    network, traffic = with_a_detour(radio_hop(**BOTH)), [service(rate="150Mbit")]
    results = testbed.simulate(
        scenario(network=network, traffic=traffic, scheme=scheme, **showers(40))
    )
    assert results.services["data"].paths[0].links == ["hop"]
    assert (results.delivered, results.services["data"].switches) == (1, 0)


def test_multipath_adds_to_the_outage_of_long_hops_only(scenario):
    radio, terrain = MICROWAVE | {"frequency": "7GHz"}, {"gradient": -400, "roughness": "20m"}
    short, long = (
        make_plan(scenario(network=radio_hop(km, radio=radio), multipath=terrain))
        .links["hop"]
        .modes[-1]
        for km in (4, 40)
    )
    alone = make_plan(scenario(network=radio_hop(40, radio=radio))).links["hop"].modes[-1]
    assert short.multipath_percent == 0 < long.multipath_percent
    assert math.isclose(
        alone.availability_percent - long.multipath_percent, long.availability_percent, abs_tol=1e-4
    )


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (BOTH | {"radio": E_BAND}, r"links\.0\.carriers: list every radio here"),
        ({"carriers": [E_BAND, {"modem": "microwave"}]}, "each carrier needs a link budget"),
        ({"carriers": [E_BAND, MICROWAVE | {"modem": "x"}]}, r"carriers\.1\.modem: unknown modem"),
        ({"carriers": [MICROWAVE, E_BAND | {"losses": "80dB"}]}, "carrier 1 receives only"),
        ({"radio": E_BAND | {"atpc": {"target": "-70dBm", "min_power": "0dBm"}}}, "needs -59 dBm"),
        (
            {"radio": E_BAND | {"atpc": {"target": "-40dBm", "min_power": "20dBm"}}},
            "above `tx_power`",
        ),
        ({"radio": {"modem": "e-band"} | ATPC}, r"radio\.atpc: this needs a link budget"),
    ],
)
def test_a_radio_that_cannot_work_is_refused(scenario, link, message):
    with pytest.raises(BadInput, match=message):
        scenario(network=radio_hop(**link))
