"""`adaptive-te` and APS mode in the simulator, the plan and the reports."""

import pytest

import testbed
from benchmarks.engineering import STORMS, random_mesh, share_avoided
from testbed.results.plan import make_plan
from tests.support import (
    acceptance_scenario,
    cli,
    event,
    protection,
    ring,
    service,
    switches,
    write_scenario,
)

TE = "adaptive-te"


@pytest.mark.parametrize("name", STORMS)
def test_it_avoids_nearly_all_avoidable_loss_in_the_shared_storms(name):
    source = acceptance_scenario(name)
    both = (testbed.load(source, scheme=each, overrides=STORMS[name]) for each in (TE, "none"))
    assert 0.95 <= share_avoided(*both) <= 1.001


@pytest.mark.parametrize("seed", [0, 4, 7, 10])
def test_it_avoids_most_avoidable_loss_on_random_meshes(scenario, seed):
    both = (scenario(**random_mesh(seed), scheme=each) for each in (TE, "none"))
    assert 0.9 <= share_avoided(*both) <= 1.001


def test_a_failure_of_one_direction_leaves_the_other_in_use(scenario):
    """The detour has room for only one of the two directions' 30 Mbit/s."""
    network = ring()
    network["links"][3] |= {"capacity": "40Mbit", "reverse_capacity": "1Mbit"}
    for failure in ({"state": "cut"}, {"capacity": "0Mbit"}):
        events = [event(1, **failure, **{"from": "hill"})]
        traffic = [service(rate="30Mbit", reverse_rate="30Mbit")]
        data = testbed.simulate(
            scenario(network=network, traffic=traffic, events=events, scheme=TE)
        ).services["data"]
        assert (data.longest_gap_ms < 15, data.reverse.lost_packets) == (True, 0)


def test_a_critical_service_that_starts_late_is_made_room_for(scenario):
    traffic = [
        service("low", "35Mbit", flows=8),
        service("top", "30Mbit", flows=8, criticality=2, start="2s", stop="4s"),
    ]
    results = testbed.simulate(
        scenario(network=ring("40Mbit", "5Mbit"), traffic=traffic, scheme=TE, duration="8s")
    )
    shares = [(round(e.t, 1), e.share) for e in results.events if e.kind == "policer" and e.t > 0]
    assert (shares[0], shares[-1]) == ((2.1, pytest.approx(0.40, abs=0.01)), (4.6, 1))
    assert results.services["top"].lost_packets == 0


def test_a_policer_passes_a_rate_and_not_a_share(scenario):
    """The rate falls by less than the controller heeds at once."""
    traffic = [service(rate="40Mbit", rates=[{"at": "1s", "rate": "38Mbit"}])]
    loaded = scenario(network=ring("20Mbit", "1kbit"), traffic=traffic, scheme=TE, duration="1.5s")
    received_mbit = testbed.simulate(loaded).services["data"].received_mbit
    assert received_mbit == pytest.approx((20 - 0.166) * 1400 / 1418, abs=0.01)
    assert "too little capacity for data" in " ".join(loaded.notes)


def test_a_matrix_passes_its_flows_and_its_split_to_every_service(scenario):
    matrix = {"pattern": "all-pairs", "rate": "1Mbit", "flows": 16, "split": "packets"}
    loaded = scenario(traffic=[], matrix=matrix, scheme="none")
    assert {(each.flows, each.splits_packets) for each in loaded.services} == {(16, True)}
    assert any(note.startswith("none ignores the `split` of") for note in loaded.notes)


def test_a_plan_has_the_lsps_of_each_direction(scenario):
    traffic = [service(rate="200Mbit", reverse_rate="10Mbit", flows=10)]
    paths = (
        make_plan(scenario(traffic=traffic, scheme=TE, network=ring("1Gbit", "1Gbit", cost=1)))
        .services["data"]
        .paths
    )
    assert [(each.role, each.nodes[0], each.mbit, each.reverse_mbit) for each in paths] == [
        ("forward-1", "west", 200, 0),
        ("reverse-1", "east", 0, 10),
    ]


def test_the_report_draws_an_lsp_that_was_set_up_later_and_tells_of_policing(tmp_path, page):
    events = [event(1, capacity="10Mbit"), event(2, "detour", capacity="10Mbit")]
    path = write_scenario(
        tmp_path, traffic=[service(rate="40Mbit", flows=64)], events=events, scheme=TE
    )
    done = cli("simulate", path, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    page.goto((tmp_path / "out/report.html").as_uri())
    assert "received, up to forward-2" in page.content()
    assert "west polices data to 48.5 % of its rate: detour has 10 Mbit/s" in page.content()


def aps(scenario, events, **options):
    scheme = protection(mode="aps", **options)
    traffic = [service(rate="50Mbit", reverse_rate="5Mbit")]
    return testbed.simulate(scenario(scheme=scheme, traffic=traffic, events=events, duration="6s"))


def states(results, node="west"):
    return [each.state for each in results.events if each.kind == "psc" and each.node == node]


@pytest.mark.parametrize("architecture", ["1:1", "1+1"])
@pytest.mark.parametrize("end", ["hill", "ridge"])
def test_a_bandwidth_below_the_threshold_raises_signal_degrade(scenario, architecture, end):
    fades = ((1, "70Mbit"), (2, "30Mbit"), (3, "140Mbit"))
    events = [event(t, capacity=mbit, **{"from": end}) for t, mbit in fades]
    results = aps(scenario, events, architecture=architecture)
    assert (states(results), states(results, "east")) == (
        ["PF:DW:L", "WTR", "N"],
        ["PF:DW:R", "WTR", "N"],
    )
    assert [int(each.t) for each in results.events if each.kind == "switch"] == [2, 4]
    assert results.delivered > 0.999


def test_traffic_is_sent_on_the_degraded_path_too(scenario):
    results = aps(scenario, [event(1, capacity="30Mbit")])
    expected = 5 * (50 - 30 * 1400 / 1418) * 1e6 / 8 / 1400
    assert results.links["hop"].queue_drops["hill"] == pytest.approx(expected, rel=0.05)


def test_a_degrade_of_both_paths_switches_nothing_but_a_failure_does(scenario):
    events = [
        event(1, "detour", capacity="100Mbit"),
        event(2, capacity="60Mbit"),
        event(3, state="cut"),
    ]
    results = aps(scenario, events)
    assert (states(results), switches(results)) == (["UA:DP:L", "PF:W:L"], [("data", "protection")])


def test_hold_off_and_the_threshold_apply_to_a_degrade(scenario):
    events = [
        event(1, capacity="100Mbit"),
        event(1.4, capacity="140Mbit"),
        event(3, capacity="100Mbit"),
    ]
    results = aps(scenario, events, hold_off="500ms", degrade_below="80%")
    (switch,) = (each for each in results.events if each.kind == "switch")
    assert (round(switch.t, 1), switch.reason) == (3.5, "signal-degrade")


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (protection(mode="aps", architecture="1:N"), "APS mode has only 1:1 and 1\\+1"),
        (protection(mode="psc", balancer="signal-degrade"), "only APS mode has signal degrade"),
        (protection(degrade_below="30%"), "needs `mode: aps`"),
        ({"name": "ospf", "follow_capacity": True, "damped_metrics": True}, "choose either"),
        ({"name": "ecmp", "damped_metrics": {"report": 3}}, "did you mean 'reports'"),
        ({"name": TE, "lsps": 9}, "8"),
    ],
)
def test_bad_options_name_their_place(scenario, scheme, message):
    with pytest.raises(testbed.BadInput, match=rf"test.yaml:\d+.*{message}"):
        scenario(scheme=scheme)
