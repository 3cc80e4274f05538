"""Means over seeds, with their confidence intervals."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev

from pydantic import BaseModel, FiniteFloat


class Estimate(BaseModel):
    mean: FiniteFloat
    margin: FiniteFloat | None
    """Half the width of the 95 % confidence interval, by Student's t. It is None for one seed."""
    published: FiniteFloat | None = None

    def __str__(self) -> str:
        digits = min(max(2 - math.floor(math.log10(abs(self.mean) or 100)), 0), 6)
        text = f"{self.mean:.{digits}f}"
        if self.margin is not None:
            text += f" \N{PLUS-MINUS SIGN}{self.margin:.{digits}f}"
        return text if self.published is None else f"{text} [{self.published:g}]"

    def times(self, factor: float, plus: float = 0) -> "Estimate":
        margin = self.margin and abs(factor) * self.margin
        return Estimate(mean=self.mean * factor + plus, margin=margin)


def estimate(values: Sequence[float], published: float | None = None) -> Estimate:
    from scipy.special import stdtrit  # here, as it is slow to import

    n = len(values)
    margin = stdtrit(n - 1, 0.975) * stdev(values) / math.sqrt(n) if n > 1 else None
    return Estimate(mean=fmean(values), margin=margin, published=published)
