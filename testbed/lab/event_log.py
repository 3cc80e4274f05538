"""A lab's events, in memory that stays bounded however long the lab is up.

Results need every event of a run, so those go to a temporary file in compressed blocks. Of the
events before and after a run, only the latest are kept.
"""

import os
import pickle
import tempfile
import weakref
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import IO

from agents.events import Event

MAX_RECENT = 10_000
_BLOCK_EVENTS = 1000


class EventLog:
    """Numbers events from 0 as they arrive. Discarding old events does not renumber the rest."""

    def __init__(self, in_run: bool = False) -> None:
        self.count = 0
        self._in_run = in_run
        self._run = _Spool()
        self._recent: deque[Event] = deque(maxlen=MAX_RECENT)

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            self.count += 1
            self._recent.append(event)
            if self._in_run:
                self._run.append(event)

    def end_run(self) -> None:
        self._in_run = False

    def of_run(self) -> Iterator[Event]:
        """Yields every event of the run."""
        return self._run.since(0)

    def since(self, number: int) -> Iterator[Event]:
        """Yields the events that are kept, from the one with this number on."""
        first_recent = self.count - len(self._recent)
        if number < first_recent:
            yield from self._run.since(number)
            number = max(self._run.count, first_recent)
        yield from reversed(list(islice(reversed(self._recent), max(self.count - number, 0))))


class _Spool:
    """A run's events on disk. If the disk is full they wait in memory, as results need them all."""

    def __init__(self) -> None:
        self.count = 0
        self._file: IO[bytes] | None = None
        self._offsets = [0]
        self._waiting: list[Event] = []

    def append(self, event: Event) -> None:
        self.count += 1
        self._waiting.append(event)
        if not self.count % _BLOCK_EVENTS:
            with suppress(OSError):
                while self._waiting:
                    self._write_block()

    def _write_block(self) -> None:
        if not self._file:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        block = zlib.compress(pickle.dumps(self._waiting[:_BLOCK_EVENTS]), level=1)
        if os.pwrite(self._file.fileno(), block, self._offsets[-1]) < len(block):
            raise OSError("the block was written only in part")
        self._offsets.append(self._offsets[-1] + len(block))
        del self._waiting[:_BLOCK_EVENTS]

    def since(self, number: int) -> Iterator[Event]:
        blocks = len(self._offsets) - 1
        for i in range(number // _BLOCK_EVENTS, blocks):
            assert self._file
            start, end = self._offsets[i : i + 2]
            block = pickle.loads(zlib.decompress(os.pread(self._file.fileno(), end - start, start)))
            yield from block[max(number - i * _BLOCK_EVENTS, 0) :]
        yield from self._waiting[max(number - blocks * _BLOCK_EVENTS, 0) :]
