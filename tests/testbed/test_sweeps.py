"""`sweep`: its figures, its failures, its resumption, and a real Dask cluster."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing.process import BaseProcess

import distributed
import psutil
import pytest

import testbed
from testbed.results.causes import Causes
from testbed.sweeps import workers
from testbed.sweeps.grid import lay_out, parse_axes
from testbed.sweeps.journal import Journal, claim_resumable
from testbed.sweeps.workers import in_background, run_locally
from tests.support import HOSTILE, RAINFADE, cli, event, ring, service, until, write_scenario

STORMY = ["starter", "--set", "weather={storms: {every: 2h, peak: 50mm/h, width: 1}}"]
STORMY += ["--set", "duration=20d", "--schemes", "none,linear-protection", "--seeds", "6"]


def figures(folder):
    return json.loads((folder / "sweep.json").read_text())["points"], (
        folder / "runs.csv"
    ).read_text()


def finished(folder):
    path = folder / "finished.jsonl"
    return path.read_text().split("\n")[4:] if path.exists() else []


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    assert cli("sweep", *STORMY, "--jobs", "1", "--out", folder).returncode == 0
    return figures(folder)


def test_seeds_change_the_weather_and_protection_raises_availability(serial):
    bare, protected = (point["services"]["mobile"] for point in serial[0])
    assert bare["availability"]["margin"] > 0
    assert bare["nines"] < protected["nines"]
    assert serial[0][0]["blame"][0] | {"outage_minutes_a_year": 0} == {
        "link": "long",
        "share": 1,
        "outage_minutes_a_year": 0,
    }


def test_availability_and_blame_are_those_of_arithmetic(tmp_path):
    """In 10 days, hop is out for 864 s and the next link for a ninth of that."""
    events = [event(100, state="cut"), event(964, state="up")]
    events += [event(2000, "ridge-east", capacity="0"), event(2096, "ridge-east", capacity="1Gbit")]
    path = write_scenario(tmp_path, traffic=[service(HOSTILE)], events=events, scheme="none")
    done = cli("sweep", path, "--vary", "duration=10d,1h", "--seeds", "3", "--json", cwd=tmp_path)
    long, short = json.loads(done.stdout)["points"]
    assert ("nothing here is random" in done.stderr, long["runs"]) == (True, 1)
    one = long["services"][HOSTILE]
    assert (one["availability"]["mean"], one["nines"]) == (pytest.approx(1 - 960 / 864e3), 2.95)
    assert one["outage_minutes_a_year"]["mean"] == pytest.approx(584.4)
    assert [tuple(each.values()) for each in long["blame"]] == [
        ("hop", pytest.approx(0.9, abs=1e-4), pytest.approx(525.96)),
        ("ridge-east", pytest.approx(0.1, abs=1e-4), pytest.approx(58.44)),
    ]
    assert short["services"][HOSTILE]["availability"] is None
    (folder,) = (tmp_path / "results").iterdir()
    with (folder / "runs.csv").open() as file:
        assert [row["service"] for row in csv.DictReader(file)] == ["'" + HOSTILE] * 2
    assert HOSTILE not in (folder / "report.html").read_text()


def test_a_link_is_blamed_for_the_share_of_a_service_that_it_loses(scenario):
    network = ring()
    network["links"][3]["cost"] = 2  # which makes the two ways equal
    for link in network["links"]:
        link.setdefault("cost", 1)
    content = {"network": network, "traffic": [service(flows=8)], "scheme": "ecmp"}
    results = testbed.simulate(scenario(**content, events=[event(1, state="cut")]))
    data = results.services["data"]
    assert (data.outages, Causes(results).blame()[0]) == ([], {"hop": data.lost_packets})


def test_a_failing_run_is_reported_and_costs_no_others(tmp_path):
    done = cli("sweep", "starter", "--vary", "traffic.0.to=port,moon,hill", "--out", tmp_path)
    swept = json.loads((tmp_path / "sweep.json").read_text())
    assert (done.returncode, swept["runs"], swept["finished"], len(swept["points"])) == (3, 3, 2, 2)
    for text in (done.stderr, (tmp_path / "report.html").read_text()):
        assert "to=moon, seed 1: " in text
        assert "unknown node" in text


def test_so_is_one_whose_process_dies():
    tasks = {"dies": partial(signal.raise_signal, signal.SIGKILL), "lives": os.getpid, "errs": abs}
    assert {each.key: each.failure and each.failure[:32] for each in run_locally(tasks, 2)} == {
        "dies": "its process died, with status -9",
        "lives": None,
        "errs": "unexpected TypeError: abs() take",
    }


def test_work_in_the_background_gives_its_result_or_its_failure_and_never_lingers(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    with in_background(os.getpid) as result:
        assert result() != os.getpid()
    with in_background(abs) as result, pytest.raises(testbed.MachineFault, match="TypeError"):
        result()
    before = set(psutil.Process().children())
    with in_background(partial(time.sleep, 60)):
        (child,) = set(psutil.Process().children()) - before
    assert not child.is_running()
    monkeypatch.setattr(workers, "cores", lambda: 1)
    with in_background(os.getpid) as result:
        assert result() == os.getpid()


@contextmanager
def started(*command, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), **quiet | options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_an_interrupted_sweep_resumes_without_repeating_a_run(tmp_path, serial):
    with started(RAINFADE, "sweep", *STORMY, "--jobs", "1", "--out", tmp_path) as sweep:
        until(lambda: finished(tmp_path), 60)
        children = psutil.Process(sweep.pid).children()
        sweep.terminate()
        assert (sweep.wait(30), any(each.is_running() for each in children)) == (130, False)
    before = finished(tmp_path)
    assert json.loads((tmp_path / "sweep.json").read_text())["finished"] == len(before) < 12
    with (tmp_path / "finished.jsonl").open("a") as journal:
        journal.write('\n["cut short", {"pl')
    done = cli("sweep", *STORMY, "--out", tmp_path)
    assert (done.returncode, f"{len(before)} of 12 runs were finished" in done.stderr) == (0, True)
    assert (len(finished(tmp_path)), figures(tmp_path)) == (12 + 1, serial)


def test_an_interrupt_that_strikes_while_a_run_is_forked_is_not_lost(tmp_path):
    script = (
        "import os, signal\n"
        "from testbed.cli.main import main\n"
        "once = [signal.SIGTERM]\n"
        "os.register_at_fork(after_in_parent=lambda: once and signal.raise_signal(once.pop()))\n"
        "main()"
    )
    with started(sys.executable, "-c", script, "sweep", *STORMY, "--out", tmp_path) as sweep:
        assert sweep.wait(100) == 130


def test_an_interrupt_just_after_a_fork_leaves_no_process_behind(monkeypatch):
    start, children = BaseProcess.start, []

    def start_and_interrupt(child):
        start(child)
        children.append(child)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(BaseProcess, "start", start_and_interrupt)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            next(run_locally({"slow": lambda: time.sleep(5)}, 1))
    finally:
        signal.signal(signal.SIGINT, before)
    assert [child.exitcode for child in children] == [-signal.SIGKILL]


def test_a_changed_file_is_run_again_and_anothers_folder_is_refused(tmp_path):
    keys = [
        next(lay_out(str(write_scenario(tmp_path, duration=each)), [None], {}, [], 1, None)).key
        for each in ("1s", "2s", "1s")
    ]
    assert keys[0] == keys[2] != keys[1]
    with Journal(claim_resumable(tmp_path / "out", "one"), "a sweep of one"):
        pass
    for folder in (tmp_path, tmp_path / "out"):
        with pytest.raises(testbed.BadInput, match="never overwritten"):
            Journal(claim_resumable(folder, "another"), "a sweep of another")


def test_values_may_hold_commas_within_brackets_and_mistakes_are_found_at_once():
    assert parse_axes(["a=[1, 2],{b: 3, c: 4}, 5"]) == {"a": ["[1, 2]", "{b: 3, c: 4}", "5"]}
    for axes, message in (
        (["scale"], "write KEY.PATH=A,B"),
        (["scale=1,1"], "each of its values, once"),
        (["duration=1s,long"], "--set duration=long"),
    ):
        with pytest.raises(testbed.BadInput, match=message):
            list(lay_out("starter", [None], parse_axes(axes), [], 1, None))


@contextmanager
def cluster(folder, workers, threads):
    dask = sys.executable, "-m", "dask"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    local += "--scheduler-file", (path := folder / "scheduler.json")
    with ExitStack() as stack:
        stack.enter_context(started(*dask, "scheduler", "--port", 0, *local, cwd=folder))
        options = "--no-nanny", "--nthreads", threads, "--local-directory", folder, *local
        processes = [
            stack.enter_context(started(*dask, "worker", *options, cwd=folder))
            for _ in range(workers)
        ]
        until(lambda: path.exists() and path.read_text().strip().endswith("}"), 60)
        address = json.loads(path.read_text())["address"]
        with distributed.Client(address) as client:
            client.wait_for_workers(workers, 60)
        yield address, processes


def test_a_cluster_that_loses_a_worker_midway_gives_the_serial_figures(tmp_path, serial):
    out = tmp_path / "out"
    with (
        cluster(tmp_path, workers=2, threads=1) as (address, workers),
        started(RAINFADE, "sweep", *STORMY, "--scheduler", address, "--out", out) as sweep,
    ):
        until(lambda: len(finished(out)) >= 2, 90)
        workers[0].kill()
        assert len(finished(out)) < 12
        assert sweep.wait(120) == 0
    assert figures(out) == serial


@pytest.mark.root
@pytest.mark.untimed
def test_a_live_run_takes_a_whole_worker(tmp_path):
    path, most = write_scenario(tmp_path, duration="0.3s"), 0
    arguments = "sweep", path, "--live", "--seeds", 2, "--out", tmp_path / "out"
    with (
        cluster(tmp_path, workers=1, threads=2) as (address, (worker,)),
        started(RAINFADE, *arguments, "--scheduler", address) as sweep,
    ):

        def has_ended():
            nonlocal most
            most = max(most, len(psutil.Process(worker.pid).children()))
            return sweep.poll() is not None

        until(has_ended, 90)
    (point,), _ = figures(tmp_path / "out")
    assert (sweep.returncode, most, point["runs"], point["delivered"]["mean"]) == (0, 1, 2, 1)
