"""Forecasts each radio's next capacity, from the last change in its received level.

The forecast is that the level will fall once more by as much as it has just fallen. It looks one
report ahead, however far apart the reports are, so it needs no setting for the weather's speed.
"""

from collections.abc import Iterator
from typing import NamedTuple

from routing.notifications import LevelNotification
from topologies.network import DirectedLink, Network

_LONGEST_S = 300.0


class _Level(NamedTuple):
    at_s: float
    dbm: float


class _Fall(NamedTuple):
    until_s: float
    share: float
    """The share of its capacity that the link is expected to keep."""


class Forecasts:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._levels: dict[DirectedLink, _Level] = {}
        self._falls: dict[DirectedLink, _Fall] = {}

    def handle(self, notification: LevelNotification, now_s: float) -> bool:
        """Takes a new level, and returns whether it makes a lower ACM mode likely."""
        dlink, level_dbm = notification.dlink, notification.level_dbm
        last, self._levels[dlink] = self._levels.get(dlink), _Level(now_s, level_dbm)
        self._falls.pop(dlink, None)
        if not last or not (modem := self._network.links[dlink.link].modem):
            return False
        now_bps, next_bps = map(modem.capacity_bps, (level_dbm, 2 * level_dbm - last.dbm))
        if next_bps < now_bps:
            # Radios report only changes, so a missing report means that the fall has stopped.
            lasts_s = min(2 * (now_s - last.at_s), _LONGEST_S)
            self._falls[dlink] = _Fall(now_s + lasts_s, next_bps / now_bps)
        return next_bps < now_bps

    def shares(self, now_s: float) -> Iterator[tuple[DirectedLink, float]]:
        """Yields each link that is expected to fade, with the share of its capacity to remain."""
        self._falls = {dlink: fall for dlink, fall in self._falls.items() if fall.until_s > now_s}
        return ((dlink, fall.share) for dlink, fall in self._falls.items())

    @property
    def deadline_s(self) -> float | None:
        return min((fall.until_s for fall in self._falls.values()), default=None)
