"""A measured figure, and the target that it is held to."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str = ""
    least: float = -math.inf
    most: float = math.inf

    @property
    def met(self) -> bool:
        return self.least <= self.value <= self.most

    def __str__(self) -> str:
        bounds = {"at least": self.least, "at most": self.most}
        target = " and ".join(f"{word} {x:g}" for word, x in bounds.items() if math.isfinite(x))
        verdict = f"{'met' if self.met else 'MISSED'}: {target}" if target else ""
        return f"{self.what:<62}{self.value:>10.5g} {self.unit:<8}{verdict}".rstrip()
