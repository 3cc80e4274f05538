"""Failures of both paths of a triangle, which the simulator and the lab must answer alike."""

import re

import pytest
import yaml

import testbed
from agents.protection import COMMANDS
from testbed.simulator.simulation import Simulation
from tests.support import event, on_a_fair_run, play, protection, switches, until, write_scenario

TRIANGLE = {
    "network": {
        "nodes": ["a", "m", "z"],
        "links": [
            {"name": name, "between": list(ends), "capacity": "100Mbit"}
            for name, ends in (("w", "az"), ("p", "am"), ("p2", "mz"))
        ],
    },
    "traffic": [{"name": "s", "from": "a", "to": "z", "rate": "2Mbit"}],
}


@pytest.fixture(params=["simulated", pytest.param("live", marks=pytest.mark.root)])
def check_triangle(request, tmp_path):
    def check_triangle(check, **content):
        path = write_scenario(tmp_path, **TRIANGLE, **content)

        def run():
            with testbed.Lab(path) as lab:
                return play(lab)

        return (
            on_a_fair_run(run, check) if request.param == "live" else check(testbed.simulate(path))
        )

    return check_triangle


def outage(link, start_s, end_s, **more):
    return [event(start_s, link, state="cut", **more), event(end_s, link, state="up")]


def alarms(results):
    return [(each.node, each.state) for each in results.events if each.kind == "alarm"]


@pytest.mark.parametrize("one_way", [{}, {"from": "m"}], ids=["both ways", "one way"])
def test_a_stale_request_neither_moves_the_service_nor_raises_an_alarm(check_triangle, one_way):
    def check(results):
        assert switches(results) == [("s", "protection"), ("s", "working")]
        assert alarms(results) == []
        states = {each.node: each.state for each in results.events if each.kind == "psc"}
        assert states == {"a": "N", "z": "N"}

    check_triangle(
        check,
        scheme=protection(revertive=False),
        events=[*outage("w", 0.5, 1.5), *outage("p", 1, 3, **one_way)],
        duration="4.3s",
    )


def test_with_working_dead_a_glitch_on_protection_costs_only_its_own_length(check_triangle):
    def check(results):
        assert (switches(results), alarms(results)) == ([("s", "protection")], [])
        (glitch,) = (each for each in results.services["s"].outages if each.t > 0.9)
        assert glitch.gap_ms == pytest.approx(30, abs=15)  # packets are 6 ms apart

    check_triangle(
        check,
        scheme=protection(hold_off="500ms"),
        events=[event(0.1, "w", state="cut"), *outage("p", 1, 1.03)],
        duration="2.3s",
    )


def test_with_both_paths_dead_the_service_moves_once_working_is_repaired(check_triangle):
    def check(results):
        moves = [each for each in results.events if each.kind == "switch"]
        assert [each.path for each in moves] == ["protection", "working"]
        assert 1.5 < moves[1].t < 2.6
        assert alarms(results) == []

    check_triangle(
        check,
        scheme=protection(hold_off="200ms", revertive=False),
        events=[*outage("w", 0.1, 1.5), event(0.6, "p", state="cut")],
        duration="2.8s",
    )


def advised_bfd(scenario, hold_off):
    (note,) = scenario(**TRIANGLE, scheme=protection(hold_off=hold_off)).notes
    return yaml.safe_load(re.search(r"replace it with bfd: (.*)", note)[1])


def test_the_timers_that_check_advises_ride_out_a_glitch_but_not_a_cut(check_triangle, scenario):
    def check(results):
        (switch,) = (each for each in results.events if each.kind == "switch")
        assert switch.t == pytest.approx(1.5, abs=0.05)

    check_triangle(
        check,
        scheme=protection(bfd=advised_bfd(scenario, "500ms")),
        events=[*outage("w", 0.1, 0.13), *outage("w", 0.3, 0.78), event(1, "w", state="cut")],
        duration="1.8s",
    )


@pytest.mark.parametrize(
    ("hold_off", "limit"),
    [
        ("500ms", "cannot be relied on to ride out any failure"),
        ("1s", "cannot be relied on to ride out any failure"),
        ("2.5s", "only failures shorter than 1.5 s"),
        ("10s", "only failures shorter than 9 s"),
    ],
)
def test_check_says_what_a_hold_off_can_ride_out(scenario, hold_off, limit):
    held = scenario(**TRIANGLE, scheme=protection(hold_off=hold_off))
    assert limit in held.notes[0]
    advised = scenario(**TRIANGLE, scheme=protection(bfd=advised_bfd(scenario, hold_off)))
    before, after = (each.planned.protection_groups["s"] for each in (held, advised))
    assert before.hold_off_s < after.bfd.detection_s < 1.02 * before.hold_off_s
    assert not advised.notes


@pytest.mark.parametrize(("balancer", "moves"), [("measured", 1), ("queue-growth", 2)])
def test_only_a_balancer_that_suppresses_bfd_returns_to_a_failed_working_path(
    scenario, balancer, moves
):
    """Under such a balancer, a working path without BFD may well be carrying traffic."""
    loaded = scenario(
        **TRIANGLE,
        scheme=protection(balancer=balancer, hold_off="500ms"),
        events=[event(0.1, "w", state="cut"), event(1, "p", state="cut")],
        duration="2s",
    )
    assert testbed.simulate(loaded).services["s"].switches == moves


@pytest.mark.parametrize("architecture", ["1:1", "1+1"])
def test_a_simulated_forced_switch_ends_when_the_protection_path_fails(scenario, architecture):
    scheme, cut = protection(architecture=architecture), event(1, "p", state="cut")
    simulation = Simulation(scenario(**TRIANGLE, scheme=scheme, events=[cut], duration="4s"))

    def operate(command):
        simulation.world.agents["a"].ends["s"].operate(COMMANDS[command])

    for at_s, command in ((0.5, "force"), (2, "clear")):
        simulation.world.scheduler.timer(lambda c=command: operate(c)).set(at_s)
    results = simulation.run().results
    assert (switches(results), alarms(results)) == ([("s", "protection"), ("s", "working")], [])
    assert results.services["s"].longest_gap_ms < 20


@pytest.mark.root
def test_a_forced_switch_ends_when_the_protection_path_fails(lab_of):
    lab = lab_of(**TRIANGLE)

    def ends():
        return [(end.path, end.alarms) for end in lab.show().services["s"].ends.values()]

    ping = ["ping", "-c1", "-W0.3", lab.show().services["s"].dst_address]
    lab.protect("s", "force")
    until(lambda: ends() == [("protection", [])] * 2)
    lab.link("p", state="cut")
    until(lambda: ends() == [("working", [])] * 2)
    assert lab.exec("a", ping, host=True).returncode == 0
    with pytest.raises(testbed.BadInput, match="signal fail on the protection path outranks it"):
        lab.protect("s", "force")
    lab.protect("s", "clear")
    assert ends() == [("working", [])] * 2
    assert lab.exec("a", ping, host=True).returncode == 0
