"""AIS is cleared when its link is repaired, so that a repaired path can be used at once."""

import shutil

import pytest

import testbed
from tests.support import CASES, on_a_fair_run, play, switches, tshark

GLITCH = ["{at: 0.3s, link: p, state: cut}", "{at: 0.32s, link: p, state: up}"]


def triangle(*events, duration="2.5s"):
    overrides = [f"events=[{', '.join(events)}]", f"duration={duration}"]
    return testbed.load(CASES / "triangle.yaml", scheme="path-protection", overrides=overrides)


def switches_at_once(results):
    assert switches(results) == [("s", "protection")]
    # BFD takes 10 ms to find the cut, and packets are 5.6 ms apart.
    assert results.services["s"].longest_gap_ms < 25


def test_a_glitch_on_protection_does_not_delay_a_later_switch():
    switches_at_once(testbed.simulate(triangle(*GLITCH, "{at: 1.82s, link: w, state: cut}")))


@pytest.mark.root
def test_a_live_glitch_delays_no_later_switch_and_wireshark_reads_the_cleared_ais(tmp_path):
    def run():
        shutil.rmtree(tmp_path / "captures", ignore_errors=True)
        loaded = triangle(*GLITCH, "{at: 1.82s, link: w, state: cut}")
        with testbed.Lab(loaded, captures=tmp_path / "captures") as lab:
            return play(lab)

    def check(results):
        switches_at_once(results)
        fields = (f"mplstp_oam.{each}" for each in ("flag_l", "flag_r", "node_id", "if_num"))
        frames = tshark(tmp_path / "captures/p2.pcap", "mplstp_fm", *fields)
        assert list(dict.fromkeys(frames)) == [("1", r, "10.255.0.2", "4") for r in "01"]

    on_a_fair_run(run, check)


def test_a_repaired_working_path_is_returned_to_late_unless_protection_fails():
    events = ["{at: 1s, link: w, state: cut}", "{at: 1.2s, link: w, state: up}"]
    waited, hurried = (
        [e.t for e in testbed.simulate(triangle(*each, duration="8s")).events if e.kind == "switch"]
        for each in (events, [*events, "{at: 3s, link: p2, state: cut}"])
    )
    assert waited == pytest.approx([1, 4.5], abs=0.02)
    assert hurried == pytest.approx([1, 3], abs=0.02)
