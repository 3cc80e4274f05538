"""The BFD sessions that a forwarding state calls for. Each monitors an LSP, a tunnel or a link."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from routing.forwarding.lsps import LabelledPath, LspId, TunnelId

CC_FRAME_BITS = 60 * 8
MEAN_JITTER = 0.875
"""The mean gap between BFD CC packets, as a share of their interval (RFC 5880 s6.8.7)."""


@dataclass(frozen=True)
class BfdTimers:
    interval_s: float = 0.0033
    multiplier: int = 3

    @property
    def detection_s(self) -> float:
        return self.interval_s * self.multiplier

    @property
    def cc_bps(self) -> float:
        """The rate of one session's CC packets in each direction."""
        return CC_FRAME_BITS / (self.interval_s * MEAN_JITTER)


@dataclass(frozen=True)
class MonitoredLink:
    """Identifies the BFD session of a link, as an `LspId` identifies that of an LSP."""

    link: str


BfdTarget = LspId | TunnelId | MonitoredLink


class BfdSession(NamedTuple):
    carrier: LabelledPath
    """The path and the labels of the session's packets."""
    timers: BfdTimers


@dataclass(frozen=True)
class LinkBfd:
    """A BFD session on every link, so that the nodes beside a failure detect it themselves."""

    requirement: ClassVar[str] = "a distributed control plane"

    timers: BfdTimers
    carriers: Mapping[str, LabelledPath]
    """For each link, the one-hop labelled path that carries nothing but its session."""
    sends_ais: bool
    """Whether a node that detects a failure sends AIS to the ends of the LSPs that cross it."""
    ais_delay_s: float = 0
    """The time from the detection of a failure until the first AIS is sent."""
