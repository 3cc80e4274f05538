"""Fast reroute, path protection and restoration: their label tables, counts and capacities."""

import random
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routing.forwarding import ForwardingState, Role
from routing.notifications import AisNotification, FaultNotification
from routing.paths import PathFinder
from routing.recovery.dimensioning import Sizer
from routing.recovery.end_to_end import Restoration
from routing.recovery.fast_reroute import FastReroute
from routing.recovery.tunnel_counts import DOMAINS, Counts, full_mesh, without_edge_transit
from routing.updates import FibUpdatePlanner
from routing.walk import walk
from testbed.studies.fast_reroute import network_of
from tests.routing.networks import REAL, all_pairs, as_graph, drawn, fade, networks, real, spelled
from topologies.network import nodes_of
from traffic.services import Service

both_methods = pytest.mark.parametrize("backup", ["facility", "one-to-one"])
A_TO_Z = [Service("s", "a", "z")]


def failing(network, links):
    return {dlink for link in links for dlink in network.links[link].directed_links}


def repaired_path(state, network, *links, service="s"):
    taken = walk(state, service, "a", Role.WORKING, failing(network, links))
    return None if taken.fault else spelled(taken.path)


def assert_protects_all_that_can_be(network, state):
    """networkx says what can be. What cannot must be in the notes."""
    failures = [("link", name, [name]) for name in network.links]
    failures += [
        ("node", n, [dlink.link for dlink in dlinks]) for n, dlinks in network.outgoing.items()
    ]
    for kind, name, links in failures:
        left, failed = as_graph(network, without=links), failing(network, links)
        for service, connection in state.connections.items():
            if kind == "node" and name in connection.ends:
                continue
            survives = nx.has_path(left, *connection.ends)
            for start in connection.ends:
                taken = walk(state, service, start, Role.WORKING, failed)
                assert (taken.fault is None) == survives, (name, service, taken)
                assert "TTL" not in (taken.fault or "")
                assert failed.isdisjoint(taken.path)
            if not survives:
                assert any(f"round the {kind} {name}," in note for note in state.notes)


@both_methods
@pytest.mark.parametrize("topology", REAL)
def test_on_a_real_topology_every_single_failure_is_survived_or_listed(topology, backup):
    network = real(topology)
    sites = random.Random(1).sample(list(network.nodes), 12)
    services = [Service(f"{a}-{b}", a, b) for a in sites for b in sites if a < b]
    assert_protects_all_that_can_be(network, FastReroute(backup=backup).plan(network, services))


@both_methods
@settings(max_examples=40)
@given(network=networks(), data=st.data())
def test_after_a_failure_lsps_move_and_are_protected_again(network, data, backup):
    controller = FastReroute(backup=backup).control(network, all_pairs(network))
    assert_protects_all_that_can_be(network, controller.state)
    dead = data.draw(st.sampled_from(list(network.links)))
    fade(controller, 0, **{dead: 0})
    controller.decide(2)
    state = controller.state
    for second in network.links if nx.is_connected(as_graph(network, [dead])) else ():
        left, failed = as_graph(network, [dead, second]), failing(network, [dead, second])
        for name, connection in state.connections.items():
            taken = walk(state, name, connection.ends[0], Role.WORKING, failed)
            assert (taken.fault is None) == nx.has_path(left, *connection.ends)


def test_a_bypass_avoids_what_it_is_asked_to():
    network = drawn("ab bz ac cb ad de eb af fg gh hz")
    shared = {name: replace(network.links[name], srlgs=("duct",)) for name in ("ab", "ac")}
    network = replace(network, links=network.links | shared)
    for against, expected in ((["link"], "acbz"), (["risk-group"], "adebz"), (["node"], "afghz")):
        assert (
            repaired_path(FastReroute(against=against).plan(network, A_TO_Z), network, "ab")
            == expected
        )


def test_facility_backup_shares_one_tunnel_where_one_to_one_has_one_for_each():
    network, services = drawn("az ab bz"), [Service(f"s{i}", "a", "z") for i in range(5)]
    assert [
        FastReroute(backup=backup).plan(network, services).metrics["backup_tunnels"]
        for backup in ("facility", "one-to-one")
    ] == [2, 10]


def test_a_protected_share_goes_to_the_most_critical():
    network = drawn("az ab bz")
    services = [Service(f"s{i}", "a", "z", 2e6, criticality=i) for i in range(1, 6)]
    state = FastReroute(protect="60%").plan(network, services)
    paths = [repaired_path(state, network, "az", service=each.name) for each in services]
    assert (paths, state.notes[0].endswith("s1, s2")) == ([None, None, "abz", "abz", "abz"], True)


def test_cspf_leaves_a_full_link():
    services = [Service(name, "a", "z", 60e6) for name in "st"]
    state = FastReroute(cspf=True).plan(drawn("az ab bz"), services)
    assert [spelled(lsp.path) for lsp in state.lsps()] == ["az", "abz"]


@both_methods
def test_no_label_changes_its_meaning_while_traffic_may_bear_it(backup):
    network, chance = drawn("ab ac cb ad db ae eb cd de"), random.Random(1)
    controller = FastReroute(backup=backup, reaction="0s").control(network, all_pairs(network))
    planner, table, old = FibUpdatePlanner(), {}, ForwardingState({})

    def entries(lsps):
        return {key: (e.out, e.out_label) for lsp in lsps for key, e in lsp.label_entries()}

    for _ in range(200):
        before, update = entries(old.lsps()), planner.plan(old, controller.state)
        old = controller.state
        for lsp in update.erased:
            for dlink, label in lsp.labels.items():
                del table[dlink.dst, label]
        table |= entries(update.made)
        assert before.items() <= table.items() >= entries(controller.state.lsps()).items()
        assert all(label in controller.state.label_spans[node] for node, label in table)
        fade(controller, 0, **{link: chance.choice([0, 100, 100, 100]) for link in network.links})
    fade(controller, 0, **dict.fromkeys(network.links, 100))
    assert_protects_all_that_can_be(network, controller.state)  # so no label has leaked


def test_restoration_waits_for_ais_and_then_for_its_signalling():
    network = drawn("ab bz ac cd dz")
    controller = Restoration().control(network, A_TO_Z)
    controller.handle(
        FaultNotification(network.links["bz"].directed_links[0], "continuity", True), 0
    )
    assert controller.decide(0) == controller.decide(5) == []
    controller.handle(AisNotification("s"), 5)
    assert (controller.decide(5), controller.deadline_s) == ([], pytest.approx(5.06))
    controller.decide(controller.deadline_s)
    assert repaired_path(controller.state, network, "bz") == "acdz"


def test_with_30_core_and_63_edge_routers_the_counts_are_those_of_table_2():
    graph, core = network_of(random.Random(1))
    costs = without_edge_transit(graph, graph.inverse_capacities(), core)
    counts = [full_mesh(graph, costs, core, domain, False)[:2] for domain in DOMAINS]
    assert counts == [(870, 108), (1122, 360), (3906, 360)]
    (path,) = graph.paths(costs, [("pe0", "pe1")])
    assert set(nodes_of(path)[1:-1]) <= set(core)


@pytest.mark.parametrize(
    ("ends", "middles", "cpu_percent"),
    [(72, 198, 3.1), (34, 269, 3.8), (72, 325, 4.8), (24, 1097, 14.8), (130, 1463, 20.4)],
)
def test_rsvp_load_is_that_of_table_2_at_a_millisecond_a_message(ends, middles, cpu_percent):
    assert round(Counts(0, 0, ends, middles).messages_a_second / 10, 1) == cpu_percent


def test_capacity_on_a_ring_is_that_of_arithmetic():
    """If bz fails, a's 10 go round by d and c. Until they do, b turns them back through a."""
    network = drawn("ab bz ad dc cz")
    graph = PathFinder(network)
    sizer = Sizer(graph, graph.hop_counts(), [("a", "z", 10), ("a", "b", 4)], "abcdz", True, False)
    needs = sizer.for_rerouting()
    assert needs.tolist() == [14, 10, 14, 14, 14]
    assert sizer.for_bypasses(0 * needs, 0.5).tolist() == [14, 10, 7, 7, 7]
