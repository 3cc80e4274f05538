"""Generates docs/state-machines.md from the BFD and PSC state machines themselves.

There is no transition table here. Starting from a new machine, a breadth-first search gives every
input to a copy of every machine that it reaches, and records what happens. Where a state and an
input do not settle the next state, the page names the fewest conditions that do.

    python -m agents.protocols.diagrams > docs/state-machines.md
"""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple, TypeVar

from agents.protocols import bfd, psc
from agents.protocols.discards import Discard

M = TypeVar("M")
Conditions = tuple[tuple[str, str], ...]


class Transition(NamedTuple):
    state: str
    input: str
    next_state: str
    conditions: Conditions = ()
    """For PSC, the name and value of everything else that may decide the next state."""
    message: str = ""
    """For PSC, the message that the end sends afterwards."""


def _explore(
    initial: Iterable[M],
    inputs: Sequence[tuple[str, Callable[[M], object]]],
    identity: Callable[[M], Hashable],
) -> Iterator[tuple[M, str, M]]:
    """Yields the machine before, the input's name and the machine after, for each reachable step.

    Machines with the same `identity` must change state alike, since only one of them is explored.
    """
    queue = deque(initial)
    seen = set(map(identity, queue))
    while queue:
        before = queue.popleft()
        for name, apply in inputs:
            apply(after := deepcopy(before))
            yield before, name, after
            if identity(after) not in seen:
                seen.add(identity(after))
                queue.append(after)


def _bfd_name(state: bfd.State) -> str:
    return state.name.title().replace("_", "")


@cache
def bfd_transitions() -> tuple[Transition, ...]:
    """Returns every transition of a BFD session, including those that keep its state."""
    peer, stranger = bfd.MepId(node_id=2, tunnel=1, lsp=1), bfd.MepId(node_id=3, tunnel=1, lsp=1)

    def receive(packet: bfd.Packet, session: bfd.Session) -> None:
        with suppress(Discard):
            session.receive(packet, now_s=0)

    def verify(source: bfd.MepId, session: bfd.Session) -> None:
        with suppress(Discard):
            session.verify(bfd.Packet(bfd.State.UP, 2, 1), source, now_s=0)

    inputs: list[tuple[str, Callable[[bfd.Session], object]]] = [
        *((_bfd_name(state), partial(receive, bfd.Packet(state, 2, 1))) for state in bfd.State),
        ("timer", bfd.Session.expire),
        ("CV", partial(verify, peer)),
        ("mis-connectivity", partial(verify, stranger)),
        ("mis-connectivity", partial(receive, bfd.Packet(bfd.State.UP, 2, your_discriminator=9))),
        ("defect clears", lambda session: session.advance(bfd.MISCONNECTION_CLEARS_S)),
    ]

    def state_of(session: bfd.Session) -> str:
        held = session.misconnected_until_s is not None
        return _bfd_name(session.state) + "Misconnected" * held

    first = bfd.Session(discriminator=1, interval_us=3300, multiplier=3, peer=peer)
    steps = _explore([first], inputs, lambda session: tuple(vars(session).values()))
    return tuple(dict.fromkeys(Transition(state_of(a), name, state_of(b)) for a, name, b in steps))


_PSC_CAUSES = {
    psc.Cause.LOCKOUT: "LO",
    psc.Cause.PROTECTION_FAILED: "SF-P",
    psc.Cause.FORCED: "FS",
    psc.Cause.WORKING_FAILED: "SF-W",
    psc.Cause.MANUAL: "MS",
}
_PSC_MAIN_STATES = {
    "N": "Normal",
    "UA": "Unavailable",
    "PF": "Protecting failure",
    "PA": "Protecting administrative",
    "WTR": "Wait-to-restore",
    "DNR": "Do-not-revert",
}
# The Request, FPath and Path fields of each message that a far end can send.
_PSC_MESSAGES = [
    (psc.Request.LO, 0, 0),
    (psc.Request.SF, 0, 0),
    (psc.Request.SF, 0, 1),
    (psc.Request.FS, 1, 1),
    (psc.Request.SF, 1, 0),
    (psc.Request.SF, 1, 1),
    (psc.Request.MS, 1, 1),
    (psc.Request.WTR, 0, 1),
    (psc.Request.DNR, 0, 1),
    (psc.Request.NR, 0, 0),
    (psc.Request.NR, 0, 1),
]


def _psc_inputs() -> list[tuple[str, Callable[[psc.Machine], object]]]:
    """Returns each input under its name in RFC 6378 Appendix A."""

    def receive(fields: tuple[psc.Request, int, int], end: psc.Machine) -> None:
        end.receive(psc.Message(*fields, revertive=end.revertive), now_s=0)

    defects = psc.Cause.PROTECTION_FAILED, psc.Cause.WORKING_FAILED
    inputs: list[tuple[str, Callable[[psc.Machine], object]]] = []
    for cause, name in _PSC_CAUSES.items():
        if cause in defects:
            signal = partial(psc.Machine.signal, defect=cause, now_s=0)
            inputs.append((f"L:{name}", partial(signal, failed=True)))
            inputs.append(("L:SFc", partial(signal, failed=False)))
        else:
            inputs.append((f"L:{name}", partial(psc.Machine.order, command=cause, now_s=0)))
    inputs.append(("L:OC", lambda end: end.clear(now_s=0)))
    inputs.append(("L:WTRExp", lambda end: end.advance(end.restore_at_s or 0)))
    for fields in _PSC_MESSAGES:
        remote = psc.cause_of(psc.Message(*fields))
        name = _PSC_CAUSES[remote] if remote else fields[0].name
        inputs.append((f"R:{name}", partial(receive, fields)))
    return inputs


@cache
def psc_transitions(strict: bool = False) -> tuple[Transition, ...]:
    """Returns every transition of a PSC end, including those that keep its state.

    Both ends are revertive, or neither is, and they have the same protection type.
    """

    def identity(end: psc.Machine) -> Hashable:
        requests = end.command, frozenset(end.defects), end.remote
        return end.state, end.message, end.restore_at_s, requests

    def name_of(cause: psc.Cause | None) -> str:
        return _PSC_CAUSES[cause] if cause else "none"

    def is_defined(before: psc.Machine, name: str, after: psc.Machine) -> bool:
        if name == "L:SFc" and before.defects == after.defects:
            return False  # a signal fail that does not stand cannot clear
        # Under the RFCs alone, a remote state can outlive its request. They leave that race open.
        return not (strict and before.state.endswith(":R") and before.remote is None)

    def transition(before: psc.Machine, name: str, after: psc.Machine) -> Transition:
        received = after.received if name.startswith("R:") else None
        conditions = (
            ("defect", name_of(max(after.defects, default=None))),
            ("remote", name_of(after.remote)),
            ("revertive", "yes" if before.revertive else "no"),
            ("wtr_timer", "stopped" if before.restore_at_s is None else "running"),
            ("sending", before.message.request.name),
            ("rx_path", str(received.path) if received else "none"),
        )
        return Transition(before.state, name, after.state, conditions, str(after.message))

    initial = [psc.Machine(1, revertive, strict=strict) for revertive in (True, False)]
    steps = _explore(initial, _psc_inputs(), identity)
    return tuple(dict.fromkeys(transition(*step) for step in steps if is_defined(*step)))


def _guards(cases: Sequence[Transition]) -> dict[str, str]:
    """Returns, for each next state of one state and input, the fewest conditions that select it."""
    names = [name for name, _ in cases[0].conditions]
    subsets = [each for size in range(len(names) + 1) for each in combinations(names, size)]

    def guard(next_state: str) -> str:
        taken = [dict(case.conditions) for case in cases if case.next_state == next_state]
        others = [dict(case.conditions) for case in cases if case.next_state != next_state]
        for subset in subsets:
            allowed = {name: sorted({case[name] for case in taken}) for name in subset}
            if not any(all(case[name] in allowed[name] for name in subset) for case in others):
                return " and ".join(f"{name} = {'/'.join(allowed[name])}" for name in subset)
        raise AssertionError(f"no conditions lead from {cases[0].state} to {next_state} alone")

    return {state: guard(state) for state in dict.fromkeys(case.next_state for case in cases)}


def _edges(transitions: Iterable[Transition]) -> dict[tuple[str, str], list[str]]:
    """Returns the inputs that lead from each state to each other state."""
    edges: dict[tuple[str, str], list[str]] = defaultdict(list)
    for each in transitions:
        if each.state != each.next_state and each.input not in edges[each.state, each.next_state]:
            edges[each.state, each.next_state].append(each.input)
    return edges


def _mermaid(lines: Iterable[str]) -> str:
    return "\n".join(["```mermaid", "stateDiagram-v2", *(f"    {line}" for line in lines), "```"])


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def _bfd_diagram() -> str:
    transitions = bfd_transitions()
    edges = (f"{a} --> {b}: {', '.join(names)}" for (a, b), names in _edges(transitions).items())
    alias = 'state "Down, held by mis-connectivity" as DownMisconnected'
    return _mermaid([alias, f"[*] --> {transitions[0].state}", *edges])


def _psc_diagram(targets: Sequence[str]) -> str:
    """Returns a diagram of the transitions into some of the six main states."""
    edges = _edges(
        Transition(each.state.partition(":")[0], each.input, target)
        for each in psc_transitions()
        if (target := each.next_state.partition(":")[0]) in targets
    )
    lines = [f'state "{name}" as {state}' for state, name in _PSC_MAIN_STATES.items()]
    for (a, b), inputs in edges.items():
        local, remote = ([x[2:] for x in inputs if x.startswith(side)] for side in ("L:", "R:"))
        parts = {
            "": [name for name in local if name in remote],
            "local ": [name for name in local if name not in remote],
            "remote ": [name for name in remote if name not in local],
        }
        label = "<br>".join(side + ", ".join(names) for side, names in parts.items() if names)
        lines.append(f"{a} --> {b}: {label}")
    return _mermaid(lines)


def _psc_state_table() -> str:
    rows = []
    for state in psc.State:
        messages = sorted({each.message for each in psc_transitions() if each.next_state == state})
        main = _PSC_MAIN_STATES[state.partition(":")[0]]
        rows.append((f"`{state}`", main, f"`{state.name}`", ", ".join(messages)))
    return _table(("State", "Main state", "In the code", "Messages sent"), rows)


def _psc_transition_table() -> str:
    cells: dict[tuple[str, str], list[Transition]] = defaultdict(list)
    for each in psc_transitions():
        cells[each.state, each.input].append(each)
    standard = {each[:3] for each in psc_transitions(strict=True)}
    inputs: dict[tuple[str, str], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for (state, name), cases in cells.items():
        for next_state, guard in _guards(cases).items():
            mark = "" if (state, name, next_state) in standard else " †"
            inputs[state, next_state][guard].append(f"`{name}`{mark}")
    rows = (
        (f"`{a}`", f"`{b}`", ", ".join(names), guard)
        for a in psc.State
        for b in psc.State
        if a != b
        for guard, names in inputs[a, b].items()
    )
    return _table(("From", "To", "On", "If"), rows)


def page() -> str:
    return f"""\
# State machines

The diagrams and tables here are generated by driving the code in `agents/protocols` through all
its inputs. An input that is not shown leaves the state as it is. After a change to that code, run:

```sh
python -m agents.protocols.diagrams > docs/state-machines.md
```

## BFD

This is one end of a session (RFC 5880 section 6.2), with the mis-connectivity defect of RFC 6428.
It never enters AdminDown itself.

{_bfd_diagram()}

| Input | Meaning |
|---|---|
| AdminDown, Down, Init, Up | A CC packet arrives with this state. |
| timer | The detection time passes with no packet. |
| mis-connectivity | A CV packet has the wrong MEP-ID, or any packet has the wrong discriminator. |
| defect clears | {bfd.MISCONNECTION_CLEARS_S:g} s pass without mis-connectivity. |

## PSC

This is one end of a protected service (RFC 6378 and 7324), with the
[rules that Rainfade adds](conformance.md#crossing-messages). Both ends are configured alike.
An input is local (`L:`), or is a message from the remote end (`R:`).

| Input | Meaning |
|---|---|
| LO, FS, MS | Lockout of protection, forced switch, manual switch |
| OC | The operator clears a command. |
| SF-P, SF-W | Signal fail on the protection path, or on the working path |
| SFc | A signal fail clears. |
| WTRExp | The wait-to-restore timer expires. The end sends NR, and stays in WTR until answered. |
| WTR, DNR, NR | The remote end waits to restore, does not revert, or has no request. |

### Main states

Traffic is on the working path in Normal and Unavailable, and on the protection path otherwise.
An arrow means that the input can cause the transition, and [the table](#transitions) says when.
An input that is not marked local or remote can be either.

While a request stands, the highest one decides the state. When it ends, the next takes over:

{_psc_diagram(("UA", "PF", "PA"))}

When no request is left, the end recovers:

{_psc_diagram(("N", "WTR", "DNR"))}

### Extended states

RFC 6378 Appendix A splits the main states by their cause, and by whether it is local (`L`) or
remote (`R`). A message is written Request(FPath,Path). FPath is 1 if the request is about the
working path, and Path is 1 if the protection path carries the traffic.

{_psc_state_table()}

### Transitions

| Condition | Meaning |
|---|---|
| defect | The local signal fail that stands after the input. SF-P counts if both do. |
| remote | The remote request that stands after the input |
| revertive | Whether the ends are revertive |
| wtr_timer | Whether this end's wait-to-restore timer was running |
| sending | The request that this end was sending |
| rx_path | The Path field of the message received |

† marks a transition that RFC 6378 and 7324 alone do not have.

{_psc_transition_table()}
"""


if __name__ == "__main__":
    print(page(), end="")
