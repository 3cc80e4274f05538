"""Every scheme and balancer comes to rest, and one that does not is stopped and named."""

import json
import os
import random
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from agents.balancers.head_end import MOVE_BURST, MOVE_INTERVAL_S, PEAK_S
from agents.balancers.history import Peak
from agents.events import Event
from routing.reasons import Reason
from testbed.results.oscillation import OscillationDetector
from tests.random_scenarios import CHOICES, check_comes_to_rest, random_scenario
from tests.support import CASES, cli, event, on_a_fair_run, play, ring, service, write_scenario


@pytest.mark.parametrize("scheme", CHOICES, ids=lambda each: "-".join(map(str, each.values())))
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_random_networks_come_to_rest_and_give_the_same_result_twice(tmp_path, scheme, seed):
    content = random_scenario(random.Random(seed), scheme)
    first, second = (check_comes_to_rest(tmp_path, content).to_json() for _ in range(2))
    assert first == second


@settings(max_examples=100)
@given(seed=st.integers(0, 2**32), balancer=st.sampled_from(["measured", "predictive"]))
def test_the_measuring_balancers_come_to_rest_under_a_falling_signal_too(tmp_path, seed, balancer):
    chance = random.Random(seed)
    content = random_scenario(chance, {"name": "linear-protection", "balancer": balancer})
    radio = {"modem": "microwave", "frequency": "38GHz", "tx_power": "18dBm"}
    for link in content["network"]["links"]:
        if chance.random() < 0.5:
            del link["capacity"]
            link |= {"radio": radio | {"antenna_gain": "38dBi"}}
            link["length"] = f"{chance.randint(1, 6)}km"
    rain = [{"peak": f"{chance.randint(2, 12)}mm/h", "from": f"{at}s"} for at in range(1, 5)]
    check_comes_to_rest(tmp_path, content | {"weather": {"rain": rain, "step": "1s"}})


def settles_on_the_ring(results):
    assert results.complete
    assert max(each.switches for each in results.services.values()) <= 3
    assert results.services["near"].delivered > 0.99


def test_two_placements_do_not_each_look_better_from_the_other():
    settles_on_the_ring(testbed.simulate(CASES / "flap.yaml"))


@pytest.mark.root
def test_two_placements_do_not_alternate_on_real_packets(rainfade):
    on_a_fair_run(lambda: play(rainfade(CASES / "flap.yaml")), settles_on_the_ring)


def test_a_month_of_storms_ends_and_loses_less_than_without_a_balancer():
    balanced, plain = (
        testbed.simulate(testbed.load(CASES / "flap-storms.yaml", overrides=[override]))
        for override in ("scheme.balancer=measured", "scheme.balancer=none")
    )
    assert (balanced.complete, balanced.delivered > plain.delivered) == (True, True)


def test_a_service_is_moved_no_faster_than_its_token_bucket_allows(scenario):
    """The two paths fade in turn, ten times a second, and nothing damps that."""
    events = [
        event(1 + i / 10, link, capacity=("2Mbit", "100Mbit")[(i + k) % 2])
        for i in range(100)
        for k, link in enumerate(("hop", "detour"))
    ]
    scheme = {"name": "linear-protection", "damping": "0s"}
    results = testbed.simulate(scenario(scheme=scheme, events=events, duration="11s"))
    assert MOVE_BURST < results.services["data"].switches <= MOVE_BURST + 10 / MOVE_INTERVAL_S


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 9)), min_size=1))
def test_a_peak_is_the_highest_value_that_held_within_its_span(steps):
    peak, now_s, past = Peak(PEAK_S), 0, []
    for wait_s, value in steps:
        now_s += wait_s
        peak.update(value, now_s)
        past.append((now_s, value))
        ends_s = [at_s for at_s, _ in past[1:]] + [float("inf")]
        held = (v for (_, v), end_s in zip(past, ends_s, strict=True) if end_s > now_s - PEAK_S)
        assert peak.highest == max(held)


def test_switches_that_answer_the_links_or_the_operator_are_no_oscillation(scenario):
    def verdict(reason, between=()):
        events = []
        for i in range(40):
            path = ("protection", "working")[i % 2]
            events += [*between, Event(i, "switch", service="data", path=path, reason=reason)]
        return OscillationDetector(scenario()).observe(events)

    assert "measured does not come to rest: by 17.000 s, data had switched 18" in verdict(
        Reason.BALANCER
    )
    assert verdict(Reason.OPERATOR) is None
    assert verdict(Reason.BALANCER, [Event(0, "capacity", "hop", "hill", 4)]) is None


PLUGIN = '''
from agents.balancers.base import Balancer, BalancerAgent
from agents.protocols.psc import Cause
from routing.reasons import Explanation, Reason

WHY = Explanation(Reason.BALANCER, "it is restless")


class Restless(Balancer):
    """Moves every service to its other path, again and again."""

    def start(self, site, ends):
        def move():
            timer.after(0.02)
            for end in ends.values():
                if end.service.src == site.node:
                    end.request(Cause.MANUAL if end.role == "working" else None, WHY)

        timer = site.scheduler.timer(move)
        timer.after(0.02)
        return BalancerAgent()


class Spinning(Balancer):
    """Wakes itself for ever once a radio has faded."""

    def start(self, site, ends):
        return Spinner(site)


class Spinner(BalancerAgent):
    def __init__(self, site):
        self.timer = site.scheduler.timer(self.spin)

    def on_radio(self, dlink, notification):
        if notification.capacity_bps < notification.nominal_bps:
            self.spin()

    def spin(self):
        self.timer.after(0)
'''


def with_plugin(folder, command, balancer):
    (folder / "looping.py").write_text(PLUGIN)
    (info := folder / "looping-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: looping\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[rainfade.balancers]\nrestless = looping:Restless\nspinning = looping:Spinning\n"
    )
    path = write_scenario(
        folder,
        network=ring(),
        traffic=[service(rate="1Mbit")],
        scheme={"name": "linear-protection", "balancer": balancer},
        events=[event(0.1, capacity="70Mbit")],
        duration="30d"
        if command == "simulate"
        else {"restless": "1s", "spinning": "20s"}[balancer],
    )
    paths = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": paths}
    done = cli(command, path, "--json", "--out", folder / "out", env=environment)
    return done.returncode, json.loads(done.stdout)


@pytest.mark.parametrize(
    ("balancer", "expected"),
    [("restless", "data had switched 18 times"), ("spinning", "looping.Spinner.spin keeps")],
)
def test_the_simulator_stops_a_plugin_that_loops_and_names_it(tmp_path, balancer, expected):
    status, results = with_plugin(tmp_path, "simulate", balancer)
    assert (status, results["complete"], results["played_s"] < 1) == (3, False, True)
    assert results["failure"].startswith(f"the balancer {balancer} does not come to rest")
    assert expected in results["failure"]
    assert results["fidelity"]["faults"] == [results["failure"]]


@pytest.mark.root
def test_the_live_verdict_names_a_plugin_that_oscillates(tmp_path):
    _, results = with_plugin(tmp_path, "run", "restless")
    (fault,) = results["fidelity"]["faults"]
    assert fault.startswith("the balancer restless does not come to rest")
    assert (results["fidelity"]["ok"], fault in results["fidelity"]["warnings"]) == (False, True)
    assert Counter(each["kind"] for each in results["events"])["switch"] > 17


@pytest.mark.root
def test_a_live_run_ends_with_the_name_of_a_plugin_that_spins(tmp_path):
    status, results = with_plugin(tmp_path, "run", "spinning")
    assert (status, results["complete"], results["fidelity"]["ok"]) == (3, False, False)
    assert "looping.Spinner.spin keeps" in results["failure"]


def test_head_ends_that_share_a_time_slot_back_off(scenario):
    """Two of eighteen head ends revert together to a link that has room for one of them."""
    heads = [f"h{i}" for i in range(18)]
    links = [{"between": [head, via], "capacity": "1Gbit"} for head in heads for via in "xy"]
    links += [{"name": via, "between": [via, "hub"], "capacity": "1Gbit"} for via in "xy"]
    paths = {
        head: {"working": [head, "x", "hub"], "protection": [head, "y", "hub"]} for head in heads
    }
    loaded = scenario(
        network={"nodes": [*heads, "x", "y", "hub"], "links": links},
        traffic=[{"name": h, "from": h, "to": "hub", "rate": "10Mbit"} | paths[h] for h in heads],
        scheme={"name": "linear-protection", "wait_to_restore": "1s", "bfd": {"interval": "50ms"}},
        events=[
            {"at": "1s", "link": "x", "capacity": "0Mbit"},
            {"at": "5s", "link": "x", "capacity": "100Mbit"},
        ],
        duration="200s",
    )
    moves_s = [event.t for event in testbed.simulate(loaded).events if event.kind == "switch"]
    assert 5 < moves_s[-1] < 60
