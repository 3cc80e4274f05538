"""The most that any routing could deliver: a multi-commodity flow, as a linear program.

Traffic may split anywhere and bears no label or OAM, so no real scheme does better, except by what
its queues hold. All that leaves one node is one commodity.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from routing.forwarding import ETHERNET_BYTES
from routing.graph import Graph
from topologies.network import Network
from traffic.services import Service

Floats = NDArray[np.float64]

_A_DETOUR = 1e-7  # the cost of using a hop, so that the solution takes none that it does not need


class Optimum:
    def __init__(self, network: Network, services: Sequence[Service]) -> None:
        graph = Graph(network)
        nodes, hops = len(graph.index), len(network.hops)
        sources = {src: i for i, src in enumerate(dict.fromkeys(each.src for each in services))}
        self._rates_bps = np.array([each.frame_bps(ETHERNET_BYTES) for each in services])
        self._unit_bps = self._rates_bps.max(initial=1)
        frames = np.array([each.packet_bytes + ETHERNET_BYTES for each in services])

        def incidence(plus: Sequence[int], minus: Sequence[int], rows: int) -> sparse.csr_array:
            columns = np.tile(np.arange(len(plus)), 2)
            entries = np.repeat([1.0, -1.0], len(plus)), (np.concatenate([plus, minus]), columns)
            return sparse.csr_array(entries, shape=(rows, len(plus)))

        # The variables are each commodity's flow on each hop, and then each service's delivery.
        ends = [
            [sources[each.src] * nodes + graph.index[end] for end in (each.src, each.dst)]
            for each in services
        ]
        carrying = incidence(graph.heads.tolist(), graph.tails.tolist(), nodes)
        self._conservation = sparse.hstack(
            [
                sparse.kron(sparse.eye_array(len(sources)), carrying),
                incidence([a for a, _ in ends], [b for _, b in ends], len(sources) * nodes),
            ]
        )
        self._loading = sparse.hstack(
            [*[sparse.eye_array(hops)] * len(sources), sparse.csr_array((hops, len(services)))]
        )
        self._costs = np.concatenate([[_A_DETOUR] * hops * len(sources), -frames.min() / frames])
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
        rates = self._rates_bps / self._unit_bps
        flows = len(self._costs) - len(rates)
        most = np.concatenate([np.full(flows, np.inf), rates * sending])
        solution = linprog(
            self._costs,
            A_ub=self._loading,
            b_ub=capacity_bps / self._unit_bps,
            A_eq=self._conservation,
            b_eq=np.zeros(self._conservation.shape[0]),
            bounds=np.column_stack([np.zeros_like(most), most]),
        )
        assert solution.success, "to deliver nothing is always possible"
        shares: Floats = np.clip(solution.x[flows:] / rates, 0, 1).round(9)
        if (shares == 1).all():
            self._full_loads_bps = self._loading @ solution.x * self._unit_bps
        return shares
