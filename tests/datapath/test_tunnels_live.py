"""Services in tunnels on real packets, as tshark, traceroute and iperf3 see them."""

import re

import pytest

from tests.datapath.taps import capture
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
)

pytestmark = pytest.mark.root


def in_west(lab, *command):
    return lab.exec("west", command, host=True).stdout


@pytest.mark.untimed
@pytest.mark.parametrize("architecture", ["1:1", "1+1"])
def test_ip_ethernet_and_psc_ride_beneath_the_tunnels_label(lab_of, tmp_path, architecture):
    traffic = [
        service("ip", sender="none"),
        service("wire", sender="none", vlan=7) | {"from": "east", "to": "west"},
    ]
    scheme = protection(
        monitoring="per-tunnel", architecture=architecture, bfd={"interval": "200ms"}
    )
    lab = lab_of(traffic=traffic, scheme=scheme)
    ip, wire = lab.show().services.values()
    lab.protect("wire", "force")
    until(lambda: lab.show().services["wire"].ends["west"].path == "protection")
    with capture(lab, "valley", "to-west", tmp_path / "detour.pcap"):
        lab.protect("ip", "force")
        until(lambda: lab.show().services["ip"].ends["east"].path == "protection")
        for address, size in [
            (ip.dst_address, 1472),
            (ip.dst_address6, 1452),
            (wire.src_address, 1472),
        ]:
            said = in_west(lab, "ping", "-c2", "-i0.2", "-W5", "-Mdo", f"-s{size}", address)
            assert "2 received, 0%" in said

    def stacks(where):
        return {row[0] for row in tshark(tmp_path / "detour.pcap", where, "mpls.label")}

    lsp = ip.lsps["protection"]
    out, back = lsp.tunnel.labels[0], lsp.tunnel.return_labels[-1]
    assert stacks("bfd") == {f"{out},13", f"{back},13"}
    assert stacks("mpls_psc.req == 12") >= {f"{out},{lsp.labels[0]},13"}
    assert stacks(f"ip.dst == {ip.dst_address}") == {f"{out},{lsp.labels[0]}"}
    pseudowire = lab.scenario.planned.connections["wire"].transport.pseudowire.labels["east"]
    own = wire.lsps["protection"].return_labels[0]
    assert stacks(f"mpls.label == {out} && mpls.label == {own} && frame.len > 1500") == {
        f"{out},{own},{pseudowire}"
    }
    assert stacks("_ws.malformed") == set()

    if architecture == "1:1":
        lines = in_west(lab, "traceroute", "-e", "-q1", "-w10,0,0", ip.dst_address).splitlines()[1:]
        hops = [(line.split()[1], [int(n) for n in re.findall(r"L=(\d+)", line)]) for line in lines]
        assert hops[:3] == [
            ("west", []),
            ("valley", [out, lsp.labels[0]]),
            ("east", [lsp.tunnel.labels[1], lsp.labels[1]]),
        ]
        assert len(hops) == 4


def test_a_balancer_moves_one_service_out_of_a_tunnel_and_a_cut_moves_the_others(lab_of):
    """The second head end makes the transit node advertise what each service sends."""
    traffic = [
        service("voice", "10Mbit", criticality=3, reverse_rate="5Mbit"),
        service("data", "10Mbit"),
        service("near", "10Mbit", criticality=2) | {"from": "hill", "to": "ridge"},
    ]
    content = {
        "traffic": traffic,
        "scheme": protection(monitoring="per-tunnel"),
        "events": [event(0.8, capacity="25Mbit"), event(2, state="cut")],
        "duration": "2.5s",
    }

    def check(results):
        first, *others = switches(results)
        assert (first, sorted(others)) == (
            ("data", "protection"),
            [("near", "protection"), ("voice", "protection")],
        )
        assert results.services["data"].lost_packets == 0
        for stream in results.services["voice"].streams:
            assert 0 < stream.lost_packets < 0.02 * stream.sent_packets

    on_a_fair_run(lambda: play(lab_of(**content)), check)


def test_the_psc_of_many_services_does_not_hold_up_the_tunnels_bfd(lab_of):
    """Their first messages alone fill the detour for 48 ms, and BFD allows 10."""
    content = {
        "network": ring(detour="2Mbit"),
        "traffic": [service(f"s{i}", sender="none") for i in range(200)],
        "scheme": protection(monitoring="per-tunnel", balancer="none"),
        "events": [event(0.2, state="cut")],
        "duration": "0.7s",
    }

    def check(results):
        assert {each.path for each in results.events if each.detects_failure} == {"working"}
        assert [path for _, path in switches(results)] == ["protection"] * 200

    on_a_fair_run(lambda: play(lab_of(**content)), check)
