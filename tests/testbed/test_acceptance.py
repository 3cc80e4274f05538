"""The shared scenarios, unchanged."""

import csv

import pytest

import testbed
from testbed.studies.experiment import Cell
from testbed.studies.linear_protection import EXPERIMENT, fades
from testbed.studies.linear_protection.runs import Player
from tests.studies.claims import assert_holds
from tests.support import SCENARIOS, on_a_fair_run, play, shared, switches

pytestmark = [pytest.mark.root, pytest.mark.timeout(400)]

# The comments of radio-hop.yaml: from which moment, which services move, and where to.
PATTERNS = [
    (2, ["data"], "protection"),
    (5, ["data"], "working"),
    (11, ["data", "video"], "protection"),
    (14, ["data", "video"], "working"),
    (20, ["data"], "protection"),
    (22, ["video"], "protection"),
    (24, ["data", "video"], "working"),
]


def shows_the_patterns(results):
    moves = [event for event in results.events if event.kind == "switch"]
    seen = sorted((max(t for t, _, _ in PATTERNS if t <= e.t), e.service, e.path) for e in moves)
    assert seen == [(t, name, path) for t, names, path in PATTERNS for name in names]
    assert results.passed
    assert results.delivered > 0.9


def test_radio_hop_shows_the_thesiss_four_patterns_and_no_other_switch(monkeypatch):
    """The study plays the run, so that its figures from packets are checked beside the events."""

    class Recorder(Player):
        def play(self, *arguments):
            self.outcome = super().play(*arguments)
            return self.outcome

    scenario, figures = testbed.load(SCENARIOS / "radio-hop.yaml"), {}
    monkeypatch.setattr(fades, "scenario_under", lambda balancer: scenario)

    def run():
        figures.clear()
        figures.update(fades.trial(player := Recorder(live=True), (fades.THESIS,)))
        return player.outcome.results

    def check(results):
        assert results.mode == "live"
        shows_the_patterns(results)
        assert switches(results)[2:4] == [("data", "protection"), ("video", "protection")]
        assert_holds(EXPERIMENT.live.claims[0], EXPERIMENT.live.means([figures]))
        diagnosis, detection, coordination = (
            figures[Cell(fades.SWITCHOVER, fades.THESIS, phase)] for phase in fades.PHASES
        )
        assert diagnosis > detection > coordination > 0

    on_a_fair_run(run, check)


def test_radio_hop_loses_no_packet_with_the_measured_balancer(rainfade):
    def check(results):
        shows_the_patterns(results)
        assert [each.lost_packets for each in results.services.values()] == [0, 0]

    overrides = ["scheme.balancer=measured"]
    on_a_fair_run(
        lambda: play(rainfade(SCENARIOS / "radio-hop.yaml", overrides=overrides)),
        check,
    )


def allowed_by_arithmetic():
    modes = [(-62, 200), (-65, 175), (-71, 130), (-78, 85), (-85, 40)]
    offered, level, shares = 90 * 1418 / 1400, {}, []
    with shared("data/cml/openrainer_rsl_dbm.csv").open() as file:
        for row in csv.DictReader(file):
            level |= {name: float(row[name]) for name in ("419_1", "131_1") if row[name]}
            if "2022-08-19T04:40" <= row["time"] < "2022-08-19T06:00":
                mbit = next((mbit for least, mbit in modes if min(level.values()) >= least), 0)
                shares.append(min(mbit / offered, 1))
    return sum(shares) / len(shares)


@pytest.mark.untimed
def test_unprotected_the_storm_delivers_what_its_levels_allow(rainfade):
    assert allowed_by_arithmetic() == pytest.approx(0.68, abs=0.005)

    def check(results):
        assert results.delivered == pytest.approx(allowed_by_arithmetic(), abs=0.03)

    on_a_fair_run(
        lambda: play(rainfade(shared("scenarios/apennine-storm.yaml"), scheme="none")),
        check,
    )


def test_protected_the_storm_delivers_more_and_the_critical_service_most(rainfade):
    def check(results):
        assert results.delivered >= 0.82
        assert results.services["mobile"].delivered > 0.9
        assert results.services["mobile"].delivered >= results.services["broadband"].delivered

    on_a_fair_run(
        lambda: play(rainfade(shared("scenarios/apennine-storm.yaml"))),
        check,
    )


@pytest.mark.parametrize(
    "datapath", [pytest.param("kernel", marks=pytest.mark.untimed), "openflow"]
)
def test_backup_routes_carry_the_trunk_through_the_rain_cell(rainfade, datapath):
    def check(results):
        assert results.delivered >= 0.95

    on_a_fair_run(
        lambda: play(rainfade(SCENARIOS / "rain-cell.yaml", datapath=datapath)),
        check,
    )
