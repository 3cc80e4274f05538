"""A lab behaves like an IP network: traceroute, names, IPv6 and interfaces that come back."""

import json
import re
from itertools import permutations

import pytest

from tests.datapath.taps import capture
from tests.support import protection, ring, service, tshark, until

pytestmark = [pytest.mark.root, pytest.mark.untimed]

SLOW_BFD = {"interval": "1s"}
PATH = ["west", "hill", "ridge", "east", "east-host"]
QUIET = [service(sender="none")]


def in_host(lab, node, *command):
    done = lab.exec(node, command, host=True)
    return done.stdout + done.stderr


def reaches(lab, node, name, *options):
    return "1 received" in in_host(lab, node, "ping", "-c1", "-W5", *options, name)


def hops(lab, node, name, *options):
    """Returns the name and the labels of each hop, by traceroute."""
    output = in_host(lab, node, "traceroute", "-e", "-q1", "-w10,0,0", *options, name)
    return [
        (line.split()[1], [int(label) for label in re.findall(r"L=(\d+)", line)])
        for line in output.splitlines()[1:]
    ]


def names(found):
    return [name.rpartition(".")[2] for name, _ in found]  # under OSPF a port is PORT.NODE


@pytest.mark.parametrize("datapath", ["kernel", "openflow"])
def test_traceroute_and_mtr_show_each_node_and_label_of_an_lsp(lab_of, tmp_path, datapath):
    lab = lab_of(datapath=datapath, traffic=QUIET, scheme=protection(bfd=SLOW_BFD))
    data = lab.show().services["data"]
    working, other = data.lsps["working"], data.lsps["protection"]
    expected = list(zip(PATH, [[], *([label] for label in working.labels), []], strict=True))
    with capture(lab, "west", "eth0", tmp_path / "host.pcap", host=True):
        for probes in ("--udp", "--icmp", "--tcp"):
            assert hops(lab, "west", "east", probes) == expected
        # OpenFlow carries IPv6 under the explicit null label.
        null = [2] * (datapath == "openflow")
        assert hops(lab, "west", "east", "-6") == [(n, x and x + null) for n, x in expected]
    assert names(hops(lab, "east", "west")) == ["east", "ridge", "hill", "west", "west-host"]

    fields = "icmp.checksum.status", "icmp.ext.checksum.status", "icmp.mpls.label", "icmp.mpls.ttl"
    decoded = tshark(tmp_path / "host.pcap", "icmp.type == 11 && icmp.mpls.label", *fields)
    assert {(own.split(",")[0], *rest) for own, *rest in decoded} == {
        ("1", "1", str(label), "1") for label in working.labels
    }
    checksums = tshark(tmp_path / "host.pcap", "icmpv6.type == 3", "icmpv6.checksum.status")
    assert checksums == [("1",)] * 4

    report = in_host(lab, "west", "mtr", "--report", "-c3", "-i0.1", "-G1", "east")
    assert re.findall(r"\|-- (\S+) +0.0%", report) == PATH
    raw = in_host(lab, "west", "mtr", "--raw", "--mpls", "-c1", "-i0.1", "-G1", "east")
    assert sorted({int(x) for x in re.findall(r"^m \d (\d+)", raw, re.M)}) == working.labels

    lab.protect("data", "force")
    moved = [("west", []), ("valley", other.labels[:1]), ("east", other.labels[1:])]
    until(lambda: lab.show().services["data"].ends["east"].path == "protection")
    until(lambda: hops(lab, "west", "east")[:3] == moved, 60)


def test_traceroute_shows_both_labels_on_a_bypass(lab_of):
    network = ring(hop="1Gbit")
    network["nodes"] += ["mast", "tower"]
    spare = ("hill", "mast"), ("mast", "tower"), ("tower", "ridge"), ("tower", "east")
    network["links"] += [{"between": ends, "capacity": "1Gbit", "cost": 2} for ends in spare]
    scheme = {"name": "fast-reroute", "bfd": SLOW_BFD, "reaction": "1h"}
    lab = lab_of(network=network, traffic=QUIET, scheme=scheme)
    lab.link("hop", state="down")
    until(lambda: reaches(lab, "west", "east"))
    found = hops(lab, "west", "east")
    assert names(found) == ["west", "hill", "mast", "tower", "east", "east-host"]
    assert [len(labels) for _, labels in found] == [0, 1, 2, 2, 1, 0]


@pytest.mark.parametrize(
    ("datapath", "scheme"),
    [
        ("kernel", {"name": "ecmp", "reaction": "0s"}),
        ("kernel", {"name": "ospf", "preset": "tuned", "bfd": SLOW_BFD, "timers": {"hello": "1s"}}),
        ("kernel", {"name": "mpr", "gateway": "valley", "reaction": "0s"}),
        ("openflow", {"name": "ideal"}),
        ("openflow", {"name": "mpr", "reaction": "0s"}),
    ],
    ids=lambda each: each if isinstance(each, str) else each["name"],
)
def test_every_site_reaches_every_other_by_name_before_and_after_a_failure(
    lab_of, datapath, scheme
):
    lab = lab_of(datapath=datapath, traffic=QUIET, scheme=scheme)
    sites = list(lab.show().nodes)

    def unreached():
        script = "for n; do for v in -4 -6; do ping -qc1 -W2 $v $n >&2 || echo $v $n; done; done"
        return {
            site: missed
            for site in sites
            for targets in [[name for each in sites for name in (each, f"{each}-host")]]
            if (missed := lab.exec(site, ["sh", "-c", script, "sh", *targets], host=True).stdout)
        }

    assert unreached() == {}
    for a, b in list(permutations(sites, 2))[::7]:
        assert lab.exec(a, ["ping", "-c1", "-W5", b]).returncode == 0
    for version in ("-4", "-6"):
        # Each UDP probe has a port of its own, and may hash onto another plane.
        found = names(hops(lab, "west", "east-host", version, "--icmp"))
        assert found[:1] + found[-2:] == ["west", "east", "east-host"]
        assert set(found[:-1]) <= set(sites)
        assert "valley" in found or "gateway" not in scheme

    lab.link("hop", state="down")
    until(lambda: reaches(lab, "hill", "ridge-host", "-6", "-W0.3"), 60)
    until(lambda: unreached() == {}, 60)
    lab.link("hop", state="up")
    for version in ("-4", "-6") if scheme["name"] != "mpr" else ():
        until(lambda v=version: names(hops(lab, "hill", "ridge", v, "-w0.3")) == PATH[1:3], 60)


@pytest.mark.parametrize(
    ("datapath", "scheme", "more"),
    [
        ("kernel", "none", {}),
        ("kernel", "none", {"vlan": 7}),
        ("kernel", "ecmp", {}),
        ("openflow", "none", {}),
    ],
    ids=["lsp", "pseudowire", "routes", "openflow"],
)
def test_jumbo_frames_and_tcp_cross_a_delayed_link_in_ipv6_and_after_a_host_went_down(
    lab_of, datapath, scheme, more
):
    network = ring(delay="2ms") | {"mtu": 9000}
    lab = lab_of(
        datapath=datapath, network=network, traffic=[service(sender="none", **more)], scheme=scheme
    )
    assert reaches(lab, "west", "data.east", "-4", "-Mdo", "-s8972")
    assert reaches(lab, "west", "data.east", "-6", "-Mdo", "-s8952")
    assert "too long" in in_host(lab, "west", "ping", "-c1", "-Mdo", "-s8973", "data.east")

    interface = "vlan7" if more else "eth0"
    script = f"ip link set {interface} down; ip route; ip link set {interface} up"
    assert in_host(lab, "west", "sh", "-c", script) == ""
    until(lambda: reaches(lab, "west", "east-host") and reaches(lab, "west", "east-host", "-6"))

    address = lab.show().services["data"].dst_address6
    with lab.popen("east", ["timeout", "60", "iperf3", "-s1", "--logfile", "/dev/null"], host=True):
        until(lambda: ":5201" in in_host(lab, "east", "ss", "-ltn"))
        test = json.loads(in_host(lab, "west", "iperf3", "-c", address, "-n", "2M", "--json"))
    assert (test["start"]["tcp_mss_default"], "error" in test) == (8928, False)


def test_any_name_becomes_a_distinct_host_name(lab_of):
    sites = ["Zürich HB", "zurich-hb", "17", "a;$(reboot)", "localhost"]
    links = [{"between": [sites[0], other], "capacity": "1Gbit"} for other in sites[1:]]
    lab = lab_of(network={"nodes": sites, "links": links}, traffic=[], scheme="ecmp")
    nodes = lab.show().nodes
    expected = ["Zurich-HB-2", "zurich-hb", "n17", "a-reboot", "localhost-2"]
    assert [node.name for node in nodes.values()] == expected
    for node in nodes.values():
        assert f"from {node.name} ({node.address})" in in_host(lab, "17", "ping", "-c1", node.name)
    assert "127.0.0.1" in in_host(lab, "17", "getent", "ahostsv4", "localhost")
