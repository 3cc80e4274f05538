import json
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.simulator.fluid import Flow, Fluid
from tests.support import (
    AS_NOBODY,
    RAINFADE,
    SCENARIOS,
    cli,
    event,
    on_a_fair_run,
    play,
    protection,
    ring,
    service,
    shared,
    switches,
    write_scenario,
)
from tests.testbed.test_acceptance import allowed_by_arithmetic, shows_the_patterns

FRAME = 1418 / 1400


def solved(flows, offered, rooms):
    fluid = Fluid(flows, np.zeros(len(rooms)), np.zeros(len(rooms)))
    fluid.offered_bps[:], fluid.capacity_bps[:] = (
        np.multiply(offered, 1e6),
        np.multiply(rooms, 1e6),
    )
    fluid.solve()
    fluid.advance(1)
    return fluid


def test_a_bottleneck_is_shared_in_proportion_and_what_it_drops_loads_nothing_after_it():
    fluid = solved([Flow([0, 1], 0), Flow([0], 0), Flow([1], 0)], [60, 30, 40], [45, 70])
    assert list(fluid.delivered_bits / 1e6) == pytest.approx([30, 15, 40])


def test_a_higher_class_is_served_first():
    fluid = solved([Flow([0], 1), Flow([0], 0), Flow([0], 2)], [30, 30, 30], [45])
    assert list(fluid.delivered_bits / 1e6) == pytest.approx([15, 30, 0])


def test_flows_that_limit_each_other_round_a_ring_reach_their_fixed_point():
    """Each hop passes p = 1 / (1 + p), which is the golden ratio's 0.618."""
    fluid = solved([Flow([i, (i + 1) % 3], 0) for i in range(3)], [1] * 3, [1] * 3)
    assert list(fluid.delivered_bits / 1e6) == pytest.approx([0.618034**2] * 3, rel=1e-4)


paths = st.lists(st.integers(0, 4), min_size=1, max_size=4, unique=True)


@given(
    st.lists(st.tuples(paths, st.integers(0, 2), st.integers(0, 100)), min_size=1, max_size=8),
    st.lists(st.integers(0, 100), min_size=5, max_size=5),
)
def test_no_hop_exceeds_its_capacity_and_every_bit_is_delivered_or_dropped(flows, rooms):
    offered = [mbit for *_, mbit in flows]
    fluid = solved([Flow(dlinks, rank) for dlinks, rank, _ in flows], offered, rooms)
    assert all(fluid.carried_bits <= np.multiply(rooms, 1e6) + 10)
    assert fluid.delivered_bits.sum() + fluid.dropped_bits.sum() == pytest.approx(
        sum(offered) * 1e6, rel=1e-4, abs=100
    )


def test_a_queue_absorbs_its_size_and_sets_the_delay(scenario):
    events = [event(1, capacity="5Mbit"), event(3, capacity="140Mbit")]
    data = testbed.simulate(scenario(scheme="none", events=events, duration="4s")).services["data"]
    assert data.lost_packets == pytest.approx(
        ((10e6 * FRAME - 5e6) * 2 - 256_000 * 8) / 8 / 1418, abs=1
    )
    assert data.longest_delay_ms == pytest.approx(256_000 * 8 / 5e3)


def test_a_cut_costs_the_detection_time(scenario):
    scheme = protection(bfd={"interval": "100ms"})
    data = testbed.simulate(scenario(scheme=scheme, events=[event(1, state="cut")])).services[
        "data"
    ]
    (outage,) = data.outages
    assert (outage.t, 200 < outage.gap_ms < 300, data.lost_packets) == (
        1,
        True,
        pytest.approx(outage.lost_packets, abs=1),
    )


def test_delay_and_loss_are_simulated(scenario):
    data = testbed.simulate(
        scenario(network=ring(delay="7ms", loss="10%"), scheme="none")
    ).services["data"]
    assert (data.delivered, data.mean_delay_ms) == pytest.approx((0.9, 7), rel=1e-3)


@pytest.mark.parametrize("balancer", ["queue-growth", "queue-threshold", "measured", "predictive"])
def test_every_balancer_shows_the_thesiss_patterns(balancer):
    shows_the_patterns(
        testbed.simulate(
            testbed.load(SCENARIOS / "radio-hop.yaml", overrides=[f"scheme.balancer={balancer}"])
        )
    )


def test_the_unprotected_storm_delivers_what_its_levels_allow():
    results = testbed.simulate(testbed.load(shared("scenarios/apennine-storm.yaml"), scheme="none"))
    assert results.delivered == pytest.approx(allowed_by_arithmetic(), abs=0.005)


@pytest.mark.parametrize("architecture", ["1:1", "1+1", "1:N"])
def test_every_architecture_protects_across_parallel_links(scenario, architecture):
    links = [
        {"between": ["west", "east"], "capacity": "100Mbit", "name": name}
        for name in ("hop", "twin")
    ]
    events = [event(1, state="down"), event(2, state="up")]
    loaded = scenario(
        network={"nodes": ["west", "east"], "links": links},
        scheme=protection(architecture=architecture),
        events=events,
    )
    results = testbed.simulate(loaded)
    assert switches(results) == [("data", "protection"), ("data", "working")]
    assert 0.99 < results.delivered < 1


def heads_on_one_dlink(scenario, detours, events, shared_detour="1Gbit"):
    """Each head end sends 10 Mbit/s over `hop`, and has its own link to a shared detour."""
    heads = [f"h{i}" for i in range(len(detours))]
    links = [{"between": ["hill", "east"], "capacity": "200Mbit", "name": "hop"}]
    links += [{"between": ["valley", "east"], "capacity": shared_detour, "cost": 9}]
    links += [{"between": [head, "hill"], "capacity": "1Gbit"} for head in heads]
    links += [
        {"between": [head, "valley"], "capacity": f"{mbit}Mbit"}
        for head, mbit in zip(heads, detours, strict=True)
    ]
    traffic = [
        service(head, criticality=1 + i % 2) | {"from": head} for i, head in enumerate(heads)
    ]
    network = {"nodes": [*heads, "hill", "valley", "east"], "links": links}
    return testbed.simulate(
        scenario(network=network, traffic=traffic, events=events, duration="20s")
    )


def test_of_six_head_ends_just_enough_leave_and_all_return(scenario):
    results = heads_on_one_dlink(
        scenario, [100] * 6, [event(1, capacity="45Mbit"), event(8, capacity="200Mbit")]
    )
    assert sorted(switches(results)) == [
        (head, path) for head in ("h2", "h4") for path in ("protection", "working")
    ]
    assert results.delivered == 1


@given(
    st.lists(st.sampled_from([2, 100]), min_size=2, max_size=6),
    st.integers(5, 70),
    st.integers(5, 70),
)
def test_head_ends_that_share_both_paths_come_to_rest(scenario, detours, dlink_mbit, detour_mbit):
    results = heads_on_one_dlink(
        scenario, detours, [event(1, capacity=f"{dlink_mbit}Mbit")], f"{detour_mbit}Mbit"
    )
    assert [each for each in results.events if each.kind == "switch" and each.t > 10] == []


def test_scale_shrinks_every_rate_and_changes_no_share(scenario):
    whole, tenth = (
        testbed.simulate(scenario(scheme="none", events=[event(1, capacity="4Mbit")], scale=each))
        for each in (1, 0.1)
    )
    assert tenth.delivered == pytest.approx(whole.delivered, abs=0.002)
    assert (tenth.scale, tenth.links["hop"].mbit, tenth.events[0].mbit) == (0.1, 14, 0.4)


def test_without_root_it_writes_the_same_folder_marked_simulated(tmp_path):
    out = tmp_path / "out"
    command = [*AS_NOBODY, RAINFADE, "simulate", "fading-hop", "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert (done.returncode, "These figures are simulated" in done.stdout) == (0, True)
    assert {path.name for path in out.iterdir()} == {
        "results.json",
        "timeseries.csv",
        "report.html",
        "scenario.yaml",
    }
    assert json.loads((out / "results.json").read_text())["mode"] == "simulated"
    report = (out / "report.html").read_text()
    assert ("are simulated" in report, "real packets" in report) == (True, False)


def test_plan_gives_paths_margins_and_availability_as_written_whatever_the_scale():
    plan = json.loads(
        cli("plan", SCENARIOS / "rain-cell.yaml", "--scheme", "linear-protection", "--json").stdout
    )
    assert [
        (path["nodes"], path["role"], path["mbit"]) for path in plan["services"]["trunk"]["paths"]
    ] == [
        (["a", "b"], "working", 400),
        (["a", "e", "d", "c", "b"], "protection", 400),
    ]
    long = plan["links"]["long"]
    assert [(mode["mbit"], mode["fade_margin_db"]) for mode in long["modes"]] == [
        (10, 48.8),
        (100, 32.8),
        (1000, 19.8),
    ]
    low, middle, high = (mode["availability_percent"] for mode in long["modes"])
    assert 99.99 > low > middle > high > 99  # 0.01 % of the year, this hop fades by 52 dB
    assert "19.8 dB" in cli("plan", SCENARIOS / "rain-cell.yaml", "--scheme", "none").stdout


@pytest.mark.root
def test_the_simulator_and_the_lab_agree_on_a_rain_cell(rainfade):
    options = {"scheme": "none", "overrides": ["weather.speed=150", "duration=6s"]}
    simulated = testbed.simulate(testbed.load(SCENARIOS / "rain-cell.yaml", **options))

    def check(live):
        assert live.delivered == pytest.approx(simulated.delivered, abs=0.02)
        assert live.delivered < 0.8

    on_a_fair_run(
        lambda: play(rainfade(SCENARIOS / "rain-cell.yaml", **options)),
        check,
    )


@pytest.mark.parametrize("scheme", ["ideal", "restoration"])
def test_a_path_names_its_links_where_they_are_parallel(tmp_path, scheme):
    links = [
        {"between": ["west", "hill"], "capacity": "1Gbit", "name": "hop"},
        {"between": ["hill", "west"], "capacity": "50Mbit", "name": "spare"},
        {"between": ["hill", "east"], "capacity": "1Gbit"},
    ]
    network = {"nodes": ["west", "hill", "east"], "links": links}
    path = write_scenario(tmp_path, network=network, scheme=scheme, events=[event(1, state="cut")])
    for command in ("check", "plan"):
        assert "west > [hop] > hill > east" in cli(command, path).stdout
    (switch,) = (each for each in testbed.simulate(path).events if each.kind == "switch")
    assert switch.cause.endswith("now west > [spare] > hill > east")
