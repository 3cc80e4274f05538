"""Hybrid links, calls and random fog: in files, simulated and live."""

import json
import math
import random
import statistics
from itertools import pairwise

import pytest

import testbed
from testbed.results.plan import make_plan
from tests.support import (
    SCENARIOS,
    cli,
    event,
    on_a_fair_run,
    play,
    service,
    tshark,
    write_scenario,
)
from topologies.network import Point
from topologies.weather.obscurations import Patch, obscured_intervals, random_patches
from traffic.calls import arrivals, draw_calls


def line(rf="10Mbit", fso="100Mbit", **more):
    both = {"hybrid": {"rf": rf, "fso": fso}}
    return {
        "nodes": {
            name: {"x": f"{i}km", "y": "0km"} for i, name in enumerate(["west", "hill", "east"])
        },
        "links": [
            {"between": ["west", "hill"], "name": "first", **both},
            {"between": ["hill", "east"], "name": "hop", **both, **more},
        ],
    }


def protected(result):
    paths = [path for path in result.paths if path.role.startswith("protected")]
    return sum(path.sent_packets for path in paths), sum(path.received_packets for path in paths)


def test_hybrid_line_plans_as_the_hybrid_paper_has_it():
    plan = json.loads(cli("plan", SCENARIOS / "hybrid-line.yaml", "--json").stdout)
    assert plan["metrics"]["fairness"] == 0.4
    assert {
        name: [(path["role"], path["mbit"]) for path in each["paths"]]
        for name, each in plan["services"].items()
    } == {
        "ab": [("protected", 40), ("unprotected", 0)],
        "bc": [("protected", 40), ("unprotected", 60)],
        "ac": [("protected", 60), ("unprotected", 90)],
    }


def test_in_hybrid_line_fog_costs_exactly_the_unprotected_share():
    results = testbed.simulate(SCENARIOS / "hybrid-line.yaml")
    safe = 0.4 * 0.98 * 1400 / 1422
    assert [each.delivered for each in results.services.values()] == pytest.approx(
        [1, *[1 - (1 - safe) / 3] * 2], abs=1e-4
    )
    assert all(len(set(protected(each))) == 1 for each in results.services.values())


@pytest.mark.root
def test_live_the_protected_share_crosses_the_fog_whole_and_once(rainfade):
    def whole_and_once(results):
        return all(
            len(set(protected(each))) == 1 and each.duplicate_packets == 0
            for each in results.services.values()
        )

    def check(results):
        assert whole_and_once(results)
        ac = results.services["ac"]
        assert protected(ac)[0] / ac.sent_packets == pytest.approx(0.39, abs=0.02)
        assert ac.delivered == pytest.approx(0.795, abs=0.02)

    on_a_fair_run(
        lambda: play(rainfade(SCENARIOS / "hybrid-line.yaml")),
        check,
    )


@pytest.mark.root
def test_copies_bear_one_number_and_each_hop_may_lose_another_side(tmp_path):
    path = write_scenario(
        tmp_path,
        network=line(),
        traffic=[service(rate="200kbit"), service("wire", "200kbit", vlan=7)],
        scheme="hybrid",
        events=[event(0.4, "first-rf", state="cut"), event(0.4, state="obscured")],
        duration="1s",
    )
    with testbed.Lab(path, captures=tmp_path / "captures") as lab:
        results, status = play(lab), lab.show().services["data"]
        assert lab.exec("east", ["ping", "-c1", status.src_address], host=True).returncode == 0
    assert (results.delivered, results.services["wire"].duplicate_packets) == (1, 0)
    label = status.lsps["protected"].labels[0]
    light, radio = (
        [
            int(payload[:8], 16)
            for (payload,) in tshark(
                tmp_path / f"captures/{link}.pcap",
                f"mpls.label == {label} && frame.len == 1422",
                "data.data",
                options=["-d", f"mpls.label=={label},data"],
            )
        ]
        for link in ("first", "first-rf")
    )
    assert light == list(range(1, results.services["data"].sent_packets + 1))
    assert radio == light[: len(radio)] != light


@pytest.mark.root
def test_unprotected_traffic_cannot_crowd_out_a_reservation(lab_of):
    """With the radio cut, the optical side is all there is, and it is overloaded twice over."""
    lab = lab_of(
        network=line(rf="5Mbit", fso="20Mbit"),
        traffic=[service(rate="40Mbit")],
        scheme="hybrid",
        events=[event(0, "first-rf", state="cut")],
        duration="1s",
    )
    data = play(lab).services["data"]
    sent, received = protected(data)
    assert (received, data.lost_packets > 0) == (sent, True)
    assert 0 < sent * 1422 * 8 <= 5e6


def calling(name="data", rate="16Mbit", **more):
    return service(name, rate, calls={"rate": "1Mbit", "holding": "1s"}, **more)


@pytest.mark.root
@pytest.mark.parametrize("scheme", ["hybrid", "mpr"])
def test_calls_fare_the_same_live_as_simulated(lab_of, scheme):
    lab = lab_of(
        network=line(rf="6Mbit", fso="12Mbit"),
        traffic=[calling()],
        scheme=scheme,
        events=[event(1.5, state="obscured")],
        duration="2s",
    )
    simulated = testbed.simulate(lab.scenario)
    assert simulated.metrics.blocked_flows > 0

    def check(live):
        assert live.services["data"].sent_packets == pytest.approx(
            simulated.services["data"].sent_packets, rel=0.03
        )
        assert live.delivered == pytest.approx(simulated.delivered, abs=0.05)
        assert 0 < live.delivered < 1

    on_a_fair_run(lambda: play(lab), check)


def test_calls_are_blocked_as_erlang_says(scenario):
    """8 erlangs on the 10 calls that fit. Each holds its place 0.12 s longer than it sends."""
    traffic = [service(rate="8Mbit", calls={"rate": "1Mbit", "holding": "100s"})]
    network = {
        "nodes": ["west", "east"],
        "links": [{"between": ["west", "east"], "capacity": "10.5Mbit"}],
    }
    loaded = scenario(network=network, traffic=traffic, scheme="mpr", duration="12h")
    erlang_b = 8**10 / math.factorial(10) / sum(8**k / math.factorial(k) for k in range(11))
    blocked = testbed.simulate(loaded).metrics.blocked_flows / len(loaded.services[0].calls.each)
    assert blocked == pytest.approx(erlang_b, abs=0.025)


def test_calls_have_their_mean_from_the_start_and_never_share_a_flow():
    at_the_start = [
        sum(start_s == 0 for start_s, _ in arrivals(20, 1, 0, 1, random.Random(seed)))
        for seed in range(400)
    ]
    assert statistics.mean(at_the_start) == pytest.approx(20, rel=0.05)
    assert statistics.variance(at_the_start) == pytest.approx(20, rel=0.2)
    calls = draw_calls(20e6, 1e6, 2, 0, 500, "1")
    assert sum(b - a for a, b, _ in calls.each) / 500 == pytest.approx(20, rel=0.05)
    for flow in range(calls.flows):
        own = [call for call in calls.each if call.flow == flow]
        assert all(a.stop_s + 0.2 < b.start_s for a, b in pairwise(own))


def test_random_fog_has_the_hybrid_papers_statistics():
    patches = list(random_patches([Point(0, 0), Point(1e4, 1e4)], 1e4, 10, (5, 10), (0.05, 0.1), 1))
    assert len(patches) == pytest.approx(1000, rel=0.1)
    assert all(5 <= end - start <= 10 for (start, end), _, _ in patches)
    assert all(0.05 <= math.pi * patch.radius_m**2 / 1e8 <= 0.1 for patch in patches)


def test_a_patch_blinds_the_links_that_it_touches_for_as_long_as_any_does():
    patches = [
        Patch(spell, Point(x, 90), 100)
        for spell, x in (((0, 5), 0), ((3, 9), 500), ((20, 21), 1100), ((30, 31), 1040))
    ]
    assert obscured_intervals(patches, Point(0, 0), Point(1000, 0)) == [(0, 9), (30, 31)]


@pytest.mark.parametrize(
    "weather",
    [{"obscurations": {"every": "3s"}}, {"fog": [{"visibility": "50m"}]}],
    ids=["random", "physical"],
)
def test_fog_of_either_kind_takes_only_the_unprotected(scenario, weather):
    results = testbed.simulate(
        scenario(
            network=line(),
            traffic=[service(rate="30Mbit")],
            scheme="hybrid",
            weather=weather,
            duration="30s",
        )
    )
    sent, received = protected(results.services["data"])
    assert (received, results.delivered < 0.9) == (sent, True)
    assert not any(each.link.endswith("-rf") for each in results.events if each.link)


def test_an_unreachable_demand_is_named_and_costs_the_others_nothing(scenario):
    network = line()
    network["nodes"] |= {"isle": None, "tower": None}
    optical = {"capacity": "1Gbit", "optical": {"margin": "9dB"}, "length": "1km"}
    network["links"].append({"between": ["east", "tower"], **optical})
    traffic = [
        service(rate="20Mbit"),
        service("lost") | {"to": "isle"},
        service("lit") | {"to": "tower"},
    ]
    for routing in ("splittable", "swp", "first-come"):
        loaded = scenario(
            network=network,
            traffic=traffic,
            scheme={"name": "hybrid", "routing": routing},
            expect=[{"service": "lost", "delivered_at_least": 0}],
        )
        plan, results = make_plan(loaded), testbed.simulate(loaded)
        assert plan.metrics["fairness"] == 0.5
        assert [note.split(":")[0] for note in plan.notes] == [
            "no radio path serves lit",
            "no links join the ends of lost",
        ]
        assert (results.delivered, results.passed) == (1, False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"traffic": [service(rate="0")]}, "must be from 1kbit"),
        ({"traffic": [service(rate="-5Mbit")]}, "must be from 1kbit"),
        ({"traffic": [service(criticality=0)]}, "greater than 0"),
        ({"traffic": [service(criticality=-1)]}, "greater than 0"),
        ({"traffic": [service(rate=None, sender="none")]}, "reserves by `rate`"),
        ({"scheme": {"name": "hybrid", "cost": "quadratic"}}, "only for `routing: rollout`"),
        ({"network": line(capacity="1Gbit")}, "and no `capacity`"),
        ({"traffic": [calling(flows=4)]}, "set its `flows`"),
        ({"traffic": [calling(rate="5Gbit")]}, "at once"),
        ({"traffic": [calling()], "duration": "1d"}, "over 200,000 calls"),
        (
            {
                "network": line() | {"nodes": ["west", "hill", "east"]},
                "weather": {"fog": [{"visibility": "9m"}]},
            },
            "without a `length`",
        ),
    ],
)
def test_bad_input_names_its_place(scenario, content, message):
    with pytest.raises(testbed.BadInput, match=rf"test.yaml:\d+.*{message}"):
        scenario(**{"network": line(), "scheme": "hybrid"} | content)
