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

_LOSS_OF_CONTINUITY = Explanation(Reason.LOSS_OF_CONTINUITY, "loss of continuity")
_REMOTE_DEFECT = Explanation(Reason.REMOTE_DEFECT, "the far end reports loss of continuity")


class OamChannel:
    """Carries messages over paths. If a link is down, a repeat gets through after its repair."""

    def __init__(self, network: Network, scheduler: Scheduler) -> None:
        self.down: set[DirectedLink] = set()
        self._delays_s = {
            dlink: delay_s
            for dlink in network.directed_links
            if (delay_s := network.links[dlink.link].delay_s)
        }
        self._scheduler = scheduler
        self._held: dict[object, tuple[Path, Callable[[], None], float]] = {}

    def send(self, key: object, path: Path, deliver: Callable[[], None], repeat_s: float) -> None:
        """Sends a message, which replaces any with the same key that is still held up."""
        if self._held:
            self._held.pop(key, None)
        if not self.down or self.down.isdisjoint(path):
            delay_s = sum(self._delays_s.get(dlink, 0) for dlink in path) if self._delays_s else 0
            self._scheduler.timer(deliver).after(HANDLING_S + delay_s)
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
    """Both ends of one BFD session. In coordinated mode they go down and come up together."""

    def __init__(
        self,
        target: BfdTarget,
        session: BfdSession,
        network: Network,
        scheduler: Scheduler,
        on_defect: Mapping[str, Callable[[BfdTarget, bool], None]],
        record: Callable[[Event], None],
    ) -> None:
        self._target = target
        self._carrier, config = session.carrier, session.timers
        self._network = network
        self._scheduler = scheduler
        self._on_defect = on_defect
        self._record = record
        self._blocks: set[tuple[DirectedLink, str]] = set()
        self._down_since_s: float | None = None
        self._timer = scheduler.timer(self._toggle_state)
        # A failure comes, on average, half a gap after the last CC packet.
        self._detection_s = config.detection_s - MEAN_JITTER * config.interval_s / 2
        self._slow_gap_s = MEAN_JITTER * max(SLOW_US / 1e6, config.interval_s)

    def block(self, dlink: DirectedLink, why: str, blocked: bool) -> None:
        """Blocks or unblocks CC packets on a directed link. Each `why` is a separate block."""
        (self._blocks.add if blocked else self._blocks.discard)((dlink, why))
        now_s, since_s = self._scheduler.now_s, self._down_since_s
        if bool(self._blocks) == (since_s is not None):
            self._timer.set(None)
        elif since_s is None:
            self._timer.no_later_than(now_s + self._detection_s + self._propagation_s())
        else:  # a repair shows with the next slow packet
            gaps = math.floor((now_s - since_s) / self._slow_gap_s) + 1
            self._timer.no_later_than(since_s + gaps * self._slow_gap_s)

    def _propagation_s(self) -> float:
        """Returns what the links' delays add to the time until both ends know of the blocks.

        An end times out after the last CC packet that was beyond a block has arrived. It may be
        told sooner by the far end, whose remote defect indication crosses the whole path.
        """
        blocked = {dlink for dlink, _ in self._blocks}
        whole_s, beyond_s = [], []
        for path in (self._carrier.path, self._carrier.return_path):
            delays_s = [self._network.links[dlink.link].delay_s for dlink in path]
            tails_s = (sum(delays_s[i + 1 :]) for i, dlink in enumerate(path) if dlink in blocked)
            whole_s.append(sum(delays_s))
            beyond_s.append(min(tails_s, default=math.inf))
        return max(min(beyond_s[to], beyond_s[1 - to] + whole_s[to]) for to in (0, 1))

    def _toggle_state(self) -> None:
        now_s, path = self._scheduler.now_s, self._carrier.path
        failed = self._down_since_s is None
        self._down_since_s = now_s if failed else None
        timed_out = {path[-1].dst if dlink in path else path[0].src for dlink, _ in self._blocks}
        for node, on_defect in self._on_defect.items():
            why = _LOSS_OF_CONTINUITY if node in timed_out else _REMOTE_DEFECT
            self._record(bfd_event(now_s, self._target, node, not failed, why if failed else None))
            on_defect(self._target, failed)
