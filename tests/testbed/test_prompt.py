"""Mininet's own commands, on a lab whose hosts have an address for each service."""

import os
import re

import pytest

from tests.support import cli, ring, service, write_scenario

pytestmark = pytest.mark.root


@pytest.fixture(scope="module")
def prompt(tmp_path_factory):
    """The first address of west_host and of east_host is not that of the service between them."""
    folder, name = tmp_path_factory.mktemp("prompt"), f"prompt-{os.getpid()}"
    traffic = [
        service("short", to="ridge"),
        service("far", **{"from": "valley"}),
        service("data", vlan=7),
    ]
    path = write_scenario(folder, network=ring(hop="20Mbit"), traffic=traffic, scheme="none")
    assert cli("up", path, "--name", name).returncode == 0

    def run(*lines):
        done = cli("prompt", name, input="".join(f"{line}\n" for line in lines))
        printed = done.stdout + done.stderr
        assert (done.returncode, "Traceback" in printed) == (0, False), printed
        return printed

    yield run
    assert cli("down", name, cwd=folder).returncode == 0


def test_the_ping_commands_try_the_first_service_or_all(prompt):
    printed = prompt("pingpair", "pingpairfull", "pingall", "pingallfull")
    first, others = "short: west -> ridge ok", ["far: valley -> east ok", "data: west -> east ok"]
    one, three = (f"*** Results: 0% dropped ({n}/{n} received)" for n in (1, 3))
    assert re.sub(r"rtt [\d.]+ ms", "rtt", printed).splitlines() == [
        *(first, one),
        *(f"{first}, rtt", one),
        *(first, *others, three),
        *(f"{each}, rtt" for each in (first, *others)),
        three,
    ]


def received_mbit(printed):
    return [float(mbit) for mbit in re.findall(r"([\d.]+) Mbit/s received", printed)]


def test_iperf_without_arguments_measures_the_first_service(prompt):
    printed = prompt("iperf", "iperfudp")
    assert printed.count("of short: west -> ridge (10.0.1.2)") == 2
    tcp, udp = received_mbit(printed)
    assert (16 < tcp < 20, udp) == (True, pytest.approx(10, rel=0.1))


def test_iperf_measures_the_service_between_the_nodes_or_hosts_that_it_is_given(prompt):
    printed = prompt("iperfudp 3M east_host west", "py net.iperf([west_host, east], seconds=1)")
    assert "UDP bandwidth of data: east -> west (10.0.3.1)" in printed
    assert "TCP bandwidth of data: west -> east (10.0.3.2)" in printed
    udp, tcp = received_mbit(printed)
    assert (udp, 10 < tcp < 20) == (pytest.approx(3, rel=0.1), True)


def test_a_dead_service_is_reported_and_leaves_no_server_behind(prompt):
    printed = prompt(
        "link hill ridge down",
        "pingall 0.2",
        "iperf",
        "ridge_host ss -Hltn",
        "link hill ridge up",
    )
    assert "short: west -> ridge X" in printed
    assert "67% dropped (1/3 received)" in printed
    assert "iperf3 failed: " in printed
    assert "LISTEN" not in printed


def test_no_mistake_ends_the_prompt(prompt, tmp_path):
    (tmp_path / "inner").write_text("pingpair\n")
    mistakes = {
        "iperf west hill": "no service joins west and hill",
        "iperf west west_host": "no service joins west and west",
        "iperf west nowhere": "node 'nowhere' not in network",
        "iperfudp fast west east": "'fast' is not a rate",
        "iperfudp 0 west east": "0 is too low a rate",
        "pingall soon": "'soon' is not a timeout",
        "x nowhere": "`x nowhere` failed",
        "source nowhere": "cannot read nowhere",
        f"source {tmp_path / 'inner'}": "short: west -> ridge ok",
    }
    others = ["net", "dump", "links", "intfs", "ports", "dpctl show", "switch west stop", "help"]
    printed = prompt(*mistakes, *others, "sh echo still here")
    assert [each for each in mistakes.values() if each not in printed] == []
    assert printed.count("` failed") == 1
    assert "still here" in printed
