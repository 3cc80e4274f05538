"""Takes the links that carry nothing out of the network, so that no scheme lays a path over them.

A link is out of service if its entry says so, or if its measured levels show that it is switched
off. The second rule gives way to the scenario's own wishes: a link stays in if a path or an event
names it, or if a listed service has no other way.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from testbed.scenario.document import Document
from testbed.scenario.format import ScenarioFile
from topologies.errors import some
from topologies.network import Link, Network, islands
from topologies.weather.idle import IDLE_AFTER_S


class InService(NamedTuple):
    network: Network
    removed: tuple[Link, ...]
    notes: list[str]


def keep_in_service(
    document: Document,
    file: ScenarioFile,
    network: Network,
    numbers: Mapping[str, int],
    dark_s: Mapping[str, float],
) -> InService:
    """`numbers` has the position of each link's entry in the file.

    `dark_s` has the links that receive nothing while the weather plays, and for how long.
    """
    entries = {name: file.network.links[i] for name, i in numbers.items()}
    stated = {name for name, entry in entries.items() if entry.in_service is False}
    undecided = [x for x in dark_s if entries[x].in_service is None and not entries[x].hybrid]
    idle = {name for name in undecided if dark_s[name] >= IDLE_AFTER_S}
    needed = _needed(file, network, idle, stated) if idle else set()
    # A results folder has only the levels that were played, which could not show this again.
    for name in undecided:
        document.data["network"]["links"][numbers[name]]["in_service"] = name not in idle - needed
    out = stated | (idle - needed)
    if out == network.links.keys():
        raise document.fault(("network", "links"), "no link is in service")
    for i, event in enumerate(file.events):
        if event.link in out:
            raise document.fault(("events", i, "link"), f"{event.link} is out of service")
    kept = replace(network, links={n: link for n, link in network.links.items() if n not in out})
    notes = [
        f"{text}: {some([name for name in network.links if name in links])}"
        for links, text in (
            (stated, "these links are out of service (`in_service`), and no path uses them"),
            (
                idle - needed,
                "these links receive nothing for the whole run and long beyond it, so they are "
                "out of service, and no path uses them",
            ),
            (needed, "these links are never up in the run, but the scenario needs them"),
        )
        if links
    ]
    if cut_off := _cut_off(network, kept) if out else []:
        notes.append(f"links out of service cut these sites off from the rest: {some(cut_off)}")
    removed = tuple(link for name, link in network.links.items() if name in out)
    return InService(kept if out else network, removed, notes)


def _needed(file: ScenarioFile, network: Network, idle: set[str], stated: set[str]) -> set[str]:
    import networkx as nx  # imported late, as few scenarios get here

    paths = [path for each in file.traffic for path in (each.working, each.protection) if path]
    named = {name for path in paths for name in path} | {event.link for event in file.events}
    steps = {frozenset(step) for path in paths for step in pairwise(path)}
    risks = {event.risk for event in file.events}
    needed = {
        name
        for name in idle
        if name in named
        or frozenset(network.links[name].ends) in steps
        or not risks.isdisjoint(network.links[name].srlgs)
    }
    working = (link.ends for name, link in network.links.items() if name not in idle | stated)
    group_of = {
        node: i for i, group in enumerate(islands(network.nodes, working)) for node in group
    }
    between: nx.Graph[int] = nx.Graph()
    between.add_nodes_from(group_of.values())
    for name in sorted(idle):
        a, b = (group_of[end] for end in network.links[name].ends)
        between.add_edge(a, b, name=name)
    for each in file.traffic:
        src, dst = group_of.get(each.src), group_of.get(each.dst)
        if src is not None and dst is not None and nx.has_path(between, src, dst):
            way = pairwise(nx.shortest_path(between, src, dst))
            needed |= {between.edges[step]["name"] for step in way}
    return idle if idle | stated == network.links.keys() else needed


def _cut_off(whole: Network, kept: Network) -> list[str]:
    """Returns the sites that are no longer in the largest part of their group."""
    part_of = {node: island for island in kept.islands for node in island}
    cut_off = []
    for island in whole.islands:
        largest = max((part_of[node] for node in island), key=len)
        cut_off += [node for node in island if part_of[node] is not largest]
    return cut_off
