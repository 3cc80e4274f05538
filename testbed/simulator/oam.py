"""Models the effect and the delay of OAM, without its frames."""

import math
from collections.abc import Callable, Mapping
from functools import partial

from agents.events import Event, bfd_event
from agents.protocols.bfd import SLOW_US
from routing.forwarding import BfdSession, BfdTarget
from routing.forwarding.bfd import MEAN_JITTER
from routing.reasons import Explanation, Reason
from topologies.network import DirectedLink, Network, Path
from topologies.scheduler import Scheduler

HANDLING_S = 0.0005
"""For an agent to send a message and another to read it, as measured in live labs."""

RADIO = "radio"
"""The block of a link that passes nothing. Unlike any other, it also loses what is in flight."""

_LOSS_OF_CONTINUITY = Explanation(Reason.LOSS_OF_CONTINUITY, "loss of continuity")
_REMOTE_DEFECT = Explanation(Reason.REMOTE_DEFECT, "the far end reports loss of continuity")


def _delay_s(delays_s: Mapping[DirectedLink, float], path: Path) -> float:
    return sum(delays_s.get(dlink, 0) for dlink in path) if delays_s else 0


class OamChannel:
    """Carries messages over paths. If a link is down, a repeat gets through after its repair."""

    def __init__(self, network: Network, scheduler: Scheduler) -> None:
        self.down: set[DirectedLink] = set()
        self.delays_s = {
            dlink: delay_s
            for dlink in network.directed_links
            if (delay_s := network.links[dlink.link].delay_s)
        }
        """The present delay of each directed link that has had any."""
        self._scheduler = scheduler
        self._held: dict[object, tuple[Path, Callable[[], None], float]] = {}

    def send(self, key: object, path: Path, deliver: Callable[[], None], repeat_s: float) -> None:
        """Sends a message, which replaces any with the same key that is still held up."""
        if self._held:
            self._held.pop(key, None)
        if not self.down or self.down.isdisjoint(path):
            self._scheduler.timer(deliver).after(HANDLING_S + _delay_s(self.delays_s, path))
        else:
            self._held[key] = path, deliver, repeat_s

    def set_down(self, dlink: DirectedLink, down: bool) -> None:
        (self.down.add if down else self.down.discard)(dlink)
        if not down:
            for key, held in self._held.items():
                if dlink in held[0]:
                    self._scheduler.timer(partial(self._repeat, key, held)).after(held[2] / 2)

    def _repeat(self, key: object, held: tuple[Path, Callable[[], None], float]) -> None:
        if self._held.get(key) is held:
            self.send(key, *held)


class SimulatedBfd:
    """Both ends of one BFD session. In coordinated mode, each follows the other down and up."""

    def __init__(
        self,
        target: BfdTarget,
        session: BfdSession,
        delays_s: Mapping[DirectedLink, float],
        scheduler: Scheduler,
        on_defect: Mapping[str, Callable[[BfdTarget, bool, Explanation | None], None]],
        record: Callable[[Event], None],
    ) -> None:
        self._target = target
        self._carrier, config = session.carrier, session.timers
        self._delays_s = delays_s
        self._scheduler = scheduler
        self._on_defect = on_defect
        self._record = record
        self._blocks: set[tuple[DirectedLink, str]] = set()
        self._down_since_s: float | None = None
        self._timer = scheduler.timer(self._toggle_state)
        self._silent_since_s = 0.0
        """When the first CC packet that the present blocks have lost was sent on its link."""
        self._is_doomed = False
        """Whether blocks that are now gone lost enough CC packets for the session to time out."""
        self._failures: dict[str, tuple[float, Explanation]] = {}
        """What the delays add to each end's detection of the blocks, and how it learns of them."""
        self._down_ends: set[str] = set()
        self._late_timer = scheduler.timer(partial(self._tell_ends, True, math.inf))
        # A failure comes, on average, half a gap after the last CC packet.
        self._detection_s = config.detection_s - MEAN_JITTER * config.interval_s / 2
        self._slow_gap_s = MEAN_JITTER * max(SLOW_US / 1e6, config.interval_s)

    def block(self, dlink: DirectedLink, why: str, blocked: bool) -> None:
        """Blocks or unblocks CC packets on a directed link. Each `why` is a separate block."""
        now_s, was_blocked = self._scheduler.now_s, bool(self._blocks)
        (self._blocks.add if blocked else self._blocks.discard)((dlink, why))
        if self._down_since_s is not None:
            self._await_repair()
        elif self._blocks:
            if not was_blocked:
                self._silent_since_s = now_s - (why == RADIO) * self._delays_s.get(dlink, 0)
            self._failures = self._failures_of_ends()
            sooner_s = min(delay_s for delay_s, _ in self._failures.values())
            self._timer.no_later_than(now_s + self._detection_s + sooner_s)
        elif was_blocked and not self._is_doomed:
            self._is_doomed = now_s - self._silent_since_s > self._detection_s
            if not self._is_doomed:
                self._timer.set(None)

    def _await_repair(self) -> None:
        """Schedules the return of a session that is down.

        A repair shows with a slow packet, and the handshake then takes a round trip.
        """
        assert self._down_since_s is not None
        if self._blocks:
            self._timer.set(None)
            return
        gaps = math.floor((self._scheduler.now_s - self._down_since_s) / self._slow_gap_s) + 1
        handshake_s = _delay_s(self._delays_s, (*self._carrier.path, *self._carrier.return_path))
        self._timer.no_later_than(self._down_since_s + gaps * self._slow_gap_s + handshake_s)

    def _failures_of_ends(self) -> dict[str, tuple[float, Explanation]]:
        """Returns what the links' delays add to the time until each end knows, and how it learns.

        An end times out after the last CC packet that was beyond a block has arrived. It may be
        told sooner by the far end, whose remote defect indication crosses the whole path.
        """
        paths = self._carrier.path, self._carrier.return_path
        whole_s, beyond_s = [], []
        for path in paths:
            delays_s = [self._delays_s.get(dlink, 0) for dlink in path] if self._delays_s else []
            tails_s = (
                sum(delays_s[path.index(dlink) + (why == RADIO) :])
                for dlink, why in self._blocks
                if dlink in path
            )
            whole_s.append(sum(delays_s))
            beyond_s.append(min(tails_s, default=math.inf))
        return {
            path[-1].dst: (beyond_s[to], _LOSS_OF_CONTINUITY)
            if beyond_s[to] <= (told_s := beyond_s[1 - to] + whole_s[to])
            else (told_s, _REMOTE_DEFECT)
            for to, path in enumerate(paths)
        }

    def _toggle_state(self) -> None:
        failed, self._is_doomed = self._down_since_s is None, False
        self._down_since_s = self._scheduler.now_s if failed else None
        if not failed:
            self._late_timer.set(None)
            self._tell_ends(False, math.inf)
            return
        sooner_s, later_s = sorted(delay_s for delay_s, _ in self._failures.values())
        if later_s > sooner_s:
            self._late_timer.after(later_s - sooner_s)
        self._await_repair()
        self._tell_ends(True, sooner_s)

    def _tell_ends(self, failed: bool, within_s: float) -> None:
        """Tells each end that has yet to hear, unless its news takes longer than `within_s`."""
        for node, on_defect in self._on_defect.items():
            delay_s, why = self._failures[node]
            if delay_s <= within_s and failed != (node in self._down_ends):
                self._down_ends ^= {node}
                now_s = self._scheduler.now_s
                self._record(
                    bfd_event(now_s, self._target, node, not failed, why if failed else None)
                )
                on_defect(self._target, failed, why)
