"""What plug-ins print, as lines with the time at which each was begun."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

MAX_LINES = 10_000
_LONGEST_LINE = 2000


class LogLine(NamedTuple):
    at_s: float | None
    """The time on the log's clock, or None for a line that was printed during planning."""
    text: str


class PluginLog:
    """Keeps the latest lines, so that a chatty plug-in cannot exhaust a lab that stays for days."""

    def __init__(self, clock: Callable[[], float | None] = lambda: None) -> None:
        self._clock = clock
        self._lines: deque[LogLine] = deque(maxlen=MAX_LINES)
        self._count = 0
        self._unfinished: LogLine | None = None

    def write(self, text: str) -> None:
        at_s, begun = self._unfinished or (self._clock(), "")
        *finished, rest = (line[:_LONGEST_LINE] for line in (begun + text).split("\n"))
        self.extend(LogLine(at_s, line) for line in finished)
        self._unfinished = LogLine(at_s, rest) if rest else None

    def extend(self, lines: Iterable[LogLine]) -> None:
        for line in lines:
            self._lines.append(line)
            self._count += 1

    def take(self, finish: bool = False) -> list[LogLine]:
        """Removes and returns the whole lines, and with `finish` an unfinished one too."""
        if finish and self._unfinished:
            self.write("\n")
        lines = list(self._lines)
        self._lines.clear()
        return lines

    def text(self, origin_s: float = 0.0) -> str:
        """Returns the log as a file's text, with times counted from `origin_s`."""
        lines = [*self._lines, *filter(None, [self._unfinished])]
        dropped = self._count - len(self._lines)
        return f"({dropped:,} earlier lines were dropped)\n" * bool(dropped) + "".join(
            f"{'planning' if at_s is None else f'{at_s - origin_s:.3f} s':>10}  {text}\n"
            for at_s, text in lines
        )
