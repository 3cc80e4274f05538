"""Measures how late the node agents run, for the fidelity verdict.

What counts is the time that traffic may have waited for an agent. It does not wait for a radio's
repeat of its last notification. Nor does it wait for BFD and PSC that move nothing, such as the
report of a failure that the kernel has already switched on, so their delay is measured apart.
"""

import time
from dataclasses import replace

from agents.events import Event
from agents.live.context import DatapathContext
from datapath.tables import Record, RecordKind


class Lateness:
    def __init__(self, context: DatapathContext) -> None:
        groups = context.layout.planned.protection_groups.values()
        # A hold-off starts only when Python handles the failure.
        self._kernel_reacts = context.switches_in_kernel and not any(g.hold_off_s for g in groups)
        self._radio_frames: dict[int, bytes] = {}
        self._worst_s = {"agents": 0.0}

    def of_punt(self, record: Record, read_s: float, moved: bool, is_protection: bool) -> None:
        """Notes a record that was read at `read_s`, and has now been handled.

        `moved` says whether that moved any traffic, and `is_protection` whether the record is BFD
        or PSC of a protected path.
        """
        if record.kind == RecordKind.FROM_RADIO:
            if self._radio_frames.get(record.place) == record.frame:
                return
            self._radio_frames[record.place] = record.frame
        if moved:
            self.of_move(record.time_s)
        elif is_protection and self._kernel_reacts:
            self._note("psc", time.monotonic() - record.time_s)
        else:
            self._note("agents", read_s - record.time_s)

    def of_move(self, due_s: float) -> None:
        """Notes that an agent has just moved traffic, for a cause that arose at `due_s`."""
        self._note("agents", time.monotonic() - due_s)

    def _note(self, what: str, late_s: float) -> None:
        if late_s > self._worst_s.get(what, 0):
            self._worst_s[what] = late_s

    def take_s(self) -> dict[str, float]:
        """Returns the worst lateness of each kind since the last call."""
        worst_s, self._worst_s = self._worst_s, {"agents": 0.0}
        return worst_s


def backdated(events: list[Event], failure: Record, moved: bool) -> list[Event]:
    """Gives the kernel's time to the events that the kernel, and not Python, brought about."""
    kinds = ("bfd",) if moved else ("bfd", "switch")
    return [replace(each, t=failure.time_s) if each.kind in kinds else each for each in events]
