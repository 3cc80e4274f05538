"""A measured figure, and the target that it is held to."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        bounds = {"at least": self.at_least, "at most": self.at_most}
        target = " and ".join(f"{word} {x:g}" for word, x in bounds.items() if math.isfinite(x))
        verdict = f"{'met' if self.met else 'MISSED'}: {target}" if target else ""
        return f"{self.what:<62}{self.value:>10.5g} {self.unit:<8}{verdict}".rstrip()
