"""The time slots that keep head ends from moving services at the same moment.

There are only so many slots, so some head ends share one. Two such head ends can both revert to a
link that has room for one, both leave it again, and repeat that for ever. A head end whose moves
keep being undone therefore backs off by a pseudo-random number of slots, as Ethernet does.
"""

import math
import random
from collections.abc import Sequence

SLOT_S = 0.25
"""A time slot lets one head end's move be measured and advertised before the next one moves."""
SLOTS = 8

_UNDONE_WITHIN_S = 2 * SLOTS * SLOT_S
_MAX_DOUBLINGS = 3


class TimeSlots:
    def __init__(self, node: str, order: Sequence[str]) -> None:
        """`order` has the head ends that share links with this one, and itself, by rank."""
        self._node = node
        self._rank, self._rank_from_last = order.index(node), order[::-1].index(node)
        self.cycle_s = SLOT_S * SLOTS if len(order) > 1 else 0
        self._moved_s: dict[str, float] = {}
        self._moves = 0
        self._collisions = 0
        self._was_undone = False

    @property
    def revert_wait_s(self) -> float:
        return SLOT_S * (self._rank % SLOTS + self._backoff(self._collisions - 1))

    @property
    def move_wait_s(self) -> float:
        """A late move loses traffic, unlike a late revert, so it is the last to back off."""
        return SLOT_S * (1 + self._rank_from_last % SLOTS + self._backoff(self._collisions - 4))

    def _backoff(self, doublings: int) -> int:
        if doublings <= 0 or not self.cycle_s:
            return 0
        draw = random.Random(f"{self._moves} {self._node}").random()
        return int(draw * (SLOTS << min(doublings, _MAX_DOUBLINGS)))

    def on_move(self, service: str, now_s: float) -> None:
        is_undone = now_s - self._moved_s.get(service, -math.inf) < _UNDONE_WITHIN_S
        if is_undone:
            self._collisions += 1
        elif not self._was_undone:
            self._collisions = 0
        self._moved_s[service], self._was_undone = now_s, is_undone
        self._moves += 1
