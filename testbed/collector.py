"""Keeps Python's garbage collector from slowing down a start-up or a simulation.

Modules, a lab's tables, agents, events and results all live until the end, so searching them for
cycles frees little.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RARELY, _SELDOM = 1_000_000, 50_000
"""The allocations between two collections. Python's own number is 700 or 2,000."""


@contextmanager
def rare_collections() -> Iterator[None]:
    """Makes the collector wait for many more allocations than it usually does."""
    usual = gc.get_threshold()
    gc.set_threshold(_RARELY, *usual[1:])
    try:
        yield
    finally:
        if usual[0] != _RARELY:  # otherwise the run that came first restores it
            gc.set_threshold(*usual)


def collect_rarely_until_exit() -> None:
    """Does the same for the rest of a command."""
    gc.set_threshold(_RARELY)


def tune_for_a_command() -> None:
    """Collects seldom enough for quick imports, often enough for a daemon, and not at the exit."""
    gc.set_threshold(_SELDOM)
    atexit.register(gc.freeze)
