"""Progress updates from long computations. Only the command line listens to them."""

from collections.abc import Callable
from contextvars import ContextVar

Listener = Callable[[str, float], None]

LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


def update(task: str, share: float) -> None:
    """Tells the listener, if any, what share of a task is done. A share of 1 ends the task."""
    if listener := LISTENER.get():
        listener(task, share)
