"""Root writes only into the folder that it claimed, whatever happens to that folder's path."""

import os
import shutil
import subprocess

import pytest

import testbed
from testbed import folders
from testbed.cli.rebuilding import rebuild
from testbed.folders import claim, claim_new, claim_within, save, write_files
from testbed.scenario import importing
from testbed.simulator.simulation import Simulation
from testbed.sweeps.journal import NAME, Journal, claim_resumable
from tests.support import RAINFADE, ROOT, cli, until, write_scenario
from topologies.importers.hints import Hints

USER = 1234
SUDO = {"SUDO_UID": str(USER), "SUDO_GID": "4321"}


@pytest.fixture
def sudo(monkeypatch):
    for name, value in SUDO.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def elsewhere(tmp_path):
    """A folder that nothing may write into or give away."""
    folder = tmp_path / "elsewhere"
    (folder / "out").mkdir(parents=True)
    (folder / "precious").touch()

    def contents():
        paths = [folder, *folder.rglob("*")]
        return {p: (p.lstat().st_uid, p.is_file() and p.read_bytes()) for p in paths}

    before = contents()
    yield folder
    assert contents() == before


@pytest.fixture
def outcome(scenario):
    return Simulation(scenario(duration="1s")).run()


def swap(path, target):
    """Moves a folder aside, leaves a link in its place, and returns where the folder is now."""
    moved = path.rename(path.with_name("moved"))
    path.symlink_to(target)
    return moved


@pytest.mark.parametrize("swapped", ["parent/out", "parent"])
def test_results_follow_the_claimed_folder_and_not_its_path(
    tmp_path, sudo, elsewhere, outcome, swapped
):
    folder = claim(tmp_path / "parent/out")
    moved = swap(tmp_path / swapped, elsewhere) / ("out" if swapped == "parent" else "")
    save(outcome, folder)
    save(outcome, claim_within(folder, "none"))
    write_files(folder, {"comparison.json": "{}"})
    with Journal(folder, "a sweep"):
        pass
    for name in ("report.html", "none/results.json", "comparison.json", NAME):
        assert (moved / name).is_file()
    assert folder.path == moved


@pytest.mark.root
@pytest.mark.untimed
def test_only_what_we_made_changes_owner(tmp_path, sudo, elsewhere, outcome):
    (tmp_path / "theirs").mkdir()
    folder = claim(tmp_path / "theirs/new/out")
    (folder.path / "hard").hardlink_to(elsewhere / "precious")
    (folder.path / "planted").touch()
    save(outcome, folder)
    given = {each.name for each in tmp_path.rglob("*") if each.lstat().st_uid == USER}
    assert given == {"new", "out", "results.json", "timeseries.csv", "scenario.yaml", "report.html"}


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_planted_link_is_never_written_through(tmp_path, sudo, elsewhere, outcome, link):
    folder = claim(tmp_path / "out")
    for name in ("results.json", "sweep.json", NAME):
        link(elsewhere / "precious", folder.path / name)
    with pytest.raises(testbed.MachineFault, match="File exists"):
        save(outcome, folder)
    with pytest.raises(testbed.BadInput, match="link"):
        Journal(claim_resumable(folder.path, "name"), "a sweep")
    write_files(folder, {"sweep.json": "{}"})
    assert (folder.path / "sweep.json").read_text() == "{}"


def test_a_planted_subfolder_or_pipe_is_refused(tmp_path, elsewhere):
    folder = claim(tmp_path / "out")
    (folder.path / "none").symlink_to(elsewhere / "out")
    os.mkfifo(folder.path / NAME)
    with pytest.raises(testbed.MachineFault, match="File exists"):
        claim_within(folder, "none")
    with pytest.raises(testbed.BadInput, match="special file"):
        Journal(folder, "a sweep")


def test_a_new_folder_passes_over_a_link_that_has_its_name(tmp_path, elsewhere, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(folders.time, "strftime", lambda _: "now")
    (tmp_path / "results").mkdir()
    (tmp_path / "results/a-now").symlink_to(elsewhere / "missing")
    assert str(claim_new("a").path) == "results/a-now-2"


def test_a_folder_that_is_swapped_as_it_is_made_is_refused(tmp_path, sudo, elsewhere, monkeypatch):
    mkdir = os.mkdir

    def mkdir_and_swap(name, **options):
        mkdir(name, **options)
        swap(tmp_path / name, elsewhere / "out")

    monkeypatch.setattr(os, "mkdir", mkdir_and_swap)
    with pytest.raises(testbed.BadInput, match="cannot make a folder"):
        claim(tmp_path / "out")


def test_only_an_empty_folder_of_our_own_making_is_removed(tmp_path, elsewhere):
    ours, theirs = claim(tmp_path / "parent/out"), claim(elsewhere / "out")
    moved = swap(tmp_path / "parent", elsewhere)
    ours.remove_if_unused()
    theirs.remove_if_unused()
    assert list(moved.iterdir()) == []


def test_a_rebuilt_report_goes_to_the_folder_that_was_read(tmp_path, sudo, elsewhere, monkeypatch):
    path = shutil.copytree(ROOT / "tests/fixtures/version-1/sweep", tmp_path / "sweep")
    monkeypatch.setattr("testbed.cli.rebuilding.render_sweep", lambda _: swap(path, elsewhere).name)
    rebuild(path)
    assert (tmp_path / "moved/report.html").read_text() == "moved"


def test_an_import_goes_to_the_folder_that_was_named(tmp_path, sudo, elsewhere, monkeypatch):
    (source := tmp_path / "links.csv").write_text("from,to,capacity\na,b,100Mbit\n")
    (tmp_path / "here").mkdir()
    monkeypatch.setattr(importing, "build", lambda _: swap(tmp_path / "here", elsewhere))
    importing.import_network(importing.Sources(source), tmp_path / "here/mine.yaml", Hints())
    assert [each.name for each in (tmp_path / "moved").iterdir()] == ["mine.yaml"]


def test_new_refuses_a_dangling_link(tmp_path, sudo, elsewhere):
    (tmp_path / "mine.yaml").symlink_to(elsewhere / "missing")
    assert cli("new", tmp_path / "mine.yaml").returncode == 2


@pytest.mark.root
@pytest.mark.untimed
def test_a_live_run_and_its_captures_follow_the_claimed_folder(tmp_path, sudo, elsewhere):
    path, out = write_scenario(tmp_path, duration="0.3s"), tmp_path / "out"
    command = [RAINFADE, "run", path, "--pcap", "--out", out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        until((out / "captures").exists)
        assert list((out / "captures").iterdir()) == []  # the supervisor has yet to start
        moved = swap(out, elsewhere)
        output, _ = run.communicate(timeout=90)
    assert (run.returncode, f"Report: {moved}/report.html" in output) == (0, True)
    assert (moved / "captures/hop.pcap").stat().st_size > 1000
    assert {each.stat().st_uid for each in moved.rglob("*")} == {USER}
