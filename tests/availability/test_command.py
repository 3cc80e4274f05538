import csv
import json
import re
import shutil

import pytest

import testbed
from testbed.availability.case import load_cases
from testbed.availability.storms import LENGTH_S, storm_scenario
from testbed.availability.year import play_year
from testbed.scenario.document import dump
from tests.support import CASES, HOSTILE, ROOT, cli, on_a_fair_run, play, write_scenario
from tests.testbed.test_sweeps import cluster

TRIANGLE = CASES / "yearly-triangle.yaml"
YEARS = 12


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("years") / "out"
    given = ["--years", YEARS, "--schemes", "none,linear-protection", "--target", "99.995%"]
    done = cli("availability", TRIANGLE, *given, "--out", folder, "--json")
    assert done.returncode == 0, done.stderr
    return folder, json.loads(done.stdout), given


def test_the_played_years_agree_with_the_plan(saved):
    study = saved[1]
    modes, s = study["links"]["ab"]["modes"], study["schemes"][0]["services"]["s"]
    outages = {each["mbit"]: (100 - each["p530_percent"]) * 5259.6 for each in modes}
    assert outages[40] == pytest.approx(83, abs=0.5)
    for mode in modes:
        assert abs(mode["availability_percent"] - mode["p530_percent"]) < mode["margin"]
    played = {each["mbit"]: (100 - each["availability_percent"]) * 5259.6 for each in modes}
    # The service's 152 Mbit/s of frames need the 175 Mbit/s mode, and half of them that of 85.
    assert s["outage_minutes_a_year"]["mean"] == pytest.approx(played[40], rel=1e-3)
    assert s["unavailable_minutes_a_year"]["mean"] == pytest.approx(played[85], rel=1e-3)
    assert (100 - s["full_rate_percent"]["mean"]) * 5259.6 == pytest.approx(played[175], rel=1e-3)
    assert s["worst_year_minutes"] > s["bad_year_minutes"] > s["unavailable_minutes_a_year"]["mean"]


def test_protection_helps_far_less_than_independent_fades_would_claim(saved):
    bare, protected = (each["services"]["s"] for each in saved[1]["schemes"])
    minutes = protected["unavailable_minutes_a_year"]["mean"]
    assert (
        bare["unavailable_minutes_a_year"]["mean"] / 2
        > minutes
        > 100 * protected["independent_minutes_a_year"]
        > 0
    )
    assert sorted(each["links"] for each in saved[1]["schemes"][1]["pairs"]) == [
        ["ab", "ac"],
        ["ab", "cb"],
    ]


def test_a_saved_storm_replays_what_the_year_met(saved):
    folder, study, _ = saved
    storms = study["schemes"][0]["storms"]
    assert len(storms) == 5
    for storm in storms:
        fast = testbed.simulate(folder / storm["file"])
        assert fast.delivered == pytest.approx(storm["simulated_delivered"])
        steps = [
            (e.t, e.mbit) for e in fast.events if (e.kind, e.link, e.src) == ("capacity", "ab", "a")
        ]
        ends_s = [t for t, _ in steps[1:]] + [fast.duration_s]
        down_s = sum(end_s - t for (t, mbit), end_s in zip(steps, ends_s, strict=True) if mbit < 76)
        assert down_s * 30 / 60 == pytest.approx(storm["unavailable_minutes"], abs=0.1)


def test_a_storm_keeps_the_failures_and_the_fog_that_it_met_and_fits_a_lab(tmp_path):
    optical = "{name: ac, between: [a, c], capacity: 1Gbit, optical: {margin: 20dB}}"
    given = [
        f"network.links.ac={optical}",
        "weather={fog_banks: {every: 3h, radius: 3km}}",
        "availability.node_failures={mtbf: 1d, repair: 20min}",
        "traffic.s.reverse_rate=900Mbit",
    ]
    case = load_cases(str(TRIANGLE), ["none"], given, None)[0]["none"]
    contents = [
        storm_scenario(case, each, "-") for each in play_year(case, 1, case.weather(1)).storms
    ]
    assert {key for each in contents for event in each.get("events", ()) for key in event} >= {
        "state",
        "capacity",
    }
    for content in contents:
        (tmp_path / "storm.yaml").write_text(dump(content))
        assert testbed.load(tmp_path / "storm.yaml").scale == 0.3


@pytest.mark.root
def test_real_packets_confirm_a_saved_storm(tmp_path, rainfade):
    """No scheme protects here, as BFD's jitter at each repair is 2 % of so brief a run.

    The benchmark `saved-storms` plays protection, at the speed at which storms are saved.
    """
    case = load_cases(str(TRIANGLE), ["none"], (), None)[0]["none"]
    storm = play_year(case, 2, case.weather(2)).storms[0]
    (tmp_path / "storm.yaml").write_text(dump(storm_scenario(case, storm, "-")))
    faster = ["weather.speed=200", f"duration={LENGTH_S / 200}s"]
    lab = rainfade(tmp_path / "storm.yaml", overrides=faster)
    simulated = testbed.simulate(lab.scenario).delivered
    assert simulated < 0.9

    def check(results):
        assert results.delivered == pytest.approx(simulated, abs=0.02)

    on_a_fair_run(lambda: play(lab), check)


def test_the_exports_have_the_figures_and_the_places(saved):
    folder, study, _ = saved
    rows = list(csv.DictReader((folder / "services.csv").read_text().splitlines()))
    expected = [
        each["services"]["s"]["unavailable_minutes_a_year"]["mean"] for each in study["schemes"]
    ]
    assert [float(row["unavailable_minutes_a_year"]) for row in rows] == pytest.approx(
        expected, abs=1e-3
    )
    features = json.loads((folder / "availability.geojson").read_text())["features"]
    line = next(each for each in features if each["properties"]["kind"] == "service")
    assert line["geometry"] == {
        "type": "LineString",
        "coordinates": [[14.9, 51.16], [15.05, 51.16]],
    }
    assert line["properties"]["meets_target"] is False


def test_the_report_leads_with_what_misses_its_target_and_is_rebuilt_alike(saved, page, tmp_path):
    folder = shutil.copytree(saved[0], tmp_path / "copy")
    (folder / "report.html").unlink()
    assert cli("report", folder).returncode == 0
    assert (folder / "report.html").read_text() == (saved[0] / "report.html").read_text()
    page.goto((folder / "report.html").as_uri())
    assert "Under none, s misses its target" in page.inner_text(".answer")
    assert page.locator("#map .node.missed:not(.key)").count() == 2
    assert page.locator("#map .link.least:not(.key) title").text_content().startswith("ab: blamed")
    assert "No network's measured year was available" in page.inner_text("body")


def test_more_years_resume_from_the_folder(saved, tmp_path):
    folder, study, given = shutil.copytree(saved[0], tmp_path / "copy"), *saved[1:]
    done = cli("availability", TRIANGLE, *given, "--years", YEARS + 1, "--out", folder)
    assert f"{YEARS} of {YEARS + 1} years were finished before" in done.stderr
    assert "simulated: no packet was sent" in done.stdout
    before, after = (
        each["schemes"][0]["services"]["s"]["minutes_by_year"]
        for each in (study, json.loads((folder / "availability.json").read_text()))
    )
    assert after[:-1] == before


def test_names_stay_text_and_a_default_climate_is_loud(tmp_path, page):
    radio = {"modem": "e-band", "frequency": "80GHz", "tx_power": "15dBm", "antenna_gain": "43dBi"}
    link = {"name": HOSTILE, "between": [HOSTILE, "b"], "length": "4km", "radio": radio}
    traffic = [{"name": HOSTILE, "from": HOSTILE, "to": "b", "rate": "5Mbit"}]
    path = write_scenario(
        tmp_path, network={"nodes": [HOSTILE, "b"], "links": [link]}, traffic=traffic
    )
    done = cli("availability", path, "--years", 1, "--out", tmp_path / "out")
    assert (done.returncode, "only the DEFAULT" in done.stdout) == (0, True), done.stderr
    page.goto((tmp_path / "out/report.html").as_uri())
    assert HOSTILE in page.inner_text(".answer")
    assert "only the DEFAULT" in page.inner_text(".box.bad")
    for name in ("services.csv", "links.csv", "blame.csv"):
        cells = [
            cell
            for row in csv.reader((tmp_path / "out" / name).read_text().splitlines())
            for cell in row
        ]
        assert ("'" + HOSTILE in cells, HOSTILE in cells) == (True, False)


def test_the_readme_goes_from_a_link_table_to_the_report_in_two_commands(tmp_path):
    block = re.search(r"\./lab import .*\n\./lab availability .*", (ROOT / "README.md").read_text())
    first, second = (line.partition("#")[0].split()[1:] for line in block[0].splitlines())
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert cli(*first, cwd=tmp_path).returncode == 0
    done = cli(*second, "--years", 1, cwd=tmp_path)
    assert "The climate is from the map of ITU-R P.837" in done.stdout, done.stderr
    assert len(list(tmp_path.glob("results/*/report.html"))) == 1


@pytest.mark.parametrize("target", ["100%", "high", "0.9999"])
def test_a_target_must_be_a_percentage(target):
    done = cli("availability", TRIANGLE, "--target", target)
    assert (done.returncode, f"--target {target}: write a percentage" in done.stderr) == (2, True)


def test_a_dask_cluster_plays_the_same_years(saved, tmp_path):
    with cluster(tmp_path, workers=1, threads=1) as (address, _):
        given = [*saved[2], "--years", 2, "--scheduler", address, "--out", tmp_path / "out"]
        done = cli("availability", TRIANGLE, *given, "--json")
    ours, theirs = (
        [scheme["services"]["s"]["minutes_by_year"][:2] for scheme in study["schemes"]]
        for study in (saved[1], json.loads(done.stdout))
    )
    assert ours == theirs
