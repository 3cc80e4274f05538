import pytest
from scapy.contrib.mpls import MPLS
from scapy.layers.l2 import Ether

from agents.protocols import bfd, frames, psc
from agents.protocols.frames import Channel
from testbed import BadInput
from tests.support import (
    event,
    inject,
    on_a_fair_run,
    play,
    protection,
    ring,
    service,
    switches,
    until,
)

pytestmark = pytest.mark.root


def paths(lab, name="data"):
    return {end.path for end in lab.show().services[name].ends.values()}


def states(lab, name="data"):
    return [end.psc for end in lab.show().services[name].ends.values()]


@pytest.mark.parametrize(
    "failure",
    [
        {"state": "cut"},
        {"state": "down"},
        {"capacity": "0"},
        {"state": "cut", "from": "hill"},
        {"state": "cut", "from": "ridge"},
    ],
    ids=str,
)
def test_a_failure_moves_both_ends_and_a_repair_brings_them_back(lab_of, failure):
    repair = event(1, state="up", capacity="140Mbit")
    lab = lab_of(
        events=[event(0.5, **failure), repair],
        scheme=protection(wait_to_restore="300ms"),
        duration="3.5s",
    )
    results = play(lab)
    assert switches(results) == [("data", "protection"), ("data", "working")]
    assert states(lab) == ["N", "N"]
    assert results.delivered > 0.9


def test_without_protection_a_cut_lasts_and_is_measured_as_one_gap(lab_of):
    results = play(lab_of(scheme="none", events=[event(0.5, state="cut")], duration="1.5s"))
    data = results.services["data"]
    assert (
        data.lost_packets
        == results.links["hop"].air_losses["hill"]
        == data.outages[-1].lost_packets
    )
    assert data.longest_gap_ms == data.outages[-1].gap_ms == pytest.approx(1000, abs=200)


def test_operator_commands_by_their_priority(lab_of):
    lab = lab_of()
    for command, expected in [
        ("manual", ["PA:M:L", "PA:M:R"]),
        ("force", ["PA:F:L", "PA:F:R"]),
        ("lockout", ["UA:LO:L", "UA:LO:R"]),
    ]:
        lab.protect("data", command)
        until(lambda expected=expected: states(lab) == expected)
    with pytest.raises(BadInput, match="force is refused, since lockout of protection outranks it"):
        lab.protect("data", "force")
    lab.link("hop", state="cut")
    lab.wait_for("bfd", node="west", state="down")
    assert paths(lab) == {"working"}
    lab.protect("data", "clear")
    until(lambda: paths(lab) == {"protection"})


def test_the_far_end_follows_a_switch_that_only_psc_tells_it_of(lab_of):
    lab = lab_of()
    lab.protect("data", "manual")
    until(lambda: paths(lab) == {"protection"}, timeout_s=2)
    ping = ["ping", "-c1", "-W1", lab.show().services["data"].dst_address]
    assert lab.exec("west", ping, host=True).returncode == 0


def test_non_revertive_stays_on_protection(lab_of):
    lab = lab_of(scheme=protection(revertive=False, wait_to_restore="0s"))
    lab.link("hop", state="cut")
    lab.wait_for("switch")
    lab.link("hop", state="up")
    until(lambda: states(lab) == ["DNR", "DNR"])
    assert paths(lab) == {"protection"}


def test_hold_off_rides_out_a_short_failure_but_not_a_long_one(lab_of):
    events = [event(0.2, state="cut"), event(0.4, state="up"), event(3, state="cut")]
    results = play(lab_of(scheme=protection(hold_off="2s"), events=events, duration="5.5s"))
    (switch,) = (each for each in results.events if each.kind == "switch")
    assert switch.t >= 5


def test_one_plus_one_sends_on_both_paths_and_delivers_once(lab_of):
    lab = lab_of(
        scheme=protection(architecture="1+1"), events=[event(1, state="cut")], duration="2s"
    )
    results = play(lab)
    data = results.services["data"]
    assert {lsp.sent_packets for lsp in lab.show().services["data"].lsps.values()} == {
        data.sent_packets
    }
    assert (data.duplicate_packets, switches(results)) == (0, [("data", "protection")])
    assert data.delivered > 0.9


def test_one_to_n_gives_the_shared_path_to_the_most_critical_that_needs_it(lab_of):
    links = [
        {"between": ["west", "east"], "name": name, "capacity": "100Mbit"}
        for name in ("a", "b", "spare")
    ]
    traffic = [
        service(
            name,
            criticality=rank,
            working=["west", link, "east"],
            protection=["west", "spare", "east"],
        )
        for name, rank, link in (("low", 1, "a"), ("high", 2, "b"))
    ]
    scheme = protection(architecture="1:N", wait_to_restore="0s")
    lab = lab_of(
        network={"nodes": ["west", "east"], "links": links}, traffic=traffic, scheme=scheme
    )
    for link, state, low, high in [
        ("a", "cut", "protection", "working"),
        ("b", "cut", "working", "protection"),
        ("b", "up", "protection", "working"),
        ("a", "up", "working", "working"),
    ]:
        lab.link(link, state=state)
        until(lambda want=({low}, {high}): (paths(lab, "low"), paths(lab, "high")) == want)
    until(lambda: states(lab, "low") == states(lab, "high") == ["N", "N"])


def to_east(lab, role, channel, message):
    """Puts an OAM message on the last link of one of the service's LSPs."""
    lsp = lab.show().services["data"].lsps[role]
    frame = frames.lsp_header("02:00:00:00:00:01", lsp.labels[-1]) + frames.ach(channel) + message
    inject(lab, lsp.nodes[-2], "to-east", frame)


def test_malformed_frames_are_counted_and_change_nothing(lab_of):
    lab = lab_of()
    to_east(lab, "working", Channel.CC, b"\x40" + bytes(23))
    to_east(lab, "working", Channel.CC, b"\x20")
    to_east(lab, "working", Channel.PSC, frames.build_psc(psc.Message(psc.Request.FS, 1, 1)))
    to_east(lab, "protection", Channel.PSC, bytes.fromhex("5e800101 00000000"))
    label = lab.show().services["data"].lsps["working"].labels[-1]
    ethernet = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
    inject(
        lab,
        "ridge",
        "to-east",
        *(
            ethernet / each / bytes(40)
            for each in (
                MPLS(label=99, ttl=9),
                MPLS(label=label, ttl=1),
                MPLS(label=label, ttl=9, s=0),
            )
        ),
    )
    reasons = "bfd_version truncated psc_on_working_path psc_unknown_request"
    reasons += " unknown_label ttl_expired malformed"
    until(lambda: lab.show().nodes["east"].dropped == dict.fromkeys(reasons.split(), 1))
    assert lab.events == []


def test_a_cv_with_a_foreign_mep_id_is_misconnectivity_and_the_far_end_receives_rdi(lab_of):
    lab = lab_of(scheme=protection(wait_to_restore="0s"))
    foreign_cv = frames.build_bfd(bfd.Packet(bfd.State.UP, 5)) + frames.build_mep_id(
        bfd.MepId(9, 9, 9)
    )
    to_east(lab, "working", Channel.CV, foreign_cv)
    began = lab.wait_for("bfd", node="east", cause="mis-connectivity")
    lab.wait_for("bfd", node="west", cause="the far end reports mis-connectivity")
    lab.protect("data", "lockout")  # which sends the traffic down the misconnected LSP
    ping = ["ping", "-c1", "-W0.2", lab.show().services["data"].dst_address]
    assert lab.exec("west", ping, host=True).returncode == 1
    assert lab.show().nodes["east"].dropped["misconnected"] == 1
    assert lab.wait_for("bfd", node="east", state="up").t >= began.t + 3.5
    assert lab.exec("west", ping, host=True).returncode == 0


def test_a_far_end_of_another_type_raises_an_alarm(lab_of):
    lab = lab_of(scheme=protection(psc={"repeat": "200ms"}))
    other = psc.Message(psc.Request.NR, 0, 0, psc.ProtectionType.BIDIRECTIONAL_PERMANENT)
    to_east(lab, "protection", Channel.PSC, frames.build_psc(other))
    assert "protection types" in lab.wait_for("alarm", node="east", state="raised").cause
    lab.wait_for("alarm", node="east", state="cleared")


def test_a_link_overloaded_twice_over_for_ten_seconds_takes_no_session_down(lab_of):
    lab = lab_of(
        traffic=[service(rate="60Mbit")],
        network=ring(hop="30Mbit"),
        scheme=protection(balancer="none"),
        duration="10s",
    )

    def check(results):
        assert results.delivered == pytest.approx(0.5, abs=0.1)
        assert results.links["hop"].queue_drops["hill"] == results.services["data"].lost_packets
        assert results.events == []

    on_a_fair_run(lambda: play(lab), check)
