"""The machine is written from the priority rules, and the table from the RFCs' grid and prose.

psc-transitions.csv is model-written. Its last column gives the source of each row.
"""

import copy
import csv
from collections import deque

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from agents.protocols.psc import Cause, Machine, Message, Mismatch, ProtectionType, Request, State
from tests.support import ROOT

with (ROOT / "tests/data/psc-transitions.csv").open() as file:
    ROWS = list(csv.DictReader(file))

COMMANDS = {"LO": Cause.LOCKOUT, "FS": Cause.FORCED, "MS": Cause.MANUAL}
DEFECTS = {"SF-P": Cause.PROTECTION_FAILED, "SF-W": Cause.WORKING_FAILED}
REMOTE = {
    "LO": [(Request.LO, 0, 0)],
    "FS": [(Request.FS, 1, 1)],
    "MS": [(Request.MS, 1, 1)],
    "SF-P": [(Request.SF, 0, 0), (Request.SF, 0, 1)],
    "SF-W": [(Request.SF, 1, 1), (Request.SF, 1, 0)],
    "WTR": [(Request.WTR, 0, 1)],
    "DNR": [(Request.DNR, 0, 1)],
    "NR": [(Request.NR, 0, 0), (Request.NR, 0, 1)],
}
INPUTS = [
    *((f"L:{name}", None) for name in (*COMMANDS, *DEFECTS, "OC", "WTRExp")),
    *(("L:SFc", name) for name in DEFECTS),
    *((f"R:{name}", fields) for name, forms in REMOTE.items() for fields in forms),
]


def apply(machine, name, detail):
    kind = name[2:]
    if name.startswith("R:"):
        machine.receive(Message(*detail, revertive=machine.message.revertive), 0)
    elif kind in COMMANDS:
        machine.order(COMMANDS[kind], 0)
    elif kind in DEFECTS or kind == "SFc":
        machine.signal(DEFECTS[detail or kind], kind != "SFc", 0)
    elif kind == "OC":
        machine.clear(0)
    else:
        machine.advance(100)


def holds(condition, facts):
    terms = (term.split("=") for term in condition.split(";") if term)
    return all(facts[name] in values.split("|") for name, values in terms)


def explore(strict):
    """Gives every input in every situation that can be reached, with the row that describes it."""
    waiting = deque(
        (Machine(10, mode, strict=strict), frozenset(), "none") for mode in (True, False)
    )
    seen = set()
    while waiting:
        before, defects, remote = waiting.popleft()
        situation = (before.state, before.message, before.restore_at_s, defects, remote)
        # A remote state whose request has gone is the very race that the table leaves open.
        if situation in seen or (before.state.endswith(":R") and remote == "none"):
            continue
        seen.add(situation)
        for name, detail in INPUTS:
            kind = name[2:]
            if name == "L:SFc" and defects and detail not in defects:
                continue
            if name == "L:WTRExp" and before.state == "WTR" and before.restore_at_s is None:
                continue
            now_defects = defects | {kind} if name in ("L:SF-P", "L:SF-W") else defects - {detail}
            now_remote = (
                remote if name[0] == "L" else "none" if kind in ("NR", "WTR", "DNR") else kind
            )
            if "SF-P" in now_defects and not strict:
                now_remote = "none"
            facts = {
                "defect": min(now_defects, default="none"),
                "remote": now_remote,
                "revertive": "yes" if before.revertive else "no",
                "wtr_timer": "stopped" if before.restore_at_s is None else "running",
                "rx_path": str(detail[2]) if name[0] == "R" else None,
            }
            cell = (row for row in ROWS if (row["state"], row["input"]) == (before.state, name))
            (row,) = (row for row in cell if holds(row["condition"], facts))
            after = copy.deepcopy(before)
            apply(after, name, detail)
            message = (
                str(before.message) if row["message_sent"] == "unchanged" else row["message_sent"]
            )
            yield row, (after.state, str(after.message)) == (row["next_state"], message), after
            waiting.append((after, now_defects, now_remote))


def test_the_strict_machine_meets_all_285_rows():
    met = set()
    for row, agrees, after in explore(strict=True):
        assert agrees, (row, after.state, str(after.message))
        assert after.on_protection == bool(after.message.path)
        assert (after.restore_at_s is not None) == (after.message.request is Request.WTR)
        met.add(ROWS.index(row))
    assert len(met) == len(ROWS) == 285
    assert {row["state"] for row in ROWS} == set(State)


def test_the_machine_in_use_departs_only_where_the_docs_say():
    cells = {(row["state"], row["input"]) for row, agrees, _ in explore(strict=False) if not agrees}
    assert cells == {
        *((state, "R:WTR") for state in ("N", "UA:LO:R", "UA:P:R", "PA:F:R", "PA:M:R")),
        *((state, "R:DNR") for state in ("N", "UA:LO:R", "UA:P:R")),
        ("DNR", "R:NR"),
        # SF-P outranks a forced switch, and the far end's requests count for nothing during it.
        *((state, "L:SF-P") for state in ("UA:LO:R", "PA:F:R", "PA:F:L")),
        *((state, "L:FS") for state in ("UA:P:L", "UA:P:R")),
        *(("UA:P:L", f"R:{request}") for request in ("LO", "FS")),
        ("PA:F:L", "R:SF-P"),
    }


class Wire:
    """Two ends, with messages in flight that can cross or be lost."""

    def __init__(self, revertive=(True, True), strict=False):
        self.ends = [Machine(10, mode, strict=strict) for mode in revertive]
        self.flying = [deque(), deque()]

    def step(self, i, action):
        end = self.ends[i]
        before = end.message
        if action in ("receive", "lose") and self.flying[i]:
            message = self.flying[i].popleft()
            if action == "receive":
                end.receive(message, 0)
        elif action.startswith("L:"):
            apply(end, *action.split(" ")) if " " in action else apply(end, action, None)
        if end.message != before or action == "repeat":
            self.flying[1 - i].append(end.message)

    def settle(self):
        for _ in range(3):
            self.step(0, "repeat")
            self.step(1, "repeat")
            for _ in range(100):
                self.step(0, "receive")
                self.step(1, "receive")
            assert not any(self.flying), "the ends never stop talking"
        return [end.on_protection for end in self.ends]

    def run(self, steps):
        for step in steps:
            self.step(*step)
        return self


CLEARS = ["L:OC", "L:SFc SF-W", "L:SFc SF-P"]
ACTIONS = ["L:LO", "L:FS", "L:MS", "L:SF-W", "L:SF-P", "L:WTRExp", "lose", "repeat", *CLEARS * 2]
histories = st.lists(
    st.tuples(st.integers(0, 1), st.sampled_from(ACTIONS + ["receive"] * 8)), max_size=40
)
REVERTIVE_RACE = [
    (0, "L:SF-W"),
    (1, "L:SF-W"),
    (1, "receive"),
    (0, "L:SFc SF-W"),
    (1, "L:SFc SF-W"),
]
LASTING_RACE = [
    (0, "L:SF-W"),
    (1, "L:FS"),
    (1, "receive"),
    (0, "receive"),
    (1, "L:OC"),
    (0, "L:SFc SF-W"),
]


def test_the_rfcs_alone_leave_crossing_ends_on_different_paths():
    assert len(set(Wire((False, False), strict=True).run(LASTING_RACE).settle())) == 2
    assert len(set(Wire((False, False)).run(LASTING_RACE).settle())) == 1


@settings(max_examples=1500)
@example((True, True), REVERTIVE_RACE)
@example((False, False), LASTING_RACE)
@given(st.tuples(st.booleans(), st.booleans()), histories)
def test_ends_never_stay_on_different_paths(revertive, history):
    wire = Wire(revertive).run(history)
    assert len(set(wire.settle())) == 1
    wire.run((i, action) for i in (0, 1) for action in CLEARS)
    assert len(set(wire.settle())) == 1
    for _ in range(2):
        paths = wire.run([(0, "L:WTRExp"), (1, "L:WTRExp")]).settle()
    if all(revertive):
        assert paths == [False, False]
    assert len(set(paths)) == 1


@pytest.mark.parametrize("request_", [Request.SF, Request.MS, Request.FS])
@pytest.mark.parametrize("arrives", ["before", "during"])
def test_a_request_from_before_the_protection_path_recovered_is_forgotten(request_, arrives):
    """RFC 8234 s4.3."""
    end = Machine(10)
    inputs = [("R:", (request_, 1, 1)), ("L:SF-P", None)]
    for each in inputs if arrives == "before" else reversed(inputs):
        apply(end, *each)
    assert (end.state, end.on_protection) == (State.PROTECTION_FAILED_LOCAL, False)
    end.signal(Cause.PROTECTION_FAILED, False, 0)
    assert (end.state, str(end.message)) == (State.NORMAL, "NR(0,0)")


@pytest.mark.parametrize(("strict", "stranded"), [(True, True), (False, False)])
def test_only_rfc_6378s_priorities_strand_the_far_end_of_a_cleared_forced_switch(strict, stranded):
    """RFC 7271 Appendix A. No message crosses after the protection path has failed."""
    history = [(0, "L:FS"), (1, "receive"), (0, "L:SF-P"), (1, "L:SF-P"), (0, "L:OC")]
    ends = Wire(strict=strict).run(history).ends
    assert [end.on_protection for end in ends] == [False, stranded]


def test_the_far_ends_settings_outlast_a_failure_of_the_protection_path():
    end = Machine(10, revertive=False)
    end.receive(Message(Request.NR, 0, 0, ProtectionType.BIDIRECTIONAL_PERMANENT, True), 0)
    end.signal(Cause.PROTECTION_FAILED, True, 0)
    assert end.mismatches == {Mismatch.REVERTIVE, Mismatch.PROTECTION_TYPE}


def test_the_far_end_reverts_first():
    wire = Wire().run([(0, "L:SF-W")])
    wire.settle()
    wire.run([(0, "L:SFc SF-W")]).settle()
    assert [str(end.message) for end in wire.ends] == ["WTR(0,1)", "NR(0,1)"]
    wire.run([(0, "L:WTRExp"), (1, "receive")])
    assert [end.state for end in wire.ends] == ["WTR", "N"]


def test_ends_of_different_protection_types_raise_an_alarm_and_stay_on_working():
    end = Machine(10)
    end.receive(Message(Request.SF, 1, 1, ProtectionType.BIDIRECTIONAL_PERMANENT), 0)
    assert (end.mismatches, end.on_protection) == ({Mismatch.PROTECTION_TYPE}, False)


def test_a_non_revertive_end_turns_revertive_beside_a_revertive_one():
    end = Machine(10, revertive=False)
    end.receive(Message(Request.NR, 0, 0, revertive=True), 0)
    end.signal(Cause.WORKING_FAILED, True, 0)
    end.signal(Cause.WORKING_FAILED, False, 0)
    assert (end.mismatches, end.state) == ({Mismatch.REVERTIVE}, State.WAIT_TO_RESTORE)


def test_differing_paths_raise_an_alarm_after_50_ms():
    end = Machine(10)
    end.receive(Message(Request.NR, 0, 0), 0)
    end.order(Cause.FORCED, 1)
    assert (end.mismatches, end.deadline_s) == (set(), 1.05)
    end.advance(1.05)
    assert end.mismatches == {Mismatch.PATH}
    end.receive(Message(Request.NR, 0, 1), 2)
    assert end.mismatches == set()
