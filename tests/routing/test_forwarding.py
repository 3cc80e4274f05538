"""The forwarding model, and the path engine and the label allocator that all schemes share."""

from dataclasses import replace
from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from datapath.kinds import Kind
from datapath.support import require_support
from routing.forwarding import (
    BfdTimers,
    Connection,
    Fixed,
    ForwardingState,
    IpTransport,
    LspId,
    Metered,
    MonitoredLink,
    Protected,
    Role,
)
from routing.labels import Labels
from routing.paths import PathFinder
from routing.schemes import SCHEMES
from routing.walk import delivery_faults
from tests.routing.networks import all_pairs, drawn, networks
from tests.support import event, play, service
from traffic.services import Service

TRIANGLE, SERVICE = drawn("ab ac cb"), Service("s", "a", "b", 1e6)


@given(networks(), st.data())
def test_shortest_paths_are_those_of_networkx_ties_included(network, data):
    dlinks = network.directed_links
    over = data.draw(st.lists(st.sampled_from(dlinks), unique=True) | st.just(dlinks))
    costs = {dlink: data.draw(st.integers(1, 2)) for dlink in over}
    graph = nx.DiGraph()
    graph.add_nodes_from(network.nodes)
    for dlink in sorted(over, key=costs.get):
        if not graph.has_edge(dlink.src, dlink.dst):
            graph.add_edge(dlink.src, dlink.dst, weight=costs[dlink], dlink=dlink)
    theirs = {
        dst: tuple(graph[a][b]["dlink"] for a, b in pairwise(nodes))
        for dst, nodes in nx.single_source_dijkstra_path(graph, "a").items()
    }
    for dst in network.nodes:
        assert PathFinder(network).shortest("a", dst, over, costs.get) == theirs.get(dst)


def test_a_cost_of_zero_is_free_and_one_of_infinity_bars_a_link():
    finder = PathFinder(TRIANGLE)
    assert len(finder.shortest("a", "b", cost=lambda dlink: float(dlink.link == "ab"))) == 2
    assert finder.shortest("a", "b", cost=lambda dlink: float("inf")) is None


@given(networks(), st.data())
def test_one_allocator_never_gives_a_label_twice_whatever_it_is_asked_for(network, data):
    labels, finder, given_out, connections = Labels(network), PathFinder(network), [], {}

    def at_nodes(carrier):
        return [(dlink.dst, label) for dlink, label in carrier.labels.items()]

    for each in all_pairs(network, 3):
        path, movable = finder.shortest(each.src, each.dst), data.draw(st.booleans())
        each = replace(each, vlan=data.draw(st.sampled_from([None, 5])))
        connections[each.name] = made = labels.connect(each, {"working": path}, movable=movable)
        given_out += at_nodes(made.lsps["working"])
        given_out += made.transport.pseudowire.labels.items() if each.vlan else ()
        if movable:
            given_out += at_nodes(labels.move(LspId(each.name, "working"), path))
        if data.draw(st.booleans()):
            for carrier in labels.link_bfd(BfdTimers(), sends_ais=False).carriers.values():
                given_out += at_nodes(carrier)
    labels.fill_pool(1)
    given_out += zip(network.nodes, labels.borrow(list(network.nodes)), strict=True)
    assert labels.borrow(["a"]) is None
    assert len(set(given_out)) == len(given_out)
    assert all(label in labels.spans[node] for node, label in given_out)
    assert list(delivery_faults(ForwardingState(connections))) == []


def test_an_illegal_combination_cannot_be_constructed():
    direct, detour = PathFinder(TRIANGLE).disjoint_pair("a", "b")
    with pytest.raises(ValueError, match="two co-routed LSPs"):
        Connection("s", ("a", "b"), IpTransport(tuple(Role)), Protected())
    with pytest.raises(ValueError, match="meters need LSPs with reservations"):
        Labels(TRIANGLE).connect(SERVICE, {"one": direct}, Metered({"one": 1e6}))
    with pytest.raises(ValueError, match="from 1 to 8 paths, not 9"):
        Labels(TRIANGLE).connect(SERVICE, dict.fromkeys("123456789", direct), Fixed())
    with pytest.raises(ValueError, match="two co-routed LSPs"):
        Labels(TRIANGLE).connect(
            SERVICE,
            {Role.WORKING: detour, Role.PROTECTION: direct},
            Protected(),
            return_paths={Role.WORKING: (direct[0].back,)},
        )


def test_a_links_bfd_session_is_not_a_service_even_if_they_share_a_name():
    state = SCHEMES["path-protection"]().plan(TRIANGLE, [replace(SERVICE, name="ab")])
    assert set(state.bfd_sessions) == {MonitoredLink(link) for link in TRIANGLE.links}
    assert {entry.lsp for entry in state.label_table.values()} == {("ab", role) for role in Role}


@pytest.mark.parametrize("name", SCHEMES.names())
def test_the_kernel_supports_every_scheme_and_openflow_says_what_it_lacks(name):
    state = SCHEMES[name]().plan(TRIANGLE, [SERVICE])
    require_support(Kind.KERNEL, state, name)
    distributed = ("ospf", "fast-reroute", "path-protection", "restoration")
    lacks = dict.fromkeys(distributed, "a distributed control plane")
    lacks |= {"hybrid": "frame replication and elimination", "adaptive-te": "one-way LSPs"}
    if what := lacks.get(name):
        told = f"^{name} needs {what}, which the OpenFlow datapath lacks; use --datapath kernel$"
        with pytest.raises(testbed.BadInput, match=told):
            require_support(Kind.OPENFLOW, state, name)
    else:
        require_support(Kind.OPENFLOW, state, name)


def test_a_new_variant_is_refused_until_a_datapath_declares_it():
    class RoundRobin(Fixed):
        requirement = "round robin"

    path = PathFinder(TRIANGLE).shortest("a", "b")
    state = ForwardingState({"s": Labels(TRIANGLE).connect(SERVICE, {"one": path}, RoundRobin())})
    with pytest.raises(testbed.BadInput, match=r"needs round robin, which the kernel .* lacks$"):
        require_support(Kind.KERNEL, state, "mine")


@pytest.fixture
def asymmetric(scenario):
    """The service goes by the hop and returns by the detour, and the hop is cut for good."""
    loaded = scenario(
        scheme="none",
        traffic=[service(rate="1Mbit", reverse_rate="1Mbit")],
        events=[event(0.5, state="cut")],
        duration="1s",
    )
    finder, (data,) = PathFinder(loaded.network), loaded.services
    there = finder.shortest("west", "east")
    back = finder.avoiding(finder.shortest("east", "west"))
    connection = Labels(loaded.network).connect(data, {"lsp": there}, return_paths={"lsp": back})
    return replace(loaded, planned=ForwardingState({"data": connection}))


def check_only_the_forward_direction_is_cut(results):
    forward = results.services["data"]
    assert forward.reverse.paths[0].nodes == ["east", "valley", "west"]
    assert (0 < forward.delivered < 1, forward.reverse.delivered) == (True, 1)


def test_the_two_directions_of_an_lsp_may_take_different_paths(asymmetric):
    assert list(delivery_faults(asymmetric.planned)) == []
    check_only_the_forward_direction_is_cut(testbed.simulate(asymmetric))


@pytest.mark.root
@pytest.mark.untimed
@pytest.mark.parametrize("datapath", ["kernel", "openflow"])
def test_so_they_may_on_real_packets(asymmetric, datapath):
    with testbed.Lab(asymmetric, datapath=datapath) as lab:
        check_only_the_forward_direction_is_cut(play(lab))
