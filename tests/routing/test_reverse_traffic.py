"""Controllers, plans and the bound count what services send back."""

from collections import Counter
from dataclasses import replace
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from routing.backup.sharing import Split, rebalance
from routing.notifications import CapacityNotification, DemandNotification, RateNotification
from routing.paths import PathFinder
from routing.recovery.dimensioning import Sizer
from routing.schemes import SCHEMES
from testbed.comparison.bound import find_bound
from testbed.results.plan import make_plan
from tests.routing.networks import drawn, networks, spelled
from tests.support import event, ring, service, write_scenario
from topologies.network import DirectedLink, reverse
from traffic.classes import Application
from traffic.senders import NO_SENDER
from traffic.services import Service

TRIANGLE = drawn("ab ac cb")
BACK = DirectedLink("ab", "b", "a")


def sending(mbit, back_mbit, name="s", ends="ab", **more):
    return Service(name, *ends, mbit and mbit * 1e6, reverse_rate_bps=back_mbit * 1e6, **more)


def taken(controller, name="s"):
    found = Counter()
    for path_share in controller.state.path_shares(controller.services[name]):
        found[spelled(path_share.path)] += path_share.share
    return +found


def loaded(tmp_path, **content):
    return testbed.load(write_scenario(tmp_path, **content))


@pytest.mark.parametrize("name", SCHEMES.names())
@pytest.mark.parametrize("mbit", [0, 7])
def test_every_scheme_plans_the_load_of_each_direction(tmp_path, name, mbit):
    traffic = [service(rate=f"{mbit}Mbit", reverse_rate="20Mbit", flows=8)]
    plan = make_plan(loaded(tmp_path, scheme=name, traffic=traffic))
    for node, sent in (("west", mbit), ("east", 20)):
        leaving = sum(link.load_mbit.get(node, 0) for link in plan.links.values())
        assert sent <= leaving <= 1.02 * sent + 0.4  # with headers and BFD CC packets
    paths = [path for path in plan.services["data"].paths if path.role != "protection"]
    assert sum(path.reverse_mbit for path in paths) == pytest.approx(20)
    if name == "none":
        assert plan.metrics["l_max"] == pytest.approx(20 * 1418 / 1400 / 140, abs=1e-4)


@pytest.mark.parametrize("name", ["backup-nophy", "restoration", "fast-reroute"])
@pytest.mark.parametrize("mbit", [0, 1])
def test_cspf_needs_reverse_capacity_and_books_it(name, mbit):
    scheme = SCHEMES[name](**{"cspf": True} if name == "fast-reroute" else {})
    for second, path in (
        (sending(mbit, 60, "t"), "acb"),
        (sending(60, 0, "t", "ba"), "bca"),
        (sending(60, 0, "t"), "ab"),
    ):
        state = scheme.plan(TRIANGLE, [sending(mbit, 60), second])
        firsts = [spelled(next(iter(c.lsps.values())).path) for c in state.connections.values()]
        assert firsts == ["ab", path]


def test_tunnels_share_by_the_direction_that_carries_the_traffic():
    controller = SCHEMES["backup-nophy"]().control(TRIANGLE, [sending(0, 40, flows=64)])
    for dlink, on_backup in ((BACK.back, 0.5), (BACK, 0.75)):
        controller.handle(CapacityNotification(dlink, 100e6 / 3), 0)
        controller.decide(0)
        assert taken(controller)["acb"] == on_backup


@pytest.mark.parametrize("mbit", [None, 1])
def test_tunnels_are_sized_by_what_a_users_program_is_measured_to_send_back(mbit):
    services = [sending(mbit, 0, sender=NO_SENDER)]
    controller = SCHEMES["backup-nophy"]().control(TRIANGLE, services)
    controller.handle(CapacityNotification(BACK, 4e6), 0)
    controller.decide(0)
    assert (controller.needs_rates, taken(controller)["acb"]) == (True, 0.5)
    controller.handle(RateNotification({}, {"s": 0.4e6}, {"s": 20e6}), 1)
    controller.decide(1)
    assert taken(controller)["acb"] > 0.95


def test_a_small_stream_on_a_swamped_link_does_not_drive_the_large_one_into_overload():
    swamping = sending(300, 0, "t", "ba", working=(BACK,), protection=(BACK,))
    services = [sending(80, 1, flows=8), swamping]
    controller = SCHEMES["backup-nophy"]().control(drawn("ab ac cb", ac=41), services)
    assert taken(controller) == {"ab": 0.5, "acb": 0.5}


@given(
    st.lists(
        st.tuples(st.permutations(TRIANGLE.directed_links), st.integers(0, 50), st.integers(1, 50)),
        min_size=1,
        max_size=4,
    ),
    st.lists(st.integers(1, 100), min_size=6, max_size=6),
)
def test_no_two_way_service_alone_can_lower_the_excess_or_then_the_highest_load(demands, mbits):
    steps, capacities = (
        [i / 8 for i in range(9)],
        dict(zip(TRIANGLE.directed_links, mbits, strict=True)),
    )
    splits = [
        Split(tuple(dlinks[:1]), tuple(dlinks[1:2]), rate, steps, reverse_bps=back)
        for dlinks, rate, back in demands
    ]

    def badness():
        traffic = Counter()
        for split in splits:
            for path, share in ((split.main, 1 - split.step / 8), (split.backup, split.step / 8)):
                traffic[path[0]] += split.rate_bps * share
                traffic[reverse(path)[0]] += split.reverse_bps * share
        excess = sum(max(traffic[dlink] - mbit, 0) for dlink, mbit in capacities.items())
        return excess, max(traffic[dlink] / mbit for dlink, mbit in capacities.items())

    rebalance(splits, capacities)
    best = badness()
    for split, step in product(splits, range(9)):
        kept, split.step = split.step, step
        assert badness() >= best
        split.step = kept


@pytest.mark.parametrize("name", ["mpr", "qmpr", "k-paths"])
@pytest.mark.parametrize("mbit", [0, 1])
def test_admission_books_and_frees_the_reverse_direction(name, mbit):
    """Each flow is of a little over 10 Mbit/s, so 9 fit each of the two paths."""
    services = [sending(mbit, 120, flows=12), sending(80, 0, "t", "ba", flows=8, start_s=1)]
    controller = SCHEMES[name]().control(TRIANGLE, services)
    assert max(taken(controller).values()) <= 9 / 12
    controller.handle(DemandNotification("t", True), 1)
    controller.decide(1)
    assert taken(controller, "t").total() == 6 / 8
    controller.handle(DemandNotification("s", False), 1.5)
    controller.decide(2)
    assert taken(controller, "t").total() == 1


def test_qmpr_keeps_to_the_limits_in_the_reverse_direction():
    """At 10 Mbit/s, M/M/1 passes voice's 2 ms of jitter with the 29th call."""
    voice = sending(0.064, 64 * 0.15, flows=64, application=Application.VOICE)
    assert taken(SCHEMES["qmpr"]().control(drawn("ab", ab=10), [voice])) == {"ab": 28 / 64}


def test_the_protected_share_is_that_of_each_direction():
    services = [sending(10, 30, "high", criticality=2), sending(30, 10, "low")]
    state = SCHEMES["fast-reroute"](protect="50%").plan(TRIANGLE, services)
    assert [set(lsp.bypasses) for lsp in state.lsps()] == [{BACK.back}, set()]


@given(networks(), st.booleans(), st.integers(0, 9))
def test_dimensioning_needs_as_much_for_a_rate_sent_back_as_for_one_sent_forward(
    network, cspf, smaller
):
    links = {n: replace(link, cost=2**i) for i, (n, link) in enumerate(network.links.items())}
    graph, needs = PathFinder(replace(network, links=links)), []
    for ends, rates in (("ab", (10, smaller)), ("ba", (10, smaller)), ("ab", (smaller, 10))):
        demands, costs = [(*ends, rates[0])], graph.inverse_capacities()
        sizer = Sizer(graph, costs, demands, network.nodes, True, cspf, rates[1:])
        rerouted = sizer.for_rerouting()
        needs.append([*rerouted, *sizer.for_bypasses(rerouted, 1)])
    assert max(needs[2]) >= 10
    assert needs[1] == needs[2]


def test_a_plan_dimensions_for_the_larger_direction():
    figures = SCHEMES["fast-reroute"]().figures(TRIANGLE, [sending(1, 30)])
    assert figures["rerouting_needs_mbit"] == 3 * 30


@pytest.mark.parametrize(("mbit", "delivered"), [(0, 0.25), (10, 0.4)])
def test_the_bound_counts_the_packets_of_both_directions(tmp_path, mbit, delivered):
    network = {
        "nodes": ["west", "east"],
        "links": [{"name": "hop", "between": ["west", "east"], "capacity": "100Mbit"}],
    }
    traffic = [service(rate=f"{mbit}Mbit", reverse_rate="40Mbit")]
    events = [event(0, capacity=f"{10 * 1418 / 1400:.9f}Mbit", **{"from": "east"})]
    bound = find_bound(loaded(tmp_path, network=network, traffic=traffic, events=events))
    assert (bound.delivered, bound.mbits) == (pytest.approx(delivered), [pytest.approx(mbit + 10)])


@pytest.mark.parametrize("routing", ["splittable", "sp", "rollout", "first-come"])
def test_hybrid_fits_reverse_traffic_and_says_that_it_is_unprotected(tmp_path, routing):
    link = {
        "name": "roof",
        "between": ["west", "east"],
        "hybrid": {"rf": "20Mbit", "fso": "100Mbit"},
    }
    up = {"name": "up", "from": "east", "to": "west", "rate": "100Mbit"}
    content = {
        "network": {"nodes": ["west", "east"], "links": [link]},
        "scheme": {"name": "hybrid", "routing": routing},
    }
    plans = [
        make_plan(loaded(tmp_path, traffic=[service(rate=0, reverse_rate=back), up], **content))
        for back in ("50Mbit", "90Mbit")
    ]
    reserved = [{path.role: path.mbit for path in plan.services["up"].paths} for plan in plans]
    assert reserved == [{"protected": 20, "unprotected": mbit} for mbit in (30, 0)]
    assert [plan.metrics["fairness"] for plan in plans] == [0.2, 0.2]
    assert all("the reverse direction of data is not protected" in plan.notes[0] for plan in plans)
    assert [
        any("exceeds the capacity left on roof" in note for note in plan.notes) for plan in plans
    ] == [
        False,
        True,
    ]


def test_hybrid_routes_services_with_only_reverse_traffic_where_they_fit():
    controller = SCHEMES["hybrid"]().control(TRIANGLE, [sending(0, 60), sending(0, 60, "t")])
    assert [taken(controller, name) for name in "st"] == [{"ab": 1}, {"acb": 1}]


@pytest.mark.parametrize("name", ["backup-nophy", "mpr", "qmpr", "k-paths"])
def test_simulated_reverse_traffic_is_spread_over_two_paths_when_neither_can_carry_it(
    tmp_path, name
):
    traffic = [service(rate="1Mbit", reverse_rate="60Mbit", flows=16)]
    content = {"network": ring("40Mbit", "40Mbit"), "traffic": traffic, "duration": "2s"}
    assert testbed.simulate(loaded(tmp_path, scheme=name, **content)).delivered > 0.999
    assert testbed.simulate(loaded(tmp_path, scheme="none", **content)).delivered < 0.75
