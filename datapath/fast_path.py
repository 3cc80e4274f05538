"""Programs the BFD fast path of bpf/oam.h."""

import random
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from datapath import tables
from datapath.backplane import SHORTEST_FRAME
from datapath.layout import Layout, SessionEnd
from datapath.tables import Tables

TICKS_PER_INTERVAL = 10
"""Gaps between CC packets are whole numbers of ticks, and jitter needs at least two choices."""

_LONGEST_TICK_S = 0.02


@dataclass(frozen=True)
class CcSettings:
    """What one end of a BFD session sends and expects, until the session next changes."""

    cc_frame: bytes
    cv_frame: bytes
    rdi_frame: bytes
    """The CC frame to send once, if the detection time expires."""
    interval_s: float | None
    detection_s: float | None
    peer_discriminators: bytes
    peer_mep_id: bytes
    misconnected: bool
    failures_handled: int
    """How many of the kernel's reports of a failure these settings take into account."""


class FastPath:
    def __init__(self, layout: Layout, kernel: Tables, cpu_of_node: Mapping[str, int]) -> None:
        self._layout = layout
        self._tables = kernel
        interval_s = min(
            (each.timers.interval_s for each in layout.planned.bfd_sessions.values()), default=1
        )
        self.tick_s = min(interval_s / TICKS_PER_INTERVAL, _LONGEST_TICK_S)
        kernel.lab.longest_step_ns = round(interval_s / 2 * 1e9)
        first = 0
        for i, (node, sessions) in enumerate(Counter(end.node for end in layout.sessions).items()):
            entry = kernel.nodes[layout.nodes[node]]
            entry.first_session, entry.sessions = first, sessions
            first += sessions
            ifindex, cpu = layout.backplanes[node].far.ifindex, cpu_of_node[node]
            kernel.bfd_backplanes[i] = tables.BfdBackplane(ifindex, cpu)
            kernel.cpus[cpu].ticks = True
            kernel.lab.bfd_nodes = i + 1
        for i, session in enumerate(kernel.sessions):
            session.cc_settings = 2 * i
            # CV packets are spread over the second, as those of independent nodes would be.
            session.next_cv_ns = random.randrange(10**9)

    def program(self, end: SessionEnd, settings: CcSettings, send_now: bool) -> None:
        index = self._layout.sessions[end]
        lsp = self._layout.planned.bfd_sessions[end.target].carrier
        entry = tables.CcSettings(segment=self._layout.segment(lsp, lsp.leaving(end.node)[0]))
        entry.detection_ns = round((settings.detection_s or 0) * 1e9)
        if settings.interval_s:
            # A gap is from 75 % of the interval to one tick short of all of it. That tick is left
            # because a frame that is due waits for the next tick.
            entry.shortest_gap_ns = round(settings.interval_s * 0.75e9)
            entry.jitter_ns = min(round((settings.interval_s / 4 - self.tick_s) * 1e9), 2**32 - 1)
        entry.discriminators[:] = settings.peer_discriminators
        entry.mep_id[:] = settings.peer_mep_id
        entry.cc[:] = settings.cc_frame.ljust(SHORTEST_FRAME, b"\0")
        entry.cv[:] = settings.cv_frame
        entry.rdi[:] = settings.rdi_frame.ljust(SHORTEST_FRAME, b"\0")

        session = self._tables.sessions[index]
        self._tables.cc_settings[session.cc_settings ^ 1] = entry
        session.cc_settings ^= 1
        session.misconnected = settings.misconnected
        session.deadline_ns = entry.detection_ns and self._tables.lab.time_ns + entry.detection_ns
        if send_now:
            session.next_cc_ns = 0
        if send_now or session.failures_handled != settings.failures_handled:
            session.punted[0] = 0  # a changed session must see the next packet, even a repeat
        session.failures_handled = settings.failures_handled
