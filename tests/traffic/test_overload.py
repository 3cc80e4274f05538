"""More traffic than the host can carry. It comes late, when few other tests need wait for it."""

import pytest

from tests.support import play, service

pytestmark = pytest.mark.root


def test_more_than_the_host_can_carry_is_flagged_with_a_scale_that_fits(lab_of):
    wide = {"between": ["west", "east"], "capacity": "100Gbit", "queue": "10MB"}
    content = {
        "network": {"nodes": ["west", "east"], "links": [wide]},
        "traffic": [service(rate="50Gbit")],
        "scheme": "none",
        "duration": "0.5s",
    }
    fidelity = play(lab_of(**content)).fidelity
    assert (fidelity.ok, f"--set scale={fidelity.scale_to_fit:g}" in fidelity.warnings[-1]) == (
        False,
        True,
    )
    scaled = play(lab_of(**content, scale=fidelity.scale_to_fit))
    assert scaled.services["data"].received_mbit > 0.5 * 50e3 * fidelity.scale_to_fit > 10


def test_a_stream_that_cannot_reach_its_rate_is_flagged_and_silences_no_other(lab_of):
    traffic = [
        service("flood", "50Gbit", packet_size=100),
        service("calm", "1Mbit", working=["west", "valley", "east"]),
    ]
    results = play(lab_of(traffic=traffic, scheme="none", duration="1s"))
    assert (results.fidelity.ok, "flood sent only" in results.fidelity.warnings[0]) == (False, True)
    assert results.services["calm"].sent_packets > 89 / 3
