"""Periods of time, each a start and an end in seconds."""

from collections.abc import Iterable

Period = tuple[float, float]


def union(periods: Iterable[Period]) -> list[Period]:
    """Returns the time that any of the periods covers, in order."""
    joined: list[Period] = []
    for start_s, end_s in sorted(periods):
        if joined and start_s <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end_s)
        else:
            joined.append((start_s, end_s))
    return joined


def total_s(periods: Iterable[Period]) -> float:
    return sum(end_s - start_s for start_s, end_s in periods)
