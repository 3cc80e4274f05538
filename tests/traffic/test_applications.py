"""TCP's settings and state, rates that change, video, and the quality of calls, on real packets."""

import json

import numpy as np
import pytest

import testbed
from testbed.results.series import stream_key
from tests.support import cli, event, on_a_fair_run, play, ring, service, until, write_scenario
from traffic.services import StreamId

pytestmark = pytest.mark.root


def tcp(name, **more):
    return {"name": name, "from": "west", "to": "east", "sender": "iperf3-tcp", **more}


def sampled(lab, name, metric, reverse=False):
    series = lab.outcome().series
    return series.times_s, series.values[stream_key(StreamId(name, reverse), metric)]


def test_tcp_keeps_its_algorithm_and_its_times_and_the_kernel_agrees_with_iperf3(lab_of):
    lab = lab_of(
        network=ring(hop="20Mbit", delay="10ms", queue="20ms"),
        traffic=[
            tcp("bulk", congestion_control="reno", stop="1s", vlan=5),
            tcp("late", congestion_control="cubic", rate="2Mbit", start="1.2s", stop="2.7s"),
            tcp("back", rate="0", reverse_rate="1Mbit", start="1.5s"),
        ],
        scheme="none",
        duration="3.2s",
    )
    default = lab.exec("west", ["sysctl", "-n", "net.ipv4.tcp_congestion_control"], host=True)

    def check(results):
        bulk, late, back = (each.streams[0] for each in results.services.values())
        algorithms = [each.tcp.congestion_control for each in (bulk, late, back)]
        assert algorithms == ["reno", "cubic", default.stdout.strip()]
        assert [each.iperf3.error for each in (bulk, late, back)] == [None] * 3
        assert 0 < bulk.tcp.retransmissions == pytest.approx(bulk.iperf3.retransmits, abs=5)
        assert 20 < late.tcp.mean_rtt_ms < 24 < bulk.tcp.mean_rtt_ms < 45
        assert (late.delivered > 0.8, late.outages, back.outages) == (True, [], [])
        times_s, mbits = sampled(lab, "late", "sent_mbit")
        sending_s = times_s[mbits > 0.5]
        assert (1.2 < sending_s[0] < 1.6, 2.65 < sending_s[-1] < 2.95) == (True, True)
        # A window of reno's fills the path and the queue, which hold 50 kB each.
        assert 50 < np.nanmedian(sampled(lab, "bulk", "cwnd_kb")[1]) < 125

    on_a_fair_run(lambda: play(lab), check)


@pytest.mark.untimed
def test_a_users_own_tcp_gets_the_services_algorithm_and_is_measured_in_ipv6_too(lab_of):
    lab = lab_of(
        network=ring(delay="5ms"),
        traffic=[service(sender="none", congestion_control="reno")],
        scheme="ecmp",
        duration="1min",
    )
    lab.play()
    with lab.popen("east", ["timeout", "60", "iperf3", "-s1", "--logfile", "/dev/null"], host=True):
        until(lambda: ":5201" in lab.exec("east", ["ss", "-ltn"], host=True).stdout)
        command = ["iperf3", "-6", "-c", "east-host", "-t1", "-b5M", "--json"]
        theirs = json.loads(lab.exec("west", command, host=True).stdout)["end"]
    results = lab.stop()
    data = results.services["data"]
    assert data.tcp.congestion_control == theirs["sender_tcp_congestion"] == "reno"
    assert (data.tcp.mean_rtt_ms >= 10, data.reverse.tcp) == (True, None)
    payload_bytes = data.goodput_mbit * 1e6 / 8 * results.played_s
    assert payload_bytes == pytest.approx(theirs["sum_sent"]["bytes"], rel=0.03)


@pytest.mark.untimed
def test_an_algorithm_that_the_kernel_lacks_is_refused_and_check_says_so(tmp_path):
    path = write_scenario(tmp_path, traffic=[tcp("data", congestion_control="nosuch")])
    said = "this kernel has no congestion control nosuch; it has "
    checked, run = cli("check", path), cli("run", path, cwd=tmp_path)
    assert (checked.returncode, said in " ".join(checked.stdout.split())) == (0, True)
    assert (run.returncode, said in run.stderr) == (3, True)


def test_a_rate_follows_a_table_and_events_live_and_simulated(lab_of, tmp_path):
    (tmp_path / "load.csv").write_text("t,mbit\n0.3,20\n0.6,0\n0.9,0.5\n")
    lab = lab_of(
        traffic=[service(rate="5Mbit", reverse_rate="1Mbit", rate_table="load.csv", start="0.1s")],
        events=[{"at": "1.2s", "service": "data", "rate": "10Mbit", "reverse_rate": "4Mbit"}],
        scheme="none",
        duration="1.5s",
    )
    megabits = 0.2 * 5 + 0.3 * 20 + 0.3 * 0.5 + 0.3 * 10, 1.1 * 1 + 0.3 * 4

    def check(results):
        sent = [each.sent_packets for each in results.services["data"].streams]
        assert sent == pytest.approx([each * 1e6 / 8 / 1400 for each in megabits], abs=3)
        assert (results.delivered, results.services["data"].longest_gap_ms) == (1, None)

    check(testbed.simulate(lab.scenario))
    on_a_fair_run(lambda: play(lab), check)
    times_s, mbits = sampled(lab, "data", "received_mbit")
    assert np.interp([0.45, 0.8, 1.4], times_s, mbits) == pytest.approx([20, 0, 10], abs=1.5)


def test_video_steps_down_in_a_fade_stalls_in_a_cut_and_recovers_and_a_call_suffers(
    lab_of, tmp_path, page
):
    video = {"rates": ["400kbit", "1.5Mbit", "6Mbit"], "segment": "200ms", "buffer": "600ms"}
    lab = lab_of(
        network=ring(hop="30Mbit", delay="5ms", queue="10 packets"),
        traffic=[
            {"name": "film", "from": "west", "to": "east", "sender": "video", "video": video},
            service("call", rate="80kbit", packet_size=200, **{"class": "voice"}),
        ],
        events=[
            event(1, capacity="3Mbit"),
            event(2.5, state="cut"),
            event(3.4, state="up", capacity="30Mbit"),
        ],
        scheme="none",
        duration="6s",
    )

    def check(results):
        seen, call = results.services["film"].video, results.services["call"]

        def chosen(from_s, to_s):
            return {each.mbit for each in seen.segments if from_s < each.t < to_s}

        assert (seen.segments[0].mbit, seen.startup_s < 0.2) == (0.4, True)
        assert (6 in chosen(0, 1), max(chosen(1.7, 2.5)), 6 in chosen(4, 6)) == (True, 1.5, True)
        longest = max(seen.stalls, key=lambda stall: stall.length_s)
        assert 2.5 < longest.t < 3.2 < 3.4 < longest.t + longest.length_s < 5
        assert results.services["film"].tcp.mean_rtt_ms > 10
        assert 0.1 < 1 - call.delivered < 0.3
        assert 20 < call.call_quality.r < 60

    on_a_fair_run(lambda: play(lab), check)
    lab.save(tmp_path / "out")
    first = (tmp_path / "out/report.html").read_text()
    assert cli("report", tmp_path / "out").returncode == 0
    for text in (first, (tmp_path / "out/report.html").read_text()):
        page.set_content(text)
        assert page.locator("[data-name=video] polyline.lost").count() >= 1
        assert page.locator("[data-name=tcp] .curve").count() >= 3
        assert "call quality R" in page.inner_text("[data-name=services]")
