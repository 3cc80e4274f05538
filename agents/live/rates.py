"""Turns the kernel's byte counters into rates."""

from collections import deque
from collections.abc import Callable, Hashable, Mapping
from typing import Generic, TypeVar

from datapath.layout import CORE_MTU

PERIOD_S = 0.05
_RECENT, _KEPT = 2, 10  # periods

K = TypeVar("K", bound=Hashable)


class RateMeter(Generic[K]):
    def __init__(self, counters: Mapping[K, Callable[[], int]], now_s: float) -> None:
        self._index = {key: i for i, key in enumerate(counters)}
        self._counters = list(counters.values())
        self._samples: deque[tuple[float, list[int]]] = deque(maxlen=_KEPT + 1)
        for age in range(_KEPT, -1, -1):
            self.sample(now_s - age * PERIOD_S)

    def sample(self, now_s: float) -> None:
        self._samples.append((now_s, [read() for read in self._counters]))

    def _rate_bps(self, key: K, periods: int, less_bytes: int = 0) -> float:
        (then_s, before), (now_s, after) = self._samples[-1 - periods], self._samples[-1]
        i = self._index[key]
        return (after[i] - before[i] - less_bytes) * 8 / (now_s - then_s)

    def recent_bps(self, key: K) -> float:
        return self._rate_bps(key, _RECENT)

    def sustained_bps(self, key: K) -> float:
        """Quick to rise and slow to fall. A short window may hold one frame more than its share."""
        return max(self._rate_bps(key, _KEPT), self._rate_bps(key, _RECENT, less_bytes=CORE_MTU))
