from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.protocols.bfd import Diag, MepId, Packet, Session, State
from agents.protocols.discards import Discard, DiscardReason

PEER = MepId(2, 1, 1)


def session_in(state):
    session = Session(1, 3300, 3, PEER)
    for theirs in {State.DOWN: [], State.INIT: [State.DOWN], State.UP: [State.INIT]}[state]:
        session.receive(Packet(theirs, 2, 1), 0)
    return session


def exchange(a, b):
    for sender, receiver in ((a, b), (b, a)):
        packet = sender.packet
        receiver.receive(packet, 0)
        if packet.poll:
            sender.receive(receiver.final, 0)


@pytest.mark.parametrize(
    ("ours", "row"),
    {  # RFC 5880 s6.2, on receiving AdminDown, Down, Init and Up
        State.DOWN: [State.DOWN, State.INIT, State.UP, State.DOWN],
        State.INIT: [State.DOWN, State.INIT, State.UP, State.UP],
        State.UP: [State.DOWN, State.DOWN, State.UP, State.UP],
    }.items(),
)
def test_the_state_table(ours, row):
    for theirs, expected in zip(State, row, strict=True):
        session = session_in(ours)
        session.receive(Packet(theirs, 2, 1), 0)
        assert session.state is expected


def test_the_fast_rate_is_counted_on_only_after_the_final():
    session = session_in(State.DOWN)
    assert (session.packet.desired_min_tx_us, session.tx_interval_s, session.detection_s) == (
        10**6,
        1,
        None,
    )
    fast = Packet(State.UP, 2, 1, 3300, 3300, detect_mult=5)
    session.receive(replace(fast, state=State.INIT), 0)
    assert (session.packet.poll, session.tx_interval_s, session.detection_s) == (True, 0.0033, 5)
    assert (session.final.poll, session.final.final) == (False, True)
    session.receive(replace(fast, final=True), 0)
    assert (session.packet.poll, session.at_fast_rate) == (False, True)
    assert session.detection_s == pytest.approx(5 * 0.0033)  # by the peer's multiplier


def test_the_peer_can_slow_us_down_or_silence_us():
    session = session_in(State.UP)
    session.receive(Packet(State.UP, 2, 1, 3300, 50_000), 0)
    assert session.tx_interval_s == 0.05
    session.receive(Packet(State.UP, 2, 1, 3300, 0), 0)
    assert session.tx_interval_s is None
    session.expire()
    assert session.tx_interval_s == 1


def test_a_one_way_failure_brings_both_ends_down_and_says_which_end_saw_it():
    a, b = Session(1, 3300, 3), Session(2, 3300, 3)
    for _ in range(3):
        exchange(a, b)
    a.expire()
    b.receive(a.packet, 0)
    assert (a.failed, a.diag, a.remote_defect) == (True, Diag.DETECTION_TIME_EXPIRED, None)
    assert (b.failed, b.diag, b.remote_defect) == (
        True,
        Diag.NEIGHBOUR_DOWN,
        Diag.DETECTION_TIME_EXPIRED,
    )
    assert a.packet.your_discriminator == 2


def test_a_peer_that_is_shut_down_is_no_signal_fail():
    session = session_in(State.UP)
    session.receive(Packet(State.ADMIN_DOWN, 2, 1), 0)
    assert (session.state, session.failed) == (State.DOWN, False)


def test_a_packet_that_claims_a_session_without_naming_it_is_dropped():
    session = session_in(State.INIT)
    with pytest.raises(Discard, match=DiscardReason.BFD_NO_YOUR_DISCRIMINATOR):
        session.receive(Packet(State.UP, 2, 0), 0)
    assert session.state is State.INIT


@pytest.mark.parametrize(
    "offend",
    [
        lambda session: session.verify(Packet(State.UP, 2, 1), MepId(3, 1, 1), 10),
        lambda session: session.verify(Packet(State.UP, 2, 1), None, 10),
        lambda session: session.receive(Packet(State.UP, 2, 99), 10),
    ],
)
def test_misconnectivity_holds_the_session_down_for_three_and_a_half_seconds(offend):
    session = session_in(State.UP)
    with pytest.raises(Discard):
        offend(session)
    assert (session.failed, session.packet.diag) == (True, 9)
    for now_s, expected in ((13.4, State.DOWN), (13.5, State.UP)):
        session.advance(now_s)
        session.receive(Packet(State.INIT, 2, 1), now_s)
        assert session.state is expected


def test_the_state_in_a_cv_packet_is_ignored():
    session = session_in(State.UP)
    session.verify(Packet(State.DOWN, 2, 1), PEER, 0)
    assert session.state is State.UP


@given(st.lists(st.tuples(st.integers(0, 1), st.sampled_from(["send", "final", "expire"]))))
def test_two_sessions_reach_the_fast_rate_after_any_history(history):
    ends = Session(1, 3300, 3), Session(2, 3300, 3)
    for i, action in history:
        if action == "expire":
            ends[i].expire()
        else:
            ends[1 - i].receive(ends[i].packet if action == "send" else ends[i].final, 0)
    for _ in range(5):
        exchange(*ends)
    assert [(end.at_fast_rate, end.failed, end.tx_interval_s) for end in ends] == [
        (True, False, 0.0033)
    ] * 2
