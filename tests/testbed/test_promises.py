"""What must stay true from one release to the next, and wherever Rainfade is installed."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

import testbed
from testbed.availability.format import Availability
from testbed.cli.rebuilding import rebuild
from testbed.comparison.ranking import Comparison
from testbed.results.reading import read_json
from testbed.sweeps.format import Sweep
from testbed.upgrades.format import Advice
from tests.support import ROOT, cli

SAVED = ROOT / "tests/fixtures/version-1"
"""Never made again: these are the files that users have."""
SAVED_BY_1_0 = ROOT / "tests/fixtures/release-1.0"


def fields(value, at=""):
    """The path of every field."""
    if isinstance(value, list):
        return {path for each in value for path in fields(each, at)}
    if not isinstance(value, dict):
        return {at}
    return {path for key, each in value.items() for path in fields(each, f"{at}.{key}")}


def test_a_saved_run_opens_whole(tmp_path):
    folder = shutil.copytree(SAVED / "run", tmp_path / "run")
    saved = json.loads((folder / "results.json").read_text())
    again = json.loads(read_json(folder / "results.json", testbed.Results).to_json())
    assert fields(saved) <= fields(again)
    assert (again["events"], again["delivered"]) == (saved["events"], saved["delivered"])
    rebuild(folder)
    assert "when link hop failed" in (folder / "report.html").read_text()


def test_its_scenario_still_plays_and_gives_every_field_that_it_gave():
    saved = json.loads((SAVED / "run/results.json").read_text())
    results = testbed.simulate(SAVED / "run/scenario.yaml")
    assert results.delivered == pytest.approx(saved["delivered"], abs=0.02)
    live_only = re.compile(r"\.fidelity\.late_ms\.")
    missing = fields(saved) - fields(json.loads(results.to_json()))
    assert [path for path in missing if not live_only.match(path)] == []


@pytest.mark.parametrize("kind", ["sweep", "study"])
def test_a_saved_sweep_or_study_opens(tmp_path, kind):
    rebuild(shutil.copytree(SAVED / kind, tmp_path / kind))
    assert f"<code>rainfade {kind} " in (tmp_path / kind / "report.html").read_text()


@pytest.mark.parametrize(
    ("kind", "name", "model"),
    [
        ("run", "results.json", testbed.Results),
        ("comparison", "comparison.json", Comparison),
        ("sweep", "sweep.json", Sweep),
        ("availability", "availability.json", Availability),
        ("advice", "advice.json", Advice),
    ],
)
def test_a_folder_of_release_1_0_opens_whole(tmp_path, kind, name, model):
    folder = shutil.copytree(SAVED_BY_1_0 / kind, tmp_path / kind)
    opened = read_json(folder / name, model)
    again = opened.to_json() if kind == "run" else opened.model_dump_json(by_alias=True)
    assert fields(json.loads((folder / name).read_text())) <= fields(json.loads(again))
    rebuild(folder)
    assert opened.scenario in (folder / "report.html").read_text()


def test_the_scenarios_of_release_1_0_load_and_its_live_run_is_still_what_they_give():
    paths = [each for each in SAVED_BY_1_0.rglob("*.yaml") if each.name != "prices.yaml"]
    assert len([testbed.load(each) for each in paths]) == 11
    saved = json.loads((SAVED_BY_1_0 / "run/results.json").read_text())
    results = testbed.simulate(SAVED_BY_1_0 / "tunnels.yaml")
    assert results.delivered == pytest.approx(saved["delivered"], abs=0.02)
    assert [each.tunnel for each in results.services["wire"].paths] == ["tunnel-1"] * 2


def test_a_figure_that_is_no_number_is_bad_input(tmp_path):
    folder = shutil.copytree(SAVED / "study", tmp_path / "study")
    path = folder / "study.json"
    path.write_text(re.sub(r'"mean": [\d.]+', '"mean": NaN', path.read_text(), count=1))
    with pytest.raises(testbed.BadInput, match=r"study.json: tables.* finite"):
        rebuild(folder)


def test_the_public_api_is_what_the_manual_names():
    manual = (ROOT / "docs/lab.md").read_text().partition("the whole public API")[2]
    named = set(re.findall(r"`(\w+)[`(]", manual))
    assert {name for name in testbed.__all__ if getattr(testbed, name)} <= named
    methods = set(re.findall(r"`lab\.(\w+)", manual))
    assert len(methods) > 10
    assert methods <= set(dir(testbed.Lab))


def test_help_imports_nothing_slow():
    done = cli("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert (done.returncode, "typer" in imported) == (0, True)
    assert imported.isdisjoint({"scapy", "scipy", "mininet", "numpy", "pydantic", "pyroute2"})


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """From a wheel, outside the checkout. Its dependencies are those of the tests."""
    folder = tmp_path_factory.mktemp("wheel")
    anywhere = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build")

    def junk(parent, names):
        return anywhere(parent, names) | ({"results"} if parent == str(ROOT) else set())

    pip = [sys.executable, "-m", "pip", "--quiet"]
    source = shutil.copytree(ROOT, folder / "source", ignore=junk)
    subprocess.run([*pip, "wheel", "--no-deps", "-w", folder, source], check=True, timeout=150)
    install = [*pip, "install", "--no-deps", "--target", folder / "site", *folder.glob("*.whl")]
    subprocess.run(install, check=True, timeout=150)

    def run(*arguments, **environment):
        return subprocess.run(
            [folder / "site/bin/rainfade", *arguments],
            cwd=folder / "site",
            env=os.environ | {"PYTHONPATH": str(folder / "site")} | environment,
            capture_output=True,
            text=True,
            timeout=120,
        )

    return folder, run


def test_a_wheel_holds_every_file_and_plans_and_simulates_with_no_system_package(installed):
    folder, run = installed
    packages = ["agents", "datapath", "routing", "testbed", "topologies", "traffic"]
    files = (each for name in packages for each in (folder / "source" / name).rglob("*.*"))
    assert [
        f for f in files if not (folder / "site" / f.relative_to(folder / "source")).exists()
    ] == []
    assert (folder / "site/testbed/results/format.py").exists()
    for command in ("plan", "simulate"):
        done = run(command, "starter", PATH="")
        assert (done.returncode, "broadband" in done.stdout) == (0, True), done.stderr


@pytest.mark.root
@pytest.mark.untimed
def test_a_wheel_runs_the_demo(installed):
    done = installed[1]("run", "fading-hop", "--set", "duration=3s", "--set", "expect=[]")
    assert (done.returncode, "data moves to protection" in done.stderr) == (0, True), done.stderr
