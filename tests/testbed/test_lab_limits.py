"""A live lab refuses the rates that it cannot play, before it builds anything."""

import pytest

import testbed
from testbed.lab.machine import require_lab
from testbed.scenario.lab_limits import MAX_CAPACITY_BPS, MIN_CAPACITY_BPS
from tests.support import cli, event, ring, service, write_scenario
from topologies.errors import BadInput

MODES = [{"threshold": "-80dBm", "capacity": "1kbit"}, {"threshold": "-60dBm", "capacity": "1Gbit"}]


def with_dlink(**kind):
    network = ring()
    network["links"][1] = {"between": ["hill", "ridge"], "name": "hop", **kind}
    return network


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"scale": 1e-6, "network": ring("10Mbit")}, "network.links.1: .* as 10 bit/s, .* below"),
        ({"scale": 1000, "network": ring("5000Gbit")}, "network.links.1: .* signal more than"),
        (
            {"scale": 0.01, "modems": {"m": MODES}, "network": with_dlink(radio={"modem": "m"})},
            "network.links.1: .* as 10 bit/s",
        ),
        (
            {"scale": 0.01, "network": with_dlink(hybrid={"rf": "1kbit", "fso": "1Gbit"})},
            "network.links.1: .* as 10 bit/s",
        ),
        ({"scale": 0.01, "events": [event(1, capacity="1kbit")]}, "events.0.capacity: .* below"),
        (
            {"scale": 0.01, "traffic": [service(rate="1kbit", flows=64, sender="iperf3-udp")]},
            "traffic.0: .* iperf3 needs at least",
        ),
        (
            {"scale": 1000, "duration": "1d", "traffic": [service(reverse_rate="10000Gbit")]},
            "traffic.0: .* lacks the memory",
        ),
    ],
)
def test_a_rate_that_a_lab_cannot_play_is_refused_with_its_place(tmp_path, content, cause):
    scenario = testbed.load(write_scenario(tmp_path, **content))
    with pytest.raises(BadInput, match=f"test.yaml:1.*{cause}"):
        require_lab(scenario, "kernel")


def test_run_exits_with_status_2_on_what_simulate_still_plays(tmp_path):
    content = {"scale": 1e-6, "network": ring("10Mbit"), "duration": "1d", "scheme": "none"}
    path = write_scenario(tmp_path, traffic=[service(rate="5Mbit")], **content)
    done = cli("run", path, "--out", tmp_path / "out")
    assert (done.returncode, (tmp_path / "out").exists()) == (2, False)
    assert "network.links.1" in done.stderr
    assert testbed.simulate(testbed.load(path)).delivered == 1


@pytest.mark.root
@pytest.mark.untimed
@pytest.mark.parametrize(
    ("scale", "limit_bps", "beyond"),
    [(2**-10, MIN_CAPACITY_BPS, 0.5), (1000, MAX_CAPACITY_BPS, 2)],
)
def test_a_lab_plays_a_capacity_at_its_limit_and_refuses_one_beyond(
    tmp_path, scale, limit_bps, beyond
):
    written_bps = limit_bps / scale
    content = {"network": ring(f"{written_bps}bit"), "traffic": [service(rate="1kbit")]}
    path = write_scenario(tmp_path, scale=scale, scheme="none", duration="0.3s", **content)
    with testbed.Lab(testbed.load(path)) as lab:
        with pytest.raises(BadInput, match="a live lab cannot"):
            lab.link("detour", capacity=f"{written_bps * beyond}bit")
        lab.link("detour", capacity=f"{written_bps}bit")
        lab.play()
        results = lab.wait(30)
    assert results.complete, results.failure
    assert limit_bps / 1e6 in [each.mbit for each in results.events if each.link == "detour"]
