import os

import pytest

from tests.support import event, on_a_fair_run, play, ring, service
from traffic.iperf import IperfResult, parse_result


@pytest.mark.root
def test_the_steady_sender_sends_what_its_rate_allows_and_the_datapath_agrees(lab_of):
    traffic = [
        service("a", "8Mbit", packet_size=1000, flows=8),
        service("b", "1Mbit", packet_size=50, vlan=7),
    ]

    def run():
        lab = lab_of(traffic=traffic, scheme="none", duration="2s")
        results = play(lab)
        assert (
            lab.show().services["a"].lsps["working"].arrived_packets
            == results.services["a"].received_packets
        )
        return results

    def check(results):
        assert [each.received_packets for each in results.services.values()] == pytest.approx(
            [2000, 5000], rel=0.01
        )
        assert results.delivered == 1

    on_a_fair_run(run, check)


@pytest.mark.root
def test_packets_that_overtake_a_queue_count_as_reordering_and_not_as_loss(lab_of):
    lab = lab_of(
        network=ring(hop="5Mbit", queue="5MB"),
        traffic=[service(rate="20Mbit")],
        scheme={"name": "linear-protection", "damping": "0s"},
        duration="2s",
    )
    lab.protect("data", "lockout")
    lab.play()
    with pytest.raises(TimeoutError):
        lab.wait(1)
    lab.protect("data", "clear")
    data = lab.wait(30).services["data"]
    assert (data.lost_packets, data.reordered_packets > 100) == (0, True)


@pytest.mark.root
def test_iperf3_figures_reach_the_results(lab_of):
    traffic = [
        service("tcp", None, sender="iperf3-tcp", flows=2),
        service("udp", "5Mbit", sender="iperf3-udp", criticality=2),
    ]
    lab = lab_of(
        network=ring(hop="25Mbit", detour="1Mbit", queue="50kB"), traffic=traffic, duration="3s"
    )

    def check(results):
        tcp, udp = results.services.values()
        assert tcp.iperf3.received_mbit == pytest.approx(19, rel=0.15)
        assert tcp.iperf3.retransmits > 0  # so the queue, and not the socket, held it back
        assert (udp.iperf3.received_mbit, udp.iperf3.lost_packets) == (
            pytest.approx(4.9, rel=0.1),
            0,
        )
        assert udp.received_mbit == pytest.approx(5, rel=0.1)

    on_a_fair_run(
        lambda: play(lab),
        check,
    )


@pytest.mark.root
def test_iperf3_across_a_cut_that_never_heals_does_not_hang_the_run(lab_of):
    lab = lab_of(
        traffic=[service(sender="iperf3-tcp")],
        scheme="none",
        events=[event(0.5, state="cut")],
        duration="1s",
    )
    results = play(lab)
    assert results.complete
    assert results.services["data"].iperf3.error


@pytest.mark.root
@pytest.mark.parametrize("sender", ["iperf3-tcp", "iperf3-udp"])
def test_iperf3_that_never_connects_is_an_error_and_not_the_hosts_fault(lab_of, sender):
    lab = lab_of(traffic=[service(sender=sender)], scheme="none", duration="0.5s")
    lab.link("hop", state="cut")
    results = play(lab)
    result = results.services["data"].iperf3
    assert (results.complete, bool(result.error), result.received_mbit) == (True, True, None)
    assert results.fidelity.scale_to_fit is None


@pytest.mark.root
def test_an_iperf3_that_ignores_signals_is_killed(lab_of, tmp_path, monkeypatch):
    stuck = tmp_path / "iperf3"
    stuck.write_text(
        '#!/bin/sh\n[ "$1" = --server ] && exec /usr/bin/iperf3 "$@"\n'
        'trap "" TERM\nexec sleep 100\n'
    )
    stuck.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    results = play(lab_of(traffic=[service(sender="iperf3-tcp")], duration="0.5s"))
    assert "data: iperf3 did not end in time, and was killed" in results.fidelity.warnings


def test_output_that_is_no_result_is_an_error():
    assert parse_result("") == IperfResult(error="iperf3 ended without a result")
    assert parse_result('{"end": {}, "error": "refused"}\niperf3: more') == IperfResult(
        error="refused"
    )
