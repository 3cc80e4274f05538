import pytest

import testbed
from testbed.results.causes import Causes
from testbed.scenario.bundled import bundled
from testbed.studies.experiment import Cell
from testbed.studies.linear_protection import EXPERIMENT, fades, failures
from testbed.studies.linear_protection.captures import captured_departures
from testbed.studies.linear_protection.runs import Player
from tests.studies.claims import assert_holds, reproduced
from tests.support import SCENARIOS, on_a_fair_run, play, tshark


@pytest.fixture(scope="module")
def figures():
    return EXPERIMENT.trial(1).figures


@reproduced(EXPERIMENT)
def test_a_claim_is_reproduced(claim, figures):
    assert_holds(claim, EXPERIMENT.means([figures]))


def test_the_claims_on_load_balancing_fail_with_other_balancers(monkeypatch):
    def holding(*overrides):
        def scenario_under(balancer):
            own = overrides if balancer == fades.THESIS else ["scheme.balancer=none"]
            return testbed.load("radio-hop", overrides=own)

        monkeypatch.setattr(fades, "scenario_under", scenario_under)
        means = EXPERIMENT.means([fades.trial(Player(live=False), (fades.THESIS, "none"))])
        return [each.holds for each in EXPERIMENT.findings(means)]

    assert holding("scheme.balancer.samples=60")[:3] == [True, False, False]
    assert not holding("scheme.balancer=measured")[3]  # it loses nothing, so there is no dip
    # This one sheds the second LSP before the first has left.
    assert holding("scheme.balancer.samples=1")[:2] == [False, False]


def test_the_bundled_scenario_plays_as_the_shared_one_does():
    ours, theirs = map(testbed.simulate, ("radio-hop", SCENARIOS / "radio-hop.yaml"))
    assert (ours.events, ours.services, ours.passed) == (theirs.events, theirs.services, True)


def test_recovery_takes_the_detection_time_the_links_delay_and_the_stated_costs(figures):
    def gap_ms(*row):
        return figures[Cell(failures.RECOVERY, failures.row(*row), failures.GAP)]

    # The last packet has one link to go after the cut. The first has two by the bypass.
    local_ms = figures[Cell(failures.RECOVERY, "fast-reroute", failures.GAP)] - (2 - 1)
    # AIS takes two links to the head end, and is handled. The new path then has three.
    in_band_ms = local_ms + 2 * 1 + 0.5 + (3 - 1)
    assert 2 * 3.3 < local_ms < 3 * 3.3 + 0.6
    assert gap_ms("path-protection", "tuned") == pytest.approx(in_band_ms + 160, abs=0.1)
    signalling_ms = 2 * 3 * (10 + 1)
    assert gap_ms("restoration", "untuned") == pytest.approx(
        in_band_ms + 2700 + 5700 + signalling_ms, abs=0.1
    )


@pytest.mark.root
@pytest.mark.parametrize("balancer", ["queue-growth", "measured"])
def test_frames_time_a_switchover_as_tshark_and_the_agents_do(tmp_path, balancer):
    overrides = ["events=[{at: 1s, link: hop, capacity: 30Mbit}]", "duration=1.5s", "expect=[]"]
    scenario = testbed.load(
        bundled()["radio-hop"], overrides=[*overrides, f"scheme.balancer={balancer}"]
    )
    folders = []

    def run():
        folders.append(tmp_path / str(len(folders)))
        with testbed.Lab(scenario, captures=folders[-1]) as lab:
            return play(lab)

    def first_s(link, where):
        return float(tshark(folders[-1] / f"{link}.pcap", where, "frame.time_epoch")[0][0])

    def check(results):
        departures = captured_departures(scenario, folders[-1])
        switches = [event for event in results.events if event.kind == "switch"]
        assert [each.service for each in departures] == [each.service for each in switches]
        assert len(departures) == 2
        for departure, switch in zip(departures, switches, strict=True):
            logged_ms = sum(Causes(results).switchover(switch).phases_ms)
            assert sum(departure[2:]) == pytest.approx(logged_ms, abs=5)
            assert (departure.detection_ms >= 3 * 3.3) == (balancer == "queue-growth")
        first = departures[0]
        assert first.fade_s == pytest.approx(first_s("hop", "cfm.gnm.bnm.current.bw == 30"))
        requests_s = [first_s(link, "mpls_psc.dpath == 1") for link in ("detour", "valley-east")]
        requested_s = first.fade_s + (first.diagnosis_ms + first.detection_ms) / 1e3
        assert requested_s == pytest.approx(min(requests_s), abs=2e-4)

    on_a_fair_run(run, check)


@pytest.mark.root
@pytest.mark.parametrize("label", ["path-protection, tuned IGP", "restoration, tuned IGP"])
def test_a_lab_waits_for_the_stated_costs(label):
    setup = failures.SETUPS[label]

    def run():
        with testbed.Lab(failures.scenario_of(setup, delay_ms=0)) as lab:
            return play(lab)

    def check(results):
        stated_ms = 1e3 * sum(setup.costs_s.values())
        assert stated_ms < results.services["probe"].longest_gap_ms < stated_ms + 200

    on_a_fair_run(run, check)
