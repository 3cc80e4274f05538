"""Traffic matrices: who sends to whom, and how much compared with the mean."""

import math
import random
from collections import Counter
from itertools import permutations

from topologies.network import Network

Matrix = dict[tuple[str, str], float]


def all_pairs(network: Network) -> Matrix:
    """Every ordered pair that links join."""
    return {pair: 1.0 for island in network.islands for pair in permutations(island, 2)}


def to_gateway(network: Network, gateway: str | None = None) -> Matrix:
    """An island without the named gateway uses its first node with the most links."""
    degrees = Counter(dlink.src for dlink in network.directed_links)
    matrix: Matrix = {}
    for island in network.islands:
        sink = gateway if gateway and gateway in island else max(island, key=degrees.__getitem__)
        matrix |= {(node, sink): 1.0 for node in island if node != sink}
    return matrix


def gravity(network: Network, seed: int) -> Matrix:
    """In proportion to the product of the two nodes' masses, which are exponential at random."""
    chance = random.Random(seed)
    masses = {node: -math.log(1 - chance.random()) for node in network.nodes}
    pulls = {(a, b): masses[a] * masses[b] for a, b in all_pairs(network)}
    mean = sum(pulls.values()) / len(pulls)
    return {pair: pull / mean for pair, pull in pulls.items()}
