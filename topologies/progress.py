"""Long computations say how far they are. Only the command line listens."""

from collections.abc import Callable
from contextvars import ContextVar

Listener = Callable[[str, float], None]

LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


def update(task: str, share: float) -> None:
    """A task ends with a share of 1."""
    if listener := LISTENER.get():
        listener(task, share)
