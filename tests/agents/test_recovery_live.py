"""Micro-loops, FRR and MPLS recovery on real packets."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

import testbed
from tests.support import (
    SCENARIOS,
    cli,
    event,
    on_a_fair_run,
    play,
    ring,
    service,
    switches,
    tshark,
    until,
    write_scenario,
)

pytestmark = pytest.mark.root

TUNED = {"name": "ospf", "preset": "tuned"}
LAST_DLINK = ("ridge-east", "ridge", "east")


@pytest.mark.untimed
def test_micro_loops_show_as_ttl_expiries(rainfade):
    def check(results):
        delivered = [each.delivered for each in results.services.values()]
        assert delivered == pytest.approx([0.59, 0.73, 0.59, 0.59], abs=0.02)
        expired = [each.ttl_expired_packets for each in results.services.values()]
        assert [n > 100 for n in expired] == [True, False, True, True]

    scenario = SCENARIOS / "micro-loop.yaml"
    on_a_fair_run(lambda: play(rainfade(scenario)), check)


def recorded(tmp_path, **content):
    path = write_scenario(tmp_path, **content)
    with testbed.Lab(path, captures=tmp_path / "captures") as lab:
        status = lab.show().services["data"]
        return play(lab), status


@pytest.mark.parametrize(("backup", "depth"), [("facility", 2), ("one-to-one", 1)])
def test_a_bypass_stacks_its_label_or_swaps_it_and_the_lsp_then_moves(tmp_path, backup, depth):
    """hill, as the PLR, sends the traffic back through west and valley to east."""
    path = write_scenario(
        tmp_path,
        traffic=[service(rate="200kbit")],
        scheme={"name": "fast-reroute", "backup": backup, "reaction": "0.8s"},
        events=[event(0.2, state="down")],
        duration="1.6s",
    )
    working_lsp = testbed.load(path).planned.connections["data"].lsps["working"]
    merge_label = str(working_lsp.labels[LAST_DLINK])

    def run():
        shutil.rmtree(tmp_path / "captures", ignore_errors=True)
        with testbed.Lab(path, captures=tmp_path / "captures") as lab:
            return play(lab)

    def check(results):
        # Packets are 56 ms apart, and local repair takes less. Without it 14 would be lost.
        assert results.services["data"].lost_packets <= 1
        detour, last = (
            [
                labels.split(",")
                for (labels,) in tshark(tmp_path / f"captures/{link}.pcap", "udp", "mpls.label")
            ]
            for link in ("detour", "valley-east")
        )
        assert (len(detour[0]), last[0], len(detour[-1])) == (depth, [merge_label], 1)
        assert (detour[0][-1] == merge_label, last[-1] != last[0]) == (depth == 2, True)

    on_a_fair_run(run, check)


@pytest.mark.parametrize("vlan", [None, 7], ids=["ip", "pseudowire"])
def test_fast_reroute_survives_a_silent_cut_a_move_and_a_second_failure(lab_of, vlan):
    network = ring()
    network["links"].append({"between": ["west", "east"], "capacity": "1Gbit", "cost": 50})
    lab = lab_of(
        network=network,
        traffic=[service(vlan=vlan, packet_size=1500)],
        scheme={"name": "fast-reroute", "reaction": "0.4s"},
        events=[
            {"at": "0.3s", "node": "ridge", "state": "cut"},
            event(1.3, "detour", state="cut"),
        ],
        duration="2.1s",
    )
    results = play(lab)
    moves = [each for each in results.events if each.kind == "switch"]
    assert [each.cause.split("now ")[1] for each in moves] == [
        "west > valley > east",
        "west > east",
    ]
    data = results.services["data"]
    assert all(min(abs(each.t - t) for t in (0.3, 1.3)) < 0.15 for each in data.outages)
    assert data.lost_packets == sum(each.lost_packets for each in data.outages)
    assert (data.delivered > 0.85, data.duplicate_packets) == (True, 0)


@pytest.mark.parametrize("scheme", ["path-protection", "restoration"])
def test_ais_crosses_the_network_to_the_head_end(tmp_path, scheme):
    results, status = recorded(
        tmp_path, scheme=scheme, events=[event(0.2, state="cut")], duration="1s"
    )
    ais_labels = tshark(
        tmp_path / "captures/west-hill.pcap",
        "mplstp_oam.message.type == 1 && mplstp_oam.flag_l == 1",
        "mpls.label",
    )
    assert set(ais_labels) == {(f"{status.lsps['working'].return_labels[-1]},13",)}
    assert (len(switches(results)), results.delivered > 0.6) == (1, True)


@pytest.mark.parametrize("scheme", ["path-protection", "restoration"])
@pytest.mark.untimed
def test_a_head_end_that_no_ais_reaches_does_not_act(lab_of, scheme):
    lab = lab_of(scheme={"name": scheme, "bfd": {"interval": "1s"}}, duration="0.4s")
    lab.link("west-hill", state="cut")
    lab.link("hop", state="down")
    lab.wait_for("fault", link="hop")
    assert switches(play(lab)) == []


def route(lab, node):
    address = lab.show().services["data"].dst_address
    found = lab.exec(node, ["ip", "-json", "route", "get", address]).stdout
    return found and json.loads(found)[0]["dev"]


def hosts_frr():
    files = [path for folder in ("/etc/frr", "/run/frr") for path in Path(folder).rglob("*")]
    mounts = subprocess.check_output(["findmnt", "--list", "--output", "TARGET"])
    return {path: path.stat().st_mtime_ns for path in files}, mounts


def test_frr_routes_round_a_cut_a_fade_and_a_cost_out_and_leaves_the_host_alone(scenario):
    before = hosts_frr()
    planned = scenario(
        scheme=TUNED | {"bfd": {}, "follow_capacity": True},
        events=[event(0.2, cost="out")],
        duration="1s",
    )

    def run():
        with testbed.Lab(planned) as lab:

            def vtysh(command):
                return lab.exec("hill", ["vtysh", "-c", command]).stdout

            assert vtysh("show ip ospf neighbor").count("Full/") == 2
            assert "timers throttle spf 50 100 5000" in vtysh("show run")
            daemons = psutil.Process(lab.pid).children(recursive=True)
            policies = [os.sched_getscheduler(d.pid) for d in daemons if d.name() == "bfdd"]
            assert policies == [os.SCHED_FIFO] * 5
            for change, port in (
                ({"capacity": "1Mbit"}, "to-valley"),
                ({"capacity": "140Mbit"}, "to-hill"),
                ({"state": "cut"}, "to-valley"),
            ):
                lab.link("hop", **change)
                # After the cut, OSPF's dead timer would take at least 30 s.
                until(lambda port=port: route(lab, "west") == port, timeout_s=20)
            results = play(lab)
            until(lambda: "Cost: 65535" in vtysh("show ip ospf interface to-ridge"))
            assert hosts_frr() == before
            return results

    def check(results):
        assert results.delivered == 1

    on_a_fair_run(run, check)


def test_bfdd_finds_a_silent_cut_in_its_default_detection_time(scenario):
    """OSPF alone would wait 40 s for its dead timer."""

    def run():
        scheme, cut = TUNED | {"bfd": {}}, event(1.2, state="cut")
        with testbed.Lab(scenario(scheme=scheme, events=[cut], duration="2.2s")) as lab:
            return play(lab)

    def check(results):
        data = results.services["data"]
        # If hill reroutes before west does, the loop between them is on record as a move too.
        moves = [each for each in results.events if each.kind == "switch"]
        assert len(data.outages) == 1
        assert [each.cause.partition("; now ")[2] for each in moves[-1:]] == [
            "west > valley > east"
        ]
        assert all(1.3 <= each.t <= 1.5 for each in moves)
        # Three intervals of 50 ms start up to one before the cut. The SPF delay adds 50 ms.
        assert 100 <= data.longest_gap_ms <= 300

    on_a_fair_run(run, check)


def test_frr_forms_an_adjacency_on_every_port_of_a_hub(lab_of):
    """Linux lets a socket join 20 multicast groups, and the hub's LSA is longer than the MTU."""
    spokes = ["west", "east", "hill", "valley"]
    links = [
        {"name": f"{spoke}{i}", "between": ["hub", spoke], "capacity": "100Mbit", "cost": 1 + i}
        for spoke in spokes
        for i in range(30)
    ]
    limits = [Path("/proc/sys/net", n) for n in ("ipv4/igmp_max_memberships", "core/optmem_max")]
    before = [each.read_text() for each in limits]
    network = {"nodes": ["hub", *spokes], "links": links}
    lab = lab_of(network=network, scheme="ospf", traffic=[service(rate="1Mbit")], duration="0.5s")
    assert lab.exec("hub", ["vtysh", "-c", "show ip ospf neighbor"]).stdout.count("Full/") == 120
    assert play(lab).delivered == 1
    assert [each.read_text() for each in limits] == before


def test_the_routes_that_frr_writes_are_on_record_as_switches(lab_of):
    square = {
        "nodes": ["west", "hill", "valley", "east"],
        "links": [
            {"between": [end, middle], "capacity": "1Gbit"}
            for middle in ("hill", "valley")
            for end in ("west", "east")
        ],
    }
    traffic = [service(), {"name": "bystander", "from": "valley", "to": "east", "rate": "1Mbit"}]
    scheme = TUNED | {"timers": {"hello": "1s"}}
    lab = lab_of(network=square, traffic=traffic, scheme=scheme, duration="60s")

    def paths_taken():
        causes = [event.cause for event in lab.events if event.kind == "switch"]
        return causes and set(causes[-1].partition("; now ")[2].split(", "))

    lab.play()
    lab.link("west-hill", state="down")
    until(lambda: paths_taken() == {"west > valley > east"})
    assert route(lab, "west") == "to-valley"
    lab.link("west-hill", state="up")
    until(lambda: paths_taken() == {"west > valley > east", "west > hill > east"})
    moved = {name: each.switches for name, each in lab.stop().services.items()}
    assert moved == {"data": 2, "bystander": 0}


def test_a_daemon_that_dies_is_named_with_its_node_and_its_last_output(lab_of):
    lab = lab_of(scheme=TUNED, duration="20s")
    lab.play()
    theirs = lab.exec("hill", ["readlink", "/proc/self/ns/net"]).stdout.strip()
    for each in psutil.Process(lab.pid).children(recursive=True):
        if each.name() == "ospfd" and str(Path(f"/proc/{each.pid}/ns/net").readlink()) == theirs:
            each.kill()
    with pytest.raises(testbed.MachineFault, match=r"(?s)ospfd died at hill.*AdjChg"):
        lab.wait(15)


def test_a_missing_daemon_is_named_before_anything_is_built(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.lab.machine.DAEMONS", tmp_path)
    with (
        pytest.raises(testbed.MachineFault, match=r"FRR's ospfd in each node: .*install .*frr"),
        testbed.Lab(scenario(scheme="ospf")),
    ):
        pass


def test_openflow_refuses_a_distributed_control_plane(tmp_path):
    done = cli("run", "recovery", "--datapath", "openflow", cwd=tmp_path)
    assert (done.returncode, "use --datapath kernel" in done.stderr) == (2, True)
