import hashlib
import random
import subprocess
import sys

import pytest

from tests.support import protection, service, until

pytestmark = pytest.mark.root

IDLE = {"sender": "none"}
SERVE = """
import hashlib, random, socket
with socket.create_server(("", 7000)) as server:
    print(flush=True)
    with server.accept()[0] as client, client.makefile("rb") as stream:
        print(hashlib.sha256(stream.read()).hexdigest())
        client.sendall(random.Random(2).randbytes(3_000_000))
"""
FETCH = """
import hashlib, random, socket, sys
with socket.create_connection((sys.argv[1], 7000)) as server:
    server.sendall(random.Random(1).randbytes(3_000_000))
    server.shutdown(socket.SHUT_WR)
    print(hashlib.sha256(server.makefile("rb").read()).hexdigest())
"""


def ping(lab, node, address, *options):
    return lab.exec(node, ["ping", "-c1", "-W2", *options, address], host=True)


def test_ping_shows_each_paths_length_in_its_ttl_and_moves_its_counters(lab_of):
    lab = lab_of(traffic=[service(**IDLE)])
    data = lab.show().services["data"]
    assert "ttl=60" in ping(lab, "west", data.dst_address).stdout  # four nodes
    assert "ttl=60" in ping(lab, "east", data.src_address).stdout
    lab.protect("data", "force")
    lab.wait_for("psc", node="east", path="protection")
    assert "ttl=61" in ping(lab, "west", data.dst_address).stdout
    counts = {
        role: (lsp.sent_packets, lsp.arrived_packets)
        for role, lsp in lab.show().services["data"].lsps.items()
    }
    assert counts == {"working": (2, 2), "protection": (1, 1)}


def test_a_ttl_runs_out_at_the_node_where_it_should(lab_of):
    lab = lab_of(traffic=[service(**IDLE)], scheme="none")
    address = lab.show().services["data"].dst_address
    for ttl in range(1, 5):
        assert ping(lab, "west", address, f"-t{ttl}", "-W0.1").returncode == 1
    assert ping(lab, "west", address, "-t5").returncode == 0
    expired = {node: each.dropped.get("ttl_expired") for node, each in lab.show().nodes.items()}
    assert expired == {"west": 1, "hill": 1, "ridge": 1, "east": 1, "valley": None}


@pytest.mark.parametrize("kind", [{}, {"vlan": 100}], ids=["ip", "pseudowire"])
def test_the_smallest_and_largest_packets_and_tcp_pass_in_both_directions(lab_of, kind):
    lab = lab_of(traffic=[service(**IDLE, **kind)])
    address = lab.show().services["data"].dst_address
    for size in (0, 1472):
        assert ping(lab, "west", address, f"-s{size}", "-Mdo").returncode == 0
    with lab.popen(
        "east", [sys.executable, "-c", SERVE], host=True, stdout=subprocess.PIPE, text=True
    ) as server:
        server.stdout.readline()
        back = lab.exec("west", [sys.executable, "-c", FETCH, address], host=True).stdout
        there = server.communicate(timeout=30)[0]
    sent = [hashlib.sha256(random.Random(seed).randbytes(3_000_000)).hexdigest() for seed in (1, 2)]
    assert [there.strip(), back.strip()] == sent


def test_the_vlan_tag_chooses_the_pseudowire_and_each_switches_alone(lab_of):
    traffic = [service("one", vlan=100, **IDLE), service("two", vlan=200, **IDLE)]
    lab = lab_of(traffic=traffic, scheme=protection(balancer="none"))
    lab.protect("two", "force")
    until(lambda: lab.show().services["two"].ends["east"].path == "protection")
    for each in lab.show().services.values():
        assert "ttl=64" in ping(lab, "west", each.dst_address).stdout  # one Ethernet segment
    used = {
        name: [role for role, lsp in each.lsps.items() if lsp.arrived_packets]
        for name, each in lab.show().services.items()
    }
    assert used == {"one": ["working"], "two": ["protection"]}
    assert "dev vlan200 lladdr" in lab.exec("west", ["ip", "neighbour"], host=True).stdout


def test_any_name_works_in_a_lab(lab_of):
    far, via = "Überlingen; $(reboot) <b>ein sehr langer Name</b>", "-lo"
    links = [
        {"between": pair, "capacity": "1Gbit"} for pair in (["NO", via], [via, far], [via, far])
    ]
    lab = lab_of(
        network={"nodes": ["NO", via, far], "links": links},
        traffic=[{"name": "=1+1", "from": "NO", "to": far, **IDLE}],
    )
    assert ping(lab, far, lab.show().services["=1+1"].src_address).returncode == 0


def test_a_lab_has_no_route_out(lab_of):
    lab = lab_of()
    for host in (False, True):
        assert lab.exec("west", ["ip", "route", "show", "default"], host=host).stdout == ""
