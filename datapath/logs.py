"""Keeps a lab's logs short, since they live in memory and a lab may stay for days."""

import os
from contextlib import suppress
from pathlib import Path

MAX_LOG_BYTES = 1 << 20
_TAIL_BYTES = 1 << 16


def open_log(path: Path) -> int:
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o644)


def log_tail(log: int) -> bytes:
    return os.pread(log, _TAIL_BYTES, max(os.fstat(log).st_size - _TAIL_BYTES, 0))


def trim_log(log: int) -> None:
    """Trims a long log to its tail. Every writer must have opened it for appending.

    A line that is written during the trimming may be lost.
    """
    with suppress(OSError):  # a full disk is no reason to end the lab
        if os.fstat(log).st_size > MAX_LOG_BYTES:
            tail = log_tail(log)
            os.ftruncate(log, 0)
            os.write(log, tail)
