"""Adds planes until no shared-risk link group (SRLG) cuts a service in all of them, if it can."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from routing.multi_plane.planes import Plane, PlaneBuilder
from topologies.network import Network

Exposure = NDArray[np.bool_]
"""By service and SRLG, whether the group's failure cuts the service."""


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
        groups = [[links[name] for name in group] for group in network.srlg_links.values()]
        self._groups = _membership(groups, len(links))

    def complete(self, planes: list[Plane], most_planes: int, most_hops: int) -> list[Plane]:
        """Returns the planes with those added. The last ones give way if there is no room."""
        best = planes
        for kept in range(len(planes), 0, -1):
            extended = self._extend(planes[:kept], most_planes, most_hops)
            if self._exposure(extended).sum() < self._exposure(best).sum():
                best = extended
            if len(extended) < most_planes or not self._exposure(best).any():
                break
        return best

    def _exposure(self, planes: Sequence[Plane]) -> Exposure:
        crossings = (self._legs @ self._builder.by_pair([p]) @ self._groups.T for p in planes)
        return np.asarray(np.all([each.toarray() > 0 for each in crossings], axis=0))

    def _extend(self, planes: list[Plane], most_planes: int, most_hops: int) -> list[Plane]:
        while len(planes) < most_planes:
            exposed = self._exposure(planes)
            left, best = exposed.sum(), None
            shunned = np.zeros(self._groups.shape[1], bool)
            # One plane shuns as many groups as help, from the one that cuts most services down.
            for group in np.argsort(-exposed.sum(axis=0), kind="stable"):
                if not exposed[:, group].any():
                    break
                links = shunned | (self._groups[[group]].toarray()[0] > 0)
                plane = self._builder.shunning(links)
                remaining = (exposed & self._exposure([plane])).sum()
                if remaining < left and plane.longest_hops <= most_hops:
                    left, best, shunned = remaining, plane, links
            if best is None:
                break
            planes = [*planes, best]
        return planes
