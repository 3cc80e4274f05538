"""What agents put on record. docs/results.md lists the fields that each kind has."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from routing.control import Decision
from routing.forwarding import PROBE, LspId
from traffic.services import Service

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

    @property
    def by_operator(self) -> bool:
        return self.kind in ("psc", "switch") and "the operator" in (self.cause or "")


def bfd_event(now_s: float, lsp: LspId, node: str, up: bool, cause: str | None) -> Event:
    state = "up" if up else "down"
    if lsp.role == PROBE:
        return Event(now_s, "bfd", link=lsp.service, node=node, state=state, cause=cause)
    path = str(lsp.role)
    return Event(now_s, "bfd", service=lsp.service, node=node, path=path, state=state, cause=cause)


def decision_event(now_s: float, decision: Decision, services: Mapping[str, Service]) -> Event:
    return Event(
        now_s,
        decision.kind,
        service=decision.service,
        node=services[decision.service].src if decision.service else decision.node,
        path=decision.role,
        state=decision.state,
        cause=decision.cause,
        flows=decision.flows,
    )
