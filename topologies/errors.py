"""Rainfade's two errors: the input is wrong, or the machine cannot do what was asked."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class BadInput(Exception):
    """The user's file or argument is wrong. The message names the place and the cause."""


class MachineFault(Exception):
    """This machine cannot do what was asked. The message names the remedy."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Returns the message for a name that is not among the `known`, with its nearest match."""
    names = list(known)
    by_folded = {each.casefold(): each for each in names}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.8)
    nearest += [each for each in by_folded if len(name) > 2 and each.startswith(name.casefold())]
    nearest += get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {by_folded[nearest[0]]!r}?"
    if not names:
        return f"unknown {kind} {name!r}; there is none"
    return f"unknown {kind} {name!r}; choose from {some(names)}"


def some(names: Sequence[str], limit: int = 8) -> str:
    """Joins the first `limit` names with commas, and says how many more there are."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more
