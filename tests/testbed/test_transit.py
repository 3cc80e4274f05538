"""What the simulator's sinks see on paths with delay, against single packets and live labs."""

import csv
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from testbed.results.series import stream_key
from testbed.simulator.simulation import Simulation
from tests.support import (
    event,
    on_a_fair_run,
    play,
    protection,
    ring,
    service,
    switches,
    write_scenario,
)
from traffic.services import StreamId

PACKETS_PER_MS = 10
STEADY = {"rate": "80Mbit", "packet_size": 1000}


def arrivals_ms(delays_ms, cuts, duration_ms):
    """Walks each packet along a line. A cut loses the packets that are on its link."""
    at_ms = (np.arange(duration_ms * PACKETS_PER_MS) + 0.5) / PACKETS_PER_MS
    for link, delay_ms in enumerate(delays_ms):
        for from_ms, to_ms in cuts.get(link, ()):
            at_ms = at_ms[(at_ms + delay_ms < from_ms) | (at_ms > to_ms)]
        at_ms = at_ms + delay_ms
    return at_ms


@settings(max_examples=60)
@given(
    st.lists(st.integers(0, 80), min_size=3, max_size=3),
    st.lists(
        st.tuples(st.integers(0, 2), st.integers(0, 100), st.integers(1, 300)),
        min_size=1,
        max_size=3,
    ),
)
def test_cuts_of_a_line_lose_the_packets_that_meet_them(delays_ms, faults):
    cuts, events, at_ms = {}, [], 0
    for link, pause_ms, length_ms in faults:
        from_ms = max(at_ms, sum(delays_ms) + 5) + 1 + pause_ms
        cuts.setdefault(link, []).append((from_ms, at_ms := from_ms + length_ms))
        events += [event(from_ms / 1e3, f"l{link}", state="cut")]
        events += [event(at_ms / 1e3, f"l{link}", state="up")]
    nodes = ["west", "hill", "ridge", "east"]
    links = [
        {"name": f"l{i}", "between": ends, "capacity": "1Gbit", "delay": f"{delays_ms[i]}ms"}
        for i, ends in enumerate(pairwise(nodes))
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = write_scenario(
            Path(folder),
            network={"nodes": nodes, "links": links},
            traffic=[service(**STEADY)],
            scheme="none",
            events=events,
            duration=f"{at_ms + 10}ms",
        )
        data = testbed.simulate(path).services["data"]
    at_sink_ms = arrivals_ms(delays_ms, cuts, at_ms + 10)
    gaps = [(a, b - a) for a, b in pairwise(at_sink_ms) if b - a > 0.5]
    assert data.received_packets == pytest.approx(len(at_sink_ms), abs=1)
    assert sum(each.lost_packets for each in data.outages) == pytest.approx(
        data.lost_packets, abs=1
    )
    simulated = [(1e3 * each.t, each.gap_ms) for each in data.outages]
    assert np.array(simulated) == pytest.approx(np.array(gaps), abs=0.11)


def test_a_sinks_rate_is_late_by_the_delay_and_never_negative(scenario, tmp_path):
    network = ring(delay="100ms")
    network["links"][2]["delay"] = "200ms"
    events = [event(1, state="cut"), event(1.5, state="up"), event(2, delay="500ms")]
    loaded = scenario(network=network, scheme="none", events=events, duration="3s")
    data = testbed.simulate(loaded, tmp_path / "out").services["data"]
    with (tmp_path / "out/timeseries.csv").open() as file:
        table = list(csv.DictReader(file))
    rows = [row for row in table if row["metric"] in ("received_mbit", "mbit")]
    assert {float(row["value"]) for row in table if row["metric"] == "delay_ms"} == {300, 700}
    assert len(rows) == 2 * 30
    for row in rows:
        t = float(row["t"]) - 1e-6
        is_silent = t < 0.3 or 1.2 < t < 1.8 or 2.3 < t < 2.7
        assert float(row["value"]) == pytest.approx(0 if is_silent else 10, abs=0.01), row
    assert data.lost_packets == round(0.6 * 10e6 / 8 / 1400)
    assert data.longest_gap_ms == pytest.approx(601, abs=0.2)


def test_a_packet_in_flight_leaves_no_service_unserved(scenario):
    traffic = [service(rates=[{"at": "1s", "rate": "0"}, {"at": "2s", "rate": "5Mbit"}])]
    content = {
        "network": ring(delay="400ms"),
        "traffic": traffic,
        "scheme": "none",
        "duration": "3.4s",
    }
    assert testbed.simulate(scenario(**content)).metrics.unserved == 0
    cut = scenario(**content, events=[event(2.9, state="cut")])
    assert testbed.simulate(cut).metrics.unserved == pytest.approx(0.5 / 2)


def test_the_mean_delay_leaves_out_what_was_lost_on_its_way(scenario):
    network, events = delayed_ring(300, 100, 0, 500, 500), [event(1, state="down")]
    loaded = scenario(network=network, scheme="path-protection", events=events, duration="2s")
    old_s, new_s = 1 - 0.4, 2 - 1.3025  # AIS reaches the source after 302.5 ms
    mean_ms = (400 * old_s + 1000 * new_s) / (old_s + new_s)
    assert testbed.simulate(loaded).services["data"].mean_delay_ms == pytest.approx(
        mean_ms, abs=0.1
    )


def test_a_sink_that_discards_a_queue_has_no_negative_rate(scenario):
    events = [event(1, capacity="1Mbit"), event(1.5, state="cut", **{"from": "ridge"})]
    scheme = protection(architecture="1+1")
    loaded = scenario(network=ring(queue="1MB"), scheme=scheme, events=events, duration="3s")
    outcome = Simulation(loaded).run()
    received = outcome.series.values[stream_key(StreamId("data", False), "received_mbit")]
    assert switches(outcome.results) == [("data", "protection")]
    assert received.min() >= 0
    assert received.mean() == pytest.approx(
        outcome.results.services["data"].received_mbit, abs=0.01
    )


def delayed_ring(*delays_ms):
    network = ring()
    for link, delay_ms in zip(network["links"], delays_ms, strict=True):
        link["delay"] = f"{delay_ms}ms"
    return network


@pytest.mark.parametrize(
    ("scheme", "lost_ms", "gap_ms"),
    [
        # AIS reaches the source after 32.5 ms, and what was on the first two links is lost too.
        ("path-protection", 30 + 10 + 32.5, 32.5 + 80 - 15),
        # The packets on the first link are saved. The bypass avoids ridge, and merges at east.
        ("fast-reroute", 10 + 2, 2 + 30 + 80 - 15),
        # The slower path still has all that the cut lost, so the sink only waits for it.
        (protection(architecture="1+1"), 0, 80 - 55),
        # All routers move at once, so hill sends back what was on the first link.
        ({"name": "ecmp", "reaction": "100ms"}, 10 + 102, 102 + 80 - 15),
    ],
    ids=["at the source", "midway", "at the sink", "everywhere"],
)
def test_the_place_of_a_switch_decides_what_it_costs(scenario, scheme, lost_ms, gap_ms):
    loaded = scenario(
        network=delayed_ring(30, 10, 15, 20, 60),
        traffic=[service(**STEADY)],
        scheme=scheme,
        events=[event(1, state="down")],
        duration="2s",
    )
    data = testbed.simulate(loaded).services["data"]
    assert data.lost_packets / PACKETS_PER_MS == pytest.approx(lost_ms, abs=1)
    assert data.longest_gap_ms == pytest.approx(gap_ms, abs=1)


@pytest.mark.parametrize(("delay_ms", "moves"), [(15, []), (70, [("data", "protection")])])
def test_a_delay_that_grows_by_more_than_the_detection_time_is_a_failure(scenario, delay_ms, moves):
    events = [event(1, delay=f"{delay_ms}ms")]
    loaded = scenario(network=ring(delay="10ms"), scheme=protection(), events=events, duration="2s")
    assert switches(testbed.simulate(loaded)) == moves


def test_bfd_returns_a_round_trip_later(scenario):
    def back_s(delay):
        events = [event(1, state="cut"), event(1.5, state="up")]
        loaded = scenario(
            network=ring(delay=delay), scheme=protection(), events=events, duration="9s"
        )
        return max(each.t for each in testbed.simulate(loaded).events if each.kind == "bfd")

    assert back_s("300ms") - back_s("0s") == pytest.approx(0.6)


@pytest.mark.parametrize(("delay_ms", "warnings"), [(0, 0), (10, 1)])
def test_the_verdict_says_that_packets_would_outlast_a_slow_loop(scenario, delay_ms, warnings):
    loaded = scenario(
        network=delayed_ring(*[delay_ms] * 5),
        scheme={"name": "ecmp", "reaction": "50ms", "converge_after": {"west": "200ms"}},
        events=[event(1, state="down")],
        duration="2s",
    )
    results = testbed.simulate(loaded)
    assert results.services["data"].ttl_expired_packets > 100
    assert ["outlast it: data" in each for each in results.fidelity.warnings] == [True] * warnings


@pytest.mark.root
@pytest.mark.parametrize(
    ("scheme", "delays_ms", "change"),
    [
        (protection(), (30, 10, 15, 20, 60), {"state": "cut"}),
        (protection(architecture="1+1"), (30, 10, 15, 20, 5), {"state": "cut", "from": "hill"}),
    ],
    ids=["1:1", "1+1"],
)
def test_a_switch_between_delayed_paths_leaves_the_gap_that_a_lab_measures(
    scenario, scheme, delays_ms, change
):
    loaded = scenario(
        network=delayed_ring(*delays_ms),
        traffic=[service(rate="8Mbit", reverse_rate="8Mbit", packet_size=1000)],
        scheme=scheme,
        events=[event(0.3, **change)],
        duration="0.6s",
    )
    simulated = testbed.simulate(loaded).services["data"].streams

    def run():
        with testbed.Lab(loaded) as lab:
            return play(lab)

    def check(results):
        for live, model in zip(results.services["data"].streams, simulated, strict=True):
            assert live.longest_gap_ms == pytest.approx(model.longest_gap_ms, abs=5)
            assert live.lost_packets == pytest.approx(model.lost_packets, abs=5)

    on_a_fair_run(run, check)
