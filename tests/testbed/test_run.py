"""`rainfade run`, and every way in which it can end."""

import csv
import ctypes
import json
import os
import re
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import testbed
from datapath.libbpf import LIBRARY
from tests.support import RAINFADE, cli, event, ring, service, until, write_scenario

pytestmark = pytest.mark.root

HOSTILE = "=<script>alert(1)</script>[/b]"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "rsl.csv").write_text("time;a\n19.08.2022 04:40;-50\n19.08.2022 04:41;-75\n")
    path = write_scenario(
        folder,
        network=ring(hop=None, radio={"modem": "m"}),
        modems={
            "m": [
                {"threshold": "-80dBm", "capacity": "5Mbit"},
                {"threshold": "-60dBm", "capacity": "50Mbit"},
            ]
        },
        weather={"speed": 60, "measured": {"file": "rsl.csv", "columns": {"hop": "a"}}},
        traffic=[service(HOSTILE)],
        expect=[{"delivered_at_least": 0.5}, {"service": HOSTILE, "switches_at_most": 0}],
    )
    sudo = os.environ | {"SUDO_UID": "1234", "SUDO_GID": "4321"}
    done = cli("run", path, "--pcap", "--set", "traffic.0.rate=30Mbit", cwd=folder, env=sudo)
    (out,) = (folder / "results").iterdir()
    return done, out


def test_a_failed_expectation_exits_1_after_a_verdict(finished):
    done, out = finished
    assert done.returncode == 1, done.stderr
    assert f"{HOSTILE}  delivered" in done.stdout
    assert f"Expectation failed: {HOSTILE}: switches at most 0, measured 1" in done.stdout
    assert f"Report: results/{out.name}/report.html" in done.stdout
    assert "hop has 5 Mbit/s\n" in done.stderr


def test_results_have_the_promised_fields(finished):
    results = json.loads((finished[1] / "results.json").read_text())
    promised = {"version": 1, "mode": "live", "scheme": "linear-protection", "complete": True}
    assert results.items() >= promised.items()
    one = results["services"][HOSTILE]
    assert results["delivered"] == one["delivered"] == one["received_packets"] / one["sent_packets"]
    assert one["longest_gap_ms"] > 0
    assert results["fidelity"]["ok"] == (results["fidelity"]["warnings"] == [])
    first = {each["kind"]: each for each in reversed(results["events"])}
    assert first["capacity"] | {"t": 1} == {
        "t": 1,
        "kind": "capacity",
        "link": "hop",
        "from": "hill",
        "mbit": 5,
    }
    assert first["switch"].keys() == {"t", "kind", "service", "node", "path", "cause"}
    assert 1 <= first["capacity"]["t"] < first["switch"]["t"]


def test_the_folder_belongs_to_the_caller_of_sudo(finished):
    out = finished[1]
    assert {
        (path.stat().st_uid, path.stat().st_gid) for path in (out.parent, out, *out.rglob("*"))
    } == {(1234, 4321)}
    assert (out / "captures/hop.pcap").exists()


def test_the_time_series_adds_up_and_names_stay_text(finished):
    with (finished[1] / "timeseries.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == "path"]
    assert {row["name"] for row in rows} == {"'" + HOSTILE}
    megabits = {}
    for role in ("working", "protection"):
        series = [(float(row["t"]), float(row["value"])) for row in rows if row["part"] == role]
        spans = zip([0, *(t for t, _ in series)], series, strict=False)
        megabits[role] = sum((t - start) * mbit for start, (t, mbit) in spans)
    (one,) = json.loads((finished[1] / "results.json").read_text())["services"].values()
    assert min(megabits.values()) > 0
    assert sum(megabits.values()) == pytest.approx(2 * one["received_mbit"], rel=0.15)


def test_the_report_needs_nothing_from_outside_and_names_stay_text(finished):
    html = (finished[1] / "report.html").read_text()
    assert not re.search(r"""src=|href="(?!#|data:)|url\((?!#)|<script>""", html)
    assert "&lt;script&gt;alert(1)" in html
    for part in (
        'class="capacity" points',
        'class="role0" points',
        'class="role1" points',
        'class="mark role1"',
        '<circle class="node"',
    ):
        assert part in html


def test_the_saved_scenario_stands_alone_with_its_overrides(finished):
    out = finished[1]
    original = testbed.load(out.parents[1] / "test.yaml")
    (out.parents[1] / "rsl.csv").unlink()
    again = testbed.load(out / "scenario.yaml")
    assert (again.script, again.duration_s, again.services[0].rate_bps) == (
        original.script,
        2,
        30e6,
    )


def test_an_earlier_run_is_never_overwritten(finished):
    before = (finished[1] / "results.json").read_bytes()
    done = cli("run", "fading-hop", "--out", finished[1])
    assert (done.returncode, "never overwritten" in done.stderr) == (2, True)
    assert (finished[1] / "results.json").read_bytes() == before


def test_json_is_all_that_goes_to_standard_output(tmp_path):
    done = cli(
        "run", write_scenario(tmp_path, duration="0.3s"), "--json", "--out", tmp_path / "out"
    )
    assert (done.returncode, done.stdout) == (0, (tmp_path / "out/results.json").read_text())


def test_a_missing_tool_exits_3_with_the_remedy(tmp_path):
    done = cli("run", "fading-hop", cwd=tmp_path, env={"PATH": str(tmp_path)})
    assert (done.returncode, list(tmp_path.iterdir())) == (3, [])
    assert "needs clang: run `./lab setup`" in done.stderr


@pytest.mark.parametrize(
    "arguments", [["run", "fading-hop"], ["up", "fading-hop"], ["show", "x"], ["doctor"]], ids=str
)
def test_without_root_it_exits_3_with_the_remedy(tmp_path, arguments):
    """In a user namespace of its own the command is nobody, yet can still read its own files."""
    done = subprocess.run(
        ["unshare", "--user", RAINFADE, *arguments],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        timeout=60,
    )
    assert done.returncode == 3
    assert "run it again with sudo" in done.stdout + done.stderr


def test_doctor_runs_a_trial_lab():
    done = cli("doctor")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "This machine can run live labs.")
    assert "a trial lab" in done.stdout


def host_network():
    commands = (
        ["ip", "-brief", "link"],
        ["ip", "route"],
        ["ip", "netns"],
        ["sysctl", "net.core", "kernel.pty.max"],
    )
    return [subprocess.run(each, capture_output=True, timeout=30).stdout for each in commands]


def namespaces_in_use():
    found = set()
    for link in Path("/proc").glob("[0-9]*/ns/net"):
        with suppress(OSError):
            found.add(link.readlink())
    return found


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
def running(tmp_path, past_the_first_event=True):
    """A run that would last a minute. Afterwards nothing of it may remain."""
    before = host_network()
    path = write_scenario(tmp_path, duration="60s", events=[event(0.5, capacity="100Mbit")])
    # Tests that were started in the background, or under nohup, would pass on ignored signals.
    command = ["env", "--default-signal", RAINFADE, "run", path, "--out", tmp_path / "out"]
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            if past_the_first_event:
                assert any("hop has" in line for line in run.stderr)
            until(lambda: len(run.children(recursive=True)) > 3)
            family, spaces, programs = run.children(recursive=True), set(), set()
            for each in family:
                with suppress(OSError):
                    spaces.add(Path(f"/proc/{each.pid}/ns/net").readlink())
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

    until(lambda: not any(map(lives, family)) and not spaces & namespaces_in_use())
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
    ],
)
def test_when_a_part_of_the_lab_is_killed_the_results_so_far_are_kept(tmp_path, victim, told):
    with running(tmp_path) as (run, family):
        next(each for each in family if each.name().startswith(victim)).kill()
        output, _ = run.communicate(timeout=60)
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert (run.returncode, results["complete"], results["fidelity"]["ok"]) == (3, False, False)
    assert told in output
    assert results["services"]["data"]["received_packets"] > 0
