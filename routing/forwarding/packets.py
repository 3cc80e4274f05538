"""Header sizes, the limits that header fields set, and the record of one packet's journey."""

from dataclasses import dataclass

from topologies.network import Path

ETHERNET_BYTES = 14
LABEL_BYTES = CONTROL_WORD_BYTES = 4

OAM_CLASS = 7
"""The highest MPLS traffic class is kept for OAM. Services use the classes beneath it."""

MAX_ROLES = 8
"""A direction has at most this many roles, because three DSCP bits identify a plane."""

TTL = 64
MAX_HOPS = TTL - 2  # every node decrements the TTL, the last one included

EVENLY = 60
"""This many flows split without remainder over up to six equal-cost next hops."""


@dataclass(frozen=True)
class Walk:
    """The path that some packets took through a forwarding state, and whether they arrived."""

    path: Path
    fault: str | None = None
    """Says why the packets were not delivered. It is None if they were."""
    share: float = 1.0
    """The share of the flows that set out together which took this path."""
