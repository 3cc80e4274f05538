"""Every way in which a run can end, and what else can befall a lab."""

import ctypes
import json
import os
import re
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import testbed
from datapath.libbpf import LIBRARY
from tests.support import RAINFADE, cli, event, play, service, switches, until, write_scenario

pytestmark = [pytest.mark.root, pytest.mark.untimed]

OPENFLOW = "--datapath", "openflow"


def host_network():
    commands = (
        ["ip", "-brief", "link"],
        ["ip", "-brief", "address"],
        ["ip", "route", "show", "table", "all"],
        ["ip", "rule"],
        ["ip", "netns"],
        ["tc", "qdisc"],
        ["sysctl", "net.core", "net.ipv4", "net.ipv6.conf", "kernel.pty.max", "fs.file-max"],
    )
    return [subprocess.run(each, capture_output=True, timeout=30).stdout for each in commands]


def programs_of(process):
    """The ids of the eBPF programs that it holds."""
    ids = set()
    for info in Path(f"/proc/{process.pid}/fdinfo").glob("*"):
        with suppress(OSError):
            ids.update(map(int, re.findall(r"prog_id:\s+(\d+)", info.read_text())))
    return ids


def is_loaded(program):
    fd = ctypes.CDLL(LIBRARY).bpf_prog_get_fd_by_id(program)
    if fd >= 0:
        os.close(fd)
    return fd >= 0


@contextmanager
def running(tmp_path, past_the_first_event=True, options=()):
    """A run that would last a minute. Afterwards nothing of it may remain."""
    before = host_network()
    path = write_scenario(tmp_path, duration="60s", events=[event(0.5, capacity="100Mbit")])
    # Tests that were started in the background, or under nohup, would pass on ignored signals.
    command = ["env", "--default-signal", RAINFADE, "run", path, "--out", tmp_path / "out"]
    command += options
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            if past_the_first_event:
                assert any("hop has" in line for line in run.stderr)
            until(lambda: len(run.children(recursive=True)) > 2)
            family, programs = run.children(recursive=True), set()
            for each in family:
                with suppress(OSError):
                    programs |= programs_of(each)
            assert programs or not past_the_first_event
            yield run, family
            run.wait(60)
        finally:
            with suppress(psutil.NoSuchProcess):
                run.kill()

    def lives(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    until(lambda: not any(map(lives, family)))
    # A namespace that no process is in may still live, and its clock with it.
    until(lambda: not any(map(is_loaded, programs)))
    assert host_network() == before


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_run_keeps_partial_results(tmp_path, ending):
    with running(tmp_path) as (run, _):
        run.send_signal(ending)
        output, _ = run.communicate(timeout=60)
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert (run.returncode, results["complete"], results["delivered"]) == (130, False, 1)
    assert 0.5 < results["played_s"] < 60
    assert "Incomplete: stopped at" in output
    assert "Incomplete" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize("mid_run", [False, True])
def test_nothing_outlives_the_command(tmp_path, ending, mid_run):
    with running(tmp_path, mid_run) as (run, _):
        run.send_signal(ending)
        assert "Traceback" not in run.communicate(timeout=60)[1]


@pytest.mark.parametrize(
    ("victim", "told"),
    [
        ("python", "supervisor died"),
        ("node-agents", "the node agents died"),
        ("radio-agent", "the radio agent died"),
        ("steady", "the traffic sender died"),
        ("ovs-vswitchd", "Open vSwitch died"),
    ],
)
def test_when_a_part_of_the_lab_is_killed_the_results_so_far_are_kept(tmp_path, victim, told):
    options = [*OPENFLOW, "--scheme", "none"] if "ovs" in victim else []
    with running(tmp_path, options=options) as (run, family):
        next(each for each in family if each.name().startswith(victim)).kill()
        output, _ = run.communicate(timeout=60)
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert (run.returncode, results["complete"], results["fidelity"]["ok"]) == (3, False, False)
    assert told in output
    assert results["services"]["data"]["received_packets"] > 0


@pytest.mark.parametrize(
    ("victim", "told"),
    [
        ("python", "supervisor died"),
        ("node-agents", "the node agents died"),
        ("controller", "the controller died"),
        ("ovsdb-server", "Open vSwitch died"),
        ("ovs-vswitchd", "Open vSwitch died"),
    ],
)
def test_a_part_that_is_killed_as_it_starts_is_named_at_once(tmp_path, victim, told):
    options = [*OPENFLOW, "--scheme", "ecmp", "--set", "duration=2s"]
    with running(tmp_path, False, options) as (run, _):

        def kill():
            for each in run.children(recursive=True):
                with suppress(psutil.Error):
                    if each.name().startswith(victim):
                        each.kill()
                        return True
            return False

        until(kill)
        output = "".join(run.communicate(timeout=25))
    # A lab outlives its controller, once that has started.
    assert run.returncode == 3 or victim == "controller"
    assert (told in output, "Traceback" in output) == (True, False), output


@pytest.mark.parametrize("options", [[], ["--pcap"]], ids=["results", "captures"])
def test_on_a_full_disk_the_verdict_is_still_printed(tmp_path, options):
    path, disk = write_scenario(tmp_path, duration="1s"), tmp_path / "disk"
    disk.mkdir()
    small = 'mount -t tmpfs -o size=32k small "$0" && exec "$@"'
    command = ["unshare", "--mount", "sh", "-c", small, disk, RAINFADE, "run", path, *options]
    done = subprocess.run(
        [*command, "--out", disk / "out"], capture_output=True, text=True, timeout=90
    )
    assert (done.returncode, "data  delivered" in done.stdout) == (3, True), done.stderr
    assert done.stderr.endswith(f"into {disk}/out: No space left on device\n")
    assert ("the captures lack" in done.stdout) == bool(options)


def test_a_lab_that_is_paused_for_200_ms_makes_no_switch_and_flags_its_result(lab_of):
    lab = lab_of(duration="1.5s")
    lab.play()
    family = psutil.Process(lab.pid).children(recursive=True)
    for each in family:
        each.suspend()
    time.sleep(0.2)
    for each in family:
        each.resume()
    results = lab.wait(30)
    assert (switches(results), results.fidelity.ok) == ([], False)
    assert max(results.fidelity.late_ms.values()) > 150


def test_three_labs_at_once_disturb_neither_each_other_nor_the_host(scenario):
    """They have the same names and addresses. A bystander has the name of one of their parts."""
    before, failures = host_network(), [[], [event(0.5, state="cut")], [event(0.5, state="down")]]
    labs = [testbed.Lab(scenario(events=each, duration="1.2s")) for each in failures]
    with subprocess.Popen(["steady", "60"], executable="sleep") as bystander:
        try:
            with ExitStack() as stack, ThreadPoolExecutor(3) as pool:
                for lab in labs:
                    stack.push(lab)
                list(pool.map(testbed.Lab.__enter__, labs))
                calm, *failed = pool.map(play, labs)
                assert host_network() == before
                labs[1].__exit__()
                assert play(labs[0]).delivered == 1
            assert (host_network(), bystander.poll()) == (before, None)
        finally:
            bystander.kill()
    assert (calm.events, calm.delivered, calm.services["data"].duplicate_packets) == ([], 1, 0)
    assert [switches(each) for each in failed] == [[("data", "protection")]] * 2


@pytest.mark.parametrize(
    "options",
    [
        ["--scheme", "ospf"],
        ["--scheme", "ecmp", *OPENFLOW],
        ["--set", "traffic.0.sender=iperf3-udp"],
    ],
    ids=["frr", "openflow", "iperf3"],
)
def test_a_strangers_scenario_is_only_data(tmp_path, options):
    (here := tmp_path / "deep/down").mkdir(parents=True)
    mark = tmp_path / "mark"
    names = ["../../mark", f"$(touch {mark})", f"-o{mark}", f"a'; touch {mark}; '"]
    links = [{"between": names[i : i + 2], "name": names[i], "capacity": "9Mbit"} for i in range(3)]
    path = write_scenario(
        here,
        description=f"`touch {mark}` {{{{ 6 * 7 }}}}",
        network={"nodes": names, "links": links},
        traffic=[service(names[1], "1Mbit") | {"from": names[0], "to": names[-1]}],
        duration="0.3s",
    )
    done = cli("run", path, "--pcap", "--out", "out", *options, cwd=here)
    assert (done.returncode, "delivered all" in done.stdout) == (0, True), done.stderr
    outside = {each for each in tmp_path.rglob("*") if here / "out" not in (each, *each.parents)}
    assert outside == {here.parent, here, path}
    assert "{{ 6 * 7 }}" in (here / "out/report.html").read_text()
