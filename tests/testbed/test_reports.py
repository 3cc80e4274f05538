"""What reports say, how they behave in a browser, and how they are rebuilt."""

import csv
import json
import re
import shutil
import struct
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

import testbed
from testbed.cli.rebuilding import rebuild
from testbed.results.causes import Causes
from tests.support import HOSTILE, cli, event, protection, ring, service, write_scenario


def answer(folder):
    return re.search(r'class="answer">(.*)</p>', (folder / "report.html").read_text())[1]


@pytest.mark.parametrize(
    ("content", "sentence"),
    [
        ({}, "Every packet was delivered."),
        (
            {"events": [event(2, state="cut"), event(3, state="up"), event(5, state="down")]},
            "lost 5,357 packets (60 %), mostly at 5.000 s, when link hop failed.",
        ),
        (
            {"events": [event(1, "detour", state="cut"), event(4, capacity="2Mbit")]},
            "mostly at 4.200 s, when link hop fell to 2 Mbit/s.",
        ),
        (
            {"events": [event(2, state="cut"), event(6, "west-hill", state="cut")]},
            "mostly at 2.000 s, when link hop failed.",
        ),
        (
            {
                "scheme": protection(),
                "events": [event(1, state="cut"), event(4, "detour", state="cut")],
            },
            "mostly at 4.000 s, when link detour failed.",
        ),
        ({"network": ring(hop="5Mbit")}, "mostly at 0.400 s, when link hop was overloaded."),
        (
            {"network": ring(hop="5Mbit", detour="1Mbit"), "scheme": "mpr"},
            "when admission blocked it.",
        ),
    ],
    ids=["nothing", "cut", "fade", "later cut", "last path", "overload", "blocked"],
)
def test_a_report_leads_with_who_lost_what_when_and_why(scenario, tmp_path, content, sentence):
    testbed.simulate(scenario(**{"scheme": "none", "duration": "10s"} | content), tmp_path / "out")
    assert answer(tmp_path / "out").endswith(sentence)


@pytest.mark.parametrize(
    ("scheme", "change", "phases_ms"),
    [
        (protection(), {"state": "cut"}, (0, 8.5, 0)),
        (protection(balancer="queue-growth"), {"capacity": "5Mbit"}, (22, 8.5, 0)),
        ("restoration", {"state": "down"}, (0, 2, 40.5)),
    ],
    ids=["cut", "fade", "restoration"],
)
def test_a_switchover_splits_into_its_phases_and_a_return_has_none(
    scenario, scheme, change, phases_ms
):
    events = [event(1, **change), event(2, state="up", capacity="140Mbit")]
    results = testbed.simulate(scenario(scheme=scheme, events=events))
    away, back = (Causes(results).switchover(e) for e in results.events if e.kind == "switch")
    assert away.phases_ms == pytest.approx(phases_ms, abs=2.5)
    assert (sum(away.phases_ms), back.phases_ms) == (
        pytest.approx(1e3 * away.switch.t - 1e3, abs=0.02),
        None,
    )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "out"
    names = [f"traffic.mobile.name='{HOSTILE}'", f"network.links.long.name='{HOSTILE}!'"]
    testbed.simulate(testbed.load("starter", overrides=[*names, "expect=[]"]), folder)
    return folder


def test_the_slider_moves_the_rain_and_colours_the_link(saved, page):
    page.goto((saved / "report.html").as_uri())
    link, rain, places = page.locator('[data-link="0"]'), page.locator(".weather circle"), []
    for sample, grade in (("0", "link full"), ("88", "link some"), ("199", "link full")):
        page.locator("#time").fill(sample)
        expect(link).to_have_class(grade)
        places.append(float(rain.get_attribute("cy")))
    assert places == sorted(set(places))
    expect(page.locator(".slider output")).to_have_text("20 s")
    expect(page.locator("td").first).to_have_text(HOSTILE)


def test_figures_export_as_svg_png_and_csv_in_which_names_stay_text(saved, page):
    page.goto((saved / "report.html").as_uri())

    def export(figure, kind):
        with page.expect_download() as download:
            page.locator(f'[data-name="{figure}"]').get_by_role("button", name=kind).click()
        return download.value.path()

    svg = ElementTree.parse(export("traffic", "SVG"))
    assert {HOSTILE, "link capacity"} <= set(svg.getroot().itertext())
    assert "rgb(47, 111, 181)" in {each.get("fill") for each in svg.iterfind(".//{*}polyline")}
    assert struct.unpack(">4s12xI", export("map", "PNG").read_bytes()[:20]) == (b"\x89PNG", 2880)
    for figure in ("services", "traffic"):
        rows = list(csv.reader(export(figure, "CSV").read_text("utf-8-sig").splitlines()))
        assert "'" + HOSTILE in {row[0] for row in rows}
        assert len({len(row) for row in rows}) == 1


def test_a_report_is_rebuilt_from_its_folders_data(saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "copy")
    (victim := tmp_path / "victim").write_text("mine")
    (folder / "report.html").unlink()
    (folder / "report.html").symlink_to(victim)
    assert cli("report", folder).returncode == 0
    before, after = (
        re.sub(
            r"[\d.]+",
            "",
            re.sub(
                r"(?s)<template>.*?</template>| points=\".*?\"|<script id.*?</script>",
                "",
                (each / "report.html").read_text(),
            ),
        )
        for each in (saved, folder)
    )
    assert (after, answer(folder), victim.read_text()) == (before, answer(saved), "mine")


@pytest.mark.parametrize(
    "command",
    [
        ["compare", "starter", "--schemes", "none,ecmp"],
        ["sweep", "starter", "--schemes", "none,ecmp"],
        ["study", "convergence", "--seeds", "2"],
    ],
    ids=lambda command: command[0],
)
def test_other_reports_share_the_design_and_are_rebuilt_too(tmp_path, page, command):
    assert cli(*command, "--out", tmp_path).returncode == 0
    first = answer(tmp_path)
    (tmp_path / "report.html").unlink()
    rebuild(tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    assert answer(tmp_path) == first
    expect(page.locator("code")).to_have_text(" ".join(["rainfade", *command]))
    expect(page.get_by_role("button", name="PNG").first).to_be_visible()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("results.json", '"version": 1', '"version": 2', "reads version 1, not 2"),
        ("results.json", '"mode"', "mode", r"results.json:3: Expecting"),
        ("results.json", '"played_s": 20.0', '"played_s": "long"', "played_s: Input should be"),
        ("results.json", '"hill": {', '"mill": {', "unknown node, hill"),
        (
            "timeseries.csv",
            "sent_mbit,30",
            "sent_mbit,x",
            r"timeseries.csv:\d+: 'x' .* not a number",
        ),
        ("timeseries.csv", "broadband", "other", "no row for service, broadband"),
        ("weather.csv", "rain,", "hail,", "weather.csv:2: Input should be 'rain'"),
    ],
)
def test_a_damaged_folder_is_named_and_left_as_it_is(saved, tmp_path, name, old, new, message):
    folder = shutil.copytree(saved, tmp_path / "copy")
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    with pytest.raises(testbed.BadInput, match=message):
        rebuild(folder)
    assert (folder / "report.html").read_bytes() == (saved / "report.html").read_bytes()


def test_the_report_of_a_year_keeps_a_dip_of_one_second(tmp_path):
    events = [event(2e7, state="cut"), event(2e7 + 1, state="up")]
    path = write_scenario(
        tmp_path, scheme="none", traffic=[service()], events=events, duration="365d"
    )
    testbed.simulate(path, tmp_path / "out")
    html = (tmp_path / "out/report.html").read_text()
    assert answer(tmp_path / "out").endswith("mostly at 231.5 d, when link hop failed.")
    assert re.search(r'<line class="outage" x1="622".*nothing for 1,000.0 ms', html)
    story = json.loads(re.search(r'id="story".*?>(.*?)</script>', html)[1])
    assert story["links"][1]["steps"] == [[0, 140], [634, 0], [635, 140]]
