import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from topologies import generators


def generated(scenario, shape, nodes, matrix=None, **options):
    entry = {"shape": shape, "nodes": nodes, "link": {"capacity": "1Gbit"}, **options}
    return scenario(network={"generate": entry}, traffic=[], matrix=matrix, scheme="none")


@given(st.integers(3, 30), st.integers(0, 40), st.integers(0, 99), st.booleans())
def test_random_shapes_are_connected_with_the_links_asked_for(nodes, more, seed, waxman):
    links = min(nodes - 1 + more, nodes * (nodes - 1) // 2)
    arguments = nodes, 1000, links, seed
    graph = nx.Graph(
        (generators.waxman(*arguments, 0.15) if waxman else generators.geometric(*arguments)).edges
    )
    assert (len(graph), graph.size(), nx.is_connected(graph)) == (nodes, links, True)


def test_geometric_links_are_the_shortest_and_waxmans_grow_with_alpha(scenario):
    def total_m(shape, **options):
        network = generated(scenario, shape, 40, **options).network
        return sum(map(network.length_m, network.links))

    assert total_m("geometric") < total_m("waxman", alpha=0.1) < total_m("waxman", alpha=10)


def test_a_ring_has_equal_hops(scenario):
    network = generated(scenario, "ring", 7, spacing="2km").network
    assert nx.is_isomorphic(
        nx.Graph(link.ends for link in network.links.values()), nx.cycle_graph(7)
    )
    assert list(map(network.length_m, network.links)) == pytest.approx([2000] * 7, abs=2)


def test_a_meshed_tree_is_a_tree_with_no_bridge_left():
    graph = nx.Graph(generators.meshed_tree(13, 1000, 3).edges)
    assert all(graph.has_edge(*edge) for edge in nx.balanced_tree(3, 2).edges)
    assert (graph.size(), nx.has_bridges(graph)) == (12 + 2 + 8, False)


def test_matrices(scenario):
    def rates(pattern, **more):
        services = generated(
            scenario, "meshed-tree", 4, {"pattern": pattern, "rate": "2Mbit", **more}
        ).services
        return {(each.src, each.dst): each.rate_bps for each in services}

    assert list(rates("all-pairs").values()) == [2e6] * 12
    assert rates("to-gateway") == {(node, "n1"): 2e6 for node in ("n2", "n3", "n4")}
    assert {dst for _, dst in rates("to-gateway", gateway="n4")} == {"n4"}
    pulls = rates("gravity")
    assert sum(pulls.values()) == pytest.approx(24e6, rel=1e-4)
    assert pulls["n1", "n2"] * pulls["n3", "n4"] == pytest.approx(
        pulls["n1", "n4"] * pulls["n3", "n2"], rel=1e-4
    )
    assert len(set(pulls.values())) == 6


def test_a_saved_scenario_lists_what_was_generated(scenario, tmp_path):
    original = generated(scenario, "waxman", 6, {"pattern": "gravity", "rate": "1Mbit"})
    testbed.simulate(original, tmp_path / "out")
    assert "generate" not in (tmp_path / "out/scenario.yaml").read_text()
    again = testbed.load(tmp_path / "out/scenario.yaml")
    assert (again.network, again.services) == (original.network, original.services)
