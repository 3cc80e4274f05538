"""The event queue, on which the simulator, the agents and the convergence model keep their timers.

A scheduler has no clock. Its driver sets `now_s`, from the wall clock in a lab or by jumping ahead
in a simulation, and then fires the timers that are due. Timers that are due at the same time fire
in the order in which they were set.
"""

import heapq
from collections.abc import Callable
from functools import partial

_AN_INSTANT_S = 1e-6


class Livelock(Exception):
    """Timers keep setting one another off, and time no longer passes."""


class Scheduler:
    def __init__(self, now_s: float = 0.0, size: int = 0) -> None:
        """`size` counts the things, such as services, that may each have timers due at once."""
        self.now_s = now_s
        self._most_at_once = 50_000 + 100 * size
        self._at_once = 0
        self._heap: list[tuple[float, int, Timer]] = []
        self._added = 0

    def timer(self, action: Callable[[], object]) -> "Timer":
        """Returns a timer for the action, which is not yet set."""
        return Timer(self, action)

    def add(self, at_s: float, timer: "Timer") -> None:
        self._added += 1
        heapq.heappush(self._heap, (at_s, self._added, timer))

    @property
    def next_s(self) -> float | None:
        """The time of the earliest timer, or None if no timer is set."""
        while self._heap and self._heap[0][2].at_s != self._heap[0][0]:
            heapq.heappop(self._heap)  # the timer has since been set to another time
        return self._heap[0][0] if self._heap else None

    @property
    def next_is_cyclic(self) -> bool:
        return self.next_s is not None and bool(self._heap[0][2].cycle_s)

    def fire_next(self) -> bool:
        """Fires the earliest timer if it is due. Raises Livelock if there is always another."""
        next_s = self.next_s
        if next_s is None or next_s > self.now_s:
            if next_s is None or next_s > self.now_s + _AN_INSTANT_S:
                self._at_once = 0
            return False
        timer = heapq.heappop(self._heap)[2]
        timer.at_s = None
        self._at_once += 1
        if self._at_once > self._most_at_once:
            raise Livelock(f"{_name(timer.action)} keeps running while no time passes")
        timer.action()
        return True

    def skip_cycles(self, steady_for_s: float, until_s: float) -> None:
        """Postpones each cyclic timer by whole cycles, to just before anything else can happen.

        The driver vouches that nothing but the timers has changed for `steady_for_s`, and that only
        a timer can change anything before `until_s`.
        """
        pending = [(at_s, timer) for at_s, _, timer in sorted(self._heap) if timer.at_s == at_s]
        if any(2 * timer.cycle_s > steady_for_s for _, timer in pending):
            return
        until_s = min([until_s, *(at_s for at_s, timer in pending if not timer.cycle_s)])
        for at_s, timer in pending:
            if timer.cycle_s and (cycles := (until_s - self.now_s) // timer.cycle_s - 1) > 0:
                timer.set(at_s + cycles * timer.cycle_s)

    def run_until(self, until_s: float) -> None:
        """Fires every timer that is due by `until_s`, each with `now_s` at its own time."""
        while (next_s := self.next_s) is not None and next_s <= until_s:
            if next_s > self.now_s + _AN_INSTANT_S:
                self._at_once = 0
            self.now_s = next_s
            self.fire_next()


class Timer:
    """An action with at most one time pending. Setting the timer again replaces that time."""

    __slots__ = "_scheduler", "action", "at_s", "cycle_s"

    def __init__(self, scheduler: Scheduler, action: Callable[[], object]) -> None:
        self.action = action
        self.at_s: float | None = None
        self.cycle_s = 0.0
        """If not 0, the timer only repeats itself with this period while nothing else changes."""
        self._scheduler = scheduler

    def set(self, at_s: float | None) -> None:
        """Sets the timer to fire at `at_s`, or with None cancels it."""
        if at_s != self.at_s:
            self.at_s = at_s
            if at_s is not None:
                self._scheduler.add(at_s, self)

    def after(self, delay_s: float) -> None:
        self.set(self._scheduler.now_s + delay_s)

    def no_later_than(self, at_s: float) -> None:
        if self.at_s is None or at_s < self.at_s:
            self.set(at_s)


def _name(action: Callable[[], object]) -> str:
    while isinstance(action, partial):
        action = action.func
    return f"{action.__module__}.{getattr(action, '__qualname__', type(action).__name__)}"
