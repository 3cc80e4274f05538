"""A link's delay, loss, capacities and queue, from the scenario to the plan and the simulator."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.lab import machine
from testbed.results.not_applied import unmanaged_queues
from tests.support import cli, event, protection, ring, service, write_scenario
from topologies.impairments import Impairment


@given(st.floats(1e-6, 0.99), st.floats(1, 1e4))
def test_gilberts_chain_has_the_loss_and_the_bursts_that_were_asked_for(loss, burst):
    after_arrival, after_loss = Impairment(loss=loss, loss_burst=burst).loss_chances
    assert 0 < after_arrival <= after_loss < 1
    assert after_arrival / (after_arrival + 1 - after_loss) == pytest.approx(loss)
    assert 1 / (1 - after_loss) == pytest.approx(max(burst, 1 / (1 - loss)))


def test_a_delay_by_distance_is_that_of_light_over_the_length(scenario):
    nodes = {"west": {"x": "0km", "y": "0km"}, "east": {"x": "90km", "y": "120km"}}
    link = {"between": list(nodes), "capacity": "1Gbit", "delay": "distance"}
    links = [link, link | {"length": "300km"}]
    network = scenario(network={"nodes": nodes, "links": links}).network
    delays_ms = [1e3 * each.delay_s for each in network.links.values()]
    assert delays_ms == pytest.approx([0.5003, 1.0007], abs=1e-4)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ({"network": ring(delay="distance")}, r"links.*delay: this needs a `length`"),
        ({"network": ring(delay="far")}, r"links.*delay: .*'far'"),
        ({"network": ring(jitter="11s")}, r"jitter: must be from 0s to 10s"),
        ({"network": ring(loss_burst=0.5)}, r"loss_burst: "),
        ({"network": ring(queue="codel")}, r"write 256kB, 100 packets, 50ms or fq_codel"),
        ({"network": ring(queue="0ms")}, r"queue: must be from 0.1ms to 60s"),
        ({"network": ring() | {"mtu": 9001}}, r"mtu: .*9000"),
        ({"traffic": [service(packet_size=1501)]}, r"unless `network.mtu` is raised"),
        ({"events": [event(1, rate="1Mbit")]}, r"rate: this is for a `service`"),
        ({"events": [event(1, delay="distance")]}, r"events.*delay: "),
    ],
)
def test_a_wrong_value_is_refused_with_its_place(scenario, content, said):
    with pytest.raises(testbed.BadInput, match=rf"test.yaml:1.*{said}"):
        scenario(**content)


def test_events_change_one_property_of_one_direction_and_leave_the_others(scenario):
    events = [event(2, delay="30ms", **{"from": "hill"}), event(6, loss="10%"), event(8, loss="0")]
    both_ways = service(reverse_rate="10Mbit")
    loaded = scenario(
        network=ring(delay="10ms"),
        traffic=[both_ways],
        scheme="none",
        events=events,
        duration="10s",
    )
    results = testbed.simulate(loaded)
    forward, back = results.services["data"].streams
    assert (forward.delivered, back.delivered) == pytest.approx((0.98, 0.98), abs=1e-3)
    assert forward.mean_delay_ms == pytest.approx((2 * 10 + 7.8 * 30) / 9.8, abs=0.01)
    assert back.mean_delay_ms == pytest.approx(10)
    from_hill = [e for e in results.events if (e.kind, e.src) == ("impairment", "hill")]
    assert [(e.t, e.delay_ms, e.loss) for e in from_hill] == [(2, 30, 0), (6, 30, 0.1), (8, 30, 0)]


def test_the_plan_and_a_balancer_know_each_directions_capacity(tmp_path):
    network = ring(hop="100Mbit", reverse_capacity="10Mbit")
    traffic = [service(rate="50Mbit", reverse_rate="20Mbit")]
    path = write_scenario(tmp_path, network=network, traffic=traffic, scheme="none")
    plan = json.loads(cli("plan", path, "--json").stdout)
    assert (plan["links"]["hop"]["mbit"], plan["links"]["hop"]["reverse_mbit"]) == (100, 10)
    assert plan["metrics"]["l_max"] == pytest.approx(2 * 1418 / 1400, abs=0.001)
    forward, back = testbed.simulate(path).services["data"].streams
    assert (forward.delivered, back.delivered) == (1, pytest.approx(0.5, abs=0.02))
    assert testbed.simulate(testbed.load(path, scheme="linear-protection")).delivered > 0.99


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ({"network": ring(queue="fq_codel")}, "fq_codel is simulated as a plain FIFO: hop"),
        ({"events": [event(1, jitter="1ms")]}, "jitter and bursts are simulated as a steady"),
        ({"network": ring(loss="20%"), "scheme": protection()}, "would make BFD time out"),
        ({"traffic": [service(sender="video")]}, "video is simulated as its highest bit rate"),
    ],
)
def test_the_simulator_says_what_it_does_not_model(scenario, content, said):
    (warning,) = testbed.simulate(scenario(**content)).fidelity.warnings
    assert said in warning


def test_check_says_what_a_lab_cannot_apply(tmp_path):
    path = write_scenario(tmp_path, network=ring(delay="10us", queue="fq_codel"))
    said = " ".join(cli("check", path).stdout.split())
    assert "a lab applies no delay under 0.05 ms, such as that of hop" in said
    assert ("a plain FIFO to hop" in said) == (not machine.has_qdisc("fq_codel"))


@pytest.mark.parametrize(
    ("has_it", "said"),
    [(True, []), (False, ["this kernel has no"]), (None, ["if this kernel has"])],
)
def test_a_missing_fq_codel_is_never_passed_over(scenario, has_it, said):
    network = scenario(network=ring(queue="fq_codel")).network
    assert [each[:18] for each in unmanaged_queues(network, has_it)] == said


@pytest.mark.parametrize(
    ("loss", "said"),
    [
        ("20%", "mostly to the random loss of link hop."),
        ("0.1%", "when link hop fell to 5 Mbit/s."),
    ],
)
def test_the_report_blames_random_loss_only_where_that_took_most(scenario, tmp_path, loss, said):
    events = [event(2, capacity="5Mbit"), event(3, capacity="140Mbit")]
    loaded = scenario(network=ring(loss=loss), scheme="none", events=events)
    testbed.simulate(loaded, tmp_path / "out")
    assert said in (tmp_path / "out/report.html").read_text()
