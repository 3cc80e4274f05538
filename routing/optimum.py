"""An upper bound on the traffic that any routing over LSPs could deliver.

The bound serves each criticality before the next, and within one delivers the most packets. It lets
traffic split at will, and counts labels but no OAM.
"""

from collections.abc import Sequence
from statistics import geometric_mean

import numpy as np

from routing.forwarding.transports import lsp_overhead_bytes
from routing.path_model import Problem
from routing.path_program import PathProgram
from routing.paths import Floats, PathFinder
from topologies.network import Network
from traffic.services import Service


class Optimum:
    def __init__(self, network: Network, services: Sequence[Service]) -> None:
        overheads = [lsp_overhead_bytes(has_pseudowire=bool(each.vlan)) for each in services]
        self._rates_bps = np.array(list(map(Service.frame_bps, services, overheads)))
        frames = np.add([each.packet_bytes for each in services], overheads)
        levels = sorted({each.criticality for each in services}, reverse=True)
        self._program = PathProgram(
            PathFinder(network),
            [(each.src, each.dst) for each in services],
            [levels.index(each.criticality) for each in services],
            self._rates_bps,
            values=geometric_mean([frames.min(), frames.max()]) / frames,
        )
        self._cache: dict[bytes, Floats] = {}
        self._full_loads_bps = np.zeros((len(services), len(network.directed_links)))
        """The loads of each service at its full rate, on the routes that last carried all of it."""

    def shares(self, capacity_bps: Floats, sending: Floats) -> Floats:
        """Returns each service's delivered share under the best routing.

        Both that and `sending` are shares of the service's full rate.
        """
        sending = sending.astype(float)
        have_routes = self._full_loads_bps[sending > 0].any(axis=1).all()
        if have_routes and (sending @ self._full_loads_bps <= capacity_bps).all():
            return sending
        if (key := capacity_bps.tobytes() + sending.tobytes()) not in self._cache:
            self._cache[key] = self._solve(capacity_bps, sending)
        return self._cache[key]

    def _solve(self, capacity_bps: Floats, sending: Floats) -> Floats:
        shares = np.zeros(len(sending))
        rates_bps = self._program.solve(Problem(capacity_bps, self._rates_bps * sending))
        for i, rates in rates_bps.items():
            shares[i] = sum(rates.values()) / self._rates_bps[i]
        if not np.allclose(shares, sending, rtol=1e-7, atol=0):
            return np.minimum(shares, sending)
        for i, rates in rates_bps.items():
            self._full_loads_bps[i] = 0
            for route, rate_bps in rates.items():
                self._full_loads_bps[i, list(route)] += rate_bps / sending[i]
        return sending
