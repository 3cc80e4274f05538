"""Adds planes so that, where possible, no shared-risk link group (SRLG) cuts a service in all."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from routing.multi_plane.planes import Plane, PlaneBuilder
from topologies.network import Network

Exposure = NDArray[np.bool_]
"""A matrix by service and SRLG: whether the SRLG's failure cuts the service."""


def _membership(rows: Sequence[Sequence[int]], columns: int) -> csr_array:
    entries = np.array([(i, j) for i, row in enumerate(rows) for j in row], int).reshape(-1, 2)
    return csr_array((np.ones(len(entries)), tuple(entries.T)), shape=(len(rows), columns))


class SrlgPlanes:
    def __init__(
        self,
        network: Network,
        builder: PlaneBuilder,
        pairs: Sequence[tuple[str, str]],
        legs: Sequence[Sequence[tuple[str, str]]],
    ) -> None:
        """`legs` gives, for each service, the builder's `pairs` whose paths it takes."""
        numbers: Mapping[frozenset[str], int] = {frozenset(p): i for i, p in enumerate(pairs)}
        links = {name: i for i, name in enumerate(network.links)}
        self._builder = builder
        self._legs = _membership(
            [[numbers[frozenset(p)] for p in each] for each in legs], len(pairs)
        )
        srlgs = [[links[name] for name in srlg] for srlg in network.srlg_links.values()]
        self._srlgs = _membership(srlgs, len(links))

    def complete(self, planes: list[Plane], max_planes: int, max_hops: int) -> list[Plane]:
        """Returns the planes with those added, which displace the last ones at `max_planes`."""
        best = planes
        for kept in range(len(planes), 0, -1):
            extended = self._extend(planes[:kept], max_planes, max_hops)
            if self._exposure(extended).sum() < self._exposure(best).sum():
                best = extended
            if len(extended) < max_planes or not self._exposure(best).any():
                break
        return best

    def _exposure(self, planes: Sequence[Plane]) -> Exposure:
        crossings = (self._legs @ self._builder.by_pair([p]) @ self._srlgs.T for p in planes)
        return np.asarray(np.all([each.toarray() > 0 for each in crossings], axis=0))

    def _extend(self, planes: list[Plane], max_planes: int, max_hops: int) -> list[Plane]:
        while len(planes) < max_planes:
            exposed = self._exposure(planes)
            left, best = exposed.sum(), None
            avoided = np.zeros(self._srlgs.shape[1], bool)
            # One plane avoids as many SRLGs as help, starting with the one that cuts most services.
            for srlg in np.argsort(-exposed.sum(axis=0), kind="stable"):
                if not exposed[:, srlg].any():
                    break
                links = avoided | (self._srlgs[[srlg]].toarray()[0] > 0)
                plane = self._builder.avoiding(links)
                remaining = (exposed & self._exposure([plane])).sum()
                if remaining < left and plane.longest_hops <= max_hops:
                    left, best, avoided = remaining, plane, links
            if best is None:
                break
            planes = [*planes, best]
        return planes
