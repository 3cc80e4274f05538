"""Turns the kernel's byte counters into rates."""

from collections import deque
from collections.abc import Callable, Hashable, Mapping
from typing import Generic, TypeVar

PERIOD_S = 0.05
_SHORT_WINDOW, _LONG_WINDOW = 2, 10  # in periods

K = TypeVar("K", bound=Hashable)


class RateMeter(Generic[K]):
    def __init__(self, counters: Mapping[K, Callable[[], int]], now_s: float, mtu: int) -> None:
        self._mtu = mtu
        self._index = {key: i for i, key in enumerate(counters)}
        self._counters = list(counters.values())
        self._samples: deque[tuple[float, list[int]]] = deque(maxlen=_LONG_WINDOW + 1)
        for age in range(_LONG_WINDOW, -1, -1):
            self.sample(now_s - age * PERIOD_S)

    def sample(self, now_s: float) -> None:
        self._samples.append((now_s, [read() for read in self._counters]))

    def _rate_bps(self, key: K, periods: int, less_bytes: int = 0) -> float:
        (then_s, before), (now_s, after) = self._samples[-1 - periods], self._samples[-1]
        i = self._index[key]
        return (after[i] - before[i] - less_bytes) * 8 / (now_s - then_s)

    def recent_bps(self, key: K) -> float:
        return self._rate_bps(key, _SHORT_WINDOW)

    def sustained_bps(self, key: K) -> float:
        """Returns a rate that is quick to rise and slow to fall.

        The short window may hold one frame more than its share, so one frame is taken off it.
        """
        short_bps = self._rate_bps(key, _SHORT_WINDOW, less_bytes=self._mtu)
        return max(self._rate_bps(key, _LONG_WINDOW), short_bps)
