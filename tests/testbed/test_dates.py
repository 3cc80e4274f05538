"""Reports of recorded weather show its dates, and maps show the links that are out of service."""

import json
import re
import shutil
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import expect

import testbed
from testbed.cli.main import app
from testbed.cli.rebuilding import rebuild
from testbed.dashboard.actions import ActionHandler
from testbed.dashboard.view import View
from testbed.pages.dates import date_ticks
from testbed.results.clock import WeatherClock
from testbed.results.wording import weather_text
from tests.support import protection, ring, write_scenario

# Ten minutes across the end of a year in UTC play in 10 s, and the hop fails after six of them.
LEVELS = "time,rsl\n" + "".join(
    f"2023-01-01T{(55 + i) // 60:02}:{(55 + i) % 60:02}:00+01:00,{-99 if i == 6 else -40}\n"
    for i in range(10)
)
FAILURE = "1 Jan 2023 00:01:00 UTC"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dates")
    (folder / "levels.csv").write_text(LEVELS)
    network = ring()
    network["links"][1] = {
        "name": "hop",
        "between": ["hill", "ridge"],
        "radio": {"modem": "microwave"},
    }
    network["nodes"].append("spur")
    network["links"].append(
        {"name": "idle", "between": ["east", "spur"], "capacity": "1Gbit", "in_service": False}
    )
    weather = {"speed": 60, "measured": {"file": "levels.csv", "columns": {"hop": ["rsl", "rsl"]}}}
    path = write_scenario(folder, network=network, weather=weather, scheme=protection())
    testbed.simulate(path, folder / "out")
    return folder / "out"


def test_results_save_the_dates_and_the_links_out_of_service(saved):
    results = json.loads((saved / "results.json").read_text())
    dates = {"from": "2022-12-31T23:55:00Z", "to": "2023-01-01T00:05:00Z"}
    assert results["weather"] == dates | {"speed": 60}
    assert results["out_of_service"] == {"idle": ["east", "spur"]}


def test_a_report_gives_every_moment_as_a_date_and_a_run_time(saved, page):
    page.goto((saved / "report.html").as_uri())
    expect(page.locator(".answer")).to_contain_text(f"{FAILURE} (run time 6.000 s)")
    chart = page.locator('[data-name="traffic"]')

    def x(label):
        return chart.get_by_text(label, exact=True).get_attribute("x")

    assert (x("00:01"), x("1 Jan 2023"), x("31 Dec 2022")) == (x("6 s"), x("5 s"), x("0 s"))
    expect(chart.get_by_text("UTC", exact=True)).to_be_visible()
    expect(chart.locator(".mark title").first).to_contain_text("1 Jan 2023 00:01:0")
    assert ",capacity,6.0,0.0,2023-01-01T00:01:00Z" in chart.locator("template").inner_html()
    expect(page.locator('[data-name="switches"] td').first).to_contain_text("1 Jan 2023 00:01:0")
    page.locator("#time").fill("59")
    expect(page.locator(".slider output")).to_have_text(f"{FAILURE} run time 6 s")
    expect(page.locator("#map .date")).to_contain_text(f"00:00:54 UTC to {FAILURE}")
    expect(page.locator("#map .idle title")).to_have_text("idle: out of service")


def test_an_earlier_releases_folder_takes_its_dates_from_its_scenario(saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "old")
    results = json.loads((folder / "results.json").read_text())
    del results["weather"], results["out_of_service"]
    (folder / "results.json").write_text(json.dumps(results))
    rebuild(folder)
    assert FAILURE in (folder / "report.html").read_text()
    for damaged in ("weather: [", "weather: {from: yesterday}", "weather: 3"):
        (folder / "scenario.yaml").write_text(damaged)
        rebuild(folder)
        assert "mostly at 6.000 s," in (folder / "report.html").read_text()


def test_a_comparison_has_the_same_dates_at_both_speeds(saved, tmp_path):
    command = ["compare", str(saved / "scenario.yaml"), "--schemes", "none,ecmp"]
    assert not app([*command, "--out", str(tmp_path)], standalone_mode=False)
    places = re.findall(r'x="([\d.]+)"[^>]*>00:01<', (tmp_path / "report.html").read_text())
    assert places == ["591.2", "591.2"]  # six tenths of the way from 56 to 948


def test_the_dashboard_draws_a_site_with_no_link_in_service(saved):
    scenario = testbed.load(saved / "scenario.yaml")
    html = View(scenario, None, ActionHandler(scenario, None)).page("token")
    assert ("<title>spur</title>" in html, "<option>idle" in html) == (True, False)


def test_a_run_that_outlasts_its_weather_says_so():
    clock = WeatherClock.of_saved(
        {"weather": {"from": "2022-08-19T04:00Z", "to": "2022-08-19T04:01Z"}}
    )
    assert "to 19 Aug 2022 04:01:00 UTC" in weather_text(clock, 90)
    assert "goes on for 30 s" in weather_text(clock, 90)
    assert "goes on" not in weather_text(clock, 60)


@pytest.mark.parametrize(
    ("span", "texts"),
    [
        (timedelta(minutes=3), "04:41:00 04:41:15"),
        (timedelta(hours=2), "04:50 05:00"),
        (timedelta(days=1), "06:00 08:00"),
        (timedelta(days=8), "20 Aug 21 Aug"),
        (timedelta(days=31), "20 Aug 25 Aug 1 Sep"),
        (timedelta(days=365), "Sep Oct"),
    ],
)
def test_ticks_fall_on_round_times(span, texts):
    start = datetime(2022, 8, 19, 4, 40, 53, tzinfo=UTC)
    assert " ".join(tick.text for tick in date_ticks(start, start + span)).startswith(texts)


@settings(max_examples=100)
@given(st.integers(0, 2 * 10**9), st.floats(1, 10))
def test_any_span_has_a_few_ticks_that_leave_room_for_their_labels(start_s, power):
    start, span = datetime.fromtimestamp(start_s, UTC), timedelta(seconds=10**power)
    ticks = date_ticks(start, start + span)
    assert 3 <= len(ticks) <= 15
    assert all(b.date - a.date > span / 18 for a, b in pairwise(ticks))
