"""Where a network's sites are, in the coordinates that its file gives.

A `Network` has only metres on a plane, which one far site stretches for all the others. So the
sites are taken back to latitude and longitude, and distances follow great circles.
"""

import math

from topologies.network import Network, distance_m, geocentric, unproject

Place = tuple[float, float]
"""Latitude and longitude, or in a planar network x and y in metres."""


class Geography:
    def __init__(self, network: Network) -> None:
        origin = network.origin
        self.is_planar = origin is None
        self.places: dict[str, Place] = {
            name: _rounded(unproject(node.position, origin)) if origin else node.position
            for name, node in network.nodes.items()
            if node.position
        }

    def distance_m(self, a: Place, b: Place) -> float:
        return math.dist(a, b) if self.is_planar else distance_m(a, b)

    def apart_m(self, ends: tuple[str, str]) -> float | None:
        """Returns the distance between two sites, if both have a position."""
        a, b = map(self.places.get, ends)
        return self.distance_m(a, b) if a and b else None

    def in_space(self, place: Place) -> tuple[float, float, float]:
        """Returns Cartesian coordinates in metres, which have no seam at the date line."""
        return (*place, 0.0) if self.is_planar else geocentric(place)

    def text(self, place: Place) -> str:
        a, b = place
        if self.is_planar:
            return f"x {a / 1e3:.6g} km, y {b / 1e3:.6g} km"
        return f"{abs(a):.4f}°{'NS'[a < 0]}, {abs(b):.4f}°{'EW'[b < 0]}"


def _rounded(place: Place) -> Place:
    """Rounds degrees to a centimetre. Adding 0 turns -0 into 0."""
    return round(place[0], 7) + 0.0, round(place[1], 7) + 0.0
