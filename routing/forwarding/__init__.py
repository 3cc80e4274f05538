"""Forwarding state: the frozen data that every scheme yields and every datapath consumes.

The state has one `Connection` for each service. A connection combines two choices:

- Its *transport* provides the paths, as LSPs or as planes of IP routes. Each path has a *role*,
  which is its name within the service.
- Its *selection* divides the traffic among those roles: by a selector, by buckets or by meters.

The lab, the simulator and the results ask a connection questions, such as which paths it takes
now, and never ask which variant it is. Only a datapath matches on the variants, to compile them.
"""

from routing.forwarding.bfd import BfdSession, BfdTarget, BfdTimers, LinkBfd, MonitoredLink
from routing.forwarding.connections import Connection, PathShare, PlannedPath
from routing.forwarding.lsps import (
    Bypass,
    LabelEntry,
    LabelledPath,
    Lsp,
    LspId,
    Role,
    Tunnel,
    TunnelId,
)
from routing.forwarding.packets import ETHERNET_BYTES, MAX_ROLES, OAM_CLASS
from routing.forwarding.routes import TO_GATEWAY, Routes, Tree
from routing.forwarding.selections import (
    AisProtected,
    Architecture,
    Engineered,
    Fixed,
    Hashed,
    Ingress,
    Metered,
    Protected,
    Selection,
)
from routing.forwarding.state import ForwardingState
from routing.forwarding.transports import (
    IpTransport,
    LspTransport,
    OneWayLspTransport,
    Pseudowire,
    Reservation,
    ReservedLspTransport,
    Transport,
)

__all__ = [
    "ETHERNET_BYTES", "MAX_ROLES", "OAM_CLASS", "TO_GATEWAY", "AisProtected", "Architecture",
    "BfdSession", "BfdTarget", "BfdTimers", "Bypass", "Connection", "Engineered", "Fixed",
    "ForwardingState", "Hashed", "Ingress", "IpTransport", "LabelEntry", "LabelledPath", "LinkBfd",
    "Lsp", "LspId", "LspTransport", "Metered", "MonitoredLink", "OneWayLspTransport", "PathShare",
    "PlannedPath", "Protected", "Pseudowire", "Reservation", "ReservedLspTransport", "Role",
    "Routes", "Selection", "Transport", "Tree", "Tunnel", "TunnelId",
]  # fmt: skip
