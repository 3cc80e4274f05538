"""Every scheme routes by the scenario's link metric, or else by the one that it declares."""

from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import testbed
from routing.paths import PathFinder
from routing.schemes import SCHEMES
from testbed.results.plan import make_plan
from tests.routing.networks import drawn, fade, networks, spelled
from tests.support import cli, service, write_scenario
from traffic.services import Service

SERVICE = Service("s", "a", "b", 1e5)
SLOW_DIRECT = drawn("ab ac cb", ab=10)
SHORTEST = {"hops": "ab", "inverse-capacity": "acb"}
PAIRED = ["linear-protection", "path-protection"]
VARIANTS = [(name, {"max_x": 2} if "mpr" in name else {}) for name in SCHEMES.names()] + [
    ("hybrid", {"routing": routing}) for routing in ("sp", "wsp", "first-come")
]


def first_path(scheme, network):
    return next(scheme.plan(network, [SERVICE]).path_shares(SERVICE)).path


@pytest.mark.parametrize(("name", "options"), VARIANTS)
@pytest.mark.parametrize("metric", [None, *SHORTEST])
def test_a_scheme_routes_by_the_metric_that_it_names(name, options, metric):
    scheme, network = SCHEMES[name](**options), replace(SLOW_DIRECT, metric=metric)
    assert scheme.metric_in(network) == (metric or scheme.default_metric)
    assert spelled(first_path(scheme, network)) == SHORTEST[scheme.metric_in(network)]


@settings(max_examples=30)
@given(networks(), st.sampled_from(list(SHORTEST)), st.data())
def test_under_one_metric_all_schemes_start_on_the_one_shortest_path(network, metric, data):
    mbits, own_costs = st.sampled_from([25, 50, 100, 200]), st.sampled_from([None, None, 3])
    links = {
        name: replace(link, capacity_bps=data.draw(mbits) * 1e6, cost=data.draw(own_costs))
        for name, link in network.links.items()
    }
    network = replace(network, links=links, metric=metric)
    fastest_bps, graph = max(link.capacity_bps for link in links.values()), nx.Graph()
    for name, link in links.items():
        cost = link.cost or (1 if metric == "hops" else fastest_bps / link.capacity_bps)
        graph.add_edges_from([(end, name) for end in link.ends], weight=cost)
    shortest, *tied = nx.all_shortest_paths(graph, "a", "b", "weight")
    assume(not tied)
    for name, options in VARIANTS:
        if name not in PAIRED:  # the best pair need not hold the shortest path
            path = first_path(SCHEMES[name](**options), network)
            assert [dlink.link for dlink in path] == shortest[1::2], name


def test_ospf_tells_nearly_equal_links_apart_under_a_common_metric():
    network = replace(drawn("ab1 ab2", ab1=97), metric="inverse-capacity")
    state = SCHEMES["ospf"]().plan(network, [SERVICE])
    assert [path_share.path[0].link for path_share in state.path_shares(SERVICE)] == ["ab2"]


@pytest.mark.parametrize(("metric", "costs"), [[*SHORTEST], [*SHORTEST][::-1]])
def test_the_costs_option_of_ecmp_overrides_the_scenario(metric, costs):
    scheme, network = SCHEMES["ecmp"](costs=costs), replace(SLOW_DIRECT, metric=metric)
    assert scheme.metric_in(network) == costs
    assert spelled(first_path(scheme, network)) == SHORTEST[costs]


def test_ideal_still_follows_fades_when_hops_are_counted():
    controller = SCHEMES["ideal"]().control(replace(SLOW_DIRECT, metric="hops"), [SERVICE])
    for mbit, path in ((6, "ab"), (4, "acb")):
        fade(controller, 0, ab=mbit)
        assert [
            spelled(path_share.path) for path_share in controller.state.path_shares(SERVICE)
        ] == [path]


@pytest.mark.parametrize("metric", SHORTEST)
def test_the_tools_of_a_plug_in_obey_the_metric(metric):
    graph = PathFinder(network := replace(SLOW_DIRECT, metric=metric))
    paths = [graph.path(w, "a", "b") for w in (graph.hop_counts(), graph.inverse_capacities())]
    assert set(map(spelled, [*paths, PathFinder(network).shortest("a", "b")])) == {SHORTEST[metric]}


@pytest.mark.parametrize(
    ("metric", "used", "nodes"), [(None, "hops", 2), ("inverse-capacity", "inverse-capacity", 3)]
)
def test_a_scenario_chooses_the_metric_and_its_plan_names_it(tmp_path, metric, used, nodes):
    links = [
        {"between": ["west", "east"], "capacity": "50Mbit"},
        *({"between": [end, "hill"], "capacity": "1Gbit"} for end in ("west", "east")),
    ]
    network = {"nodes": ["west", "hill", "east"], "links": links}
    scenario = testbed.load(write_scenario(tmp_path, network=network, metric=metric, scheme="none"))
    plan = make_plan(scenario)
    assert (scenario.metric, plan.metric) == (metric, used)
    assert len(plan.services["data"].paths[0].nodes) == nodes


@pytest.mark.parametrize(("metric", "link"), [(None, "slow"), ("inverse-capacity", "fast")])
def test_a_given_path_takes_the_parallel_link_that_the_metric_prefers(tmp_path, metric, link):
    links = [
        {"name": name, "between": ["west", "east"], "capacity": capacity}
        for name, capacity in (("slow", "50Mbit"), ("fast", "1Gbit"))
    ]
    traffic = [service(working=["west", "east"], reverse_rate="20Mbit")]
    network = {"nodes": ["west", "east"], "links": links}
    path = write_scenario(tmp_path, network=network, traffic=traffic, metric=metric, scheme="none")
    assert make_plan(testbed.load(path)).services["data"].paths[0].links == [link]
    printed = cli("plan", path).stdout
    assert f"The link metric is {metric or 'hops'}" in printed
    assert "10, and 20 back" in printed
