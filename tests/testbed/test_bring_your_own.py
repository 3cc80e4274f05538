"""A user's own programs, equipment and controller in a lab."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import testbed
from tests.support import (
    HOSTILE,
    RAINFADE,
    ROOT,
    cli,
    event,
    on_a_fair_run,
    play,
    ring,
    service,
    until,
    write_scenario,
)

pytestmark = pytest.mark.root

QUIET = [service(sender="none")]


class Box:
    """A network namespace of the test's own, with no route out."""

    def __init__(self):
        self.process = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
        self.pid = self.process.pid
        until(lambda: not Path(f"/proc/{self.pid}/ns/net").samefile("/proc/self/ns/net"))

    def run(self, *command):
        prefix = ["nsenter", f"--net=/proc/{self.pid}/ns/net"]
        done = subprocess.run(
            [*prefix, *map(str, command)], capture_output=True, text=True, timeout=90
        )
        return done.stdout + done.stderr

    def reaches(self, address):
        return "1 received" in self.run("ping", "-c1", "-W5", address)


@pytest.fixture
def box():
    boxes = []
    yield lambda: boxes.append(Box()) or boxes[-1]
    for each in boxes:
        each.process.communicate(timeout=10)


def bare(address):
    return address.partition("/")[0]


@pytest.mark.untimed
@pytest.mark.parametrize(
    ("datapath", "scheme"), [("kernel", "none"), ("openflow", "none"), ("kernel", "ospf")]
)
def test_two_namespaces_talk_through_the_lab_until_they_are_given_back(
    lab_of, box, datapath, scheme
):
    lab = lab_of(datapath=datapath, network=ring(delay="10ms"), traffic=QUIET, scheme=scheme)
    near, far = box(), box()
    lab.attach("west", netns=near.pid)
    (subnet,) = lab.attach("east", netns=f"/proc/{far.pid}/ns/net").subnets
    assert sorted(lab.show().attached) == ["east", "west"]
    data = lab.show().services["data"]
    for address in (subnet.address, subnet.address6, data.dst_address, data.dst_address6):
        assert near.reaches(bare(address))
    assert "default" not in near.run("ip", "route")
    for address in (subnet.address, subnet.address6):
        trace = near.run("traceroute", "-n", "-q1", "-w5,0,0", bare(address))
        # The hops are two hosts, four nodes and the far end.
        assert (len(trace.splitlines()[1:]), "*" in trace) == (7, False), trace

    server = ["nsenter", f"--net=/proc/{far.pid}/ns/net", "timeout", "60", "iperf3", "-s1"]
    with subprocess.Popen(server, stdout=subprocess.DEVNULL):
        until(lambda: ":5201" in far.run("ss", "-ltn"))
        test = json.loads(near.run("iperf3", "-c", bare(subnet.address), "-n3M", "--json"))
    assert test["end"]["streams"][0]["sender"]["min_rtt"] >= 20_000

    with pytest.raises(testbed.BadInput, match="has equipment attached already"):
        lab.attach("west", netns=far.pid)
    lab.detach("west")
    assert ("rainfade0" in near.run("ip", "link"), near.run("ip", "route")) == (False, "")
    with pytest.raises(testbed.BadInput, match="cannot have this site's routes"):
        lab.attach("west", netns=far.pid)
    for wrong in ("nosuch", os.getpid(), "/etc/hosts"):
        with pytest.raises(testbed.BadInput, match="namespace"):
            lab.attach("west", netns=wrong)
    lab.attach("west", netns=near.pid)
    assert near.reaches(bare(subnet.address))
    lab.__exit__()
    assert "rainfade" not in near.run("ip", "link") + far.run("ip", "link")


TAGGED_ARP = """
import socket, sys
port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
port.bind(("cable", 0))
port.settimeout(10)
own = port.getsockname()[4]
addresses = own + bytes([10, 0, 2, 9]) + bytes(6) + bytes([10, 0, 2, 2])
ask = bytes.fromhex("0001080006040001") + addresses
port.send(b"\\xff" * 6 + own + bytes.fromhex("810000070806") + ask)
while (frame := port.recv(200))[12:14] + frame[20:22] != bytes.fromhex("08060002"):
    pass
print("answered by", socket.inet_ntoa(frame[28:32]))
"""


@pytest.mark.untimed
@pytest.mark.parametrize("ending", ["detach", "down", "killed"])
def test_an_interface_carries_ip_and_vlans_and_is_given_back_however_the_lab_ends(
    tmp_path, box, ending
):
    machine, device, name = box(), box(), f"attach-{os.getpid()}"
    machine.run("ip", "link", "add", "nic", "type", "veth", "peer", "cable", "netns", device.pid)
    machine.run("ip", "link", "set", "nic", "up" if ending == "killed" else "down")
    traffic = [*QUIET, service("wire", sender="none", vlan=7)]
    machine.run(
        RAINFADE, "up", write_scenario(tmp_path, traffic=traffic, scheme="none"), "--name", name
    )
    try:
        attach = RAINFADE, "attach", name, "west", "--interface"
        assert "there is no interface 'eth9'" in machine.run(*attach, "eth9")
        machine.run("ip", "address", "add", "192.0.2.1/24", "dev", "nic")
        assert "this machine is using it" in machine.run(*attach, "nic")
        machine.run("ip", "address", "flush", "dev", "nic")

        def state():
            (nic,) = json.loads(machine.run("ip", "-json", "-details", "link", "show", "nic"))
            return "UP" in nic["flags"], nic["promiscuity"], nic["address"]

        before = state()
        told = machine.run(*attach, "nic")
        address, reaches, gateway = re.search(r"(10\.\S+) +(\S+) +(\S+)", told).groups()
        device.run("ip", "link", "set", "cable", "up")
        device.run("ip", "address", "add", address, "dev", "cable")
        device.run("ip", "route", "add", reaches, "via", gateway)
        assert ("VLAN 7" in told, device.reaches("10.0.1.2")) == (True, True)
        assert device.run(sys.executable, "-c", TAGGED_ARP) == "answered by 10.0.2.2\n"
        assert "Attached at west: nic" in cli("show", name).stdout
        if ending == "killed":
            sockets = machine.run("ss", "-xlpH", "src", f"/run/rainfade/{name}.sock")
            os.kill(int(re.search(r"pid=(\d+)", sockets)[1]), signal.SIGKILL)
            until(lambda: state() == before)
        else:
            assert cli(ending, name, *["west"] * (ending == "detach")).returncode == 0
            assert state() == before
    finally:
        cli("down", name)


@pytest.mark.untimed
def test_programs_run_in_order_for_the_whole_run_and_their_output_is_kept(tmp_path, page):
    path = write_scenario(tmp_path, traffic=QUIET, scheme="none", duration="2s")
    lines = [
        "east: iperf3 -s",
        "west: iperf3 -c east-host -n 1M -b 50M",
        f"west: echo '{HOSTILE}: a'; pwd; exit 7",
        "west: ping -i 0.2 east",
        "east: trap '' INT; while :; do sleep 0.1; done",
    ]
    done = cli("run", path, "--out", "out", *(f"--with={each}" for each in lines), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert [each["exit_status"] for each in results["programs"]] == [None, 0, 7, None, None]
    server, _, echo, ping, _ = (
        (tmp_path / "out" / x["output"]).read_text() for x in results["programs"]
    )
    assert ("receiver" in server, "packets transmitted" in ping) == (True, True)
    assert echo == f"{HOSTILE}: a\n{tmp_path}\n"
    assert results["services"]["data"]["goodput_mbit"] > 3
    page.goto((tmp_path / "out/report.html").as_uri())
    assert f"{HOSTILE}: a'; pwd; exit 7` at west exited with status 7" in page.inner_text("body")


@pytest.mark.untimed
@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("ping east", "write NODE: COMMAND"),
        ("west:", "write NODE: COMMAND"),
        ("wset: ping ::1", "west"),
        ("hill: true", "hill has no customer host"),
    ],
)
def test_a_wrong_program_is_refused_before_anything_is_built(tmp_path, line, said):
    done = cli("run", write_scenario(tmp_path), "--with", line, cwd=tmp_path)
    assert (done.returncode, said in done.stderr) == (2, True)
    assert not (tmp_path / "results").exists()


def test_the_example_controller_reroutes_on_a_fade_and_on_a_lost_carrier(rainfade, tmp_path, page):
    events = [event(0.5, capacity="2Mbit"), event(1.5, "detour", state="down")]
    events.append(event(1.4, capacity="140Mbit"))
    traffic = [service(rate="6Mbit", reverse_rate="3Mbit")]
    content = {"network": ring(detour="50Mbit"), "expect": [{"switches_at_most": 0}]}
    path = write_scenario(tmp_path, traffic=traffic, events=events, duration="2s", **content)
    lab = rainfade(path, controller=ROOT / "examples/reroute.py")

    def check(results):
        assert (results.scheme, results.datapath) == ("reroute.py", "openflow")
        assert 0.95 < results.delivered <= 1
        assert [(each.measured, each.ok) for each in results.expect] == [(None, False)]
        series = lab.outcome().series
        for link, src, expected in (("hop", "hill", [6, 0, 6]), ("detour", "west", [0, 6, 0])):
            carried = series.values["link", link, src, "carried_mbit"]
            assert carried[[3, 12, 18]] == pytest.approx(expected, abs=1)

    on_a_fair_run(lambda: play(lab), check)
    # The application has yet to learn these hosts, so the first packet may outrun its flows.
    assert lab.exec("hill", ["ping", "-6", "-c1", "-w9", "valley-host"], host=True).returncode == 0
    lab.save(tmp_path / "out")
    assert "has 2000 kbit/s" in (tmp_path / "out/controller.log").read_text()
    assert "class Reroute" in (tmp_path / "out/controller.py").read_text()
    assert cli("report", tmp_path / "out").returncode == 0
    page.goto((tmp_path / "out/report.html").as_uri())
    assert "west \N{RIGHTWARDS ARROW} valley" in page.text_content("body")
    with pytest.raises(testbed.BadInput, match="cannot be simulated"):
        testbed.simulate(lab.scenario)


RYU_HUB = """
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.ofproto import ofproto_v1_0
import ryu.lib.packet.packet

class Hub(app_manager.RyuApp):
    OFP_VERSIONS = [ofproto_v1_0.OFP_VERSION]

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def flood(self, event):
        message, switch = event.msg, event.msg.datapath
        print("flooding", type(ryu.lib.packet.packet.Packet(message.data)[1]).__name__)
        actions = [switch.ofproto_parser.OFPActionOutput(switch.ofproto.OFPP_FLOOD)]
        switch.send_packet_out(message.buffer_id, message.in_port, actions, message.data)
"""


@pytest.mark.untimed
def test_a_ryu_hub_runs_a_mininet_topo(tmp_path):
    from mininet.topo import LinearTopo

    (tmp_path / "hub.py").write_text(RYU_HUB)
    scenario = testbed.from_mininet(LinearTopo(k=2, lopts={"bw": 10, "delay": "5ms"}))
    with testbed.Lab(scenario, controller=tmp_path / "hub.py") as lab:
        pinged = lab.exec("h1", ["ping", "-c1", "-W9", "h2-host"], host=True).stdout
        assert float(re.search(r"time=([\d.]+)", pinged)[1]) >= 30
        assert "flooding arp" in lab.exec("s1", ["cat", "/run/openvswitch/controller.log"]).stdout


@pytest.mark.untimed
@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("def f(:\n", "app.py:1: this is not valid Python"),
        ("x = 1\nimport ryu.nosuch\n", "app.py:2: ModuleNotFoundError"),
        ("x = 1\n", "app.py: the file defines no subclass of OSKenApp or RyuApp"),
    ],
)
def test_a_broken_controller_is_bad_input(tmp_path, source, said):
    (tmp_path / "app.py").write_text(source)
    done = cli("run", write_scenario(tmp_path), "--controller", "app.py", cwd=tmp_path)
    assert (done.returncode, said in done.stderr) == (2, True), done.stderr
