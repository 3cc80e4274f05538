"""Delay, jitter and loss, as ping and the sinks measure them."""

import re
import statistics
import sys
from itertools import groupby

import pytest
from scipy.stats import binomtest

import testbed
from testbed.results.causes import Causes
from testbed.simulator.simulation import Simulation
from tests.datapath.taps import capture
from tests.support import (
    event,
    on_a_fair_run,
    play,
    protection,
    ring,
    service,
    switches,
    tshark,
)

pytestmark = pytest.mark.root

QUIET = {"traffic": [service(sender="none")], "scheme": "none"}


def ping(lab, *options):
    """Returns the round-trip time in ms of each reply by its number, in the order of arrival."""
    output = lab.exec("west", ["ping", "-n", "-W2", *options, "east"], host=True).stdout
    return {int(n): float(ms) for n, ms in re.findall(r"icmp_seq=(\d+) .*time=([\d.]+)", output)}


def round_trips_ms(lab, count, interval_s):
    """Returns the shortest and the median, which a stall of the host does not move."""
    command = ["ping", "-n", f"-c{count}", f"-i{interval_s}", "-W2", "east"]
    output = lab.exec("west", command, host=True).stdout
    assert [int(n) for n in re.findall(r"icmp_seq=(\d+)", output)] == [*range(1, count + 1)]
    times_ms = map(float, re.findall(r"time=([\d.]+)", output))
    return float(re.search(r"= ([\d.]+)/", output)[1]), statistics.median(times_ms)


@pytest.mark.parametrize("datapath", ["kernel", "openflow"])
def test_ping_measures_each_delay_with_no_reordering(lab_of, datapath):
    """Open vSwitch's thread takes a varying time to wake, so its quickest round trips count."""
    lab, which = lab_of(datapath=datapath, **QUIET), 1 if datapath == "kernel" else 0
    for delay_ms in (1, 20, 300):
        allowed_ms = max(0.5, 0.02 * delay_ms)
        for _ in range(3):  # a long stall can still cover half of the pings
            lab.link("hop", delay="0s")
            of_nodes_ms = round_trips_ms(lab, 20, 0.005)
            lab.link("hop", delay=f"{delay_ms}ms")
            delayed_ms = round_trips_ms(lab, 40, 0.005)
            added_ms = (delayed_ms[which] - of_nodes_ms[which]) / 2
            if abs(added_ms - delay_ms) <= allowed_ms:
                break
        assert delayed_ms[0] / 2 >= delay_ms
        assert added_ms == pytest.approx(delay_ms, abs=allowed_ms)


@pytest.mark.untimed
@pytest.mark.parametrize("datapath", ["kernel", "openflow"])
def test_ping_measures_random_loss_and_bursts(lab_of, datapath):
    lab, count = lab_of(datapath=datapath, **QUIET), 4000

    def losses():
        arrived = ping(lab, f"-c{count}", "-i0", "-l40", "-W0.5")
        lost = (number not in arrived for number in range(1, count + 1))
        return [len(list(run)) for is_lost, run in groupby(lost) if is_lost]

    lab.link("hop", src="hill", loss="1%")
    runs = losses()
    # A test of a true 1 % fails this interval once in 100,000 runs.
    low, high = binomtest(sum(runs), count).proportion_ci(0.99999)
    assert (low < 0.01 < high, statistics.mean(runs) < 1.2) == (True, True)
    lab.link("hop", src="hill", loss="10%", loss_burst=4)
    runs = losses()
    assert (0.04 < sum(runs) / count < 0.17, 2.5 < statistics.mean(runs) < 6) == (True, True)
    lab.link("hop", loss="0")
    assert losses() == []


@pytest.mark.untimed
def test_jitter_spreads_delays_and_no_change_of_delay_reorders_or_loses(lab_of):
    lab = lab_of(
        network=ring(delay="20ms", jitter="10ms"),
        traffic=[service(rate="5Mbit", reverse_rate="1Mbit", packet_size=333)],
        scheme="none",
        events=[event(0.3, delay="80ms"), event(0.6, delay="0s", jitter="0s")],
        duration="2s",
    )
    lab.link("hop", src="ridge", delay="0s", jitter="0s")
    times_ms = sorted(ping(lab, "-c60", "-i0.025").values())
    assert 10 <= times_ms[0] < 17 and times_ms[-10] > 23
    lab.play()
    lab.wait_for("impairment", after_s=0.5)
    for delay in ("200ms", "900ms"):  # each outgrows the delay line, which has frames in it
        lab.link("hop", delay=delay)
        ping(lab, "-c1")
    results = lab.wait(30)
    for stream in results.services["data"].streams:
        assert (stream.lost_packets, stream.reordered_packets) == (0, 0)
        assert stream.longest_delay_ms >= 900
    assert lab.show().links["hop"].delay_ms == {"hill": 900, "ridge": 900}


SEND = """
import socket
port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
for length in range(14, 1600, 13):
    port.sendto((bytes(12) + b"\\x88\\xb7" + bytes(range(256)) * 7)[:length], ("to-ridge", 0))
"""


@pytest.mark.untimed
def test_a_capture_sees_each_frame_once_whole_and_late_and_a_cut_loses_those_in_flight(
    lab_of, tmp_path
):
    lab = lab_of(network=ring(delay="2s"), **QUIET)
    near, far = tmp_path / "near.pcap", tmp_path / "far.pcap"
    with capture(lab, "ridge", "to-hill", far), capture(lab, "hill", "to-ridge", near):
        lab.exec("hill", [sys.executable, "-c", SEND])
        lab.link("hop", state="cut")
        lab.link("hop", state="up")
        lab.exec("hill", [sys.executable, "-c", SEND])
        lab.link("hop", src="ridge", delay="0s")
        assert ping(lab, "-c1", "-W9")
    fields = "frame.time_epoch", "frame.len", "data.data"
    sent, seen = (tshark(each, "eth.type == 0x88b7", *fields) for each in (near, far))
    assert len(seen) == 122
    assert [each[1:] for each in seen] == [each[1:] for each in sent[122:]]
    assert min(float(b[0]) - float(a[0]) for a, b in zip(sent[122:], seen, strict=True)) > 1.9999


def test_a_cut_loses_what_is_in_flight_in_the_simulator_too(lab_of):
    lab = lab_of(
        network=ring(delay="200ms"),
        scheme="none",
        events=[event(0.5, state="cut"), event(0.6, state="up")],
        duration="1s",
    )
    lost = 0.3 * 10e6 / 8 / 1400
    assert testbed.simulate(lab.scenario).services["data"].lost_packets == round(lost)

    def check(results):
        assert results.services["data"].lost_packets == pytest.approx(lost, abs=8)
        assert results.links["hop"].air_losses["hill"] == results.services["data"].lost_packets

    on_a_fair_run(lambda: play(lab), check)


def test_pscs_coordination_takes_one_trip_longer_live_and_simulated(lab_of, scenario):
    """Only the sink sees a cut of one direction, and the source moves when it hears of that."""

    def content(delay):
        network = ring(delay=delay)
        network["links"][3]["delay"] = delay
        cut = event(0.3, state="cut", **{"from": "hill"})
        return {"network": network, "scheme": protection(), "events": [cut], "duration": "0.6s"}

    def phases_ms(results):
        assert switches(results) == [("data", "protection")]
        (switch,) = (each for each in results.events if each.kind == "switch")
        return Causes(results).switchover(switch).phases_ms[1:]

    (detection, coordination), delayed = (
        phases_ms(testbed.simulate(scenario(**content(delay)))) for delay in ("0s", "20ms")
    )
    assert delayed == pytest.approx((detection, coordination + 20), abs=0.01)
    for delay, expected in (("0s", (detection, coordination)), ("20ms", delayed)):

        def run(delay=delay):
            with testbed.Lab(scenario(**content(delay))) as lab:
                return play(lab)

        def check(results, expected=expected):
            assert phases_ms(results) == pytest.approx(expected, abs=3)

        on_a_fair_run(run, check)


@pytest.mark.parametrize("scheme", [protection(), "ecmp"], ids=["bfd", "hellos"])
def test_a_long_delay_raises_no_false_alarm(lab_of, scheme):
    lab = lab_of(network=ring(delay="600ms"), scheme=scheme, duration="1s")
    assert [each for each in lab.events if each.kind in ("switch", "fault")] == []
    results = play(lab)
    data = results.services["data"]
    assert (switches(results), data.lost_packets, data.mean_delay_ms > 600) == ([], 0, True)
    assert data.longest_gap_ms < 300


@pytest.mark.parametrize(("change", "mbit"), [({"capacity": "5Mbit"}, 5), ({"state": "cut"}, 0)])
def test_a_loss_is_blamed_on_a_fault_that_was_over_before_the_sink_saw_it(lab_of, change, mbit):
    events = [event(0.5, **change), event(0.7, capacity="140Mbit", state="up")]
    network = ring(queue="5 packets")
    network["links"][2]["delay"] = "400ms"
    lab = lab_of(network=network, scheme="none", events=events, duration="1.3s")

    def check(results):
        loss = Causes(results).worst_loss(lab.outcome().series)
        assert (loss.link, loss.mbit, loss.t) == ("hop", mbit, pytest.approx(0.5, abs=0.05))

    on_a_fair_run(lambda: play(lab), check)
    simulated = Simulation(lab.scenario).run()
    loss = Causes(simulated.results).worst_loss(simulated.series)
    assert (loss.link, loss.mbit, loss.t) == ("hop", mbit, 0.5)


def test_each_direction_has_its_own_capacity_and_a_queue_of_so_many_milliseconds(lab_of):
    lab = lab_of(
        network=ring(hop="8Mbit", reverse_capacity="2Mbit", queue="50ms"),
        traffic=[service(rate="12Mbit", reverse_rate="12Mbit")],
        scheme="none",
        duration="1.5s",
    )
    assert lab.show().links["hop"].mbit == {"hill": 8, "ridge": 2}

    def check(results):
        for stream, mbit in zip(results.services["data"].streams, (8, 2), strict=True):
            assert stream.received_mbit == pytest.approx(mbit * 1.55 / 1.5 * 1400 / 1418, rel=0.03)
            assert 40 < stream.mean_delay_ms < 52

    check(testbed.simulate(lab.scenario))
    on_a_fair_run(lambda: play(lab), check)


@pytest.mark.untimed
def test_a_node_fails_and_returns_by_hand(lab_of):
    lab = lab_of(**QUIET)
    lab.link(node="hill", state="down")
    down = [name for name, link in lab.show().links.items() if "down" in link.state.values()]
    assert (down, ping(lab, "-c1", "-W0.2")) == (["west-hill", "hop"], {})
    lab.link(node="hill", state="up")
    assert ping(lab, "-c1")
