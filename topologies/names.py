"""Makes names unique and printable."""

from collections.abc import Container
from itertools import count


def unused(stem: str, *taken: Container[str | None]) -> str:
    """Returns the first of `stem`, `stem-2`, `stem-3` and so on that is not taken."""
    candidates = (stem if n == 1 else f"{stem}-{n}" for n in count(1))
    return next(name for name in candidates if not any(name in each for each in taken))


def printable(text: str) -> str:
    """Returns the text on one line, with each run of spaces and control characters as a space."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
