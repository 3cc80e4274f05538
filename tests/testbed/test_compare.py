"""The controlled schemes in `simulate` and `plan`, and in `compare`."""

import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from routing.optimum import Optimum
from routing.schemes import SCHEMES
from testbed.comparison.bound import find_bound
from testbed.results.estimates import estimate
from testbed.results.plan import make_plan
from tests.routing.networks import networks
from tests.support import SCENARIOS, cli, event, ring, service, switches, write_scenario
from traffic.services import Service


@given(networks(), st.data())
def test_for_one_service_the_optimum_is_the_maximum_flow(network, data):
    mbit = [data.draw(st.integers(0, 60)) for _ in network.directed_links]
    graph = nx.DiGraph()
    for dlink, capacity in zip(network.directed_links, mbit, strict=True):
        before = graph.get_edge_data(dlink.src, dlink.dst, {"capacity": 0})["capacity"]
        graph.add_edge(dlink.src, dlink.dst, capacity=before + capacity)
    optimum = Optimum(network, [Service("s", "a", "b", 100e6)])
    (share,) = optimum.shares(np.multiply(mbit, 1e6), np.array([True]))
    labelled_mbit = 100 * 1418 / 1400
    most_mbit = min(nx.maximum_flow_value(graph, "a", "b"), labelled_mbit)
    assert share * labelled_mbit == pytest.approx(most_mbit, abs=1e-4)


@settings(max_examples=8)
@given(st.lists(st.tuples(st.sampled_from(["hop", "detour"]), st.integers(0, 30)), max_size=4))
def test_no_scheme_beats_the_bound(scenario, fades):
    network = ring(queue="2kB")
    network["links"][3]["queue"] = "2kB"
    content = {
        "network": network,
        "traffic": [service(flows=8), service("late", "20Mbit", flows=8, start="2s", stop="7s")],
        "events": [
            event(1 + 2 * i, link, capacity=f"{m}Mbit") for i, (link, m) in enumerate(fades)
        ],
        "duration": "10s",
    }
    best = find_bound(scenario(**content)).delivered
    for name in SCHEMES.names():
        assert testbed.simulate(scenario(scheme=name, **content)).delivered <= best + 0.001


def test_a_service_sends_only_from_its_start_to_its_stop(scenario):
    traffic = [service("s", None, start="1s", stop="3s", flows=10, **{"class": "voice"})]
    result = testbed.simulate(scenario(traffic=traffic, scheme="qmpr", duration="4s")).services["s"]
    assert (result.sent_packets, result.delivered) == (round(2 * 10 * 150e3 / 8 / 1400), 1)
    assert result.outages == []


def test_a_silent_cut_costs_ecmp_its_hellos_and_its_reaction_time(scenario):
    scheme, events = {"name": "ecmp", "reaction": "2s"}, [event(1, state="cut")]
    results = testbed.simulate(scenario(scheme=scheme, events=events, duration="10s"))
    (outage,) = results.services["data"].outages
    assert (outage.t, outage.gap_ms) == pytest.approx((1, 2350))
    assert results.metrics.unserved == pytest.approx(0.235, abs=0.01)
    assert switches(results) == [("data", "shortest")]


def test_loads_are_those_of_arithmetic_in_the_plan_and_in_a_run(scenario):
    loaded = scenario(scheme="ecmp", traffic=[service(rate="70Mbit")])
    loads = [70.7 / 140, 70.7 / 1000, 70.7 / 1000]
    expected = pytest.approx((loads[0], sum(loads) / 10), abs=1e-4)
    planned, measured = make_plan(loaded).metrics, testbed.simulate(loaded).metrics
    assert (planned["l_max"], planned["l_ave"]) == expected
    assert (measured.l_max, measured.l_ave) == expected


def test_a_scenario_gives_the_same_results_each_time_that_it_is_simulated():
    loaded = testbed.load("e-band-city")
    assert testbed.simulate(loaded) == testbed.simulate(loaded)


def test_a_generated_access_network_plans_with_planes(scenario):
    loaded = scenario(
        network={"generate": {"shape": "T1M1"}},
        traffic=[service() | {"from": "ar1", "to": "ar6", "flows": 8}],
        scheme={"name": "mpr", "gateway": "gw"},
    )
    paths = json.loads(make_plan(loaded).model_dump_json())["services"]["data"]["paths"]
    assert [path["plane"] for path in paths] == list(range(len(paths)))
    assert all("gw" in path["nodes"] for path in paths)
    assert sum(path["mbit"] for path in paths) == pytest.approx(10)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"scheme": "ecmp", "traffic": [service(vlan=7)]}, "routes IP, so it cannot carry"),
        ({"scheme": {"name": "mpr", "gateway": "hil"}}, "did you mean 'hill'"),
        ({"scheme": {"name": "k-paths", "max_hops": 1}}, "no path of at most 1 hops"),
        ({"scheme": {"name": "backup-phy", "reactoin": "1s"}}, "did you mean 'reaction'"),
        ({"traffic": [service(start="2s", stop="1s")]}, "stop after it starts"),
        ({"traffic": [service(calls={"seed": 2}, sender="iperf3-udp")]}, "only the steady sender"),
        ({"network": {"generate": {"shape": "T1M1", "nodes": 5}}}, "only for ring"),
        ({"network": {"generate": {"shape": "ring"}}}, "'nodes' is missing"),
    ],
)
def test_bad_input_names_its_place(scenario, content, message):
    with pytest.raises(testbed.BadInput, match=rf"test.yaml:\d+.*{message}"):
        scenario(**content)


def test_compare_ranks_the_schemes_beside_the_bound_and_keeps_each_run(tmp_path):
    schemes = "none,backup-nophy,ecmp:reaction=1s"
    done = cli("compare", SCENARIOS / "rain-cell.yaml", "--schemes", schemes, "--out", tmp_path)
    assert (done.returncode, "would deliver 100 %" in done.stdout) == (0, True)
    comparison = json.loads((tmp_path / "comparison.json").read_text())
    best, _, worst = entries = comparison["schemes"]
    assert (best["scheme"], best["delivered"] >= 0.95) == ("backup-nophy", True)
    assert (worst["scheme"], worst["rank"], worst["delivered"] < 0.8) == ("none", 3, True)
    report = (tmp_path / "report.html").read_text()
    assert "are simulated" in report
    for entry in entries:
        results = json.loads((tmp_path / entry["folder"] / "results.json").read_text())
        assert results["delivered"] == entry["delivered"]
        assert f'href="./{entry["folder"]}/report.html"' in report


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--schemes", "none,ecpm"], "did you mean 'ecmp'"),
        (["--schemes", "none,none"], "name each scheme once"),
        (["--schemes", "none", "--datapath", "openflow"], "needs --live"),
    ],
)
def test_compare_finds_a_mistake_before_it_plays_anything(tmp_path, arguments, message):
    done = cli("compare", write_scenario(tmp_path), *arguments, cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (2, True)
    assert not (tmp_path / "results").exists()


def test_a_confidence_interval_is_students():
    found = estimate([1, 2, 3, 4, 5])
    assert (found.mean, found.margin) == pytest.approx((3, 2.776 * 0.5**0.5), abs=1e-3)
