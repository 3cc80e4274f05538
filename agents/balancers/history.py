"""The recent past of a value, from which a balancer damps it, extrapolates it or takes its peak."""

from collections import deque


class History:
    """A value that changes in steps, remembered for `span_s`."""

    def __init__(self, value: float, span_s: float) -> None:
        self._span_s = span_s
        self._past: deque[tuple[float, float]] = deque()  # pairs of (end time, old value)
        self.latest = value

    def update(self, value: float, now_s: float) -> None:
        if value != self.latest:
            self._forget(now_s)
            self._past.append((now_s, self.latest))
            self.latest = value

    def _forget(self, now_s: float) -> None:
        while self._past and self._past[0][0] + self._span_s <= now_s:
            self._past.popleft()

    def _values_in_span(self, now_s: float) -> list[float]:
        self._forget(now_s)
        return [*(value for _, value in self._past), self.latest]

    def damped(self, now_s: float) -> float:
        """Returns the span's lowest value: a fall counts at once, and a rise once it has lasted."""
        return min(self._values_in_span(now_s)) if self._past else self.latest

    def extrapolated(self, now_s: float) -> float:
        """Returns the value one span from now, if it keeps the slope that it had over the last."""
        return 2 * self.latest - self._values_in_span(now_s)[0]

    @property
    def next_change_s(self) -> float | None:
        """When `damped` and `extrapolated` may next change without any update."""
        return self._past[0][0] + self._span_s if self._past else None


class Peak:
    """Tracks the highest value of the last `span_s`."""

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self._past: deque[tuple[float, float]] = deque()  # as in History, but only falling values
        self._latest = 0.0

    def update(self, value: float, now_s: float) -> None:
        if value == self._latest and not self._past:
            return
        if value < self._latest:
            self._past.append((now_s, self._latest))
        self._latest = value
        while self._past and self._past[-1][1] <= value:
            self._past.pop()
        while self._past and self._past[0][0] + self._span_s <= now_s:
            self._past.popleft()

    @property
    def highest(self) -> float:
        return self._past[0][1] if self._past else self._latest

    @property
    def next_change_s(self) -> float | None:
        return self._past[0][0] + self._span_s if self._past else None
