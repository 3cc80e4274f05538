"""The events that agents record. docs/results.md lists the fields that each kind has."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from routing.control import Decision
from routing.forwarding import BfdTarget, MonitoredLink, TunnelId
from routing.reasons import Explanation, Reason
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
    "policer",
    "alarm",
    "cost",
    "fault",
    "converged",
    "impairment",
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
    """The reason in words, which may change between releases. Programs read `reason` instead."""
    flows: int | None = None
    reason: Reason | None = None
    links: tuple[str, ...] | None = None
    """The links that a controller has moved the role onto."""
    share: float | None = None
    """The share of the service's flows that a controller has given the role, or that it admits."""
    delay_ms: float | None = None
    jitter_ms: float | None = None
    loss: float | None = None
    tunnel: str | None = None

    def because(self, why: Explanation | None) -> "Event":
        return replace(self, reason=why.reason, cause=why.text) if why else self

    @property
    def by_operator(self) -> bool:
        return self.reason is Reason.OPERATOR

    @property
    def detects_failure(self) -> bool:
        """Whether the event is a BFD session going down, or a node declaring its link failed."""
        return (self.kind, self.state) in (("bfd", "down"), ("fault", "failed"))


def bfd_event(
    now_s: float, target: BfdTarget, node: str, up: bool, why: Explanation | None
) -> Event:
    # One cut makes hundreds of these before the last selector has moved, so each is built once.
    state, (reason, cause) = "up" if up else "down", why or (None, None)
    event = partial(Event, now_s, "bfd", node=node, state=state, cause=cause, reason=reason)
    if isinstance(target, MonitoredLink):
        return event(link=target.link)
    if isinstance(target, TunnelId):
        return event(tunnel=target.name, path=str(target.role))
    return event(service=target.service, path=str(target.role))


def decision_event(now_s: float, decision: Decision, services: Mapping[str, Service]) -> Event:
    return Event(
        now_s,
        decision.kind,
        service=decision.service,
        node=decision.node or (decision.service and services[decision.service].src),
        path=decision.role,
        state=decision.state,
        flows=decision.flows,
        links=decision.links,
        share=decision.share,
    ).because(decision.why)
