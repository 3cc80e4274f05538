import json

import pytest

from tests.support import event, on_a_fair_run, play, protection, ring, service, until

pytestmark = pytest.mark.root


def tc(lab, *words):
    return lab.exec("hill", ["tc", *words, "show", "dev", "to-ridge"]).stdout


def test_the_node_sets_the_rate_of_its_radios_bandwidth_notification(lab_of):
    lab = lab_of()
    assert "htb 1:1 root" in tc(lab, "class")
    for capacity, shown in (("70Mbit", "70Mbit"), ("2.5Mbit", "2500Kbit"), ("10Gbit", "10Gbit")):
        lab.link("hop", capacity=capacity, src="hill")
        until(lambda shown=shown: f"rate {shown} ceil {shown}" in tc(lab, "class"))
    assert "rate 140Mbit" in lab.exec("ridge", ["tc", "class", "show", "dev", "to-hill"]).stdout


def test_rate_changes_lose_no_queued_packet(lab_of):
    events = [event(i / 5, capacity=f"{(4, 8, 2, 6)[i % 4]}Mbit") for i in range(8)] + [
        event(1.6, capacity="1Gbit")
    ]
    results = play(
        lab_of(
            network=ring(queue="5MB"),
            traffic=[service(rate="22Mbit")],
            scheme="none",
            events=events,
            duration="2s",
        )
    )
    data = results.services["data"]
    assert data.longest_delay_ms > 300
    assert (data.lost_packets, data.duplicate_packets) == (0, 0)


@pytest.mark.parametrize(
    ("queue", "kind", "limit"), [("50kB", "bfifo", 50_000), ("35 packets", "pfifo", 35)]
)
def test_the_queue_size_sets_the_delay_under_overload(lab_of, queue, kind, limit):
    lab = lab_of(
        network=ring(hop="5Mbit", queue=queue),
        traffic=[service(rate="40Mbit")],
        scheme="none",
        duration="1.5s",
    )
    qdiscs = json.loads(tc(lab, "-json", "qdisc"))
    assert {"limit": limit} in [each["options"] for each in qdiscs if each["kind"] == kind]

    def check(results):
        assert results.services["data"].longest_delay_ms == pytest.approx(
            35 * 1418 * 8 / 5e3, rel=0.15
        )

    on_a_fair_run(lambda: play(lab), check)


def test_oam_overtakes_a_queue_that_holds_a_second_of_traffic(lab_of):
    slow = protection(balancer="none", bfd={"interval": "50ms"})
    results = play(
        lab_of(
            network=ring(hop="2Mbit"), traffic=[service(rate="16Mbit")], scheme=slow, duration="3s"
        )
    )
    assert results.services["data"].longest_delay_ms > 800
    assert results.events == []


def test_oam_takes_its_share_of_the_capacity(lab_of):
    """Each session sends a 60-byte frame every 2.9 ms or so: 8 of them leave 0.7 of 2 Mbit/s."""
    traffic = [service(f"s{i}", rate="1Mbit") for i in range(8)]
    network = ring(hop="2Mbit", queue="3 packets")
    scheme = protection(balancer="none")
    lab = lab_of(network=network, traffic=traffic, scheme=scheme, duration="2s")

    def carried_mbit(results):
        return sum(each.received_packets for each in results.services.values()) * 1418 * 8e-6 / 2

    def check(results):
        assert carried_mbit(results) == pytest.approx(2 - 8 * 60 * 8 / 2900, abs=0.15)

    on_a_fair_run(lambda: play(lab), check)


def test_no_capacity_passes_nothing(lab_of):
    lab = lab_of(scheme="none", duration="0.5s")
    lab.link("hop", capacity="0")
    data = play(lab).services["data"]
    assert (data.sent_packets > 0, data.received_packets) == (True, 0)


def test_delay_and_loss_are_applied_on_every_kernel_and_a_fade_keeps_them(lab_of):
    lab = lab_of(
        network=ring(delay="30ms", loss="10%"),
        traffic=[service(rate="2Mbit", packet_size=200)],
        scheme="none",
        duration="1s",
    )
    lab.link("hop", capacity="10Mbit")
    lab.wait_for("rate", 60)
    data = play(lab).services["data"]
    assert (data.mean_delay_ms >= 30, data.delivered) == (True, pytest.approx(0.9, abs=0.05))
