"""`rainfade run`, and the folder that it leaves."""

import csv
import json
import os
import re
import subprocess

import pytest

import testbed
from tests.support import AS_NOBODY, RAINFADE, cli, ring, service, write_scenario

pytestmark = [pytest.mark.root, pytest.mark.untimed]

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
    assert first["switch"].keys() == {"t", "kind", "service", "node", "path", "cause", "reason"}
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
    done = subprocess.run(
        [*AS_NOBODY, RAINFADE, *arguments],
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
