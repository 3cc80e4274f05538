"""Call quality, against the figures of ITU-T G.107 and a published fit to it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from tests.support import event, ring, service
from traffic.e_model import TERMINAL_DELAY_S, call_quality, opinion_score, rating


def test_the_default_connection_has_the_standards_rating():
    assert rating(0, 0) == pytest.approx(93.2, abs=0.05)


@pytest.mark.parametrize(("r", "mos"), [(90, 4.34), (80, 4.03), (70, 3.6), (60, 3.1), (50, 2.58)])
def test_the_opinion_scores_are_those_of_annex_b(r, mos):
    assert opinion_score(r) == pytest.approx(mos, abs=0.007)


@pytest.mark.parametrize("delay_ms", range(0, 351, 50))
def test_delay_costs_what_cole_and_rosenbluth_fitted_to_the_standard(delay_ms):
    """The fit is two straight lines, so it parts from the standard's curve at longer delays."""
    fitted = 0.024 * delay_ms + 0.11 * max(delay_ms - 177.3, 0)
    assert rating(0, 0) - rating(delay_ms / 1e3, 0) == pytest.approx(fitted, abs=2.5)


@given(st.floats(0, 2), st.floats(0, 1), st.floats(1, 100), st.floats(0.01, 1))
def test_no_impairment_improves_a_call(delay_s, loss, burst, more):
    usual = call_quality(delay_s, loss, burst)
    assert 0 <= usual.r < 93.2 and 1 <= usual.mos < 4.5
    assert call_quality(delay_s + more, loss, burst).r <= usual.r
    assert call_quality(delay_s, loss, burst + more).r <= usual.r
    assert call_quality(delay_s, min(loss + more, 1), 1).r <= call_quality(delay_s, loss, 1).r


def test_only_voice_is_scored_and_an_outage_counts_as_a_burst(scenario):
    def scored(**content):
        call = service("call", "80kbit", packet_size=200, **{"class": "voice"})
        loaded = scenario(traffic=[call, service()], scheme="none", duration="100s", **content)
        services = testbed.simulate(loaded).services
        assert services["data"].call_quality is None
        return services["call"].call_quality.r

    clean = rating(TERMINAL_DELAY_S, 0)
    assert scored(network=ring(delay="190ms")) == pytest.approx(rating(0.25, 0), abs=0.1)
    assert scored(network=ring(loss="5%")) == pytest.approx(clean - 95 * 5 / 30.1, abs=0.1)
    cut = [event(10, state="cut"), event(15, state="up")]
    assert scored(events=cut) == pytest.approx(clean - 95 * 5 / 27.6, abs=0.1)
