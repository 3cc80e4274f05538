"""Rates that change by events or by a table, and the keys that belong to one kind of sender."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from testbed.comparison.bound import find_bound
from testbed.comparison.true_speed import at_true_speed
from testbed.results.wording import headline
from testbed.scenario.rate_tables import read_rates
from tests.support import cli, ring, service, write_scenario
from tests.topologies.test_weather import radio_hop

PACKETS_PER_MBIT = 1e6 / 8 / 1400


@pytest.mark.parametrize(
    "text",
    [
        "t,mbit\n0,2.5\n60,0\n",
        "Load\n\nTime (min);Rate [Mbps];Note\n0;2,5;busy\n1;0;\n;;\n",
        "t;kbit\n0,0;2.500\n60,0;0\n",
        "rate\tat\n2500kbit\t0s\n0\t1min\n",
        "seconds,kbit/s\n0,2500\n60,0\nTotal,2500\n",
    ],
)
def test_a_table_is_read_as_people_write_it(scenario, tmp_path, text):
    (tmp_path / "load.csv").write_text(text)
    loaded = scenario(traffic=[service(rate_table="load.csv")])
    assert (loaded.services[0].rate_steps, loaded.duration_s) == (((0, 2.5e6), (60, 0)), 65)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("t,MB/s\n0,1\n", r"load.csv:1: a table of rates has one column `t`"),
        ("t,mbit,kbit\n0,1,1\n", r"load.csv:1: a table of rates has one column `t`"),
        ("t,rate\n0,5\n", r"load.csv:2: .*unit"),
        ("t,mbit\n0,-1\n", r"load.csv:2: "),
        ("t,mbit\n0,1\n5,\n", r"load.csv:3: the row needs a time and a rate"),
        ("t,mbit\n5,1\n5,2\n", r"load.csv:3: the time 5s is not later"),
        ("t;kbit\n0;1,500\n", r"load.csv:2: 1,500 may be 1.500 or 1500"),
        ("t,mbit\n", r"load.csv"),
    ],
)
def test_a_wrong_table_is_refused_with_its_line(tmp_path, text, said):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(testbed.BadInput, match=said):
        read_rates(tmp_path / "load.csv")


def test_a_results_folder_plays_again_without_the_table(scenario, tmp_path):
    (tmp_path / "load.csv").write_text("t,mbit,reverse_mbit\n1,20,\n2,,3\n")
    loaded = scenario(traffic=[service(reverse_rate="1Mbit", rate_table="load.csv")])
    first = testbed.simulate(loaded, tmp_path / "out")
    (tmp_path / "load.csv").unlink()
    assert testbed.simulate(tmp_path / "out/scenario.yaml").services == first.services


def changed(**change):
    return {"events": [{"at": "1s", "service": "data", **change}]}


@pytest.mark.parametrize(
    ("more", "content", "said"),
    [
        ({}, changed(service="date", rate="0"), "did you mean 'data'"),
        ({}, changed(state="down"), "an event for a service has only a `rate`"),
        ({}, changed(reverse_rate="1Mbit"), "data needs a `reverse_rate` of its own"),
        ({"sender": "iperf3-tcp"}, changed(rate="0"), "only a steady sender"),
        ({"rate_table": "nosuch.csv"}, {}, "rate_table: .*nosuch.csv"),
        ({"congestion_control": "bbr"}, {}, "only TCP has this"),
        ({"sender": "iperf3-tcp", "congestion_control": "a; b"}, {}, "congestion_control: "),
        ({"sender": "none", "start": "1s"}, {}, "this needs a sender"),
        ({"video": {"segment": "1s"}}, {}, "this needs `sender: video`"),
        ({"sender": "video", "video": {"buffer": "3s"}}, {}, "it must hold two segments"),
        ({"sender": "video", "reverse_rate": "1Mbit"}, {}, "video goes one way"),
    ],
)
def test_what_a_sender_cannot_do_is_refused(scenario, more, content, said):
    with pytest.raises(testbed.BadInput, match=f"test.yaml:1.*{said}"):
        scenario(traffic=[service(**more)], **content)


@settings(max_examples=30)
@given(
    st.dictionaries(st.integers(0, 12), st.integers(0, 200), min_size=1, max_size=6),
    st.integers(0, 4),
    st.integers(5, 12),
    st.sampled_from(["none", "linear-protection", "ecmp", "mpr", "fast-reroute"]),
)
def test_what_is_sent_is_the_area_under_the_steps_and_no_scheme_beats_the_bound(
    tmp_path_factory, mbits, start_s, stop_s, scheme
):
    rates = [{"at": f"{t}s", "rate": f"{mbit}Mbit"} for t, mbit in mbits.items()]
    traffic = [service(rates=rates, start=f"{start_s}s", stop=f"{stop_s}s")]
    network = ring(hop="100Mbit", detour="20Mbit", queue="1 packet")
    path = write_scenario(
        tmp_path_factory.mktemp("rates"), network=network, traffic=traffic, duration="10s"
    )
    loaded = testbed.load(path, scheme=scheme)
    in_force = {-math.inf: 10} | mbits
    each_second = [
        in_force[max(at for at in in_force if at <= t)] for t in range(start_s, min(stop_s, 10))
    ]
    results = testbed.simulate(loaded)
    sent = results.services["data"].sent_packets
    assert sent == pytest.approx(sum(each_second) * PACKETS_PER_MBIT, abs=1)
    if sent:
        best = sum(min(each, 120 * 1400 / 1418) for each in each_second) / sum(each_second)
        assert find_bound(loaded).delivered == pytest.approx(best, abs=1e-4)
        assert results.delivered <= best + 0.02


def test_a_table_stretches_with_the_weather_at_true_speed(tmp_path):
    (tmp_path / "load.csv").write_text("t,mbit\n2,20\n")
    weather = {"speed": 10, "rain": [{"peak": "5mm/h"}]}
    traffic = [service(rate_table="load.csv")]
    path = write_scenario(
        tmp_path,
        network=radio_hop(),
        weather=weather,
        traffic=traffic,
        duration="4s",
        scheme="none",
    )
    stretched = at_true_speed(str(path), testbed.load(path), ()).scenario
    assert (stretched.duration_s, stretched.services[0].rate_steps) == (40, ((20, 20e6),))


def test_availability_plays_changing_rates_and_video_as_steady_and_says_so(tmp_path):
    traffic = [service(rates=[{"at": "1s", "rate": "0"}]), service("film", "4Mbit", sender="video")]
    path = write_scenario(
        tmp_path, network=radio_hop(), traffic=traffic, scheme="none", **changed(rate="1Mbit")
    )
    done = cli("availability", path, "--years", "1", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert any(
        "played as steady" in n and "data, film" in n for n in json.loads(done.stdout)["notes"]
    )


def test_tcp_that_sends_only_back_at_a_set_rate_is_not_taken_for_bulk(scenario):
    back = service(rate="0", reverse_rate="1Mbit", sender="iperf3-tcp")
    assert "goodput" not in headline(testbed.simulate(scenario(traffic=[back], scheme="none")))
