from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.balancers.placement import EXACT_UP_TO, MOVE_MARGIN, Demand, Placement, Room
from routing.forwarding import Role
from topologies.network import Hop

W, P = Hop("w", "a", "b"), Hop("p", "a", "b")
PATHS = {Role.WORKING: (W,), Role.PROTECTION: (P,)}


def load(**mbit_by_class):
    return tuple(mbit_by_class.get(f"c{i}", 0) * 1e6 for i in range(7))


def placement(services, working, protection, role=Role.WORKING, helping=False):
    demands = [
        Demand(name, mbit * 1e6, rank, PATHS, role) for name, (mbit, rank) in services.items()
    ]
    rooms = [each if isinstance(each, Room) else Room(each * 1e6) for each in (working, protection)]
    return Placement(demands, dict(zip((W, P), rooms, strict=True)), helping)


THESIS = {"video": (50, 1), "data": (30, 0)}


@pytest.mark.parametrize(
    ("services", "working", "protection", "moved"),
    [
        (THESIS, 140, 1000, set()),
        (THESIS, 70, 1000, {"data"}),
        (THESIS, 40, 1000, {"video"}),  # which is enough, where the thesis moves both
        (THESIS, 29, 1000, {"video", "data"}),
        (THESIS, 70, 10, set()),  # nothing onto a path that is worse
        ({"a": (10, 0), "b": (25, 0), "c": (40, 0)}, 55, 1000, {"b"}),  # the least that fits
        ({"a": (20, 0), "b": (20, 0)}, 30, 1000, {"b"}),  # the last listed
        ({"small": (20, 1), "large": (60, 0)}, 70, 25, {"small"}),  # making way for one that cannot
        ({"top": (40, 2), "low": (40, 0)}, 20, 45, {"top"}),  # the most critical gets the room
    ],
)
def test_what_moves(services, working, protection, moved):
    assert placement(services, working, protection).moves() == moved


def test_only_the_head_end_whose_loss_it_is_moves_until_it_is_time_to_help():
    ours, theirs = {"ours": (30, 0)}, load(c0=30)
    assert placement(ours, Room(50e6, ahead_bps=theirs), 100).moves() == {"ours"}
    assert placement(ours, Room(50e6, behind_bps=theirs), 100).moves() == set()
    assert placement(ours, Room(50e6, behind_bps=theirs), 100, helping=True).moves() == {"ours"}


def test_a_newcomer_does_not_push_its_equals_off_the_other_path():
    assert placement({"ours": (30, 0)}, 20, Room(40e6, behind_bps=load(c0=30))).moves() == set()


def test_services_return_most_critical_first_while_there_is_room():
    back = placement({"low": (30, 0), "top": (50, 1), "tiny": (5, 0)}, 70, 1000, Role.PROTECTION)
    assert list(back.fit_back()) == ["top", "tiny"]


def services(most):
    entries = st.lists(st.tuples(st.integers(1, 50), st.integers(0, 2)), min_size=1, max_size=most)
    return entries.map(lambda each: {f"s{i}": entry for i, entry in enumerate(each)})


@given(services(EXACT_UP_TO), st.integers(0, 200), st.integers(0, 200))
def test_if_any_placement_fits_the_chosen_one_does(demands, working, protection):
    def fits(moved):
        away = sum(mbit for name, (mbit, _) in demands.items() if name in moved)
        return (
            sum(mbit for mbit, _ in demands.values()) - away <= working
            and away * MOVE_MARGIN <= protection
        )

    ways = (
        {name for name, go in zip(demands, way, strict=True) if go}
        for way in product((0, 1), repeat=len(demands))
    )
    assert fits(placement(demands, working, protection).moves()) == any(map(fits, ways))


@given(services(40), st.integers(0, 1000), st.integers(0, 1000))
def test_a_move_always_loses_less_and_the_moving_comes_to_an_end(entries, working, protection):
    roles, rooms = (
        dict.fromkeys(entries, Role.WORKING),
        {W: Room(working * 1e6), P: Room(protection * 1e6)},
    )
    losses = []
    for _ in range(20):
        now = Placement(
            [Demand(n, mbit * 1e6, rank, PATHS, roles[n]) for n, (mbit, rank) in entries.items()],
            rooms,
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
