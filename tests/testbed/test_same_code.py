"""A folder of runs holds the results of one code, on this machine and on a real Dask cluster."""

import json
import os
import shutil
import signal
import sys
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import pytest

import testbed
from testbed.cli.batches import run_tasks
from testbed.cli.rebuilding import rebuild
from testbed.plugins.files import PluginFile, PluginSet
from testbed.sweeps import code
from testbed.sweeps.code import RAINFADE_DIGEST, Code, OtherCode, digest_on_disk, plugin_digests
from testbed.sweeps.grid import lay_out
from testbed.sweeps.journal import NAME, Journal, claim_resumable
from tests.support import RAINFADE, ROOT, cli, service, until, write_scenario
from tests.testbed.test_sweeps import finished, started

PACKAGES = ("agents", "datapath", "routing", "testbed", "topologies", "traffic")


def copy_of_rainfade(folder):
    """Returns the environment in which a process imports the copy, under our version number."""
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name)
    return os.environ | {"PYTHONPATH": str(folder)}


def append(path, text):
    path.write_bytes(path.read_bytes() + text.encode())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def package(tmp_path, monkeypatch):
    """An installed package, whose name no other test has."""
    folder = tmp_path / "site" / tmp_path.name
    folder.mkdir(parents=True)
    (folder / "__init__.py").write_text("a = 1\n")
    monkeypatch.syspath_prepend(folder.parent)
    yield folder
    sys.modules.pop(folder.name, None)


def test_every_source_and_its_name_count_and_nothing_else_does(package):
    digests = [digest_on_disk([package.name])]
    (package / "bpf").mkdir()
    for name in ("__init__.py", "more.py", "bpf/switch.c", "bpf/frames.h", "modems.yaml"):
        (package / name).write_text("changed\n")
        digests.append(digest_on_disk([package.name]))
    (package / "more.py").rename(package / "less.py")
    digests.append(digest_on_disk([package.name]))
    assert len(set(digests)) == 7
    (package / "less.py").write_bytes(b"changed\r\n")
    for name in ("__pycache__/less.pyc", ".#less.py", "page.css", f"out/{NAME}", "out/runs.csv"):
        (package / name).parent.mkdir(exist_ok=True)
        (package / name).write_text("no code")
    assert digest_on_disk([package.name]) == digests[-1]


def test_a_plugin_file_counts_without_its_path_and_its_line_ends():
    files = [("a.py", b"a = 1\n"), ("/b/b.py", b"a = 1\r\n"), ("a.py", b"a = 2\n")]
    one, same, other = plugin_digests(PluginSet(tuple(PluginFile(*each) for each in files)))
    assert one == same != other


def test_a_copy_elsewhere_is_the_same_code_and_may_not_resume_once_it_has_changed(tmp_path):
    elsewhere, out = copy_of_rainfade(tmp_path), tmp_path / "out"
    command = "sweep", write_scenario(tmp_path), "--out", out
    source = tmp_path / "datapath/bpf/frames.h"
    source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))
    assert json.loads(cli(*command, "--json", env=elsewhere).stdout)["code"] == RAINFADE_DIGEST
    before = contents(out)
    append(source, "// changed\n")
    done = cli(*command, env=elsewhere)
    assert (done.returncode, contents(out)) == (2, before)
    for said in (f"with the code {RAINFADE_DIGEST}, and this is", "Give a new --out"):
        assert said in done.stderr


def test_an_earlier_releases_folder_is_not_resumed_and_still_opens(tmp_path):
    out = shutil.copytree(ROOT / "tests/fixtures/version-1/sweep", tmp_path / "out")
    (out / NAME).write_text('\n["subject", "a sweep"]\n["key", {}]')
    before = contents(out)
    with pytest.raises(testbed.BadInput, match=r"an earlier Rainfade.* rainfade report"):
        Journal(claim_resumable(out, "name"), "a sweep")
    assert contents(out) == before
    rebuild(out)
    assert (out / "report.html").exists()


def test_a_folder_in_which_no_run_finished_takes_any_code(tmp_path):
    (tmp_path / NAME).write_text('\n["subject", "a sweep"]\n["code", "other"]')
    for results in ([], [1]):
        with Journal(claim_resumable(tmp_path, "name"), "a sweep") as journal:
            assert [each for key, each in journal.values.items() if key == "run"] == results
            journal.add("run", 1)


def test_code_that_changes_midway_stops_the_runs_and_keeps_the_earlier_ones(tmp_path, package):
    edit = partial(append, package / "__init__.py", "a = 2\n")
    tasks = {"before": int, "during": edit, "after": int}
    plugins = [PluginSet(modules=frozenset([package.name]))]
    with Journal(claim_resumable(tmp_path / "out", "name"), "a sweep") as journal:
        with pytest.raises(testbed.MachineFault, match=r"have changed.*\n.*To resume: .* --out"):
            run_tasks(tasks, journal, 1, None, plugins=plugins)
        assert tasks.keys() & journal.values.keys() == {"before"}
    with pytest.raises(OtherCode, match="the plug-in package absent is not installed"):
        Code({("absent",): ""}).require()


BALANCER = """
import testbed

class Mine(testbed.HeadEndBalancer):
    def balance(self, head_end):
        pass
"""


def test_an_installed_balancer_is_part_of_the_runs_that_use_it(tmp_path, package):
    (package / "__init__.py").write_text(BALANCER)
    (info := package.with_name("mine-1.dist-info")).mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[rainfade.balancers]\nmine = {package.name}:Mine\n")
    path, keys = str(write_scenario(tmp_path, scheme="linear-protection")), []
    for change in ("", "", "# changed\n"):
        append(package / "__init__.py", change)
        code._digest_as_loaded.cache_clear()  # as in a new command
        runs = lay_out(path, [None], {"scheme.balancer": ["mine", "measured"]}, [], 1, None)
        keys.append([run.key for run in runs])
    mine, built_in = zip(*keys, strict=True)
    assert (mine[0] == mine[1] != mine[2], len(set(built_in))) == (True, 1)


def test_a_run_is_tied_to_its_rate_table_and_fails_on_other_inputs(tmp_path):
    path, runs = write_scenario(tmp_path, traffic=[service(rate_table="rates.csv")]), []
    for mbit in (1, 2):
        (tmp_path / "rates.csv").write_text(f"t,mbit\n1,{mbit}\n")
        runs += lay_out(str(path), [None], {}, [], 1, None)
    assert (runs[0].key != runs[1].key, runs[1]()["delivered"]) == (True, 1)
    with pytest.raises(testbed.BadInput, match=r"rates\.csv differs from the file"):
        runs[0]()
    with pytest.raises(testbed.BadInput, match="another plug-in of the same name"):
        replace(runs[1], plugins_in_use=PluginSet((PluginFile("mine.py", b""),)))()


DASK = "from distributed.cli.dask_{0} import main; main()"
WITHOUT_RAINFADE = f"import sys; sys.modules.update(dict.fromkeys({PACKAGES}));"
"""Makes each import of Rainfade fail, as it does where only Dask is installed."""


@pytest.fixture
def dask(tmp_path):
    """Starts a scheduler or a worker on loopback, and returns its process."""
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    local += "--scheduler-file", tmp_path / "scheduler.json"
    own = {
        "scheduler": ("--port", 0),
        "worker": ("--no-nanny", "--nthreads", 1, "--local-directory", tmp_path),
    }
    with ExitStack() as stack:

        def start(kind, prelude="", **options):
            command = sys.executable, "-c", prelude + DASK.format(kind), *own[kind], *local
            return stack.enter_context(started(*command, cwd=tmp_path, **options))

        yield start


def address_in(folder):
    path = folder / "scheduler.json"
    until(lambda: path.exists() and path.read_text().strip().endswith("}"), 60)
    return json.loads(path.read_text())["address"]


def test_a_scheduler_without_rainfade_is_refused(tmp_path, dask):
    dask("scheduler", WITHOUT_RAINFADE)
    done = cli("sweep", "starter", "--scheduler", address_in(tmp_path), "--out", tmp_path / "out")
    assert (done.returncode, "Traceback" in done.stderr) == (3, False)
    for said in ("Rainfade is not installed", "The scheduler needs the same Rainfade"):
        assert said in done.stderr


def test_a_sweep_says_when_it_waits_and_takes_no_result_from_other_code(tmp_path, dask):
    dask("scheduler")
    copy, out, log = tmp_path / "copy", tmp_path / "out", tmp_path / "log"
    same, other = copy_of_rainfade(copy), copy_of_rainfade(tmp_path / "other")
    append(tmp_path / "other/routing/paths.py", "# changed\n")
    command = "sweep", "starter", "--set", "weather={storms: {every: 2h, peak: 50mm/h, width: 1}}"
    command += "--seeds", 2000, "--scheduler", address_in(tmp_path), "--out", out

    def says(text, times=1):
        until(lambda: log.read_text().count(text) >= times, 90)

    with log.open("w") as file, started(RAINFADE, *command, stderr=file) as sweep:
        says("No worker has joined the Dask scheduler. Waiting for one: dask worker tcp://")
        first = dask("worker")
        until(lambda: finished(out), 90)
        first.kill()
        says("The last worker has left")
        second = dask("worker", env=same)
        says("A worker has joined", 2)
        second.send_signal(signal.SIGSTOP)  # so that runs are left, however slowly the others start
        dask("worker", WITHOUT_RAINFADE)
        dask("worker", env=other)
        says("is refused, because there Rainfade is not installed")
        says(f", and not {RAINFADE_DIGEST}. Install the same")
        before = len(finished(out))
        append(copy / "traffic/steady.c", "// changed\n")
        second.send_signal(signal.SIGCONT)
        assert sweep.wait(60) == 3
    assert len(finished(out)) <= before + 1  # one run may have ended just before the change
    for said in ("files of Rainfade have changed", "every worker of", f"--out {out}"):
        assert said in log.read_text()
