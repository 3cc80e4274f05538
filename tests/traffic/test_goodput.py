"""TCP is judged by its goodput and its stalls, and every sender has its gaps measured."""

import subprocess
import sys

import pytest

import testbed
from tests.support import CASES, event, on_a_fair_run, play, service, switches, until


def test_simulated_tcp_is_judged_by_the_payload_that_it_asked_for():
    results = testbed.simulate(CASES / "tcp-outage.yaml")
    tcp = results.services["tcp"]
    assert (tcp.asked_mbit, tcp.goodput_mbit, tcp.delivered) == pytest.approx((20, 7.5, 3 / 8))


@pytest.mark.root
def test_tcp_through_a_cut_is_unserved_and_fails_its_expectation(rainfade):
    def check(results):
        tcp = results.services["tcp"]
        assert (results.metrics.unserved > 0.6, results.passed) == (True, False)
        assert tcp.longest_gap_ms >= 5000
        assert max(tcp.outages, key=lambda each: each.gap_ms).t == pytest.approx(2, abs=0.05)
        assert results.delivered == pytest.approx(tcp.delivered)
        assert tcp.delivered == pytest.approx(tcp.goodput_mbit / 20, abs=1e-3)
        assert tcp.delivered == pytest.approx(0.25, abs=0.02)

    on_a_fair_run(lambda: play(rainfade(CASES / "tcp-outage.yaml")), check)


@pytest.mark.root
def test_many_slow_flows_keep_to_their_rate_and_lose_nothing(rainfade):
    def check(results):
        tcp = results.services["t"]
        assert (tcp.lost_packets, tcp.delivered, tcp.outages) == (0, 1, [])
        assert tcp.goodput_mbit == pytest.approx(2, rel=0.08)  # each flow sends whole segments
        assert tcp.goodput_mbit == pytest.approx(tcp.iperf3.received_mbit, rel=0.03)

    on_a_fair_run(lambda: play(rainfade(CASES / "tcp-slow-flows.yaml")), check)


@pytest.mark.root
def test_voice_is_not_moved_for_bulk_tcp_under_a_clear_sky(rainfade):
    def check(results):
        voice = results.services["voice"]
        assert (voice.switches, voice.lost_packets) == (0, 0)
        assert results.goodput_mbit > 55  # so the two that fill a path have taken one each

    overrides = ["duration=6s"]
    on_a_fair_run(lambda: play(rainfade(CASES / "tcp-clear-sky.yaml", overrides=overrides)), check)


@pytest.mark.root
@pytest.mark.parametrize(
    ("datapath", "scheme", "more"),
    [("kernel", "none", {"vlan": 9}), ("kernel", "ecmp", {}), ("openflow", "none", {})],
)
def test_iperf3_is_metered_in_both_directions_on_every_transport(lab_of, datapath, scheme, more):
    """The run lasts a fraction of a second less than iperf3, which counts whole seconds."""
    traffic = [
        service("tcp", "0", sender="iperf3-tcp", reverse_rate="8Mbit", flows=2, **more),
        service("udp", "2Mbit", sender="iperf3-udp", reverse_rate="4Mbit"),
    ]

    def check(results):
        tcp, udp = results.services.values()
        assert [each.sender for each in (tcp, tcp.reverse)] == ["none", "iperf3-tcp"]
        assert tcp.streams == [tcp.reverse]
        assert tcp.reverse.goodput_mbit == pytest.approx(8, rel=0.02)
        assert [each.received_mbit for each in udp.streams] == pytest.approx([2, 4], rel=0.03)
        assert (results.delivered > 0.99, results.metrics.unserved) == (True, 0)
        assert all(each.longest_gap_ms < 100 for each in (tcp.reverse, *udp.streams))

    content = {"traffic": traffic, "scheme": scheme, "duration": "1.5s"}
    on_a_fair_run(lambda: play(lab_of(datapath=datapath, **content)), check)


@pytest.mark.root
def test_tcp_stalls_when_only_its_acknowledgements_are_cut(lab_of):
    def check(results):
        assert results.services["data"].longest_gap_ms > 1400
        assert results.delivered < 0.3

    content = {"traffic": [service(sender="iperf3-tcp")], "scheme": "none", "duration": "2s"}
    events = [event(0.5, state="cut") | {"from": "ridge"}]
    on_a_fair_run(lambda: play(lab_of(events=events, **content)), check)


@pytest.mark.root
def test_a_users_own_program_has_its_outage_measured_and_its_pauses_ignored(lab_of):
    def run():
        events = [event(1.5, state="cut"), event(2, state="up")]
        lab = lab_of(traffic=[service(sender="none")], scheme="none", events=events, duration="3s")
        address = lab.show().services["data"].dst_address
        lab.play()
        pings = 'ping -qc20 -i0.01 "$0"; sleep 0.8; ping -qw1 -i0.01 "$0"; ping -qc9 -i0.01 "$0"'
        lab.exec("west", ["sh", "-c", pings, address], host=True)
        return lab.wait(30)

    def check(results):
        data = results.services["data"]
        (outage,) = data.outages
        assert (outage.t, outage.gap_ms) == pytest.approx((1.5, 500), rel=0.08)
        assert (data.longest_gap_ms, outage.lost_packets) == (outage.gap_ms, data.lost_packets)
        assert (data.reverse.sent_packets, data.reverse.outages) == (data.received_packets, [])
        assert results.metrics.unserved > 0.1

    on_a_fair_run(run, check)


FETCH = """
import sys, time, urllib.request
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
for _ in range(3):
    assert len(opener.open(sys.argv[1], timeout=10).read()) == 3_000_000
    time.sleep(2)
"""


@pytest.mark.root
@pytest.mark.parametrize(("server", "client"), [("a", "b"), ("b", "a")], ids=["up", "down"])
def test_a_service_does_not_return_to_a_faded_hop_in_each_pause(rainfade, tmp_path, server, client):
    (tmp_path / "file").write_bytes(bytes(3_000_000))
    overrides = ["events=[{at: 0s, link: hop, capacity: 4Mbit}]", "duration=9s"]

    def run():
        lab = rainfade(CASES / "two-paths.yaml", overrides=overrides)
        own = lab.show().services["own"]
        address = own.src_address if server == "a" else own.dst_address
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        serve = [sys.executable, "-m", "http.server", "--bind", address, "8000"]
        lab.popen(server, serve, host=True, cwd=tmp_path, **quiet)
        until(lambda: ":8000" in lab.exec(server, ["ss", "-ltn"], host=True).stdout)
        lab.play()
        fetch = [sys.executable, "-c", FETCH, f"http://{address}:8000/file"]
        assert lab.exec(client, fetch, host=True).returncode == 0
        return lab.wait(30)

    def check(results):
        assert switches(results) == [("own", "protection")]

    on_a_fair_run(run, check)


@pytest.mark.root
@pytest.mark.untimed
@pytest.mark.timeout(300)
def test_iperf3_resumes_after_a_cut_of_128_s_or_the_results_say_why_not(lab_of, monkeypatch):
    monkeypatch.setenv("RAINFADE_LET_CPUS_SLEEP", "1")
    lab = lab_of(
        traffic=[service(kind, "1Mbit", sender=f"iperf3-{kind}") for kind in ("udp", "tcp")],
        scheme="none",
        events=[event(3, state="cut"), event(131, state="up")],
        duration="136s",
    )
    results = play(lab)
    udp, tcp = results.services.values()
    assert udp.delivered == pytest.approx(8 / 136, abs=0.015)
    assert udp.longest_gap_ms == pytest.approx(128_000, abs=1000)
    assert tcp.longest_gap_ms > 127_000
    # TCP's retransmissions come 103 and 206 s into the cut, unless the kernel caps their spacing.
    explained = any("tcp: " in each and "backed off" in each for each in results.fidelity.warnings)
    assert explained or tcp.longest_gap_ms < 132_000
