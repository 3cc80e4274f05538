from itertools import combinations

import networkx as nx
from hypothesis import given

from routing.forwarding import Role
from routing.mpls_tp.linear import LinearProtection
from routing.walk import walk
from tests.routing.networks import network_of, networks
from topologies.network import nodes_of
from traffic.services import Service


def plan(network, src="a", dst="b"):
    return LinearProtection().plan(network, [Service("s", src, dst), Service("t", dst, src)])


def best_pair_by_search(network):
    graph = nx.MultiGraph()
    for link in network.links.values():
        graph.add_edge(*link.ends, key=link.name)
    paths = [
        ({edge[2] for edge in path}, {node for edge in path for node in edge[:2]})
        for path in nx.all_simple_edge_paths(graph, "a", "b")
    ]
    pairs = [
        (len(one[1] & other[1]) > 2, sum(network.links[name].cost for name in one[0] | other[0]))
        for one, other in combinations(paths, 2)
        if not one[0] & other[0]
    ]
    return min(pairs, default=None)


@given(networks())
def test_the_pair_is_the_best_that_exhaustive_search_finds(network):
    state, best = plan(network), best_pair_by_search(network)
    paths = [lsp.path for lsp in state.connections["s"].lsps.values()]
    if best is None:
        assert len(paths) == 1
        assert "s is unprotected: no pair of disjoint paths joins a and b" in state.notes
        return
    working, standby = (sum(network.links[dlink.link].cost for dlink in path) for path in paths)
    share_a_node = len(set(nodes_of(paths[0])) & set(nodes_of(paths[1]))) > 2
    assert (share_a_node, working + standby) == best
    assert working <= standby
    assert bool(state.notes) == share_a_node


@given(networks())
def test_a_protected_service_is_delivered_both_ways_under_any_single_failure(network):
    state = plan(network)
    for name, connection in state.connections.items():
        for start in connection.ends:
            assert all(walk(state, name, start, role).fault is None for role in connection.lsps)
            for link in network.links.values() if connection.is_protected else ():
                faults = [
                    walk(state, name, start, role, link.directed_links).fault for role in Role
                ]
                assert None in faults


def test_the_shortest_path_is_given_up_where_it_blocks_every_second_one():
    trap = [("a", "x", 1), ("x", "y", 1), ("y", "b", 1), ("a", "y", 3), ("x", "b", 4)]
    lsps = plan(network_of(trap)).connections["s"].lsps
    assert [nodes_of(lsps[role].path) for role in Role] == [["a", "y", "b"], ["a", "x", "b"]]


def test_a_walk_stops_at_the_failed_link():
    network = network_of([("a", "x", 1), ("x", "b", 1)])
    result = walk(plan(network), "s", "a", Role.WORKING, network.links["l1"].directed_links)
    assert (nodes_of(result.path), result.fault) == (["a", "x"], "link l1 has failed")
