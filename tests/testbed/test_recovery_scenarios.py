"""OSPF and MPLS recovery in files and in `simulate`."""

import json

import pytest

import testbed
from testbed.results.plan import make_plan
from tests.support import SCENARIOS, cli, event, ring, service, switches


def test_micro_loop_loses_what_the_convergence_papers_chronology_says():
    services = testbed.simulate(SCENARIOS / "micro-loop.yaml").services
    assert [each.delivered for each in services.values()] == pytest.approx(
        [0.59, 0.73, 0.59, 0.59], abs=0.005
    )
    times = services["from-R3"].loss_times
    assert (times.black_hole_s, times.loop_s, times.total_s, times.longest_s) == pytest.approx(
        (6.8, 1.7, 8.5, 8.5), abs=0.01
    )
    packets_a_second = 2e6 / 8 / 1400
    assert services["from-R3"].ttl_expired_packets == pytest.approx(1.4 * packets_a_second, abs=3)
    assert services["from-R2"].ttl_expired_packets == services["from-R2"].loss_times.loop_s == 0


def test_the_bundled_comparison_orders_the_kinds_of_recovery_and_charts_their_gaps(tmp_path):
    comparison = json.loads(cli("compare", "recovery", "--json", "--out", tmp_path).stdout)
    gaps_ms = {entry["scheme"]: entry["longest_gap_ms"] for entry in comparison["schemes"]}
    assert gaps_ms["fast-reroute"] < gaps_ms["path-protection"] < gaps_ms["linear-protection"] < 50
    assert 50 < gaps_ms["restoration"] < gaps_ms["ospf:preset=tuned"] < 2000
    assert gaps_ms["ospf:preset=untuned"] > 7000
    assert (tmp_path / "report.html").read_text().count('<rect class="role0"') >= 6


def risky():
    network = ring()
    network["links"][1]["risks"] = network["links"][2]["risks"] = ["mast"]
    return network


@pytest.mark.parametrize("scheme", ["fast-reroute", "path-protection", "restoration", "ospf"])
@pytest.mark.parametrize("what", [{"link": "hop"}, {"node": "ridge"}, {"risk": "mast"}], ids=str)
def test_each_recovers_from_each_kind_of_failure_and_returns(scenario, scheme, what):
    events = [{"at": "1s", "state": "down", **what}, {"at": "40s", "state": "up", **what}]
    loaded = scenario(network=risky(), scheme=scheme, events=events, duration="120s")
    data = testbed.simulate(loaded).services["data"]
    first, *later = data.outages
    assert (first.t, first.gap_ms < (30e3 if scheme == "ospf" else 100)) == (1, True)
    assert scheme == "ospf" or not later  # its routers may loop while they converge
    assert data.switches >= 2


@pytest.mark.parametrize("scheme", ["ospf", "ecmp", "fast-reroute", "restoration", "backup-nophy"])
def test_costing_a_link_out_takes_traffic_off_it_and_black_holes_nothing(scenario, scheme):
    events = [event(1, cost="out"), event(40, state="cut")]
    results = testbed.simulate(scenario(scheme=scheme, events=events, duration="45s"))
    data = results.services["data"]
    assert data.lost_packets == pytest.approx(data.ttl_expired_packets or 0, abs=1)
    assert (data.delivered > 0.95, results.links["hop"].air_losses["hill"]) == (True, 0)


def test_a_scheme_that_ignores_costs_says_so(scenario):
    assert "`cost` events do nothing" in scenario(events=[event(1, cost="out")]).notes[0]


@pytest.mark.parametrize("follow", [False, True])
def test_ospf_leaves_a_faded_link_only_if_costs_follow_capacity(scenario, follow):
    scheme = {"name": "ospf", "preset": "tuned", "follow_capacity": follow}
    results = testbed.simulate(scenario(scheme=scheme, events=[event(1, capacity="5Mbit")]))
    assert bool(switches(results)) == follow


def test_a_report_takes_the_links_delay_to_reach_the_head_end(scenario):
    network = ring()
    network["links"][0]["delay"] = "40ms"
    loaded = scenario(network=network, scheme="path-protection", events=[event(1, state="down")])
    (switch,) = (each for each in testbed.simulate(loaded).events if each.kind == "switch")
    assert switch.t == pytest.approx(1.0425, abs=0.001)


def test_plan_lists_what_cannot_be_protected_and_sizes_each_domain(scenario):
    network = ring()
    network["nodes"].append("spur")
    network["links"].append({"between": ["east", "spur"], "capacity": "1Gbit"})
    scheme = {"name": "fast-reroute", "core": network["nodes"][:-1]}
    plan = make_plan(scenario(network=network, traffic=[service() | {"to": "spur"}], scheme=scheme))
    assert set(plan.notes) == {
        "no bypass goes round the node east, for data",
        "no bypass goes round the link east-spur, for data",
    }
    assert plan.metrics["backbone_only_primary_tunnels"] == 20
    assert plan.metrics["separate_primary_tunnels"] == 22
    assert plan.metrics["edge_to_edge_rerouting_needs_mbit"] == 50


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"events": [{"at": "1s", "risk": "mats", "state": "cut"}]}, "did you mean 'mast'"),
        ({"events": [{"at": "1s", "node": "hil", "state": "cut"}]}, "did you mean 'hill'"),
        ({"events": [event(1, node="hill", state="cut")]}, "one of `link`, `node` and `risk`"),
        ({"events": [event(1, cost="out", **{"from": "hill"})]}, "not for its `cost`"),
        ({"scheme": {"name": "ospf", "timers": {"dead": "15s"}}}, "twice `hello`"),
        ({"scheme": {"name": "ospf", "bfd": {"interval": "3ms"}}}, "from 10ms"),
        ({"scheme": {"name": "ecmp", "converge_after": {"hil": "1s"}}}, "did you mean 'hill'"),
        ({"scheme": {"name": "fast-reroute", "core": ["hil"]}}, "did you mean 'hill'"),
        ({"scheme": "ospf", "traffic": [service(vlan=7)]}, "routes IP"),
    ],
)
def test_bad_input_names_its_place(scenario, content, message):
    with pytest.raises(testbed.BadInput, match=rf"test.yaml:\d+.*{message}"):
        scenario(network=risky(), **content)


def switch_times_ms(loaded):
    return [1e3 * (e.t - 1) for e in testbed.simulate(loaded).events if e.kind == "switch"]


@pytest.mark.parametrize(
    ("scheme", "expected_ms"),
    [
        ({"name": "path-protection"}, 0),
        ({"name": "path-protection", "ais_delay": "300ms"}, 300),
        ({"name": "restoration"}, 2 * (2 * 10 + 7)),
        ({"name": "restoration", "ais_delay": "3s", "computation": "400ms"}, 3400 + 54),
    ],
    ids=str,
)
def test_signalling_costs_and_link_delays_add_up(scenario, scheme, expected_ms):
    network = ring()
    network["links"][3]["delay"] = "7ms"
    loaded = scenario(network=network, scheme=scheme, events=[event(1, state="down")])
    assert switch_times_ms(loaded) == [pytest.approx(2.5 + expected_ms, abs=0.1)]


@pytest.mark.parametrize("name", ["path-protection", "restoration"])
def test_a_failure_that_is_shorter_than_the_ais_delay_moves_nothing(scenario, name):
    events = [event(t, state=state) for t, state in ((1, "down"), (1.2, "up"))]
    assert not switch_times_ms(scenario(scheme={"name": name, "ais_delay": "2s"}, events=events))


@pytest.mark.parametrize(
    ("direction", "west_ms", "east_ms"),
    [({}, 20, 5), ({"from": "hill"}, 5 + 25, 5), ({"from": "ridge"}, 20, 20 + 25)],
    ids=str,
)
def test_bfd_waits_for_the_packets_in_flight_and_for_the_far_ends_report(
    scenario, direction, west_ms, east_ms
):
    network, events = ring(), [event(1, state="cut", **direction)]
    (without_delay_ms,) = switch_times_ms(scenario(network=network, events=events))
    network["links"][0]["delay"], network["links"][2]["delay"] = "20ms", "5ms"
    delayed = testbed.simulate(scenario(network=network, events=events)).events
    assert [e.kind for e in delayed].count("switch") == 1
    added_ms = {(e.kind, e.node): 1e3 * (e.t - 1) - without_delay_ms for e in delayed}
    # The source also hears of the sink's failure by PSC, on a protection path that has no delay.
    expected_ms = west_ms, east_ms, min(west_ms, east_ms + 0.5)
    seen_ms = added_ms["bfd", "west"], added_ms["bfd", "east"], added_ms["switch", "west"]
    assert seen_ms == pytest.approx(expected_ms, abs=0.1)


def test_a_scheme_may_be_named_with_options_which_set_overrides():
    planner = testbed.load(
        "recovery",
        scheme="restoration:ais_delay=1s:computation=2s",
        overrides=["scheme.computation=3s"],
    ).planner
    assert (planner.ais_delay, planner.computation) == (1, 3)
