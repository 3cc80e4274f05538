"""What differs from one kernel to the next. Rates and timers are slow enough for an emulator."""

import json
import re

import pytest
from scipy.stats import fisher_exact

from testbed.lab.machine import has_qdisc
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


def test_delay_and_loss_agree_with_netems(lab_of, needs):
    needs(has_qdisc("netem"), "netem")
    lab, count = lab_of(traffic=[service(sender="none")], scheme="none"), 2000

    def netem(*options):
        for node, port in (("hill", "to-ridge"), ("ridge", "to-hill")):
            command = ["tc", "qdisc", "replace", "dev", port, "root", "netem", *options]
            assert lab.exec(node, command).returncode == 0

    def shortest_ms():
        return float(re.search(r"= ([\d.]+)/", ping(lab, "-c40", "-i0.05"))[1]) / 2

    def lost():
        output = ping(lab, "-q", f"-c{count}", "-i0.005", "-l10")
        return count - int(re.search(r"(\d+) received", output)[1])

    # netem comes second, since it takes the place of the shaper.
    ours_ms, netems_ms = {}, {}
    for delay in ("1ms", "20ms", "300ms"):
        lab.link("hop", delay=delay)
        ours_ms[delay] = shortest_ms()
    lab.link("hop", delay="0s", loss="5%")
    ours_lost = lost()
    lab.link("hop", loss="0")
    for delay in ours_ms:
        netem("delay", delay)
        netems_ms[delay] = shortest_ms()
    netem("delay", "0ms", "loss", "5%")
    netems_lost = lost()
    print(f"ours: {ours_ms}, {ours_lost} lost; netem's: {netems_ms}, {netems_lost} lost")
    assert ours_ms == pytest.approx(netems_ms, abs=0.5, rel=0.02)
    table = [[each, count - each] for each in (ours_lost, netems_lost)]
    assert (fisher_exact(table).pvalue > 1e-5, ours_lost > 100) == (True, True)


def test_fq_codel_keeps_a_flow_beneath_the_same_label_out_of_anothers_queue(lab_of, needs):
    lab = lab_of(
        network=ring(hop="200kbit", queue="fq_codel"),
        traffic=[service(rate="600kbit", packet_size=500)],
        scheme="none",
        duration="1min",
    )
    is_managed = "fq_codel" in qdiscs(lab)
    lacking = ["this kernel has no fq_codel, so a lab gives a plain FIFO to hop"]
    assert lab.show().not_applied == ([] if is_managed else lacking)
    needs(is_managed, "fq_codel")
    lab.play()
    until(lambda: qdiscs(lab)["htb"]["drops"] > 20, 60)
    # In a FIFO these would wait for seconds, behind all that the sender has in excess.
    output = ping(lab, "-c10", "-i0.2")
    assert ("10 received" in output, float(re.search(r"/([\d.]+)/", output)[1]) < 150) == (
        True,
        True,
    )
    results = lab.stop()
    assert results.links["hop"].queue_drops["hill"] > 20
    assert not [each for each in results.fidelity.warnings if "fq_codel" in each]


@pytest.mark.untimed
@pytest.mark.parametrize("datapath", ["kernel", "openflow"])
def test_traceroute_and_jumbo_frames_cross_a_delayed_lsp_in_ipv6(lab_of, datapath):
    network = ring(delay="5ms") | {"mtu": 9000}
    lab = lab_of(datapath, network=network, traffic=[service(sender="none")], scheme="none")
    trace = lab.exec("west", ["traceroute", "-6", "-q1", "-w30,0,0", "east"], host=True).stdout
    assert re.findall(r"^ \d +(\S+)", trace, re.M) == ["west", "hill", "ridge", "east", "east-host"]
    jumbo = lab.exec("west", ["ping", "-6", "-c1", "-W30", "-Mdo", "-s8952", "east"], host=True)
    assert jumbo.returncode == 0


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
    [
        {"name": "fast-reroute", "bfd": SLOW_BFD, "reaction": "1h"},
        {"name": "adaptive-te", "bfd": SLOW_BFD},
        {"name": "ideal"},
    ],
    ids=lambda s: s["name"],
)
def test_bypasses_and_routes_carry_full_frames_round_a_failure(lab_of, scheme):
    lab = lab_of(scheme=scheme)
    lab.link("hop", state="down")
    until(lambda: "1 received" in ping(lab, "-c1", "-s1472", "-Mdo"), 60)
    assert lab.show().links["hop"].state["hill"] == "down"
