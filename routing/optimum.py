"""The most that any routing could deliver.

Traffic may split anywhere and bears no label or OAM, so no real scheme does better, except by what
its queues hold.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from routing.commodities import Commodities, Floats
from routing.forwarding import ETHERNET_BYTES
from routing.paths import PathFinder
from topologies.network import Network
from traffic.services import Service

_WORTH = 1e5  # of delivering a bit of the largest packets, against carrying one over a hop


class Optimum:
    def __init__(self, network: Network, services: Sequence[Service]) -> None:
        self._commodities = Commodities(PathFinder(network), [(s.src, s.dst) for s in services])
        self._rates_bps = np.array([each.frame_bps(ETHERNET_BYTES) for each in services])
        frames = np.array([each.packet_bytes + ETHERNET_BYTES for each in services])
        self._worth = _WORTH * frames.max() / frames
        self._known: dict[bytes, Floats] = {}
        self._full_loads_bps: Floats | None = None

    def shares(self, capacity_bps: Floats, sending: NDArray[np.bool_]) -> Floats:
        """What share of each service gets through, when the most packets do."""
        if self._full_loads_bps is not None and (self._full_loads_bps <= capacity_bps).all():
            return sending.astype(float)
        capacity_bps = np.minimum(capacity_bps, self._rates_bps.sum())
        key = capacity_bps.tobytes() + sending.tobytes()
        if key not in self._known:
            self._known[key] = self._solve(capacity_bps, sending)
        return self._known[key]

    def _solve(self, capacity_bps: Floats, sending: NDArray[np.bool_]) -> Floats:
        unit_bps = self._rates_bps.max()
        rates = self._rates_bps / unit_bps
        flows, delivered = self._commodities.most_in_all(
            capacity_bps / unit_bps, 0 * rates, rates * sending, self._worth
        )
        shares: Floats = np.clip(delivered / rates, 0, 1).round(9)
        if (shares == 1).all():
            self._full_loads_bps = flows.sum(axis=0) * unit_bps
        return shares
