"""Names that must differ from those already given."""

from collections.abc import Container
from itertools import count


def unused(stem: str, *taken: Container[str | None]) -> str:
    """The stem itself, or else the first of `stem-2`, `stem-3` and so on that is free."""
    candidates = (stem if n == 1 else f"{stem}-{n}" for n in count(1))
    return next(name for name in candidates if not any(name in each for each in taken))
