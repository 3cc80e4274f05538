"""What the simulator skips must change nothing, and what it merges must keep its totals."""

import random
from dataclasses import replace

import numpy as np
import pytest

import testbed
from agents.balancers.head_end import MeasuringHeadEnd
from testbed.results import series
from testbed.results.series import SeriesKey, stream_key
from testbed.simulator import headroom
from testbed.simulator.simulation import Simulation
from tests.random_scenarios import CHOICES, random_scenario
from tests.support import event, protection, ring, service
from topologies.scheduler import Scheduler
from traffic.services import StreamId


def stormy(seed, scheme):
    """Returns a random mesh under storms, in which some links can be overloaded and others not."""
    chance = random.Random(seed)
    radio = {"modem": "e-band", "frequency": "80GHz", "tx_power": "5dBm", "antenna_gain": "46dBi"}
    shape = {"shape": "meshed-tree", "nodes": chance.randint(8, 14), "seed": seed}
    return {
        "network": {"generate": shape | {"link": {"radio": radio}}},
        "weather": {"step": "1min", "storms": {"every": "3h", "width": 0.6, "seed": seed}},
        "traffic": [],
        "matrix": {"pattern": "to-gateway", "rate": f"{chance.choice([4, 15, 30])}Mbit"},
        "scheme": scheme,
        "duration": "1d",
    }


def skip_nothing(monkeypatch):
    monkeypatch.setattr(headroom, "_can_be_bounded", lambda scenario: False)
    monkeypatch.setattr(MeasuringHeadEnd, "_rates_are_known", lambda self: False)
    monkeypatch.setattr(Scheduler, "skip_cycles", lambda *_: None)


def story(loaded):
    """Returns the events and the lost packets. Nodes that act at one instant have no order."""
    results = Simulation(loaded, sampled=False).run().results
    assert results.complete
    events = sorted(repr(replace(each, t=round(each.t, 5))) for each in results.events)
    return events, [each.lost_packets for each in results.services.values()]


def steps(loaded):
    delivery = Simulation(loaded, sampled=False).delivery()
    return np.array([delivery.times_s, delivery.stream_numbers, delivery.shares])


def check_skipping_changes_nothing(loaded, monkeypatch):
    (events, lost), shares = story(loaded), steps(loaded)
    skip_nothing(monkeypatch)
    all_events, all_lost = story(loaded)
    assert events == all_events
    assert lost == pytest.approx(all_lost, abs=1)
    assert shares == pytest.approx(steps(loaded), abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("scheme", ["none", protection(), protection(balancer="none")], ids=str)
def test_changes_between_ample_capacities_affect_no_one(scenario, monkeypatch, seed, scheme):
    loaded = scenario(**stormy(seed, scheme))
    harmless = headroom.Headroom(loaded, Simulation(loaded).world.traffic).harmless_changes()
    assert any(harmless)
    assert not all(harmless)
    check_skipping_changes_nothing(loaded, monkeypatch)


@pytest.mark.parametrize("scheme", ["path-protection", "restoration"])
def test_skipping_refreshes_of_ais_changes_nothing(scenario, monkeypatch, scheme):
    changes = [(1, "hop", "down"), (60.3, "detour", "cut"), (200.7, "hop", "up")]
    events = [event(at_s, link, state=state) for at_s, link, state in changes]
    loaded = scenario(scheme=scheme, events=events, duration="300s")
    check_skipping_changes_nothing(loaded, monkeypatch)


@pytest.mark.parametrize("balancer", ["queue-growth", "queue-threshold"])
def test_skipping_polls_of_a_full_queue_keeps_the_moment_of_shedding(
    scenario, monkeypatch, balancer
):
    """The queue overflows from 2 s, and the only LSP that it could shed is idle until 40 s."""
    back = {"from": "east", "to": "west", "reverse_rate": "5Mbit", "start": "40s"}
    network = ring()
    network["nodes"].append("spur")
    network["links"].append({"between": ["ridge", "spur"], "capacity": "1Gbit"})
    loaded = scenario(
        network=network,
        traffic=[service("back", "1Mbit") | back, service("spur", "30Mbit") | {"to": "spur"}],
        scheme=protection(balancer=balancer),
        events=[event(2, capacity="20Mbit")],
        duration="45s",
    )
    assert any("checks stopped" in each for each in story(loaded)[0])
    check_skipping_changes_nothing(loaded, monkeypatch)


@pytest.mark.parametrize("seed", range(len(CHOICES)))
def test_the_delivered_shares_add_up_to_what_a_run_delivers(scenario, seed):
    content = random_scenario(random.Random(seed), CHOICES[seed])
    loaded = scenario(**content)
    delivery, outcome = Simulation(loaded, sampled=False).delivery(), Simulation(loaded).run()
    assert (np.diff(delivery.times_s) >= 0).all()
    for each in loaded.services:
        if each.calls or each.start_s or each.stop_s < loaded.duration_s or not each.rate_bps:
            continue
        ours = delivery.stream_numbers == delivery.streams.index(each.id)
        spans_s = np.diff([0, *delivery.times_s[ours], loaded.duration_s])
        mean = np.average([1, *delivery.shares[ours]], weights=spans_s)
        assert mean == pytest.approx(outcome.results.services[each.name].delivered, abs=0.005)


def test_a_delivery_has_an_entry_for_each_change_of_a_share(scenario):
    events = [event(1, state="cut"), event(2, state="up"), event(3, capacity="70Mbit")]
    loaded = scenario(scheme="none", events=events, duration="5s")
    delivery = Simulation(loaded, sampled=False).delivery()
    assert delivery.streams == (StreamId("data", False),)
    assert (delivery.times_s.tolist(), delivery.shares.tolist()) == ([1, 2], [0, 1])


def test_a_delivery_that_does_not_come_to_rest_is_a_fault(scenario):
    simulation = Simulation(scenario(duration="2s"), sampled=False)
    timer = simulation.world.scheduler.timer(lambda: timer.after(0))
    timer.set(1)
    with pytest.raises(testbed.MachineFault, match="does not come to rest"):
        simulation.delivery()


FADING = {"scheme": "none", "events": [event(1.25, capacity="5Mbit")], "duration": "10s"}


def test_merged_samples_average_the_rates_and_weigh_the_delay_by_packets(scenario):
    loaded = scenario(**FADING)
    whole, merged = (Simulation(replace(loaded, samples=n)).run() for n in (None, 4))
    assert merged.results == whole.results
    assert merged.series.times_s == pytest.approx([2.5, 5, 7.5, 10])
    rate, delay = (stream_key(StreamId("data", False), m) for m in ("received_mbit", "delay_ms"))
    rates, delays = (whole.series.values[key].reshape(4, 25) for key in (rate, delay))
    assert merged.series.values[rate] == pytest.approx(rates.mean(axis=1))
    assert merged.series.values[delay] == pytest.approx(np.average(delays, 1, rates), rel=1e-3)
    assert merged.series.values[SeriesKey("link", "hop", "hill", "capacity_mbit")][0] == 5


def test_a_large_simulation_saves_fewer_samples_unless_it_sets_their_number(scenario, monkeypatch):
    monkeypatch.setattr(series, "MAX_SIMULATED_ROWS", 800)
    loaded = scenario(**FADING)
    limited, asked = (Simulation(replace(loaded, samples=n)).run().series for n in (None, 1000))
    assert 400 < len(limited.times_s) * len(limited.values) <= 800
    assert (limited.times_s[-1], len(asked.times_s)) == (10, 100)
