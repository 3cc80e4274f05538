"""APS mode as its RFCs lay it out: a priority logic, and a table in which to look up the result.

aps-transitions.csv has the cells of RFC 7271 s11.1 and s11.2, with the four that RFC 8234 s4.2
changes. A model transcribed it. `L:` marks a local input, and `R:` a remote message.
"""

import csv
from dataclasses import dataclass, replace

from tests.support import ROOT

with (ROOT / "tests/data/aps-transitions.csv").open() as file:
    TABLE = {row.pop("state"): row for row in csv.DictReader(file)}

_ORDER = "NR", "DNR", "RR", "EXER", "WTR", "MS", "SD", "SF-W", "FS", "SF-P", "LO"  # s10.2
SIGNALS = {
    "LO": ("LO", 0),
    "SF-P": ("SF", 0),
    "FS": ("FS", 1),
    "SF-W": ("SF", 1),
    "SD-P": ("SD", 0),
    "SD-W": ("SD", 1),
    "MS-W": ("MS", 0),
    "MS-P": ("MS", 1),
    **{name: (name, 0) for name in ("WTR", "EXER", "RR", "DNR", "NR")},
}
_MESSAGES = {
    "N": ("NR", 0, 0),
    "UA:LO:L": ("LO", 0, 0),
    "UA:P:L": ("SF", 0, 0),
    "UA:DP:L": ("SD", 0, 0),
    "PF:W:L": ("SF", 1, 1),
    "PF:DW:L": ("SD", 1, 1),
    "SA:F:L": ("FS", 1, 1),
    "SA:MW:L": ("MS", 0, 0),
    "SA:MP:L": ("MS", 1, 1),
    "WTR": ("WTR", 0, 1),
    "DNR": ("DNR", 0, 1),
}


def priority(name):
    return -1 if name is None else _ORDER.index(name[:2] if name[:2] in ("MS", "SD") else name)


@dataclass(frozen=True)
class End:
    """Every method returns a new end. `cells` are those that the last input has looked up."""

    revertive: bool
    state: str = "N"
    message: tuple = ("NR", 0, 0)
    command: str | None = None
    defects: tuple = ()
    remote: tuple = ("NR", 0)
    """The name and the Path of the last message received."""
    timer_runs: bool = False
    cells: tuple = ()

    @property
    def defect(self):
        return max(self.defects, key=priority, default=None)

    @property
    def local(self):
        return max((self.command, self.defect), key=priority)

    def given(self, name, detail):
        """`detail` is the defect that clears, or the Path of a message."""
        end, kind = replace(self, cells=()), name[2:]
        if name.startswith("R:"):
            end = replace(end, remote=(kind, detail))
            if (end.command, kind) == ("MS-P", "MS-W"):  # s10.2.1
                return end.given("L:OC", None)
            return end._evaluated()
        if kind == "OC":
            return replace(end, command=None)._look_up(name)
        if kind == "WTRExp":
            return end._look_up(name)
        if kind == "SFDc":
            end = replace(end, defects=tuple(each for each in end.defects if each != detail))
            if (detail, end.state) == ("SF-P", "UA:P:L"):  # RFC 8234 s4.3
                end = replace(end, remote=("NR", 0))
            return end._look_up(name)
        if kind.startswith(("SF", "SD")):
            return replace(end, defects=tuple(dict.fromkeys((*end.defects, kind))))._evaluated()
        rivals = (each for each in (end.local, end.remote[0]) if each != kind)
        is_ignored = TABLE[end.state][name] == "i"
        if is_ignored or any(priority(each) >= priority(kind) for each in rivals):  # s10.3
            return end
        return replace(end, command=kind)._evaluated()

    def _evaluated(self):
        is_local = priority(self.local) >= priority(self.remote[0])
        top = self.local if is_local else self.remote[0]
        # An exercise that a remote WTR outranks stays in force, since that cell says to ignore it.
        is_kept = top == self.command or (self.state, top) == ("E::L", "WTR")
        end = self if is_kept else replace(self, command=None)
        return end._look_up(f"{'L' if is_local else 'R'}:{top}")

    def _look_up(self, name):
        end, cell = replace(self, cells=(*self.cells, (self.state, name))), TABLE[self.state][name]
        recovered = "WTR" if end.revertive else "DNR"
        match cell:
            case "i":
                return end._in(end.state) if end.state.endswith(":R") else end
            case "(2)" if not end.local and end.remote[0] == "NR":
                return end._in(recovered)
            case "(1)" | "(2)":
                return end._in("N")._evaluated()
            case "(3)":
                return end._in("N" if end.revertive else "DNR")._evaluated()
            case "(5)":
                return end._in("DNR" if end.message[2] else "N")._evaluated()
            case "(4)" | "(6)" | "(9)" | "(13)":
                return replace(end, state="WTR", message=("NR", 0, 1), timer_runs=False)
            case "(11)":
                return end._in(recovered if end.remote[1] else "N")
            case "(12)":
                return end if end.timer_runs else end._in("N")
        return end._in(cell)

    def _in(self, state):
        if state.startswith("E:"):
            message = ("EXER" if state == "E::L" else "RR", 0, self.message[2])
        else:
            path = int(state.startswith(("PF", "SA:F", "SA:MP")))
            message = _MESSAGES.get(state) or (*SIGNALS[self.defect or "NR"], path)
        return replace(self, state=state, message=message, timer_runs=state == "WTR")
