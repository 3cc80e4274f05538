"""Years under weather that the test gives, so that each figure follows from arithmetic."""

import numpy as np
import pytest
from scipy import stats

from routing.schemes import SCHEMES
from testbed.availability.case import load_cases
from testbed.availability.summary import summarise_scheme
from testbed.availability.year import play_year
from tests.support import ring, service, write_scenario
from topologies.errors import BadInput
from topologies.timeline import Change, ChangeSource
from topologies.units import YEAR_S

MINUTES = YEAR_S / 60


@pytest.fixture
def case(tmp_path):
    def load(scheme="none", **content):
        content = {"traffic": [service(rate="100Mbit")], "metric": "hops"} | content
        return load_cases(str(write_scenario(tmp_path, **content)), [scheme], (), None)[0][scheme]

    return load


def judged(case, *fades, years=1):
    """Plays fades, each a link, the minutes from and to, and the Mbit/s that are left."""
    links = case.scenario.network.links
    weather = [
        Change(60 * minute, dlink, bps, cause=ChangeSource.WEATHER)
        for link, start, end, mbit in fades
        for minute, bps in ((start, mbit * 1e6), (end, links[link].capacity_bps))
        for dlink in links[link].directed_links
    ]
    return summarise_scheme("", case, [play_year(case, 1 + i, weather) for i in range(years)])


def test_an_outage_a_severe_loss_and_a_shortfall_each_count_where_they_belong(case):
    data = judged(case(), ("hop", 10, 13, 0), ("hop", 20, 25, 40), ("hop", 30, 37, 80)).services[
        "data"
    ]
    assert data.outage_minutes_a_year.mean == pytest.approx(3, abs=0.01)
    assert data.unavailable_minutes_a_year.mean == 8
    assert (100 - data.full_rate_percent.mean) / 100 * MINUTES == pytest.approx(15, abs=0.01)
    assert (data.unavailable_periods_a_year, data.bta_percent) == (2, None)
    strict = judged(case(availability={"severe_loss": "20%"}), ("hop", 30, 37, 80))
    assert strict.services["data"].unavailable_minutes_a_year.mean == pytest.approx(7, abs=0.02)


def test_a_brief_fade_is_severely_errored_but_not_unavailable(case):
    data = judged(case(), ("hop", 10, 10.1, 0)).services["data"]
    assert (data.unavailable_minutes_a_year.mean, data.severely_errored_seconds_a_year) == (0, 6)


def test_the_worse_direction_judges_a_service(case):
    download = service(rate="1Mbit", reverse_rate="100Mbit")
    data = judged(case(traffic=[download]), ("hop", 20, 25, 40)).services["data"]
    assert data.unavailable_minutes_a_year.mean == 5


def test_the_critical_service_keeps_the_capacity(case):
    both = {"working": ["west", "hill", "ridge", "east"]}
    traffic = [
        service("voice", "30Mbit", criticality=2, **both),
        service("data", "100Mbit", **both),
    ]
    scheme = judged(
        case("linear-protection", traffic=traffic), ("hop", 20, 25, 40), ("detour", 20, 25, 0)
    )
    assert {n: s.unavailable_minutes_a_year.mean for n, s in scheme.services.items()} == {
        "voice": 0,
        "data": 5,
    }


def test_bta_is_the_chance_that_the_capacity_meets_the_demand(case):
    frame_mbit, fade = 100 * 1418 / 1400, ("hop", 0, 1000, 60)
    beta = stats.beta(6 * 3 / 8, 6 * 5 / 8, loc=0.2, scale=0.8)
    for demand, unmet in (
        ({"daily": ["10%", "50Mbit", "70%", "100%"]}, 0.5),
        ({"min": "20Mbit", "mean": "50%"}, beta.sf(60 / frame_mbit)),
    ):
        bta = judged(case(availability={"demand": demand}), fade).services["data"].bta_percent
        assert (100 - bta.mean) / 100 * MINUTES == pytest.approx(1000 * unmet, rel=1e-3)
    assert beta.mean() == pytest.approx(0.5)


@pytest.mark.parametrize("scheme", ["linear-protection", "restoration", "backup-nophy"])
def test_a_pair_is_blamed_where_one_link_alone_does_no_harm(case, scheme):
    found = judged(case(scheme), ("hop", 100, 200, 0), ("detour", 190, 390, 0))
    data = found.services["data"]
    assert data.unavailable_minutes_a_year.mean == pytest.approx(10, abs=1)
    assert (found.pairs[0].links, found.pairs[0].minutes_a_year) == (
        ["detour", "hop"],
        pytest.approx(10, abs=0.05),
    )
    slow = data.unavailable_minutes_a_year.mean - found.pairs[0].minutes_a_year
    assert data.independent_minutes_a_year - slow == pytest.approx(100 * 200 / MINUTES, rel=1e-3)


def test_links_in_series_share_the_blame_and_independent_fades_would_add_up(case):
    found = judged(case(), ("hop", 0, 10, 0), ("west-hill", 6, 10, 0), ("detour", 0, 50, 0))
    assert {each.links[0]: each.minutes_a_year for each in found.blame} == {
        "hop": 8,
        "west-hill": 2,
    }
    assert (found.pairs, found.services["data"].independent_minutes_a_year) == (
        [],
        pytest.approx(14),
    )


def test_an_overload_under_a_clear_sky_is_nobodys_fault(case):
    found = judged(case(traffic=[service(rate="300Mbit")]))
    data = found.services["data"]
    assert (data.availability_percent, data.causes[0].links, found.blame) == (0, [], [])


@pytest.mark.parametrize("scheme", sorted(set(SCHEMES.names()) - {"hybrid"}))
def test_no_scheme_helps_while_every_way_is_cut_and_every_minute_has_a_cause(case, scheme):
    found = judged(case(scheme), ("hop", 100, 130, 0), ("detour", 110, 140, 0))
    data = found.services["data"]
    assert 20 <= data.unavailable_minutes_a_year.mean <= 41
    assert sum(each.minutes_a_year for each in found.blame) == pytest.approx(
        data.unavailable_minutes_a_year.mean
    )


def test_failures_take_repair_over_mtbf_and_protection_hides_those_of_single_links(case):
    failures = {"mtbf": "5d", "repair": "10min"}
    share, network = 10 / (5 * 1440), ring()
    network["nodes"] = {
        name: {"failures": failures} if name == "east" else {} for name in network["nodes"]
    }
    settings = {"network": network, "availability": {"link_failures": failures}}
    bare, protected = (judged(case(x, **settings), years=3) for x in ("none", "linear-protection"))
    minutes = [each.services["data"].unavailable_minutes_a_year.mean for each in (bare, protected)]
    assert np.array(minutes) / MINUTES / share == pytest.approx([4, 1], rel=0.15)
    assert (protected.blame[0].nodes, protected.blame[0].share > 0.95) == (["east"], True)


def test_traffic_that_is_not_steady_is_made_so_and_named(case):
    traffic = [
        {"name": "bulk", "from": "west", "to": "east", "sender": "iperf3-tcp"},
        service("late", "100Mbit", start="5s", stop="6s"),
        service("calls", "1Mbit", calls={}),
    ]
    played = case(traffic=traffic, events=[{"at": "1s", "link": "hop", "state": "down"}], scale=0.1)
    found = judged(played, ("hop", 10, 13, 0)).services
    assert [each.unavailable_minutes_a_year.mean for each in found.values()] == [3, 3, 3]
    assert found["bulk"].full_rate_percent is None
    for words in ("`events`, `scale`", "all year: late, calls", "gets through: bulk"):
        assert any(words in note for note in played.notes), played.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"traffic": []}, "there is no service to judge"),
        (
            {"traffic": [service(demand={"mean": "20Mbit"})]},
            r"traffic\.0\.demand: .* cannot exceed",
        ),
        ({"availability": {"demand": {"min": "60%", "mean": "50%"}}}, "must be above the `min`"),
        ({"availability": {"demand": {"max": "60%"}}}, "either `daily`, or a `mean`"),
        ({"availability": {"target": "100%"}}, r"availability\.target: must be from"),
        ({"availability": {"link_failures": {"mtbf": "30y"}}}, "the key 'repair' is missing"),
    ],
)
def test_bad_settings_are_refused_with_their_place(case, content, message):
    with pytest.raises(BadInput, match=rf"test\.yaml:1: .*{message}"):
        case(**content)


@pytest.mark.parametrize(("flows", "is_named"), [(1, True), (8, False)])
def test_a_service_whose_path_a_hash_would_choose_is_named(case, flows, is_named):
    links = [{"between": ["west", "east"], "capacity": "1Gbit"}] * 2
    network = {"nodes": ["west", "east"], "links": links}
    notes = case("ecmp", network=network, traffic=[service(flows=flows)]).notes
    assert any("a router's hash" in note for note in notes) is is_named
