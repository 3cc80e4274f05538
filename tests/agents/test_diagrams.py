"""The transitions that the generator discovers are those of the RFCs."""

from agents.protocols import diagrams
from agents.protocols.psc import State
from tests.agents.test_psc import ROWS, holds
from tests.support import ROOT

# RFC 5880 s6.2: the next state on each received state, and on the detection timer.
# A session here never enters AdminDown, which the RFC's diagram leaves out too.
RFC_5880 = {
    "Down": {"AdminDown": "Down", "Down": "Init", "Init": "Up", "Up": "Down", "timer": "Down"},
    "Init": {"AdminDown": "Down", "Down": "Init", "Init": "Up", "Up": "Up", "timer": "Down"},
    "Up": {"AdminDown": "Down", "Down": "Down", "Init": "Up", "Up": "Up", "timer": "Down"},
}


def row_for(transition):
    """Returns the one row of psc-transitions.csv that covers a transition."""
    cell = (row for row in ROWS if (row["state"], row["input"]) == transition[:2])
    (row,) = (row for row in cell if holds(row["condition"], dict(transition.conditions)))
    return row


def test_the_page_is_current():
    assert (ROOT / "docs/state-machines.md").read_text("utf-8") == diagrams.page(), (
        "run: python -m agents.protocols.diagrams > docs/state-machines.md"
    )


def test_bfd_has_the_transitions_of_rfc_5880():
    found = {
        each[:3]
        for each in diagrams.bfd_transitions()
        if each.state in RFC_5880 and each.input in RFC_5880["Down"]
    }
    assert found == {(state, *edge) for state, row in RFC_5880.items() for edge in row.items()}


def test_misconnectivity_holds_bfd_down_until_it_clears():
    """RFC 6428 s3.7.2 and s3.7.4.2."""
    held, transitions = "DownMisconnected", diagrams.bfd_transitions()
    changes = {
        each[:3] for each in transitions if (each.state == held) != (each.next_state == held)
    }
    assert changes == {
        *((state, "mis-connectivity", held) for state in RFC_5880),
        (held, "defect clears", "Down"),
    }


def test_strict_psc_has_the_transitions_of_the_rfcs_table():
    met = set()
    for each in diagrams.psc_transitions(strict=True):
        row = row_for(each)
        assert each.next_state == row["next_state"], each
        assert row["message_sent"] in (each.message, "unchanged"), each
        met.add(tuple(row.values()))
    # The table also has rows that ignore an SFc when no signal fail stands.
    unmet = [row for row in ROWS if tuple(row.values()) not in met]
    assert all((row["input"], row["next_state"]) == ("L:SFc", row["state"]) for row in unmet)


def test_the_page_marks_the_psc_transitions_that_the_rfcs_table_lacks():
    standard = {(row["state"], row["input"], row["next_state"]) for row in ROWS}
    changes = {each[:3] for each in diagrams.psc_transitions() if each.state != each.next_state}
    assert {state for state, _, _ in changes} == set(State)
    lines = diagrams.page().splitlines()
    for state, name, next_state in changes:
        start = f"| `{state}` | `{next_state}` |"
        (line,) = (line for line in lines if line.startswith(start) and f"`{name}`" in line)
        assert (f"`{name}` †" in line) == ((state, name, next_state) not in standard), line
