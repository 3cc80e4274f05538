import pickle
import random
from dataclasses import replace
from itertools import product

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routing.forwarding import ForwardingState, Routes
from routing.notifications import FaultNotification
from routing.schemes import SCHEMES
from routing.updates import FibUpdatePlanner
from routing.walk import delivery_faults, walks
from tests.routing.networks import REAL, all_pairs, as_graph, drawn, fade, networks, real, spelled
from topologies.network import nodes_of
from traffic.services import Service

CONTROLLED = ["ecmp", "ideal", "backup-phy", "backup-nophy", "mpr", "qmpr", "k-paths"]


def control(name, network, services=None, **options):
    quick = {"max_x": 4} if "mpr" in name else {}
    return SCHEMES[name](**quick | options).control(network, services or all_pairs(network))


def assert_delivers_without_loops(state):
    assert list(delivery_faults(state)) == []
    for name, connection in state.connections.items():
        for role, start in product(connection.roles, connection.ends):
            every = list(walks(state, name, start, role))
            assert sum(each.share for each in every) == pytest.approx(1)
            for each in every:
                nodes = nodes_of(each.path)
                assert (each.fault, nodes[-1]) == (None, connection.far_end(start))
                assert len(set(nodes)) == len(nodes)


@pytest.mark.parametrize("name", CONTROLLED)
@settings(max_examples=25)
@given(network=networks(), data=st.data())
def test_a_plan_delivers_without_loops_and_so_does_what_follows_a_failure(name, network, data):
    controller = pickle.loads(pickle.dumps(control(name, network)))
    assert_delivers_without_loops(controller.state)
    dead = data.draw(st.sampled_from(list(network.links)))
    fade(controller, 0, **{dead: 0})
    controller.decide(40)
    if not nx.is_connected(as_graph(network, without=[dead])):
        return
    assert_delivers_without_loops(controller.state)
    for service in controller.services.values():
        taken = [
            path_share for path_share in controller.state.path_shares(service) if path_share.share
        ]
        assert sum(path_share.share for path_share in taken) == pytest.approx(1)
        assert dead not in {dlink.link for path_share in taken for dlink in path_share.path}


@pytest.mark.parametrize("topology", REAL)
def test_every_plan_delivers_on_a_real_topology(topology):
    for name in CONTROLLED:
        assert_delivers_without_loops(control(name, real(topology)).state)


@given(networks())
def test_ecmp_takes_exactly_the_shortest_paths_that_networkx_finds(network):
    service = Service("s", "a", "b")
    ours = {
        spelled(path_share.path)
        for path_share in control("ecmp", network, [service]).state.path_shares(service)
    }
    assert ours == set(map("".join, nx.all_shortest_paths(as_graph(network), "a", "b", "cost")))


def taken(controller):
    (service,) = controller.services.values()
    return {
        spelled(path_share.path): path_share.share
        for path_share in controller.state.path_shares(service)
        if path_share.path
    }


def test_ecmp_splits_evenly_at_each_node_rather_than_among_paths():
    controller = control("ecmp", drawn("ab ac bd be cf dz ez fz"), [Service("s", "a", "z")])
    assert taken(controller) == {"abdz": 0.25, "abez": 0.25, "acfz": 0.5}


def test_costs_are_inverse_to_capacity_or_else_count_hops():
    network, services = drawn("ab ac cb", ab=10), [Service("s", "a", "b")]
    assert taken(control("ecmp", network, services)) == {"acb": 1}
    assert taken(control("ecmp", network, services, costs="hops")) == {"ab": 1}


def test_ecmp_ignores_fades_and_short_failures_and_waits_40_s_for_a_long_one():
    controller = control("ecmp", drawn("ab ac cb"), [Service("s", "a", "b")])
    assert fade(controller, 0, ab=1) == fade(controller, 1, ab=0) == fade(controller, 9, ab=1) == []
    assert controller.deadline_s is None
    fade(controller, 10, ab=0)
    assert (controller.deadline_s, controller.decide(49.9)) == (50, [])
    (decision,) = controller.decide(50)
    assert decision.why.text == "ab has been down for 40 s; now a > c > b"


def test_a_router_that_loses_a_carrier_uses_its_other_equal_port_at_once():
    network = drawn("ab ac bz cz")
    controller = control("ecmp", network, [Service("s", "a", "z")])
    controller.handle(FaultNotification(network.links["ab"].directed_links[0], "carrier", True), 0)
    controller.decide(0)
    assert taken(controller) == {"acz": 1}


def test_ideal_follows_capacity_at_once():
    controller = control("ideal", drawn("ab ac cb"), [Service("s", "a", "b")])
    for mbit, paths in ((60, {"ab": 1}), (50, {"ab": 0.5, "acb": 0.5}), (40, {"acb": 1})):
        fade(controller, 0, ab=mbit)
        assert taken(controller) == paths


@given(networks(), st.randoms(use_true_random=False))
def test_no_moment_of_an_update_has_a_loop_whatever_the_order_within_a_round(network, chance):
    controller, planner = control("ideal", network), FibUpdatePlanner()
    old = controller.state
    fade(controller, 0, **{link: chance.choice([1, 10, 100]) for link in network.links})
    trees = {dst: dict(tree) for dst, tree in old.routes.planes[0].items()}
    for changes in planner.plan(old, controller.state).route_rounds:
        for change in chance.sample(changes, len(changes)):
            trees[change.dst][change.node] = change.next_hops
            assert_delivers_without_loops(replace(old, routes=Routes((trees,))))
    assert trees == controller.state.routes.planes[0]


def test_a_tunnel_that_moves_never_takes_a_label_that_is_in_use():
    network, chance = drawn("ab ac cb ad db ae eb cd"), random.Random(1)
    controller, planner = control("backup-nophy", network, reaction="0s"), FibUpdatePlanner()
    held, moves, old = {}, 0, ForwardingState({})
    for _ in range(30):
        update, old = planner.plan(old, controller.state), controller.state
        for lsp in update.erased:
            moves += 1
            for dlink, label in lsp.labels.items():
                assert held.pop((dlink.dst, label)) is lsp
        for lsp in update.made:
            for dlink, label in lsp.labels.items():
                assert label in controller.state.label_spans[dlink.dst]
                assert held.setdefault((dlink.dst, label), lsp) is lsp
        assert controller.state.label_table.keys() <= held.keys()
        fade(controller, 0, **{link: chance.choice([0, 100, 100, 100]) for link in network.links})
    assert moves > 100
