"""`adaptive-te`, APS mode and damped metrics on real packets."""

import psutil
import pytest

import testbed
from tests.support import (
    event,
    on_a_fair_run,
    play,
    protection,
    ring,
    service,
    switches,
    tshark,
    until,
    write_scenario,
)

pytestmark = pytest.mark.root

TE = "adaptive-te"


def test_a_shortage_is_policed_at_the_ingress_as_simulated_and_spares_the_critical(lab_of):
    traffic = [
        service("top", "10Mbit", flows=64, criticality=2, vlan=7),
        service("flows", "12Mbit", flows=64, reverse_rate="6Mbit"),
        service("packets", "6Mbit", split="packets"),
    ]
    traffic = [each | {"packet_size": 500} for each in traffic]
    events = [event(0.3, capacity="8Mbit"), event(0.3, "detour", capacity="12Mbit")]

    def check(results):
        simulated = testbed.simulate(labs[-1].scenario)
        for name, ours in results.services.items():
            assert ours.delivered == pytest.approx(simulated.services[name].delivered, abs=0.04)
        assert results.delivered == pytest.approx(simulated.delivered, abs=0.02)
        top, flows, _ = results.services.values()
        assert (top.lost_packets, flows.reverse.lost_packets, flows.delivered < 0.7) == (0, 0, True)
        assert not any(sum(link.queue_drops.values()) for link in results.links.values())
        lost = sum(each.lost_packets for each in results.services.values())
        assert labs[-1].show().nodes["west"].dropped == {"not_admitted": lost}

    def run():
        labs.append(lab_of(scheme=TE, traffic=traffic, events=events, duration="2s"))
        return play(labs[-1])

    labs = []
    on_a_fair_run(run, check)


@pytest.mark.untimed
def test_bypasses_repair_a_silent_cut_after_the_controller_has_died(lab_of):
    traffic, events = [service(reverse_rate="5Mbit")], [event(0.3, state="cut")]
    lab = lab_of(scheme=TE, traffic=traffic, events=events, duration="1.5s")
    family = psutil.Process(lab.pid).children(recursive=True)
    next(each for each in family if each.name() == "controller").kill()
    results = play(lab)
    assert switches(results) == []
    assert [0.8 < each.delivered < 1 for each in results.services["data"].streams] == [True, True]


@pytest.mark.untimed
def test_a_cut_of_one_direction_moves_only_that_and_a_ping_crosses_both(lab_of):
    lab = lab_of(scheme=TE)

    def lsps():
        return {
            role: "".join(n[0] for n in lsp.nodes)
            for role, lsp in lab.show().services["data"].lsps.items()
        }

    lab.link("hop", state="cut", src="hill")
    until(lambda: lsps() == {"forward-2": "wve", "reverse-1": "erhw"})
    ping = ["ping", "-c1", "-W1", lab.show().services["data"].dst_address]
    until(
        lambda: "ttl=60" in lab.exec("west", ping, host=True).stdout
    )  # it came back by four nodes
    route = lab.exec("west", ["traceroute", "-q1", "-w2", ping[-1]], host=True).stdout
    assert ("valley" in route, "*" in route) == (True, False), route


@pytest.mark.untimed
@pytest.mark.parametrize("split", ["flows", "packets"])
def test_iperf3_finds_flows_in_order_on_unequal_paths_unless_packets_are_split(lab_of, split):
    """Even a clear sky needs both paths, of which one is 20 ms longer."""
    traffic = [service(rate="6Mbit", flows=16, sender="iperf3-udp", split=split)]
    lab = lab_of(scheme=TE, network=ring("4Mbit", "4Mbit", delay="20ms"), traffic=traffic)
    status = lab.show().services["data"]
    assert len([share for share in status.shares.values() if share]) == 2
    server = ["iperf3", "--server", "--one-off", "--daemon", "--idle-timeout=20", "-p5999"]
    assert lab.exec("east", server, host=True).returncode == 0
    client = ["iperf3", "-c", status.dst_address, "-p5999", "--get-server-output"]
    client += ["-u", "-P16", "-b100k", "-l100", "-t1"]
    report = until(lambda: (done := lab.exec("west", client, host=True)).returncode == 0 and done)
    assert ("received out-of-order" in report.stdout) == (split == "packets")


@pytest.mark.untimed
@pytest.mark.parametrize("datapath", ["kernel", "openflow"])
def test_tshark_decodes_aps_mode_and_both_paths_carry_traffic_during_a_degrade(tmp_path, datapath):
    scheme = protection(mode="aps", wait_to_restore="1h", bfd={"interval": "200ms"})
    path = write_scenario(tmp_path, scheme=scheme, traffic=[service(sender="none")], duration="60s")
    with testbed.Lab(path, captures=tmp_path / "captures", datapath=datapath) as lab:

        def reach(*expected):
            until(
                lambda: (
                    [end.psc for end in lab.show().services["data"].ends.values()] == list(expected)
                )
            )

        def copies_of_a_ping():
            before = lab.show().services["data"]
            done = lab.exec("west", ["ping", "-c1", "-W1", before.dst_address], host=True)
            after = lab.show().services["data"].lsps
            assert "DUP" not in done.stdout
            return [
                after[role].arrived_packets - lsp.arrived_packets
                for role, lsp in before.lsps.items()
            ]

        lab.play()
        lab.protect("data", "exercise")
        reach("E::L", "E::R")
        lab.protect("data", "manual-working")
        reach("SA:MW:L", "SA:MW:R")
        lab.link("hop", capacity="40Mbit")
        reach("PF:DW:L", "PF:DW:R")
        until(lambda: copies_of_a_ping() == [1, 1])
        lab.link("hop", capacity="140Mbit")
        reach("WTR", "WTR")
        lab.protect("data", "clear")
        reach("N", "N")
        until(lambda: copies_of_a_ping() == [1, 0])
        lab.stop()
        lab.wait(30)
    fields = "mpls_psc.req", "mpls_psc.fpath", "mpls_psc.dpath"
    with_tlv = "mpls_psc && frame[30:12] == 00:08:00:00:00:01:00:04:f8:00:00:00"
    capture = tmp_path / "captures/detour.pcap"
    messages = tshark(capture, with_tlv, *fields)
    assert len(messages) == len(tshark(capture, "mpls_psc && !_ws.malformed", *fields))
    assert {"".join(each) for each in messages} == {"000", "300", "200", "500", "711", "001", "401"}


@pytest.mark.untimed
def test_frr_is_given_the_damped_metric_and_routes_round_the_fade(lab_of):
    network = ring()
    for link, cost in zip(network["links"], (1, 1, 1, 2, 2), strict=True):
        link["cost"] = cost
    damped = {"reports": 2}
    lab = lab_of(
        network=network, scheme={"name": "ospf", "preset": "tuned", "damped_metrics": damped}
    )
    route = ["ip", "route", "get", lab.show().services["data"].dst_address]
    assert "to-hill" in lab.exec("west", route).stdout
    lab.link("hop", capacity="20Mbit")
    until(lambda: "to-valley" in lab.exec("west", route).stdout)
