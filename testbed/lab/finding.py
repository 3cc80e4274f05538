"""The outcome of one check of the machine."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A live lab refuses to start if a finding is `needed` and not `ok`."""

    what: str
    ok: bool
    remedy: str
    needed: bool = True
