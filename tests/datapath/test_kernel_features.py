"""What differs from one kernel to the next. Rates and timers are slow enough for an emulator."""

import json
import re

import pytest

from tests.support import event, play, protection, ring, service, switches, until

pytestmark = pytest.mark.root

SLOW_BFD = {"interval": "300ms"}


@pytest.fixture
def needs(pytestconfig):
    def check(has_it, feature):
        if not has_it:
            lacking = pytest.fail if pytestconfig.getoption("--whole-kernel") else pytest.skip
            lacking(f"this kernel has no {feature}")

    return check


def qdiscs(lab):
    shown = lab.exec("hill", ["tc", "-json", "-statistics", "qdisc", "show", "dev", "to-ridge"])
    return {each["kind"]: each for each in json.loads(shown.stdout)}


def ping(lab, *options):
    address = lab.show().services["data"].dst_address
    return lab.exec("west", ["ping", "-W5", *options, address], host=True).stdout


def test_oam_goes_first_through_a_fade_and_a_cut_is_then_survived(lab_of, needs):
    lab = lab_of(
        network=ring(hop="1Mbit", queue="60kB"),
        traffic=[service(rate="600kbit")],
        scheme=protection(bfd=SLOW_BFD, balancer="none"),
        events=[event(0.2, capacity="150kbit")],
        duration="3s",
    )
    results = play(lab)
    # The queue is over 3 s deep, so BFD CC packets that waited in it would have failed the path.
    assert (results.links["hop"].queue_drops["hill"] > 0, switches(results)) == (True, [])
    assert ("prio" in qdiscs(lab)) == (results.fidelity.priority == "prio")
    lab.link("hop", state="cut")
    lab.wait_for("switch", 60, path="protection")
    until(lambda: "1 received" in ping(lab, "-c1", "-s1472", "-Mdo"), 60)
    needs(results.fidelity.priority == "prio", "PRIO, so HTB's priorities were tested")


def test_netem_delays_and_loses_and_a_fade_keeps_it(lab_of, needs):
    network = ring(hop="10Mbit", delay="150ms", loss="20%")
    lab = lab_of(
        network=network,
        traffic=[service(rate="200kbit", packet_size=200)],
        scheme="none",
        duration="2s",
    )
    needs("netem" in qdiscs(lab), "netem")
    lab.link("hop", capacity="1Mbit")
    lab.wait_for("rate", 60)
    data = play(lab).services["data"]
    assert (data.mean_delay_ms >= 150, 0.65 < data.delivered < 0.95) == (True, True)
    assert float(re.search(r"= ([\d.]+)/", ping(lab, "-c12", "-i0.2"))[1]) >= 300


def test_the_open_vswitch_module_switches_labels_beneath_the_shaper(lab_of, needs):
    lab = lab_of(
        datapath="openflow",
        network=ring(hop="200kbit", queue="5kB"),
        traffic=[service(rate="400kbit")],
        scheme="none",
        duration="2s",
    )
    needs("system@" in lab.exec("hill", ["ovs-appctl", "dpif/show"]).stdout, "Open vSwitch module")
    results = play(lab)
    assert (results.fidelity.open_vswitch, 0.3 < results.delivered < 0.8) == ("kernel", True)
    assert results.services["data"].lost_packets == results.links["hop"].queue_drops["hill"]
    assert "1 received" in ping(lab, "-c1", "-s1472", "-Mdo")


@pytest.mark.parametrize(
    "scheme",
    [{"name": "fast-reroute", "bfd": SLOW_BFD}, {"name": "ideal"}],
    ids=lambda s: s["name"],
)
def test_bypasses_and_routes_carry_full_frames_round_a_failure(lab_of, scheme):
    lab = lab_of(scheme=scheme | ({"reaction": "1h"} if "bfd" in scheme else {}))
    lab.link("hop", state="down")
    until(lambda: "1 received" in ping(lab, "-c1", "-s1472", "-Mdo"), 60)
    assert lab.show().links["hop"].state["hill"] == "down"
