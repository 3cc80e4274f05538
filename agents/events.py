"""What agents put on record. docs/results.md lists the fields that each kind has."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["capacity", "state", "rate", "balance", "bfd", "psc", "switch", "admission", "alarm"]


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
