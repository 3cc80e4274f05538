"""Programs the BFD fast path of bpf/oam.h."""

import random
import time
from collections import Counter
from dataclasses import dataclass

from datapath import tables
from datapath.backplane import SHORTEST_FRAME
from datapath.layout import Layout, SessionEnd
from datapath.tables import Tables

TICKS_AN_INTERVAL = 10
"""A gap is a whole number of ticks, and at least two such must lie within the jitter window."""

_LONGEST_TICK_S = 0.02


@dataclass(frozen=True)
class CcSettings:
    """What one end of an LSP is to send and to expect, until its session next changes."""

    cc_frame: bytes
    cv_frame: bytes
    interval_s: float | None
    detection_s: float | None
    peer_discriminators: bytes
    peer_mep_id: bytes
    misconnected: bool


class FastPath:
    def __init__(self, layout: Layout, kernel: Tables) -> None:
        self._layout = layout
        self._tables = kernel
        interval_s = min(
            (each.timers.interval_s for each in layout.planned.bfd_sessions.values()), default=1
        )
        self.tick_s = min(interval_s / TICKS_AN_INTERVAL, _LONGEST_TICK_S)
        kernel.lab.longest_step_ns = round(interval_s / 2 * 1e9)
        first = 0
        for i, (node, sessions) in enumerate(Counter(end.node for end in layout.sessions).items()):
            entry = kernel.nodes[layout.nodes[node]]
            entry.first_session, entry.sessions = first, sessions
            first += sessions
            kernel.watching[i] = layout.backplanes[node].far.ifindex
            kernel.lab.watching_nodes = i + 1
        for i, session in enumerate(kernel.sessions):
            session.checks = 2 * i
            # Spread over the second, as those of independent nodes would be.
            session.next_cv_ns = time.monotonic_ns() + random.randrange(10**9)

    def program(self, end: SessionEnd, checks: CcSettings, send_now: bool) -> None:
        index = self._layout.sessions[end]
        lsp = self._layout.planned.bfd_sessions[end.target].carrier
        entry = tables.CcSettings(segment=self._layout.segment(lsp, lsp.leaving(end.node)[0]))
        entry.detection_ns = round((checks.detection_s or 0) * 1e9)
        if checks.interval_s:
            # From 75 % of the interval up to one tick short of it, as a frame waits for a tick.
            entry.shortest_gap_ns = round(checks.interval_s * 0.75e9)
            entry.jitter_ns = min(round((checks.interval_s / 4 - self.tick_s) * 1e9), 2**32 - 1)
        entry.discriminators[:] = checks.peer_discriminators
        entry.mep_id[:] = checks.peer_mep_id
        entry.cc[:] = checks.cc_frame.ljust(SHORTEST_FRAME, b"\0")
        entry.cv[:] = checks.cv_frame

        session = self._tables.sessions[index]
        self._tables.checks[session.checks ^ 1] = entry
        session.checks ^= 1
        session.misconnected = checks.misconnected
        session.deadline_ns = entry.detection_ns and self._tables.lab.time_ns + entry.detection_ns
        if send_now:
            session.next_cc_ns = 0
            session.punted[0] = 0  # to a changed session, even a repeated packet is news
