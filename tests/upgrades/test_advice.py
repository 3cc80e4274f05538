import json
from itertools import product

import pytest
import yaml

import testbed
from testbed.availability.case import load_cases
from testbed.availability.year import play_year
from testbed.upgrades.advice import Question, advise
from testbed.upgrades.catalogue import Catalogue, Design
from testbed.upgrades.prices import DEFAULTS
from testbed.upgrades.search import Search
from testbed.upgrades.trials import Trials
from tests.support import CASES, ROOT, cli, write_scenario
from topologies.errors import BadInput
from topologies.units import YEAR_S

RADIO = {"modem": "microwave", "frequency": "38GHz", "tx_power": "15dBm", "antenna_gain": "38dBi"}
NOTHING = {"antennas": [], "bands": [], "new_link": None, "schemes": {}}
DISHES = [{"diameter": "0.6m", "price": 10}, {"diameter": "1.2m", "price": 27}]
NEW_LINK = {"frequency": "18GHz", "modem": "microwave", "tx_power": "20dBm", "diameter": "0.6m"}


def network(*links):
    places = {"a": (0, 0), "b": (6, 0), "c": (3, 4)}
    return {
        "nodes": {name: {"x": f"{x}km", "y": f"{y}km"} for name, (x, y) in places.items()},
        "links": [{"name": ends, "between": list(ends), "radio": RADIO} for ends in links],
    }


def question(folder, links, target, prices, **content):
    traffic = [{"name": end, "from": end, "to": "a", "rate": "15Mbit"} for end in "bc"]
    content = {"network": network(*links), "traffic": traffic, "scheme": "none"} | content
    path = write_scenario(folder, rain_climate="42mm/h", **content)
    (folder / "prices.yaml").write_text(json.dumps(NOTHING | prices))
    return Question.load(str(path), (), target, folder / "prices.yaml")


def test_the_search_finds_the_cheapest_of_all_designs_at_every_target(tmp_path):
    prices = {"antennas": DISHES, "schemes": {"linear-protection": 13}}
    asked = question(tmp_path, ("ab", "ac", "bc"), None, prices)
    catalogue = Catalogue(asked.written, asked.case, asked.price_list.prices)
    every = Trials(asked.path, catalogue, None, [1, 2], jobs=1)
    choices = [[(), *((fit,) for fit in catalogue.fits(link))] for link in ("ab", "ac", "bc")]
    worst = {
        trial.design: (trial.cost, max(trial.minutes.values()))
        for scheme, *fits in product([None, "linear-protection"], *choices)
        for trial in [every(Design(scheme, frozenset(sum(fits, ()))))]
    }
    assert len(worst) == 54
    costs = set()
    for minutes in sorted({minutes for _, minutes in worst.values()})[::3]:
        trials = Trials(asked.path, catalogue, 1 - (minutes + 0.01) * 60 / YEAR_S, [1, 2], jobs=1)
        trials._steps = every._steps
        best, is_cheapest = Search(catalogue, trials, 100).run(trials(Design()))
        assert (best.missing, is_cheapest) == ([], True)
        assert best.cost == min(cost for cost, each in worst.values() if each <= minutes)
        costs.add(best.cost)
    assert len(costs) >= 4


def test_only_a_new_link_with_protection_helps_against_failures(tmp_path):
    prices = {
        "antennas": DISHES[:1],
        "new_link": NEW_LINK | {"range": "5.5km", "price": 100},
        "schemes": {"linear-protection": 1},
    }
    failures = {"link_failures": {"mtbf": "30d", "repair": "4h"}}
    asked = question(tmp_path, ("ab", "ac"), 0.999, prices, availability=failures)
    advice, upgraded = advise(asked, 1, 50, 1, "-")
    assert [(each.kind, each.link) for each in advice.upgrades] == [
        ("link", "b-c-new"),
        ("scheme", None),
    ]
    assert (advice.cost, advice.confirmed, upgraded["scheme"]) == (101, True, "linear-protection")
    assert [step.services_missing for step in advice.steps] == [2, 2, 0]


def test_a_second_carrier_keeps_the_capacity_that_a_lower_band_would_lose(tmp_path):
    e_band = {"modem": "e-band", "frequency": "80GHz", "tx_power": "15dBm", "antenna_gain": "50dBi"}
    hops = network("ac", "ab")
    hops["links"][0]["radio"] = e_band
    traffic = [{"name": "c", "from": "c", "to": "a", "rate": "300Mbit"}]
    bands = [NEW_LINK | {"replace": 50, "add": 60}]
    asked = question(tmp_path, (), 0.9995, {"bands": bands}, network=hops, traffic=traffic)
    advice, upgraded = advise(asked, 1, 50, 1, "-")
    assert [each.kind for each in advice.upgrades] == ["carrier"]
    assert [each["frequency"] for each in upgraded["network"]["links"][0]["carriers"]] == [
        "80GHz",
        "18GHz",
    ]


def test_a_target_that_cannot_be_met_is_said_so(tmp_path):
    asked = question(tmp_path, ("ab", "ac"), None, {"antennas": DISHES[:1]})
    given = ["--prices", tmp_path / "prices.yaml", "--target", "99.9999%", "--years", 2]
    done = cli("advise", asked.path, *given, "--out", tmp_path / "out")
    assert (done.returncode, "The target cannot be met" in done.stdout) == (1, True), done.stderr
    assert "Line of sight has not been checked" in done.stdout


def test_the_command_writes_a_scenario_that_holds_in_other_years(tmp_path, page):
    given = [
        "--target",
        "99.995%",
        "--years",
        2,
        "--trials",
        4,
        "--out",
        tmp_path / "out",
        "--json",
    ]
    done = cli("advise", CASES / "yearly-triangle.yaml", *given)
    advice = json.loads(done.stdout)
    assert (done.returncode, advice["confirmed"], advice["is_cheapest"]) == (0, True, False)
    assert any("only the defaults" in note for note in advice["notes"])
    assert (
        advice["steps"][0]["worst_minutes_a_year"]
        > 26.3
        > advice["steps"][-1]["worst_minutes_a_year"]
    )

    upgraded = str(tmp_path / "out/upgraded.yaml")
    (case,) = load_cases(upgraded, [None], (), None)[0].values()
    assert case.targets == {"s": pytest.approx(0.99995)}
    unseen = [play_year(case, y, case.weather(y)).services["s"].unavailable_s / 60 for y in (3, 4)]
    assert advice["confirmation"]["schemes"][0]["services"]["s"][
        "minutes_by_year"
    ] == pytest.approx(unseen, abs=0.01)
    assert (
        testbed.load(upgraded, overrides=["duration=1s"]).network.links["ab"].budget.frequency_hz
        == 18e9
    )

    assert cli("report", tmp_path / "out").returncode == 0
    page.goto((tmp_path / "out/report.html").as_uri())
    assert "for 9,000 EUR" in page.inner_text(".answer")
    assert page.locator("#map .link.refitted:not(.key)").count() == 1
    # Two years leave a wide margin.
    assert "though for s the target is within the margin" in page.inner_text(".box >> nth=1")
    assert "A question mark means" in page.inner_text("body")


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"antenas": []}, "did you mean 'antennas'"),
        (
            {"antennas": [{"diameter": "0.6", "price": 1}]},
            r"antennas\.0\.diameter: 0\.6 has no unit",
        ),
        ({"antennas": [{"diameter": "1m", "price": -1}]}, r"antennas\.0\.price: should be greater"),
        ({"bands": [NEW_LINK]}, r"bands\.0: a band needs a price"),
        ({"bands": [NEW_LINK | {"modem": "x", "add": 1}]}, r"bands\.0\.modem: unknown modem"),
        ({"schemes": {"linear": 1}}, r"schemes\.linear: unknown scheme"),
    ],
)
def test_a_wrong_price_list_is_refused_with_its_place(tmp_path, prices, message):
    with pytest.raises(BadInput, match=rf"prices\.yaml:1: .*{message}"):
        question(tmp_path, ("ab", "ac"), None, prices)


def test_the_manual_states_the_default_prices():
    stated = (ROOT / "docs/upgrades.md").read_text().partition("```yaml")[2].partition("```")[0]
    assert yaml.safe_load(stated) | {"version": 1} == yaml.safe_load(DEFAULTS.read_text())


def test_a_new_link_does_not_move_the_gateway_of_a_matrix(tmp_path):
    prices = {"new_link": NEW_LINK | {"range": "5.5km", "price": 1}}
    matrix = {"pattern": "to-gateway", "rate": "1Mbit"}
    asked = question(tmp_path, ("ab", "ac"), None, prices, traffic=[], matrix=matrix)
    catalogue = Catalogue(asked.written, asked.case, asked.price_list.prices)
    both = Design(None, frozenset(catalogue.fits(name)[0] for name in catalogue.new_links))
    case = Trials(asked.path, catalogue, None, [1], jobs=1).case(both)
    assert (len(case.scenario.network.outgoing["c"]), list(case.targets)) == (3, ["b-a", "c-a"])
