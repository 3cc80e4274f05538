"""Comparisons and sweeps have one link metric, lead with true speed, and rank TCP by goodput."""

import json
import shutil
from dataclasses import replace

import pytest
from typer import Exit

import testbed
from testbed.cli import comparing, playing
from testbed.cli.rebuilding import rebuild
from testbed.comparison import merit
from testbed.comparison.lineup import line_up
from testbed.comparison.page import _traffic_keys
from testbed.comparison.ranking import Played, rank
from testbed.results.format import Outage
from testbed.sweeps.grid import ServiceFigures, lay_out
from tests.support import CASES, ROOT, cli, event, service, shared, write_scenario

TCP_SCHEMES = "--schemes", "none,linear-protection,backup-nophy"


def saved(command, folder, *arguments):
    """Returns the command's JSON, its terminal output and its report."""
    done = cli(command, *arguments, "--out", folder)
    assert done.returncode == 0, done.stderr
    name = "comparison.json" if command == "compare" else "sweep.json"
    texts = [(folder / each).read_text() for each in (name, "report.html")]
    return json.loads(texts[0]), done.stdout, texts[1]


def order(entries):
    return [each["scheme"] for each in entries]


def test_with_no_weather_all_schemes_tie_and_each_run_replays(tmp_path):
    found, *texts = saved("compare", tmp_path, CASES / "default-metric.yaml")
    assert [(each["rank"], each["delivered"]) for each in found["schemes"]] == [(1, 1)] * 4
    assert (found["metric"], found["at_true_speed"]) == ("inverse-capacity", None)
    assert all("link metric is inverse-capacity" in each for each in texts)
    assert testbed.simulate(tmp_path / "none/scenario.yaml").delivered == 1
    alone = testbed.load(CASES / "default-metric.yaml", scheme="none")
    assert testbed.simulate(alone).delivered == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("schemes", "overrides", "metric", "departs"),
    [
        ("none,path-protection", [], "hops", False),
        ("none,ecmp:costs=hops", [], "hops", False),
        ("none,ecmp", ["metric=hops"], "hops", False),
        ("ecmp,ecmp:costs=hops", [], "inverse-capacity", True),
    ],
)
def test_the_common_metric_is_the_chosen_or_the_agreed_one(schemes, overrides, metric, departs):
    source = str(CASES / "default-metric.yaml")
    lineup = line_up(source, schemes, overrides)
    assert {each.metric for each in lineup.scenarios.values()} == {metric}
    assert any("ecmp:costs=hops route by hops" in note for note in lineup.notes) == departs
    assert {run.metric for run in lay_out(source, schemes.split(","), {}, overrides, 1, None)} == {
        metric
    }


def test_the_note_names_the_scheme_whose_paths_may_change():
    notes = line_up(str(CASES / "default-metric.yaml"), "none,ecmp", []).notes
    assert any("so `none` may take other paths" in note for note in notes)


def test_a_sweep_gives_varied_schemes_one_metric_unless_it_varies_that_too(tmp_path):
    arguments = CASES / "default-metric.yaml", "--vary", "scheme=none,ecmp"
    found, *texts = saved("sweep", tmp_path / "one", *arguments)
    assert [each["delivered"]["mean"] for each in found["points"]] == [1, 1]
    assert found["metric"] == "inverse-capacity"
    assert all("link metric is inverse-capacity" in each for each in texts)
    found, *_ = saved(
        "sweep", tmp_path / "two", *arguments, "--vary", "metric=hops,inverse-capacity"
    )
    points = [(each["metric"], round(each["delivered"]["mean"], 1)) for each in found["points"]]
    assert (found["metric"], points) == (None, [("hops", 0.5), ("inverse-capacity", 1)] * 2)


def test_a_resumed_sweep_does_not_reuse_a_run_that_had_another_metric():
    first, second = (
        next(lay_out("starter", schemes, {}, [], 1, None))
        for schemes in (["none"], ["none", "ecmp"])
    )
    assert first.key != second.key


def test_the_ranking_at_true_speed_leads(tmp_path):
    schemes = "--schemes", "none,linear-protection,backup-nophy,mpr,k-paths"
    found, *texts = saved("compare", tmp_path, shared("scenarios/apennine-storm.yaml"), *schemes)
    true = {each["scheme"]: each for each in found["at_true_speed"]}
    assert (order(found["schemes"])[0], true["mpr"]["rank"]) == ("mpr", 3)
    assert true["mpr"]["delivered"] == pytest.approx(0.818, abs=0.002)
    for text in texts:
        assert f"Best at true speed, simulated: {order(found['at_true_speed'])[0]}," in text
        assert "mpr ranks 1 instead of 3" in text
        assert text.index("At true speed, simulated") < text.index("At 120 times true speed, sim")
    again = testbed.simulate(tmp_path / true["mpr"]["folder"] / "scenario.yaml")
    assert (again.played_s, again.delivered) == (80 * 60, true["mpr"]["delivered"])
    pages = {path: path.read_text() for path in tmp_path.rglob("report.html")}
    for path in pages:
        path.unlink()
    rebuild(tmp_path)
    assert (len(pages), all(path.exists() for path in pages)) == (11, True)
    assert "mpr ranks 1 instead of 3" in (tmp_path / "report.html").read_text()


def rainy(tmp_path, speed, **content):
    weather = {"speed": speed, "rain": [{"peak": "50mm/h", "from": "20s", "to": "40s"}]}
    return str(write_scenario(tmp_path, weather=weather, **content))


@pytest.mark.parametrize("speed", [10, 0.5])
@pytest.mark.parametrize("duration", ["8s", None])
def test_at_true_speed_everything_meets_the_same_weather(tmp_path, speed, duration):
    traffic = [
        service("1", start="1s", stop="3s"),  # an override would take this name for an index
        service("a.b", calls={"rate": "1Mbit", "holding": "2s"}),
        service("voice", "1Mbit", calls={}, **{"class": "voice"}),
    ]
    content = {"traffic": traffic, "events": [event(2, state="cut")], "duration": duration}
    lineup = line_up(rainy(tmp_path, speed, **content), "none", [])

    def moments(scenario):
        first, *calling = scenario.services
        calls = [t for each in calling for call in each.calls.each for t in call[:2]]
        changes = [change.at_s for change in scenario.script]
        return [scenario.duration_s, first.start_s, first.stop_s, *changes, *calls]

    true = lineup.at_true_speed["none"]
    assert true.weather_speed == 1
    assert moments(true) == pytest.approx([t * speed for t in moments(lineup.first)])
    assert "the times of events, the starts and stops of services, the arrivals" in lineup.notes[-1]


def test_a_run_too_long_for_true_speed_is_ranked_as_played_with_a_warning(tmp_path):
    path = rainy(tmp_path, 1e6, duration="1s", traffic=[service(calls={"rate": "1Mbit"})])
    found, *texts = saved("compare", tmp_path / "out", path, "--schemes", "none")
    assert found["at_true_speed"] is None
    for text in texts:
        assert "cannot be stretched to true speed: " in text
        assert "which distorts protocol timers" in text
        assert "--set traffic" not in text


def test_a_sweep_warns_of_sped_up_weather_only(tmp_path):
    for speed in (45, 1):
        _, *texts = saved("sweep", tmp_path / str(speed), "starter", f"--set=weather.speed={speed}")
        assert [("may differ at true speed" in each) for each in texts] == [speed != 1] * 2


def test_a_comparison_of_the_first_release_is_rebuilt(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/version-1/run", tmp_path / "a")
    entry = {"rank": 1, "scheme": "a", "folder": "a", "complete": True, "delivered": 0.5}
    entry |= dict.fromkeys(["worst_service", "worst_delivered", "longest_gap_ms"])
    entry |= {"switches": 0, "metrics": {}, "passed": True, "warnings": []}
    old = {"version": 1, "mode": "live", "scenario": "s", "command": "", "schemes": [entry]}
    old |= {"best_possible": None, "best_possible_mbit": []}
    (tmp_path / "comparison.json").write_text(json.dumps(old))
    rebuild(tmp_path)
    assert "Best: a, with 50.00 %." in (tmp_path / "report.html").read_text()


def test_tcp_with_no_rate_is_ranked_by_goodput(tmp_path):
    found, output, _ = saved("compare", tmp_path / "c", CASES / "tcp-rank.yaml", *TCP_SCHEMES)
    best, _, worst = found["schemes"]
    assert (found["ranked_by"], worst["scheme"], worst["rank"]) == ("goodput_mbit", "none", 3)
    # One second at 40 Mbit/s, and seven at 30 or at 4, less the headers.
    assert (best["goodput_mbit"], worst["goodput_mbit"]) == pytest.approx((31.25, 8.5), rel=0.08)
    assert "with a goodput of" in output
    found, output, _ = saved("sweep", tmp_path / "s", CASES / "tcp-rank.yaml", *TCP_SCHEMES)
    assert found["points"][0]["goodput_mbit"]["mean"] == worst["goodput_mbit"]
    assert f"The goodput is highest with {best['scheme']}" in output


@pytest.mark.root
@pytest.mark.untimed
def test_on_real_packets_tcp_ranks_no_protection_last(tmp_path):
    """The goodputs differ more than twofold, so no stall of the host can change the order."""
    arguments = CASES / "tcp-rank.yaml", "--live", "--set", "duration=4s"
    found, *_ = saved("compare", tmp_path, *arguments, "--schemes", "none,backup-nophy")
    best, worst = found["schemes"]
    assert (worst["scheme"], worst["rank"]) == ("none", 2)
    assert best["goodput_mbit"] > 1.5 * worst["goodput_mbit"]


def test_live_goodputs_that_differ_by_noise_share_a_rank():
    figures = [8, 29.0, 29.4, 28.3]
    assert merit.ranks(figures, "goodput_mbit", live=True) == [4, 1, 1, 3]
    assert merit.ranks(figures, "goodput_mbit", live=False) == [4, 2, 1, 3]
    assert merit.ranks([0.999, 1, 1], "delivered", live=True) == [3, 1, 1]


def changed(outcome, **fields):
    return replace(outcome, results=outcome.results.model_copy(update=fields))


def both_ways(forward, **reverse):
    return forward.model_copy(update={"reverse": forward.model_copy(update=reverse)})


def test_the_worse_direction_counts_and_overlapping_outages_count_once(tmp_path):
    events = [event(1, state="cut"), event(3, state="up")]
    lineup = line_up(str(write_scenario(tmp_path, events=events, duration="10s")), "none", [])
    outcome = playing.play_simulated(lineup.first)
    back = [Outage(t=t, gap_ms=ms, lost_packets=1) for t, ms in ((1.5, 100), (2, 3000), (8, 1000))]
    data = both_ways(
        outcome.results.services["data"], delivered=0.6, longest_gap_ms=3000, outages=back
    )
    figures = ServiceFigures.of(data)
    assert (figures.delivered, figures.longest_gap_ms) == (0.6, 3000)
    assert figures.outage_s == pytest.approx(4 + 1, abs=0.01)
    outcome = changed(outcome, services={"data": data})
    (entry,) = rank(lineup, {"none": Played(outcome, "none")}, {}, None, None, "").schemes
    assert (entry.worst_delivered, entry.longest_gap_ms) == (0.6, 3000)
    assert [key.part for key in _traffic_keys(outcome.results, "")] == ["", "reverse"]
    acknowledged = both_ways(data.model_copy(update={"sender": "iperf3-tcp"}), sender="none")
    results = changed(outcome, services={"data": acknowledged}).results
    assert [key.part for key in _traffic_keys(results, "")] == [""]


def compare_with(monkeypatch, folder, spoil):
    """Compares `none` with `ecmp` in this process, and lets `spoil` change each outcome."""
    play = playing.play_simulated
    monkeypatch.setattr(playing, "play_simulated", lambda each: spoil(each, play(each)))
    with pytest.raises(Exit) as ended:
        comparing.compare("starter", "ecmp,none", out=folder)
    return ended.value.exit_code, json.loads((folder / "comparison.json").read_text())


def test_a_scheme_that_loops_comes_last_and_the_others_are_played(tmp_path, monkeypatch):
    def spoil(scenario, outcome):
        looped = changed(outcome, complete=False, failure="ecmp does not come to rest", delivered=1)
        return looped if scenario.scheme == "ecmp" else outcome

    status, found = compare_with(monkeypatch, tmp_path, spoil)
    assert status == 3
    assert order(found["schemes"]) == order(found["at_true_speed"]) == ["none", "ecmp"]
    assert "ecmp does not come to rest" in (tmp_path / "report.html").read_text()


def test_an_interrupted_ranking_at_true_speed_does_not_lead(tmp_path, monkeypatch):
    def spoil(scenario, outcome):
        return changed(outcome, complete=(scenario.scheme, scenario.weather_speed) != ("none", 1))

    status, found = compare_with(monkeypatch, tmp_path, spoil)
    assert (status, found["at_true_speed"], len(found["schemes"])) == (130, None, 2)
    assert "ended before every scheme was simulated at true speed" in found["notes"][-1]
