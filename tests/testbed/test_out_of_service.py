import pytest

import testbed
from routing.schemes import SCHEMES
from testbed.scenario.document import dump
from testbed.simulator.simulation import Simulation
from tests.importing import imported, written

RADIO = {"modem": "microwave"}


def scenario(tmp_path, levels, *overrides, spur=False, scheme=None, **keys):
    """The link ab of a triangle follows the levels, which are 6 hours apart. So may a spur, cd."""
    rows = (f"{1749859200 + 21600 * i},{level}" for i, level in enumerate(levels))
    (tmp_path / "levels.csv").write_text("\n".join(["time,rsl", *rows]))
    names = ["ab", "bc", "ca", *(["cd"] if spur else [])]
    content = {
        "version": 1,
        "network": {
            "nodes": sorted(set("".join(names))),
            "links": [{"name": x, "between": list(x), "radio": RADIO} for x in names],
        },
        "weather": {
            "speed": 21600,
            "measured": {"file": "levels.csv", "columns": {"cd" if spur else "ab": "rsl"}},
        },
        "traffic": [{"name": "data", "from": "a", "to": "b", "rate": "1Mbit"}],
    }
    (tmp_path / "s.yaml").write_text(dump(content | keys))
    return testbed.load(tmp_path / "s.yaml", overrides=overrides, scheme=scheme)


def window(first_hour, last_hour):
    return [
        f"weather.{key}=2025-06-14T{hour:02}:00Z"
        for key, hour in (("from", first_hour), ("to", last_hour))
    ]


def out(loaded):
    return [link.name for link in loaded.out_of_service]


def test_a_link_that_is_never_up_carries_no_path_and_is_named(tmp_path):
    loaded = scenario(tmp_path, [-99, "", -97], scheme="none")
    assert out(loaded) == ["ab"]
    assert "out of service, and no path uses them: ab" in " ".join(loaded.notes)
    assert Simulation(loaded).run().results.delivered == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("levels", "expected"),
    [([-40, -99, -99, -99, -40], ["ab"]), ([-40, -99, -40, -40], []), (["", "", ""], [])],
    ids=["switched off for 18 hours", "faded for 6 hours", "never sampled"],
)
def test_a_link_that_is_dark_for_the_whole_run_is_off_only_if_no_rain_lasts_so_long(
    tmp_path, levels, expected
):
    loaded = scenario(tmp_path, levels, *window(7, 11))
    assert out(loaded) == expected
    (tmp_path / "again").mkdir()
    (tmp_path / "again/s.yaml").write_text(dump(loaded.record.content))
    loaded.record.data_files["levels.csv"](tmp_path / "again/levels.csv")
    assert out(testbed.load(tmp_path / "again/s.yaml")) == expected


def test_a_link_that_fails_during_the_run_stays_in_service(tmp_path):
    assert not out(scenario(tmp_path, [-40, -99, -99, -99, -99]))


@pytest.mark.parametrize(
    "override",
    [
        "traffic.data.working=[a, b]",
        "events=[{at: 1s, link: ab, state: down}]",
        "network.links.ab.in_service=true",
    ],
)
def test_a_dark_link_stays_in_service_if_the_scenario_asks_for_it(tmp_path, override):
    assert not out(scenario(tmp_path, [-99, -99], override))


def test_a_listed_service_keeps_its_only_link_but_a_matrix_leaves_the_site_out(tmp_path):
    needed = scenario(tmp_path, [-99, -99], "traffic.data.to=d", spur=True)
    assert (out(needed), len(needed.services)) == ([], 1)
    assert "never up in the run, but the scenario needs them: cd" in " ".join(needed.notes)
    matrix = {"pattern": "to-gateway", "rate": "1Mbit"}
    loaded = scenario(tmp_path, [-99, -99], spur=True, traffic=[], matrix=matrix)
    assert {each.src for each in loaded.services} == {"b", "c"}
    assert "cut these sites off from the rest: d" in " ".join(loaded.notes)


@pytest.mark.parametrize("scheme", SCHEMES.names())
def test_every_scheme_plays_beside_a_site_that_is_cut_off(tmp_path, scheme):
    loaded = scenario(tmp_path, [-99, -99], spur=True, scheme=scheme)
    assert Simulation(loaded).run().results.delivered > 0.99


def test_what_needs_a_link_that_is_stated_to_be_out_of_service_is_refused(tmp_path):
    for override, message in (
        ("events=[{at: 1s, link: cd, state: up}]", "cd is out of service"),
        ("traffic.data.to=d", "no links in service join a to d"),
    ):
        with pytest.raises(testbed.BadInput, match=message):
            scenario(tmp_path, [-40, -40], "network.links.cd.in_service=false", override, spur=True)


def test_an_import_marks_the_link_and_drops_the_demands_behind_it():
    result = imported(
        "l.csv",
        "link,from,to,GHz,km\nL1,a,b,23,5\nL2,b,c,23,5\n",
        levels=written("r.csv", "time,L1,L2\n1749895200,-40,-97\n1749895260,-41,-98\n"),
        traffic=written("t.csv", "from,to,Mbit/s\na,b,1\na,c,1\n"),
    )
    assert (out(result.scenario), len(result.scenario.services)) == (["L2"], 1)
    assert "no path goes there: L2" in result.notes
    assert "with no path in service: a-c" in result.notes
