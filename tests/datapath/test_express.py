"""In a lab with much BFD, CC packets skip the shaper only where that changes nothing."""

import json

import pytest

from routing.forwarding import BfdTimers
from tests.support import on_a_fair_run, play, protection, ring, service, switches, until

pytestmark = pytest.mark.root

QUIET = [service(f"s{i}", sender="none") for i in range(39)]
UNBALANCED = protection(balancer="none")


def counted(lab):
    """Returns the frames that the hop's shaper has sent, and those that the detour's has."""
    shown = (
        lab.exec(node, ["tc", "-json", "-statistics", "qdisc", "show", "dev", port, "root"])
        for node, port in [("hill", "to-ridge"), ("west", "to-valley")]
    )
    return [json.loads(each.stdout)[0]["packets"] for each in shown]


def test_cc_packets_take_their_share_of_a_full_link_and_skip_the_shaper_of_an_idle_one(lab_of):
    traffic = [service(rate="30Mbit"), *QUIET]
    lab = lab_of(
        network=ring(hop="20Mbit", queue="10ms"),
        traffic=traffic,
        scheme=UNBALANCED,
        duration="1.5s",
    )
    left_mbit = (20 - 40 * BfdTimers().cc_bps / 1e6) * 1400 / 1418

    def check(results):
        assert switches(results) == []
        assert results.services["data"].received_mbit == pytest.approx(left_mbit, rel=0.03)

    before = counted(lab)
    on_a_fair_run(lambda: play(lab), check)
    hop, detour = (a - b for a, b in zip(counted(lab), before, strict=True))
    assert detour < hop / 20


def test_a_link_that_cc_packets_cross_by_the_shortcut_still_fails(lab_of):
    lab = lab_of(
        network=ring("1Gbit"),
        traffic=QUIET,
        scheme=protection(balancer="none", wait_to_restore="0s"),
    )

    def paths():
        return {end.path for each in lab.show().services.values() for end in each.ends.values()}

    for failure in ({"state": "cut", "src": "ridge"}, {"state": "down"}, {"loss": "99%"}):
        lab.link("hop", **failure)
        until(lambda: paths() == {"protection"})
        lab.link("hop", state="up", loss="0%")
        until(lambda: paths() == {"working"})
