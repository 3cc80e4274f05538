"""What notifications say: from a radio to its node, and from a node to the ends of LSPs."""

from dataclasses import dataclass

from routing.forwarding import OAM_CLASS

FADED_REPEAT_S = 0.2
"""A report may be lost with the path that carried it, so those on a faded hop repeat this often."""

LOAD_REPEAT_S = 1.0
NO_LOAD = (0.0,) * OAM_CLASS


@dataclass(frozen=True)
class BandwidthNotification:
    """The state of the hop on which a radio transmits."""

    nominal_bps: float
    capacity_bps: float
    level_dbm: float | None = None


@dataclass(frozen=True)
class LinkAdvertisement:
    """The state of a hop as one head end needs to know it (G.808.1 appendix VII).

    The loads are those of everyone else, by traffic class. Within a class, `ahead_bps` has the
    better claim to the hop, and `behind_bps` is expected to yield to this head end.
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
    """An alarm indication signal with a link down, or with `cleared` its end (RFC 6427)."""

    port_id: int
    """Of the port whose link has failed, or 0 if the sender did not say."""
    cleared: bool = False
