"""What agents put on record. docs/results.md lists the fields that each kind has."""

from dataclasses import dataclass
from typing import Literal

from routing.forwarding import PROBE, LspId

Kind = Literal[
    "capacity",
    "state",
    "rate",
    "balance",
    "bfd",
    "psc",
    "switch",
    "admission",
    "alarm",
    "cost",
    "fault",
    "converged",
]


@dataclass(frozen=True, slots=True)
class Event:
    t: float
    kind: Kind
    link: str | None = None
    src: str | None = None
    mbit: float | None = None
    service: str | None = None
    node: str | None = None
    path: str | None = None
    state: str | None = None
    cause: str | None = None
    flows: int | None = None


def bfd_event(now_s: float, lsp: LspId, node: str, up: bool, cause: str | None) -> Event:
    state = "up" if up else "down"
    if lsp.role == PROBE:
        return Event(now_s, "bfd", link=lsp.service, node=node, state=state, cause=cause)
    path = str(lsp.role)
    return Event(now_s, "bfd", service=lsp.service, node=node, path=path, state=state, cause=cause)
