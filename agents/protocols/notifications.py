"""The content of notifications: from a radio to its node, and from a node to the ends of LSPs."""

from dataclasses import dataclass
from typing import NamedTuple

from routing.forwarding import OAM_CLASS

FADED_REPEAT_S = 0.2
"""A faded link is advertised this often, as an advertisement may be lost along with its path."""

LOAD_REPEAT_S = 1.0
NO_LOAD = (0.0,) * OAM_CLASS


@dataclass(frozen=True)
class BandwidthNotification:
    """A radio's notification to its node of the state of the directed link on which it sends."""

    nominal_bps: float
    capacity_bps: float
    level_dbm: float | None = None


class LinkAdvertisement(NamedTuple):
    """The state of a directed link, as a node advertises it to one head end (G.808.1 appendix VII).

    The loads are by traffic class, and exclude that head end's own traffic. Within a class,
    `ahead_bps` has precedence over the head end's traffic, and `behind_bps` is expected to yield.
    """

    port_id: int
    nominal_bps: float
    capacity_bps: float
    forecast_bps: float
    oam_bps: float = 0.0
    ahead_bps: tuple[float, ...] = NO_LOAD
    behind_bps: tuple[float, ...] = NO_LOAD


@dataclass(frozen=True)
class Ais:
    """An alarm indication signal (RFC 6427): a link is down, or if `cleared`, it is repaired."""

    port_id: int
    """The port whose link has failed, or 0 if the message does not name one."""
    cleared: bool = False
