"""APS mode against the tables and the examples of RFC 7271, and between two ends."""

import copy
from collections import deque
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.protocols import psc
from agents.protocols.aps import CAPABILITIES, Machine
from agents.protocols.psc import Cause, Message, Mismatch, ProtectionType, Request
from tests.agents.aps_table import SIGNALS, TABLE, End, priority

CAUSES = {
    "LO": Cause.LOCKOUT,
    "FS": Cause.FORCED,
    "MS-W": Cause.MANUAL_TO_WORKING,
    "MS-P": Cause.MANUAL,
    "EXER": Cause.EXERCISE,
    "SF-P": Cause.PROTECTION_FAILED,
    "SF-W": Cause.WORKING_FAILED,
    "SD-P": Cause.PROTECTION_DEGRADED,
    "SD-W": Cause.WORKING_DEGRADED,
}
DEFECTS = "SF-P", "SF-W", "SD-P", "SD-W"
LOCAL = [(f"L:{name}", None) for name in (*CAUSES, "OC")] + [("L:SFDc", each) for each in DEFECTS]
REMOTE = [(f"R:{name}", path) for name in SIGNALS for path in (0, 1)]


def message(name, path):
    request, fpath = SIGNALS[name]
    return Message(Request[request], fpath, path, capabilities=CAPABILITIES)


def apply(machine, name, detail=None, now_s=0):
    kind = name[2:]
    if name.startswith("R:"):
        machine.receive(message(kind, detail), now_s)
    elif kind in DEFECTS or kind == "SFDc":
        machine.signal(CAUSES[detail or kind], kind != "SFDc", now_s)
    elif kind in CAUSES:
        machine.order(CAUSES[kind], now_s)
    elif kind == "OC":
        machine.clear(now_s)
    else:
        machine.advance(now_s + 100)
    return machine


def started(*inputs, revertive=True, wait_s=10):
    machine = apply(Machine(wait_s, revertive), "R:NR", 0)
    for each in inputs:
        apply(machine, *[each] if isinstance(each, str) else each)
    return machine


def test_every_situation_that_can_be_reached_agrees_with_the_tables():
    """An end has up to two defects. The next test has ends with an SD on different paths."""
    waiting = deque((started(revertive=each), End(each)) for each in (True, False))
    seen, covered = set(), set()
    while waiting:
        machine, end = waiting.popleft()
        if (end := replace(end, cells=())) in seen:
            continue
        seen.add(end)
        for name, detail in (*LOCAL, ("L:WTRExp", None), *REMOTE):
            if name == "L:SFDc" and end.defects and detail not in end.defects:
                continue
            if name == "L:WTRExp" and end.state == "WTR" and not end.timer_runs:
                continue
            if len((after := end.given(name, detail)).defects) > 2:
                continue
            if {after.remote[0], *after.defects} >= {"SD-P", "SD-W"} and after.remote[0] in DEFECTS[
                2:
            ]:
                continue
            ours = copy.copy(machine)
            ours.defects = set(ours.defects)
            apply(ours, name, detail)
            expected = after.state, "{}({},{})".format(*after.message), after.timer_runs
            assert (ours.state, str(ours.message), ours.restore_at_s is not None) == expected, (
                end,
                name,
            )
            assert ours.on_protection == bool(after.message[2])
            covered.update(after.cells)
            if after.state == end.state and TABLE[end.state][name] == "i":
                covered.add((end.state, name))
            waiting.append((ours, after))
    cells = {(state, name) for state, row in TABLE.items() for name in row}
    assert len(cells) == 21 * 25
    # The priority logic turns the last into an operator's Clear (s10.2.1), before any lookup.
    assert cells - covered == {("UA:DP:L", "R:SD-W"), ("PF:DW:L", "R:SD-P"), ("SA:MP:L", "R:MS-W")}


IN_DNR = "L:FS", "L:OC"


@pytest.mark.parametrize(
    ("inputs", "state", "sent"),
    [
        (["L:SD-W", ("R:SD-P", 1)], "PF:DW:L", "SD(1,1)"),  # note 8: the far end has given way
        (["L:SD-W", ("R:SD-P", 0)], "UA:DP:R", "SD(1,0)"),  # note 8
        ([*IN_DNR, "L:SD-P", ("R:SD-W", 0)], "UA:DP:L", "SD(0,0)"),  # note 7
        ([*IN_DNR, "L:SD-P", ("R:SD-W", 1)], "PF:DW:R", "SD(0,1)"),  # note 7
        (["L:SD-P", ("R:SD-W", 1)], "UA:DP:L", "SD(0,0)"),  # the standby path's SD prevails
        ([*IN_DNR, "L:SD-W", ("R:SD-P", 0)], "PF:DW:L", "SD(1,1)"),
        ([("R:SD-P", 0), "L:SD-W"], "UA:DP:R", "SD(1,0)"),  # the first to come prevails
        ([("R:SD-W", 1), "L:SD-P"], "PF:DW:R", "SD(0,1)"),
        (["L:MS-P", ("R:MS-W", 0)], "SA:MW:R", "NR(0,0)"),
        (["L:MS-W", ("R:MS-P", 1)], "SA:MW:L", "MS(0,0)"),
    ],
)
def test_requests_of_equal_priority(inputs, state, sent):
    machine = started(*inputs, revertive=False)
    assert (machine.state, str(machine.message)) == (state, sent)


def exchange(a, z, now_s=0):
    """Lets the ends' messages cross until they rest, and returns each pair that was new."""
    pairs = []
    for _ in range(20):
        if (sent := (a.message, z.message)) == (z.received, a.received):
            return pairs
        pairs.append("{} {}".format(*sent))
        a.receive(sent[1], now_s)
        z.receive(sent[0], now_s)
    raise AssertionError(f"the ends do not come to rest: {pairs}")


def test_example_1_of_appendix_d_a_failure_in_one_direction():
    a, z = started(), started()
    assert exchange(apply(a, "L:SF-W"), z) == ["SF(1,1) NR(0,0)", "SF(1,1) NR(0,1)"]
    assert exchange(apply(a, "L:SFDc", "SF-W"), z) == ["WTR(0,1) NR(0,1)"]
    expected = ["NR(0,1) NR(0,1)", "NR(0,0) NR(0,0)"]
    assert exchange(apply(a, "L:WTRExp"), z) == expected


@pytest.mark.parametrize("z_reverts", [True, False], ids=["example 2", "example 3"])
def test_appendix_d_with_unequal_timers_and_with_one_revertive_end(z_reverts):
    a, z = started(wait_s=10), started(wait_s=5, revertive=z_reverts)
    assert exchange(apply(a, "L:SF-W"), apply(z, "L:SF-W")) == ["SF(1,1) SF(1,1)"]
    recovery = ["WTR(0,1) WTR(0,1)"] if z_reverts else ["WTR(0,1) DNR(0,1)", "WTR(0,1) NR(0,1)"]
    for end in (a, z):
        apply(end, "L:SFDc", "SF-W")
    assert exchange(a, z) == ["NR(0,1) NR(0,1)", *recovery]
    z.advance(5)
    assert exchange(a, z, 5) == ["WTR(0,1) NR(0,1)"] * z_reverts
    assert (a.on_protection, z.on_protection) == (True, True)
    a.advance(10)
    exchange(a, z, 10)
    assert (a.state, z.state) == ("N", "N")


@pytest.mark.parametrize("revertive", [True, False])
def test_traffic_takes_both_paths_during_a_degrade_and_the_wait_after_it(revertive):
    a, z = started(revertive=revertive), started(revertive=revertive)
    for inputs, expected in [
        (["L:SD-W"], True),
        (["L:SFDc", "SD-W"], revertive),
        (["L:WTRExp"], False),
    ]:
        exchange(apply(a, *inputs), z)
        assert (a.duplicates, z.duplicates) == (expected, expected)


def test_an_end_that_starts_waits_for_the_far_end_before_it_acts_on_a_degrade():
    machine = apply(Machine(10), "L:SD-W")
    assert machine.state == "N"
    assert apply(machine, "R:NR", 0).state == "PF:DW:L"
    assert str(apply(Machine(10), "R:EXER", 1).message) == "RR(0,1)"


@pytest.mark.parametrize(
    ("machine", "odd", "mismatch"),
    [
        (Machine, {"capabilities": 0}, Mismatch.CAPABILITIES),
        (Machine, {"capabilities": 0x8000_0000}, Mismatch.CAPABILITIES),
        (psc.Machine, {"capabilities": CAPABILITIES}, Mismatch.CAPABILITIES),
        (Machine, {"protection_type": ProtectionType(3)}, Mismatch.PROTECTION_TYPE),
    ],
)
def test_a_mismatch_raises_an_alarm_and_forbids_switching_until_it_ends(machine, odd, mismatch):
    end = machine(10)
    usual = end.message
    end.receive(replace(usual, **odd), 0)
    apply(end, "L:SF-W")
    assert (end.on_protection, end.mismatches) == (False, {mismatch})
    end.receive(usual, 0)
    assert (end.on_protection, end.mismatches) == (True, set())


@settings(max_examples=400)
@given(
    st.lists(st.tuples(st.integers(0, 1), st.sampled_from(LOCAL), st.booleans()), max_size=12),
    st.booleans(),
)
def test_two_ends_agree_on_the_path_whatever_happens_at_either(steps, revertive):
    """Two steps that are not separated by an exchange happen at once."""
    ends = started(revertive=revertive), started(revertive=revertive)
    for side, (name, detail), then_exchange in [*steps, (0, ("L:OC", None), True)]:
        if name != "L:SFDc" or CAUSES[detail] in ends[side].defects:
            apply(ends[side], name, detail)
        if then_exchange:
            exchange(*ends)
    for now_s in (1, 100, 200):
        for end in ends:
            end.advance(now_s)
        exchange(*ends, now_s)
    assert ends[0].on_protection == ends[1].on_protection
    names = {cause: name for name, cause in CAUSES.items()}
    standing = (names[cause] for end in ends for cause in (end.command, *end.defects) if cause)
    if (highest := max(standing, key=priority, default=None)) in ("LO", "SF-P", "FS", "SF-W"):
        assert ends[0].on_protection == (highest in ("FS", "SF-W"))
