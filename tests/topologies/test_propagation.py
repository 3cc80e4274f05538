import csv
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import shared
from topologies import propagation
from topologies.budgets import Radio
from topologies.modems import BUNDLED, Modem

GHZ = np.arange(6, 100.5, 0.5)


@pytest.fixture(scope="module")
def itur():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import itur.models

        yield itur.models


def test_rain_matches_all_64_of_the_itus_validation_rows():
    with shared("data/itu/ITURP838-3_rain_specific_attenuation.csv").open(
        encoding="latin-1"
    ) as file:
        rows = [list(map(float, row)) for row in list(csv.reader(file))[2:]]
    assert len(rows) == 64
    for elevation, ghz, rain, tilt, *expected in rows:
        k, alpha = propagation.rain_coefficients(ghz * 1e9, tilt, elevation)
        assert [k, alpha, k * rain**alpha] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("tilt", [0, 45, 90])
def test_rain_matches_itu_rpy_from_6_to_100_ghz(itur, tilt):
    for ghz in GHZ:
        theirs = itur.itu838.rain_specific_attenuation_coefficients(ghz, 0, tilt)
        assert propagation.rain_coefficients(ghz * 1e9, tilt) == pytest.approx(
            tuple(theirs), rel=1e-9
        )


def test_gas_is_within_4_percent_of_itu_rpy_between_the_points_of_its_table(itur):
    for ghz in GHZ:
        theirs = itur.itu676.gamma_exact(ghz, 1013.25, 7.5, 288.15).value
        assert propagation.gas_db_per_km(ghz * 1e9) == pytest.approx(theirs, rel=0.04)


@pytest.mark.parametrize(("ghz", "km"), [(7, 30), (23, 5), (38, 3), (80, 2)])
@pytest.mark.parametrize("percent", [0.002, 0.01, 0.5])
def test_yearly_fades_match_itu_rpy_and_invert(itur, ghz, km, percent):
    theirs = float(itur.itu530.rain_attenuation(44, 11, km, ghz, 0, percent, tau=90, R001=42).value)
    link = ghz * 1e9, 90, km * 1e3, 42
    assert propagation.yearly_fade_db(*link, percent) == pytest.approx(theirs, rel=1e-6)
    assert propagation.FadeCurve.of(*link).percent(theirs) == pytest.approx(percent, rel=0.002)


def test_fog_follows_kims_model():
    db_per_km = propagation.fog_db_per_km(np.array([200, 500, 1000, 2000, 10_000]), 1550e-9)
    assert list(db_per_km) == pytest.approx([84.90, 33.96, 10.12, 4.29, 0.44], abs=0.01)


def test_a_budget_adds_up():
    """Free space takes 92.45 + 20 log(GHz x km) dB, and gas 0.342 dB/km."""
    level = Radio(80e9, "V", 15, 46, losses_db=1).clear_level_dbm(5000)
    assert level == pytest.approx(15 + 92 - 1 - (92.45 + 20 * np.log10(400)) - 1.71, abs=0.01)


@given(st.lists(st.floats(-95, -50), min_size=1), st.sampled_from([0, 1, 3, 10]))
def test_hysteresis_agrees_with_a_modem_stepped_one_sample_at_a_time(levels, hysteresis):
    modes = BUNDLED["microwave"].modes
    mode, expected = len(modes) - 1, []
    for level in levels:
        while mode >= 0 and level < modes[mode].threshold_dbm:
            mode -= 1
        while mode + 1 < len(modes) and level - hysteresis >= modes[mode + 1].threshold_dbm:
            mode += 1
        expected.append(modes[mode].capacity_bps if mode >= 0 else 0)
    assert list(Modem("m", modes, hysteresis).follow(np.array(levels), 200e6)) == expected
