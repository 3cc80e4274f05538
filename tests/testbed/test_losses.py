"""Why each scheme of a comparison lost traffic, on cases that arithmetic can settle."""

import json

import pytest

import testbed
from routing.schemes import SCHEMES
from testbed.comparison.bound import find_bound
from testbed.comparison.lineup import line_up
from testbed.comparison.settled import settled_loss
from tests.support import cli, event, ring, service, write_scenario

LABELLED, ROUTED = 1418 / 1400, 1414 / 1400


def thin_ring():
    """Its queues hold too little to matter."""
    network = ring(hop="100Mbit", detour="10Mbit")
    return network | {"links": [link | {"queue": "2kB"} for link in network["links"]]}


def test_compare_splits_each_loss_and_says_how_much_was_avoided(tmp_path, page):
    """The hop falls to 20 Mbit/s for 20 s, and is then down for 20 s. The detour has 10 Mbit/s."""
    network = thin_ring()
    network["links"][3]["cost"] = 100
    events = [
        event(10, capacity="20Mbit"),
        event(30, state="down"),
        event(50, state="up", capacity="100Mbit"),
    ]
    path = write_scenario(
        tmp_path,
        network=network,
        traffic=[service(rate="40Mbit", flows=64)],
        events=events,
        duration="100s",
    )
    done = cli(
        "compare", path, "--schemes", "ecmp:reaction=5s,adaptive-te", "--out", tmp_path / "out"
    )
    best, routed = json.loads((tmp_path / "out/comparison.json").read_text())["schemes"]
    unavoidable = 0.2 * (1 - 30 / 40 / LABELLED) + 0.2 * (1 - 10 / 40 / LABELLED)
    settled = 0.2 * (1 - 20 / 40 / ROUTED) + 0.2 * (1 - 10 / 40 / ROUTED)
    reaction = 0.05 * 10 / 40 / ROUTED + 0.05 * (
        1 - 10 / 40 / ROUTED
    )  # to the failure and to the repair
    assert routed["loss"] == pytest.approx(
        {"unavoidable": unavoidable, "path_choice": settled - unavoidable, "reaction": reaction},
        abs=5e-4,
    )
    unprotected = 0.2 * (1 - 20 / 40 / LABELLED) + 0.2
    expected = (unprotected - settled - reaction) / (unprotected - unavoidable)
    assert (routed["avoided"], best["avoided"] > 0.95) == (pytest.approx(expected, abs=0.01), True)
    assert sum(best["loss"].values()) == pytest.approx(1 - best["delivered"])
    assert "Why traffic was lost" in done.stdout
    page.goto((tmp_path / "out/report.html").as_uri())
    assert f"{100 * unavoidable:.3f} %" in page.locator("[data-name=causes]").inner_text()


@pytest.mark.parametrize(
    "traffic",
    [
        service(rate="40Mbit", start="3s", stop="25s", reverse_rate="30Mbit"),
        service(
            rate="40Mbit", rates=[{"at": "12s", "rate": "80Mbit"}, {"at": "15s", "rate": "0Mbit"}]
        ),
        service(rate="40Mbit", calls={"rate": "4Mbit", "holding": "5s"}),
    ],
    ids=["start", "rates", "calls"],
)
def test_a_scheme_that_never_reacts_settles_on_what_it_loses_anyway(scenario, traffic):
    events = [event(10, capacity="20Mbit"), event(20, capacity="100Mbit")]
    loaded = scenario(
        network=thin_ring(), traffic=[traffic], events=events, duration="30s", scheme="none"
    )
    lost = 1 - testbed.simulate(loaded).delivered
    assert (settled_loss(loaded), lost > 0.05) == (pytest.approx(lost, abs=1e-3), True)


LINE = {
    "nodes": ["a", "b", "c"],
    "links": [{"between": list(e), "capacity": "14.18Mbit"} for e in ("ab", "bc")],
}


@pytest.mark.parametrize(("criticality", "delivered"), [(1, 2 / 3), (2, 1 / 3)])
def test_the_optimum_serves_a_critical_service_first_even_if_more_is_lost(
    scenario, criticality, delivered
):
    traffic = [{"name": a + b, "from": a, "to": b, "rate": "14Mbit"} for a, b in ("ac", "ab", "bc")]
    traffic[0]["criticality"] = criticality
    bound = find_bound(scenario(network=LINE, traffic=traffic, scheme="none"))
    assert bound.delivered == pytest.approx(delivered)


def test_the_optimum_of_calls_is_what_one_link_carries_of_those_in_progress(scenario):
    network = {"nodes": ["a", "b"], "links": [LINE["links"][0] | {"queue": "2kB"}]}
    calls = {
        "name": "s",
        "from": "a",
        "to": "b",
        "rate": "14Mbit",
        "calls": {"rate": "2Mbit", "holding": "2s"},
    }
    loaded = scenario(network=network, traffic=[calls], scheme="none", duration="60s")
    delivered = testbed.simulate(loaded).delivered
    assert (find_bound(loaded).delivered, delivered < 0.95) == (
        pytest.approx(delivered, abs=1e-3),
        True,
    )


def test_the_optimum_of_tcp_is_a_share_of_its_rate_or_else_a_goodput(scenario):
    rated, bulk = (
        find_bound(scenario(network=thin_ring(), traffic=[service(rate=rate, sender="iperf3-tcp")]))
        for rate in ("200Mbit", None)
    )
    goodput_mbit = 110 * 1448 / 1518
    assert (bulk.delivered, bulk.goodput_mbit) == (None, pytest.approx(goodput_mbit, abs=1e-3))
    assert rated.delivered == pytest.approx(goodput_mbit / 200)


def test_with_no_schemes_named_all_that_suit_are_compared(tmp_path):
    lineup = line_up(str(write_scenario(tmp_path)), None, [])
    assert set(SCHEMES.names()) - set(lineup.scenarios) == {"hybrid", "backup-phy"}
    assert "hybrid is left out: no link is hybrid." in lineup.notes
    lineup = line_up(str(write_scenario(tmp_path, traffic=[service(vlan=7)])), None, [])
    assert ("adaptive-te" in lineup.scenarios, "ecmp" in lineup.scenarios) == (True, False)
    assert any(note.startswith("ecmp is left out") and "`vlan`" in note for note in lineup.notes)
    assert list(line_up(str(write_scenario(tmp_path, compare=["ideal"])), None, []).scenarios) == [
        "ideal"
    ]


def test_a_scenario_that_suits_no_scheme_gives_its_own_error(tmp_path):
    with pytest.raises(testbed.BadInput, match="did you mean 'east'"):
        line_up(str(write_scenario(tmp_path, traffic=[service(to="eats")])), None, [])


def test_a_comparison_of_bulk_tcp_warns_once_and_explains_what_it_leaves_out(tmp_path):
    done = cli("compare", "cubic-and-bbr", "--out", tmp_path / "out")
    said = " ".join(done.stdout.split())
    assert said.count("TCP is simulated as a steady rate") == 1
    assert "hybrid is left out: this scheme reserves by `rate`" in said
    # IP routing bears no labels, so it carries a little more than the optimum.
    assert "Best: ecmp" in said
    assert "That is less, because it bears labels" in said
