"""An upper bound on the traffic that any routing could deliver.

The bound lets traffic split at any node, and counts no labels or OAM. A real scheme can therefore
exceed it only by what its queues hold.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from routing.commodities import Commodities, Floats
from routing.forwarding import ETHERNET_BYTES
from routing.paths import PathFinder
from topologies.network import Network
from traffic.services import Service

# The value of delivering one bit of the largest packets, where crossing the fastest link costs 1.
_DELIVERY_VALUE = 1e5
_FADE_COST = 9
_FULL = 1 - 1e-9


class _Solution(NamedTuple):
    capacity_bps: Floats
    sending: Floats
    loads_bps: Floats
    shares: Floats

    def holds_for(self, capacity_bps: Floats, sending: Floats) -> bool:
        """Returns whether the routing still fits, and no link that limited it has grown."""
        if (sending != self.sending).any() or (self.loads_bps * _FULL > capacity_bps).any():
            return False
        was_full = self.loads_bps >= self.capacity_bps * _FULL
        return not (was_full & (capacity_bps > self.capacity_bps)).any()


class Optimum:
    def __init__(self, network: Network, services: Sequence[Service]) -> None:
        pairs = [(each.src, each.dst) for each in services]
        # Presolving removes little from this program, and takes nearly as long as solving it.
        self._commodities = Commodities(PathFinder(network), pairs, presolve=False)
        self._rates_bps = np.array([each.frame_bps(ETHERNET_BYTES) for each in services])
        frames = np.array([each.packet_bytes + ETHERNET_BYTES for each in services])
        self._values = _DELIVERY_VALUE * frames.max() / frames
        self._cache: dict[bytes, Floats] = {}
        self._full_loads_bps: Floats | None = None
        self._last: _Solution | None = None

    def shares(self, capacity_bps: Floats, sending: Floats) -> Floats:
        """Returns each service's delivered share under the routing that delivers most packets.

        Both that and `sending` are shares of the service's full rate.
        """
        if self._full_loads_bps is not None and (self._full_loads_bps <= capacity_bps).all():
            return sending.astype(float)
        capacity_bps = np.minimum(capacity_bps, self._rates_bps.sum())
        key = capacity_bps.tobytes() + sending.tobytes()
        if key not in self._cache:
            if not (self._last and self._last.holds_for(capacity_bps, sending)):
                self._last = self._solve(capacity_bps, sending)
            self._cache[key] = self._last.shares
        return self._cache[key]

    def _solve(self, capacity_bps: Floats, sending: Floats) -> _Solution:
        unit_bps = self._rates_bps.max()
        rates = self._rates_bps / unit_bps
        # A routing that avoids faded links is more likely to fit the next moment's capacities too.
        costs = 1 + _FADE_COST * (1 - capacity_bps / (capacity_bps.max() or 1))
        flows, delivered = self._commodities.max_weighted_flow(
            capacity_bps / unit_bps, 0 * rates, rates * sending, self._values, costs
        )
        shares: Floats = np.clip(delivered / rates, 0, 1).round(9)
        loads_bps = flows.sum(axis=0) * unit_bps
        if (shares == 1).all():
            self._full_loads_bps = loads_bps
        return _Solution(capacity_bps, sending.copy(), loads_bps, shares)
