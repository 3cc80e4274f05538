"""The controller of `adaptive-te`, fed with notifications and judged by its states."""

import pickle
import random
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routing.commodities import Commodities
from routing.engineering.placements import Allotment, streams_of
from routing.engineering.scheme import AdaptiveTe
from routing.engineering.steps import plan_steps
from routing.forwarding import BfdTimers, ForwardingState
from routing.notifications import (
    CapacityNotification,
    CostNotification,
    FaultNotification,
    LevelNotification,
    RateNotification,
)
from routing.path_model import Problem
from routing.path_program import PathProgram
from routing.paths import PathFinder
from routing.updates import FibUpdatePlanner
from routing.walk import delivery_faults, walk
from tests.routing.networks import drawn, network_of, networks, spelled
from topologies.modems import BUNDLED
from topologies.network import DirectedLink
from traffic.senders import IPERF3_TCP
from traffic.services import Service

TRIANGLE = drawn("ab ac cb")
AB = DirectedLink("ab", "a", "b")
OAM_BPS = BfdTimers().cc_bps
FRAME = 1418 / 1400


def sending(name, mbit, ends="ab", **more):
    """`mbit` counts frames, so that the tests can do their sums in the links' own units."""
    return Service(name, *ends, mbit * 1e6 / FRAME, **{"flows": 64} | more)


class Driver:
    def __init__(self, network, services, **options):
        planned = AdaptiveTe(**options).control(network, services)
        self.controller = pickle.loads(pickle.dumps(planned))
        self.network, self.now_s = network, 0
        self.capacity_bps = {d: bps - OAM_BPS for d, bps in network.clear_sky_bps.items()}
        self.states, self.decisions = [self.controller.state], []

    @property
    def state(self):
        return self.controller.state

    def notify(self, *notifications, wait_s=1):
        """Leaves in `states` the state before and each step since, and their `decisions`."""
        controller, self.states, self.decisions = self.controller, [self.state], []
        for each in notifications:
            controller.handle(each, self.now_s)
        due_s, self.now_s = self.now_s, self.now_s + wait_s
        while due_s is not None and due_s < self.now_s:
            self.decisions += controller.decide(due_s)
            self.states += [self.state] * (self.state is not self.states[-1])
            due_s = controller.deadline_s
        return self

    def fade(self, wait_s=1, **mbit):
        """Leaves each link this much for traffic, in both directions."""
        links = self.network.links
        new = {d: each * 1e6 for link, each in mbit.items() for d in links[link].directed_links}
        self.capacity_bps |= new
        changes = (CapacityNotification(d, bps and bps + OAM_BPS) for d, bps in new.items())
        return self.notify(*changes, wait_s=wait_s)

    def mbits(self, name="s", reverse=False):
        stream, found = self.controller.services[name].streams[reverse], Counter()
        for each in self.state.path_shares(stream):
            found[spelled(each.path)] += round(each.share * stream.frame_bps(18) / 1e6, 3)
        return +found

    def carried(self):
        return {name: self.mbits(name).total() for name in self.controller.services}

    def loads_bps(self, state):
        """Returns the load of each stream on each directed link."""
        found = {}
        for stream in (s for each in self.controller.services.values() for s in each.streams):
            loads = found[stream.id] = Counter()
            for each in state.path_shares(stream):
                loads.update(dict.fromkeys(each.path, each.share * stream.frame_bps(18)))
        return found


@settings(max_examples=60)
@given(networks(), st.randoms(use_true_random=False))
def test_the_path_program_agrees_with_a_program_over_all_links(network, chance):
    finder, program, count = PathFinder(network), None, chance.randint(1, 6)
    pairs = [tuple(chance.sample(list(network.nodes), 2)) for _ in range(count)]
    ranks = np.array([chance.randrange(3) for _ in pairs])
    for _ in range(3):  # each solution starts from the last
        mbits = np.array([chance.choice([0, 5, 20, 60]) for _ in pairs], float)
        capacities = np.array(
            [chance.choice([0, 10, 30, 100]) for _ in network.directed_links], float
        )
        program = program or PathProgram(finder, pairs, ranks, mbits * 1e6)
        rates = program.solve(Problem(capacities * 1e6, mbits * 1e6))
        ours = np.array([sum(rates.get(i, {}).values()) / 1e6 for i in range(count)])
        whole = Commodities(finder, pairs)
        for rank in range(3):
            least, most = (ours - 1e-5).clip(0) * (ranks < rank), mbits * (ranks <= rank)
            _, best = whole.max_weighted_flow(capacities, least, most, 1.0 * (ranks == rank), 0)
            assert ours[ranks == rank].sum() == pytest.approx(best[ranks == rank].sum(), abs=1e-3)


def test_a_fade_moves_only_the_flows_that_no_longer_fit():
    driver = Driver(TRIANGLE, [sending("s", 64)], headroom="0%")
    assert driver.fade(ab=70).decisions == []
    before = driver.fade(ab=50).state.connections["s"].selection.forward.buckets
    assert driver.mbits() == {"ab": 50, "acb": 14}
    after = driver.fade(ab=45.5).state.connections["s"].selection.forward.buckets
    assert sum(a != b for a, b in zip(before, after, strict=True)) == 5
    (decision,) = driver.decisions
    assert decision.why.text == "ab has 45.67 Mbit/s; now a > c > b, with 30 % of the traffic"


def test_a_service_takes_as_many_paths_as_it_needs_and_may_have():
    network = drawn("ab ac cb ad db ae eb")
    thin = dict.fromkeys(("ab", "ac", "ad", "ae"), 16)
    assert len(Driver(network, [sending("s", 64)]).fade(**thin).mbits()) == 4
    assert Driver(network, [sending("s", 64)], lsps=2).fade(**thin).carried() == {"s": 32}


def test_traffic_returns_once_the_fade_is_over_and_the_network_has_been_still():
    driver = Driver(TRIANGLE, [sending("s", 64)], headroom="0%").fade(ab=10)
    assert driver.fade(ab=70, wait_s=60).mbits() == {"ab": 10, "acb": 54}
    assert driver.fade(ab=100, wait_s=9).mbits() == {"ab": 10, "acb": 54}
    assert driver.notify(wait_s=2).mbits() == {"ab": 64}
    assert driver.controller.deadline_s is None
    staying = Driver(TRIANGLE, [sending("s", 64)], reoptimise=None).fade(ab=0)
    assert staying.fade(ab=100, wait_s=1000).mbits() == {"acb": 64}


def test_a_shortage_falls_on_the_least_critical_in_equal_shares():
    services = [sending("top", 30, criticality=2), sending("big", 60), sending("small", 20)]
    driver = Driver(TRIANGLE, services).fade(ab=40, ac=30)
    assert driver.carried() == pytest.approx({"top": 30, "big": 30, "small": 10}, abs=0.15)
    policed = {each.service: each.share for each in driver.decisions if each.kind == "policer"}
    assert policed == pytest.approx({"big": 0.5, "small": 0.5}, abs=0.005)
    assert driver.fade(ab=10, ac=10).carried() == {"top": 20, "big": 0, "small": 0}
    assert driver.fade(ab=100, ac=100).carried() == {"top": 30, "big": 60, "small": 20}


def test_doomed_traffic_takes_no_room_before_its_bottleneck():
    services = [sending("far", 80, "ac", criticality=2), sending("near", 80, "ab")]
    assert Driver(drawn("ab bc"), services).fade(bc=10).carried() == {"far": 10, "near": 80}


def test_a_single_flow_moves_whole_unless_its_packets_may_be_split():
    whole, packets = (sending("s", 64, flows=1, splits_packets=each) for each in (False, True))
    assert Driver(TRIANGLE, [whole]).fade(ab=30, ac=40).mbits() == {"acb": 40}
    assert Driver(TRIANGLE, [packets]).fade(ab=30, ac=40).carried() == {"s": 64}


def test_of_single_flows_the_smallest_that_ends_the_overload_moves():
    services = [sending(str(mbit), mbit, flows=1) for mbit in (50, 30, 5)]
    driver = Driver(TRIANGLE, services).fade(ab=70)
    assert [each.service for each in driver.decisions] == ["30"]


@pytest.mark.parametrize("flows", [3, 100, 1500, 10_000])
def test_any_number_of_flows_is_shared_in_proportion(flows):
    driver = Driver(TRIANGLE, [sending("s", 90, flows=flows)], headroom="0%").fade(ab=30.2)
    assert driver.mbits() == pytest.approx({"ab": 30, "acb": 60}, abs=0.31)


def test_each_direction_is_placed_by_itself():
    driver = Driver(TRIANGLE, [sending("s", 50, reverse_rate_bps=50e6 / FRAME)])
    driver.notify(CapacityNotification(AB, 0), FaultNotification(AB, "continuity", True))
    assert (driver.mbits(), driver.mbits(reverse=True)) == ({"acb": 50}, {"ba": 50})
    # BFD now goes down at b too, which must not divert the direction that works.
    driver.notify(FaultNotification(AB.back, "continuity", True))
    assert spelled(walk(driver.state, "s", "b", "reverse-1", failed=[AB]).path) == "ba"
    assert driver.state.connections["s"].lsps["reverse-1"].bypasses == {}
    driver.notify(FaultNotification(AB.back, "continuity", False))
    assert spelled(walk(driver.state, "s", "b", "reverse-1", failed=[AB.back]).path) == "bca"


def test_a_bypass_stays_until_the_far_end_has_said_that_it_still_receives():
    driver = Driver(TRIANGLE, [sending("s", 50)])
    driver.notify(
        FaultNotification(AB, "continuity", True), FaultNotification(AB.back, "reception", True)
    )
    assert spelled(walk(driver.state, "s", "a", "forward-1", failed=[AB]).path) == "acb"


def test_bypasses_are_renewed_around_a_failure():
    driver = Driver(drawn("ab ac cb ad de eb"), [sending("s", 50)]).fade(ac=0)
    assert spelled(walk(driver.state, "s", "a", "forward-1", failed=[AB]).path) == "adeb"
    assert driver.decisions == []


def test_a_link_that_is_costed_out_is_a_last_resort():
    driver = Driver(TRIANGLE, [sending("s", 64)], headroom="0%").notify(
        CostNotification("ab", True)
    )
    assert (driver.mbits(), spelled(driver.state.connections["s"].lsps["reverse-2"].path)) == (
        {"acb": 64},
        "bca",
    )
    assert driver.fade(ac=40).mbits() == {"acb": 40, "ab": 24}


def test_the_measured_rate_replaces_the_declared_one_and_noise_changes_nothing():
    def measured(mbit, wait_s=0.1):
        driver.notify(RateNotification({}, {"s": mbit * 1e6}), wait_s=wait_s)
        return [each.share for each in driver.decisions]

    driver = Driver(TRIANGLE, [sending("s", 32)], headroom="0%").fade(ab=32.5)
    assert [measured(mbit) for mbit in (32.3, 25, 33.6, 32)] == [[]] * 4
    assert measured(65) == [0.5]
    assert (measured(69.5, wait_s=0.4), measured(69.5, wait_s=0.2)) == ([], [35 / 64])


def test_tcp_gets_the_widest_path_and_is_never_policed():
    bulk = Service("tcp", "a", "b", sender=IPERF3_TCP)
    driver = Driver(TRIANGLE, [bulk, sending("s", 30)]).fade(ab=40)
    connection = driver.state.connections["tcp"]
    assert [spelled(each.path) for each in driver.state.path_shares(bulk)] == ["acb"]
    assert (connection.selection.forward.policers_bps, driver.carried()["s"]) == ({}, 30)


def test_predict_leaves_a_link_whose_level_is_falling_toward_a_threshold():
    radio = replace(TRIANGLE.links["ab"], modem=BUNDLED["microwave"], capacity_bps=85e6)
    network = replace(TRIANGLE, links={**TRIANGLE.links, "ab": radio})
    for predict, moves in ((True, [0, 0, 1]), (False, [0, 0, 0])):
        driver = Driver(network, [sending("s", 64)], predict=predict)
        levels = (LevelNotification(AB, dbm) for dbm in (-72, -74, -76.5))  # 16QAM ends at -78
        assert [len(driver.notify(each).decisions) for each in levels] == moves
        assert driver.mbits()["ab"] == (39 if predict else 64)
        assert driver.notify(wait_s=60).mbits() == {"ab": 64}  # the fade has not come


def random_case(seed, flows):
    chance = random.Random(seed)
    names = "abcdefgh"[: chance.randint(3, 8)]
    edges = [(names[i - 1], name) for i, name in enumerate(names)]
    edges += [chance.sample(names, 2) for _ in range(chance.randint(0, 5))]
    network = network_of([(a, b, chance.randint(1, 3)) for a, b in edges])
    services = [
        sending(f"s{i}", chance.randint(1, 60), chance.sample(names, 2), flows=chance.choice(flows))
        for i in range(chance.randint(2, 10))
    ]
    services = [
        replace(s, criticality=chance.randint(1, 3), reverse_rate_bps=chance.choice([0, 0, 2e7]))
        for s in services
    ]
    links = list(network.links)
    fades = [
        {link: chance.choice([0, 10, 25, 40, 70, 100]) for link in chance.sample(links, 2)}
        for _ in range(5)
    ]
    return network, services, fades


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_no_step_overloads_a_link_or_takes_a_label_in_use(seed):
    """The streams of one step may change in any order, so each counts with its greater load."""
    network, services, fades = random_case(seed, [1, 4, 64])
    driver, planner = Driver(network, services), FibUpdatePlanner()
    planner.plan(ForwardingState({}), driver.state)
    for mbit in fades:
        states = driver.fade(**mbit, wait_s=seed % 20 + 1).states
        for old, new in pairwise(states):
            before, after = driver.loads_bps(old), driver.loads_bps(new)
            for dlink, capacity_bps in driver.capacity_bps.items():
                peak_bps = sum(max(before[key][dlink], after[key][dlink]) for key in before)
                old_bps = sum(each[dlink] for each in before.values())
                assert peak_bps <= 1.002 * max(capacity_bps, old_bps) + 10
            made = {
                (d.dst, n) for lsp in planner.plan(old, new).made for d, n in lsp.labels.items()
            }
            assert made.isdisjoint(old.label_table)
            assert list(delivery_faults(new)) == []
        final = sum(driver.loads_bps(driver.state).values(), Counter())
        assert all(final[dlink] <= 1.0001 * bps for dlink, bps in driver.capacity_bps.items())


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_no_flow_is_policed_while_less_critical_traffic_takes_room_that_it_could_use(seed):
    network, services, fades = random_case(seed, [1, 4, 64])
    driver, finder = Driver(network, services), PathFinder(network)
    streams = [stream for each in services for stream in each.streams if stream.rate_bps]
    for mbit in fades:
        loads_bps = driver.fade(**mbit).loads_bps(driver.state)
        for stream in streams:
            above = (loads_bps[s.id] for s in streams if s.criticality >= stream.criticality)
            taken_bps, flow_bps = sum(above, Counter()), stream.frame_bps(18) / stream.flows
            connection = driver.state.connections[stream.name]
            ingress = connection.selection.ingress(not stream.is_reverse)
            for role, limit_bps in ingress.policers_bps.items():
                flows, own = ingress.buckets.count(role), connection.lsps[role].path
                # One flow leaves this LSP, and takes as much as its old LSP can spare with it.
                passing_bps = max(limit_bps - (flows - 1) * flow_bps, 0)
                wanted_bps = passing_bps + 0.01 * flow_bps
                wide = [
                    dlink
                    for dlink, bps in driver.capacity_bps.items()
                    if bps - taken_bps[dlink] + passing_bps * (dlink in own) > wanted_bps
                ]
                if wanted_bps < flow_bps and len(set(ingress.buckets)) < 8:
                    assert not finder.shortest(stream.src, stream.dst, wide), (stream.id, role)


def test_streams_that_swap_full_paths_squeeze_the_less_critical_one_meanwhile():
    streams = streams_of([sending("top", 60, flows=1, criticality=2), sending("low", 70)], 8)[::2]
    direct, detour = (0,), (2, 4)
    old = [{direct: Allotment(1)}, {detour: Allotment(64)}]
    new = [{detour: Allotment(1)}, {direct: Allotment(64)}]
    steps = plan_steps(streams, old, new, np.array([60e6, 70e6]), np.full(6, 100e6))
    squeezed = Allotment(64, pytest.approx(40e6))
    assert list(steps) == [{1: {detour: squeezed}}, {0: new[0], 1: {direct: squeezed}}, {1: new[1]}]


def test_a_step_waits_until_the_traffic_of_the_one_before_has_drained():
    links = {name: replace(link, delay_s=0.02) for name, link in TRIANGLE.links.items()}
    services = [sending("top", 60, criticality=2), sending("low", 90, "cb")]
    driver = Driver(replace(TRIANGLE, links=links), services)
    assert driver.fade(ab=0, wait_s=0.019).carried() == {"top": 60, "low": 39.834}
    assert (driver.mbits("top"), driver.controller.deadline_s) == ({"ab": 60}, 0.02)
    assert driver.notify().mbits("top") == {"acb": 60}
