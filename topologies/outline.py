"""Sums up the shape of a network, so that a planner can tell whether it was read right."""

from collections import Counter
from dataclasses import dataclass

from topologies.bands import band_of
from topologies.budgets import Radio
from topologies.network import Network, islands


@dataclass(frozen=True)
class Outline:
    bands: dict[str, int]
    """The number of radio links in each band, from the lowest."""
    groups: int
    """The number of connected groups, each of at least two sites."""
    rings: int
    """The number of independent cycles. Parallel links do not count as one."""
    gateways: list[str]
    """The gateway of each group, from the largest."""
    single_path: list[str]
    """The sites that the failure of one link cuts off from their gateway."""
    no_path: list[str]
    """The sites that have no link."""


def gateways_of(network: Network, gateway: str | None) -> list[str]:
    """Returns each island's gateway: the named one, or else its first node with the most links."""
    return [
        gateway
        if gateway and gateway in island
        else max(island, key=lambda node: len(network.outgoing[node]))
        for island in network.islands
    ]


def outline_of(network: Network, gateway: str | None = None) -> Outline:
    import networkx as nx  # imported late, as a lab's own processes have no other use for it

    links = network.links.values()
    frequencies = sorted(x.budget.frequency_hz for x in links if isinstance(x.budget, Radio))
    pairs = Counter(frozenset(link.ends) for link in links)
    graph: nx.Graph[str] = nx.Graph(link.ends for link in links)
    bridges = {
        frozenset(ends)
        for block in nx.biconnected_component_edges(graph)
        for ends in block
        if len(block) == 1 and pairs[frozenset(ends)] == 1
    }
    groups = sorted(
        zip(network.islands, gateways_of(network, gateway), strict=True), key=lambda x: -len(x[0])
    )
    gateways = [hub for island, hub in groups if len(island) > 1]
    hubs = set(gateways)
    cores = islands(network.nodes, (x.ends for x in links if frozenset(x.ends) not in bridges))
    safe = {node for core in cores if not hubs.isdisjoint(core) for node in core}
    return Outline(
        bands=dict(Counter(map(band_of, frequencies))),
        groups=len(gateways),
        rings=len(pairs) - len(network.nodes) + len(groups),
        gateways=gateways,
        single_path=[node for node in network.nodes if node in graph and node not in safe],
        no_path=[node for node in network.nodes if node not in graph],
    )
