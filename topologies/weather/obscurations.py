"""The random fog of the hybrid paper: discs that cut any FSO link they touch."""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from topologies.network import Point
from topologies.periods import union

Spell = tuple[float, float]
"""The start and the end of an interval, in seconds."""


class Patch(NamedTuple):
    spell: Spell
    centre: Point
    radius_m: float

    def touches(self, a: Point, b: Point) -> bool:
        span, offset = complex(*b) - complex(*a), complex(*self.centre) - complex(*a)
        along = min(max((offset / span).real, 0), 1) if span else 0
        return abs(offset - along * span) <= self.radius_m


def random_patches(
    corners: Sequence[Point],
    span_s: float,
    every_s: float,
    lasts_s: tuple[float, float],
    covers: tuple[float, float],
    seed: int,
) -> Iterator[Patch]:
    """Yields fog patches as a Poisson process over the bounding box of `corners`.

    Durations and radii are uniform between their bounds. `covers` bounds a patch's area, as shares
    of the box's area, or of a square on its longer side if the box is a narrow strip.
    """
    draw = random.Random(seed).random

    def between(low: float, high: float) -> float:
        return low + (high - low) * draw()

    xs, ys = ((min(axis), max(axis)) for axis in zip(*corners, strict=True))
    short_m, long_m = sorted(high - low for low, high in (xs, ys))
    area_m2 = long_m * (short_m if short_m > long_m / 10 else long_m)
    radii_m = [math.sqrt(share * area_m2 / math.pi) for share in covers]
    start_s = 0.0
    while (start_s := start_s - every_s * math.log(1 - draw())) < span_s:
        spell = start_s, start_s + between(*lasts_s)
        yield Patch(spell, Point(between(*xs), between(*ys)), between(*radii_m))


def obscured_intervals(patches: Iterable[Patch], a: Point, b: Point) -> list[Spell]:
    """Returns the intervals in which patches obscure the link from `a` to `b`, merged."""
    return union(patch.spell for patch in patches if patch.touches(a, b))
