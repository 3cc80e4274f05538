"""Keeps Python's garbage collector from slowing a simulation down."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_ALLOCATIONS = 1_000_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """Makes the collector wait for many more allocations than it usually does.

    Agents, events and results live until a run ends, so searching them for cycles frees little.
    """
    usual = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS, *usual[1:])
    try:
        yield
    finally:
        if usual[0] != _ALLOCATIONS:  # otherwise the run that came first restores it
            gc.set_threshold(*usual)


def collect_rarely_until_exit() -> None:
    """Does the same for the rest of a command, and spares it the collection at its exit."""
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)
