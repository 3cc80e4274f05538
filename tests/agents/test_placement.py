from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.balancers.placement import EXACT_UP_TO, MOVE_MARGIN, Demand, Placement, ResidualCapacity
from routing.forwarding import Role
from testbed.simulator.fluid import Flow, Fluid
from topologies.network import DirectedLink, reverse

W, P = DirectedLink("w", "a", "b"), DirectedLink("p", "a", "b")
PATHS = {Role.WORKING: (W,), Role.PROTECTION: (P,)}


def load(**mbit_by_class):
    return tuple(mbit_by_class.get(f"c{i}", 0) * 1e6 for i in range(7))


def placement(services, working, protection, role=Role.WORKING, probing=False):
    demands = [
        Demand(name, mbit * 1e6, rank, PATHS, role) for name, (mbit, rank) in services.items()
    ]
    residuals = [
        each if isinstance(each, ResidualCapacity) else ResidualCapacity(each * 1e6)
        for each in (working, protection)
    ]
    return Placement(demands, dict(zip((W, P), residuals, strict=True)), probing)


THESIS = {"video": (50, 1), "data": (30, 0)}


@pytest.mark.parametrize(
    ("services", "working", "protection", "moved"),
    [
        (THESIS, 140, 1000, set()),
        (THESIS, 70, 1000, {"data"}),
        (THESIS, 40, 1000, {"video"}),  # which is enough, where the MPLS-TP thesis moves both
        (THESIS, 29, 1000, {"video", "data"}),
        (THESIS, 70, 10, set()),  # nothing onto a path that is worse
        ({"a": (10, 0), "b": (25, 0), "c": (40, 0)}, 55, 1000, {"b"}),  # the least that fits
        ({"a": (20, 0), "b": (20, 0)}, 30, 1000, {"b"}),  # the last listed
        ({"small": (20, 1), "large": (60, 0)}, 70, 25, {"small"}),  # yields to one that cannot move
        ({"top": (40, 2), "low": (40, 0)}, 20, 45, {"top"}),  # the most critical gets capacity
    ],
)
def test_which_services_move(services, working, protection, moved):
    assert placement(services, working, protection).moves() == moved


def test_only_the_head_end_that_ranks_last_on_a_link_must_yield():
    ours, theirs = {"ours": (30, 0)}, load(c0=30)
    assert placement(ours, ResidualCapacity(50e6, ahead_bps=theirs), 100).must_yield()
    assert not placement(ours, ResidualCapacity(50e6, behind_bps=theirs), 100).must_yield()
    assert placement(ours, ResidualCapacity(50e6, behind_bps=load(c1=30)), 100).must_yield()
    assert not placement(
        {"ours": (30, 1)}, ResidualCapacity(50e6, ahead_bps=theirs), 100
    ).must_yield()


def test_a_service_that_loses_nothing_yields_only_if_cooperative_and_only_where_it_fits():
    ours, crowded = {"ours": (30, 1)}, ResidualCapacity(50e6, behind_bps=load(c0=30))
    assert placement(ours, crowded, 100).moves() == set()
    assert placement(ours, crowded, 100).moves(cooperative=True) == {"ours"}
    assert placement(ours, crowded, 29).moves(cooperative=True) == set()


def test_the_more_critical_does_not_move_for_tcp_that_only_probes():
    services = {"small": (20, 1), "large": (60, 0)}
    assert placement(services, 70, 25, probing=True).moves(cooperative=True) == set()
    assert placement(services, 70, 1000, probing=True).moves() == {"large"}


@pytest.mark.parametrize(("reverse_mbit", "moved"), [(0, {"s"}), (11, {"s"}), (36, set())])
def test_the_reverse_direction_counts_as_much_as_the_forward(reverse_mbit, moved):
    residuals = {
        W: ResidualCapacity(6e6),
        W.back: ResidualCapacity(40e6),
        P: ResidualCapacity(10e6),
        P.back: ResidualCapacity(10e6),
    }
    demand = Demand("s", 8e6, 0, PATHS, Role.WORKING, reverse_bps=reverse_mbit * 1e6)
    assert Placement([demand], residuals).moves() == moved


def test_two_faded_links_in_a_row_lose_no_more_than_the_worse_of_them():
    onward = DirectedLink("x", "b", "c")
    paths = {Role.WORKING: (W, onward), Role.PROTECTION: (P,)}
    residuals = {
        W: ResidualCapacity(12e6),
        onward: ResidualCapacity(12e6),
        P: ResidualCapacity(6e6),
    }
    alone = Placement([Demand("s", 20e6, 0, paths, Role.WORKING)], residuals)
    assert (alone.loss()[-1], alone.moves()) == (8000, set())


RING = [DirectedLink(f"l{i}", f"n{i}", f"n{(i + 1) % 5}") for i in range(5)]
DLINKS = [*RING, *reverse(RING)]


@given(
    st.lists(
        st.tuples(*(st.integers(0, top) for top in (3, 40, 40, 2)), st.sampled_from(Role)),
        min_size=1,
        max_size=8,
    ),
    st.lists(st.integers(1, 80), min_size=10, max_size=10),
)
def test_the_cost_is_what_the_simulators_fluid_loses_and_a_move_lowers_it(entries, capacities):
    residuals = {
        dlink: ResidualCapacity(mbit * 1e6) for dlink, mbit in zip(DLINKS, capacities, strict=True)
    }
    demands = [
        Demand(
            f"s{i}",
            mbit * 1e6,
            rank,
            {Role.WORKING: tuple(RING[: far + 1]), Role.PROTECTION: reverse(RING[far + 1 :])},
            role,
            reverse_bps=reverse_mbit * 1e6,
        )
        for i, (far, mbit, reverse_mbit, rank, role) in enumerate(entries)
    ]

    def lost_kbit(moved):
        streams = [
            (2 - d.traffic_class, path, bps)
            for d in demands
            for path, bps in d.streams(d.role.other if d.name in moved else d.role)
        ] + [(2, RING[:1], 0)]
        flows = [Flow([DLINKS.index(dlink) for dlink in path], rank) for rank, path, _ in streams]
        fluid = Fluid(flows, np.zeros(10), np.zeros(10))
        fluid.offered_bps[:] = [bps for *_, bps in streams]
        fluid.capacity_bps[:] = np.multiply(capacities, 1e6)
        fluid.solve()
        fluid.advance(1)
        return fluid.dropped_bits.sum(axis=0) / 1e3

    now = Placement(demands, residuals)
    assert now.loss()[-3:] == pytest.approx(lost_kbit(()), abs=1)
    if moves := now.moves():
        changes = [each for each in lost_kbit(moves) - lost_kbit(()) if abs(each) > 0.4]
        assert changes[0] < 0


def test_a_newcomer_does_not_push_its_equals_off_the_other_path():
    assert (
        placement({"ours": (30, 0)}, 20, ResidualCapacity(40e6, behind_bps=load(c0=30))).moves()
        == set()
    )


def test_services_revert_most_critical_first_while_they_fit():
    back = placement({"low": (30, 0), "top": (50, 1), "tiny": (5, 0)}, 70, 1000, Role.PROTECTION)
    assert list(back.able_to_revert()) == ["top", "tiny"]


def services(max_size):
    entries = st.lists(
        st.tuples(st.integers(1, 50), st.integers(0, 2)), min_size=1, max_size=max_size
    )
    return entries.map(lambda each: {f"s{i}": entry for i, entry in enumerate(each)})


@given(services(EXACT_UP_TO), st.integers(0, 200), st.integers(0, 200))
def test_if_any_placement_fits_the_chosen_one_does(demands, working, protection):
    def fits(moved):
        moved_mbit = sum(mbit for name, (mbit, _) in demands.items() if name in moved)
        return (
            sum(mbit for mbit, _ in demands.values()) - moved_mbit <= working
            and moved_mbit * MOVE_MARGIN <= protection
        )

    subsets = (
        {name for name, go in zip(demands, flags, strict=True) if go}
        for flags in product((0, 1), repeat=len(demands))
    )
    assert fits(placement(demands, working, protection).moves()) == any(map(fits, subsets))


@given(services(40), st.integers(0, 1000), st.integers(0, 1000))
def test_every_move_lowers_the_loss_and_the_placement_converges(entries, working, protection):
    roles, residuals = (
        dict.fromkeys(entries, Role.WORKING),
        {W: ResidualCapacity(working * 1e6), P: ResidualCapacity(protection * 1e6)},
    )
    losses = []
    for _ in range(20):
        now = Placement(
            [Demand(n, mbit * 1e6, rank, PATHS, roles[n]) for n, (mbit, rank) in entries.items()],
            residuals,
        )
        losses.append(now.loss())
        if not (moves := now.moves()):
            break
        roles |= {name: roles[name].other for name in moves}
    assert not moves
    assert losses == sorted(set(losses), reverse=True)


def test_many_services_shed_just_enough_of_the_least_critical():
    many = {f"s{i}": (1, i % 2) for i in range(128)}
    moved = placement(many, 100, 1000).moves()
    assert (len(moved), {many[name][1] for name in moved}) == (28, {0})
