import pytest

from tests.support import (
    event,
    on_a_fair_run,
    play,
    protection,
    ring,
    service,
    switches,
)

pytestmark = pytest.mark.root

TWO = [service("video", "50Mbit", criticality=2), service("data", "30Mbit")]


def test_queue_threshold_sheds_the_least_critical_and_no_more(lab_of):
    def run():
        scheme = protection(balancer="queue-threshold")
        return play(
            lab_of(
                traffic=TWO, scheme=scheme, events=[event(0.5, capacity="55Mbit")], duration="1.5s"
            )
        )

    def check(results):
        assert switches(results) == [("data", "protection")]

    on_a_fair_run(run, check)


def test_queue_growth_works_at_the_head_ends_own_port_and_sheds_the_last_listed_of_equals(lab_of):
    def run():
        traffic = [service(name, "30Mbit") for name in ("first", "second")]
        events = [event(0.5, "west-hill", capacity="35Mbit")]
        return play(
            lab_of(
                traffic=traffic,
                scheme=protection(balancer="queue-growth"),
                events=events,
                duration="1.5s",
            )
        )

    def check(results):
        assert switches(results) == [("second", "protection")]

    on_a_fair_run(run, check)


@pytest.mark.parametrize("balancer", ["queue-growth", "measured"])
def test_a_flapping_link_does_not_bounce_traffic(lab_of, balancer):
    """The fades are so deep that no service fits them, even if a stalled sender slows it."""
    events = [event(0.5 + i / 10, capacity=("4Mbit", "140Mbit")[i % 2]) for i in range(40)]
    scheme = protection(balancer=balancer, wait_to_restore="0s")

    def check(results):
        assert [each.switches for each in results.services.values()] == [2, 2]

    on_a_fair_run(
        lambda: play(lab_of(traffic=TWO, scheme=scheme, events=events, duration="7s")),
        check,
    )


def test_under_shortage_the_most_critical_is_served_and_nothing_moves_to_a_worse_path(lab_of):
    lab = lab_of(
        network=ring(detour="1Mbit"),
        traffic=TWO,
        events=[event(0.5, capacity="55Mbit")],
        duration="2s",
    )

    def check(results):
        assert (switches(results), results.services["video"].lost_packets) == ([], 0)
        assert results.services["data"].delivered < 0.8

    on_a_fair_run(
        lambda: play(lab),
        check,
    )


def two_head_ends(lab_of, north_detour):
    """north and west both send over `hop`, and each has a detour of its own."""
    network = ring()
    network["nodes"].append("north")
    network["links"] += [
        {"between": ["north", "hill"], "capacity": "1Gbit"},
        {"between": ["north", "east"], "capacity": north_detour, "cost": 10},
    ]
    traffic = [
        service("senior", "30Mbit", criticality=2),
        service("junior", "30Mbit") | {"from": "north"},
    ]
    return play(
        lab_of(
            network=network, traffic=traffic, events=[event(0.5, capacity="35Mbit")], duration="3s"
        )
    )


def test_of_two_head_ends_only_the_less_critical_leaves_and_nothing_is_lost(lab_of):
    def check(results):
        assert (switches(results), results.delivered) == ([("junior", "protection")], 1)

    on_a_fair_run(
        lambda: two_head_ends(lab_of, north_detour="1Gbit"),
        check,
    )


def test_a_head_end_yields_to_one_that_has_no_usable_protection_path(lab_of):
    def check(results):
        assert switches(results) == [("senior", "protection")]
        assert results.services["senior"].lost_packets == 0

    on_a_fair_run(
        lambda: two_head_ends(lab_of, north_detour="1Mbit"),
        check,
    )


@pytest.mark.parametrize(("balancer", "in_time"), [("predictive", True), ("measured", False)])
def test_only_predictive_leaves_before_a_falling_signal_is_gone(
    lab_of, tmp_path, balancer, in_time
):
    levels = [-50, -50, -56, -62, -68, -74, -80]
    rows = "".join(f"2022-08-19T04:{i:02}:00Z,{level}\n" for i, level in enumerate(levels))
    (tmp_path / "levels.csv").write_text("time,rsl\n" + rows)
    network = ring(hop=None, radio={"modem": "fixed"})
    lab = lab_of(
        network=network,
        modems={"fixed": [{"threshold": "-70dBm", "capacity": "100Mbit"}]},
        weather={"speed": 120, "measured": {"file": "levels.csv", "columns": {"hop": "rsl"}}},
        scheme=protection(balancer=balancer),
    )
    results = play(lab)
    (switch,) = (each for each in results.events if each.kind == "switch")
    assert (switch.t < 2.5, "is heading for" in switch.cause) == (in_time, in_time)
    assert results.delivered == 1 or not in_time
