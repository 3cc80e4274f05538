"""The reverse direction is played, measured and weighed as the forward one is."""

import json
import random
import subprocess
from contextlib import contextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from testbed.cli.rebuilding import rebuild
from testbed.results.plan import make_plan
from tests.random_scenarios import CHOICES, random_scenario
from tests.support import (
    CASES,
    event,
    on_a_fair_run,
    play,
    protection,
    ring,
    service,
    switches,
    tshark,
    until,
    write_scenario,
)

FADE_BACK = event(1, capacity="4Mbit") | {"from": "ridge"}


def test_the_way_back_has_the_same_fields_and_counts_in_the_total(scenario, tmp_path):
    loaded = scenario(
        traffic=[service(rate="10Mbit", reverse_rate="30Mbit")],
        scheme="none",
        events=[event(1, state="cut") | {"from": "ridge"}],
        duration="4s",
        expect=[{"delivered_at_least": 0.9}],
    )
    results = testbed.simulate(loaded, tmp_path / "out")
    saved = json.loads(results.to_json())["services"]["data"]
    back = saved.pop("reverse")
    assert (back.keys(), back["from"], back["to"]) == (saved.keys(), "east", "west")
    assert back["paths"][0]["nodes"] == saved["paths"][0]["nodes"][::-1]
    assert (saved["delivered"], back["delivered"]) == pytest.approx((1, 0.25), abs=1e-3)
    assert back["longest_gap_ms"] == pytest.approx(3000, abs=1)
    assert results.delivered == pytest.approx((10 + 30 / 4) / 40, abs=1e-3)
    assert results.metrics.unserved == pytest.approx(3 / 8, abs=0.02)
    assert [(each.ok, each.measured) for each in results.expect] == [(False, back["delivered"])]
    page = (tmp_path / "out/report.html").read_text()
    assert "in the reverse direction, mostly at 1.000 s, when link hop failed" in page
    rebuild(tmp_path / "out")
    assert "data, reverse direction" in (tmp_path / "out/report.html").read_text()


def test_a_rate_of_nothing_needs_a_reverse_rate(scenario):
    with pytest.raises(testbed.BadInput, match=r"traffic.*rate.*unless there is a `reverse_rate`"):
        scenario(traffic=[service(rate="0")])


@pytest.mark.parametrize("balancer", ["measured", "predictive", "queue-growth", "queue-threshold"])
def test_every_balancer_moves_a_service_whose_way_back_fades(scenario, balancer):
    traffic = [service("down", "0", reverse_rate="20Mbit", criticality=2), service("up", "1Mbit")]
    scheme = protection(balancer=balancer)
    results = testbed.simulate(scenario(traffic=traffic, scheme=scheme, events=[FADE_BACK]))
    assert (switches(results), results.delivered > 0.99) == ([("down", "protection")], True)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from(CHOICES))
def test_every_scheme_plays_both_directions_and_counts_every_packet(tmp_path, seed, scheme):
    content = random_scenario(random.Random(seed), scheme) | {"events": [], "duration": "2s"}
    for entry in content["traffic"]:
        entry |= {"rate": "0.1Mbit", "reverse_rate": "0.5Mbit"}
    results = testbed.simulate(write_scenario(tmp_path, **content))
    for each in results.services.values():
        mbits = each.received_mbit, each.reverse.received_mbit
        assert mbits == pytest.approx((0.1, 0.5), abs=0.002)


ASYMMETRIC = [
    "network.links.2.capacity=10Mbit",
    "events=[{at: 1s, link: hop, from: m, capacity: 6Mbit}]",
    "duration=3s",
]


def test_no_move_loses_more_on_the_way_back_than_it_saves():
    traffic = "traffic=[{name: s, from: a, to: b, rate: 8Mbit, reverse_rate: 36Mbit}]"
    loaded = testbed.load(CASES / "two-paths.yaml", overrides=[*ASYMMETRIC, traffic])
    results = testbed.simulate(loaded)
    assert (switches(results), results.services["s"].reverse.lost_packets) == ([], 0)


@contextmanager
def iperf3_by_hand(lab, *options, port=5201):
    address = lab.show().services["own"].dst_address
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "host": True}
    with lab.popen("b", ["timeout", "20", "iperf3", "-s1", "-p", str(port)], **quiet):
        until(lambda: str(port) in lab.exec("b", ["ss", "-ltn"], host=True).stdout)
        command = ["timeout", "20", "iperf3", "-Jc", address, "-p", str(port), *options]
        with lab.popen("a", command, host=True, stdout=subprocess.PIPE) as client:
            yield client


@pytest.mark.root
def test_iperf3_r_by_hand_is_moved_and_counted(rainfade):
    overrides = ["events=[{at: 1s, link: hop, capacity: 4Mbit}]", "duration=4s"]

    def run():
        lab = rainfade(CASES / "two-paths.yaml", overrides=overrides)
        lab.play()
        with iperf3_by_hand(lab, "-R", "-b20M", "-t3") as client:
            theirs.append(json.load(client.stdout)["end"]["sum_received"])
        return lab.wait(30)

    def check(results):
        back = results.services["own"].reverse
        assert switches(results) == [("own", "protection")]
        assert theirs[-1]["bits_per_second"] == pytest.approx(20e6, rel=0.1)
        assert back.goodput_mbit * 4e6 / 8 == pytest.approx(theirs[-1]["bytes"], rel=0.03)

    theirs = []
    on_a_fair_run(run, check)


@pytest.mark.root
def test_udp_by_hand_is_not_moved_to_where_its_way_back_cannot_fit(rainfade):
    def run():
        lab = rainfade(CASES / "two-paths.yaml", overrides=ASYMMETRIC)
        with (
            iperf3_by_hand(lab, "-uR", "-b36M", "-t3"),
            iperf3_by_hand(lab, "-u", "-b8M", "-t3", port=5202),
        ):
            return play(lab)

    def check(results):
        own = results.services["own"]
        assert (switches(results), own.reverse.lost_packets < 10) == ([], True)
        assert own.reverse.received_packets > 4 * own.received_packets > 0
        assert own.lost_packets > 100

    on_a_fair_run(run, check)


@pytest.mark.root
@pytest.mark.parametrize(
    ("scheme", "datapath", "more"),
    [
        ("linear-protection", "kernel", {"vlan": 7}),
        ("linear-protection", "openflow", {}),
        ("backup-nophy", "kernel", {"flows": 16}),
        ("backup-nophy", "openflow", {"flows": 16}),
        ("qmpr", "kernel", {"flows": 16}),
    ],
)
def test_the_lab_and_the_simulator_agree_on_the_way_back(lab_of, scheme, datapath, more):
    if (scheme, datapath) == ("linear-protection", "openflow"):
        # Open vSwitch in user space has no real-time priority, and pauses for over 10 ms. BFD at
        # 3.3 ms takes that for a failure, and damping then holds the balancer back for 300 ms.
        scheme = {"name": scheme, "bfd": {"interval": "150ms"}}

    def run():
        lab = lab_of(
            datapath=datapath,
            network=ring(hop="30Mbit", detour="16Mbit", queue="50kB"),
            traffic=[service(rate="1Mbit", reverse_rate="14Mbit", **more)],
            scheme=scheme,
            events=[FADE_BACK],
            duration="2s",
        )
        simulated.append(testbed.simulate(lab.scenario))
        return play(lab)

    def check(live):
        back, expected = (each.services["data"].reverse for each in (live, simulated[-1]))
        assert back.sent_packets == pytest.approx(14e6 * 2 / 8 / 1400, rel=0.01)
        assert back.delivered == pytest.approx(expected.delivered, abs=0.03)
        assert (back.delivered > 0.75, live.services["data"].delivered) == (True, 1)

    simulated = []
    on_a_fair_run(run, check)


@pytest.mark.root
def test_wireshark_reads_the_tail_ends_report_of_its_load(tmp_path):
    path = write_scenario(tmp_path, traffic=[service(reverse_rate="5Mbit")], duration="1s")
    with testbed.Lab(path, captures=tmp_path / "captures") as lab:
        play(lab)
    frames = tshark(
        tmp_path / "captures/detour.pcap", "cfm.opcode == 51 && !_ws.malformed", "cfm.md.level"
    )
    assert set(frames) == {("1",)}


def test_a_plan_shows_the_rates_of_tcp_as_they_are_written(scenario):
    traffic = [service(rate="5Mbit", reverse_rate="20Mbit", sender="iperf3-tcp")]
    plan = make_plan(scenario(traffic=traffic, scheme="none"))
    (path,) = plan.services["data"].paths
    assert (path.mbit, path.reverse_mbit) == (5, 20)
    assert plan.links["hop"].load_mbit["ridge"] == pytest.approx(20 * 1518 / 1448, abs=1e-3)


@pytest.mark.root
@pytest.mark.untimed
def test_the_dashboard_counts_the_way_back(lab_of):
    lab = lab_of(traffic=[service(rate=0, reverse_rate="1Mbit")], scheme="none", duration="1s")
    back = play(lab).services["data"].reverse
    (shown,) = lab.snapshot((0.0, 0))[0].services
    assert (shown.sent_packets, shown.received_packets) == (
        back.sent_packets,
        back.received_packets,
    )
    assert shown.received_bytes == 1400 * back.received_packets > 0
