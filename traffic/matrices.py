"""Traffic matrices: who sends to whom, and how much compared with the mean."""

import math
import random
from itertools import permutations

from topologies.network import Network
from topologies.outline import gateways_of

Matrix = dict[tuple[str, str], float]


def all_pairs(network: Network) -> Matrix:
    """Returns equal demands between all ordered pairs of connected nodes."""
    return {pair: 1.0 for island in network.islands for pair in permutations(island, 2)}


def to_gateway(network: Network, gateway: str | None = None) -> Matrix:
    """Returns equal demands from every node to its gateway.

    A connected component that lacks the named gateway uses its first node with the most links.
    """
    sinks = zip(network.islands, gateways_of(network, gateway), strict=True)
    return {(node, sink): 1.0 for island, sink in sinks for node in island if node != sink}


def gravity(network: Network, seed: int) -> Matrix:
    """Returns demands in proportion to the product of two nodes' masses, drawn exponentially."""
    rng = random.Random(seed)
    masses = {node: -math.log(1 - rng.random()) for node in network.nodes}
    products = {(a, b): masses[a] * masses[b] for a, b in all_pairs(network)}
    mean = sum(products.values()) / len(products)
    return {pair: product / mean for pair, product in products.items()}
