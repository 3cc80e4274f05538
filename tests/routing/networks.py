"""Networks to plan on, and a function that notifies a controller of fades."""

from itertools import combinations, permutations

import networkx as nx
import topohub
from hypothesis import strategies as st

from routing.notifications import CapacityNotification
from topologies.network import Link, Network, Node, nodes_of
from traffic.services import Service

REAL = ["sndlib/abilene", "sndlib/nobel-eu", "topozoo/Geant2012"]


def network_of(edges, capacity_bps=1e8):
    links = [Link(f"l{i}", (a, b), capacity_bps, cost=cost) for i, (a, b, cost) in enumerate(edges)]
    nodes = {end: Node(end) for link in links for end in link.ends}
    return Network(nodes, {link.name: link for link in links})


def drawn(text, **mbit):
    """Returns the network "ab bc". Links are named as written, and default to 100 Mbit/s."""
    links = {name: Link(name, tuple(name[:2]), mbit.get(name, 100) * 1e6) for name in text.split()}
    return Network({end: Node(end) for name in links for end in name[:2]}, links)


@st.composite
def networks(draw):
    """Draws a connected network, which sometimes has parallel links."""
    names = "abcdef"[: draw(st.integers(2, 6))]
    tree = [(draw(st.sampled_from(names[:i])), names[i]) for i in range(1, len(names))]
    more = draw(st.lists(st.sampled_from(list(combinations(names, 2))), max_size=5))
    return network_of([(a, b, draw(st.integers(1, 5))) for a, b in tree + more])


def real(name):
    return network_of(
        (str(e["source"]), str(e["target"]), None) for e in topohub.get(name)["edges"]
    )


def all_pairs(network, max_sites=6):
    pairs = permutations(list(network.nodes)[:max_sites], 2)
    return [Service(f"{a}-{b}", a, b, 1e5, flows=4) for a, b in pairs]


def as_graph(network, without=()):
    graph = nx.MultiGraph()
    graph.add_nodes_from(network.nodes)
    for name, link in network.links.items():
        if name not in without:
            graph.add_edge(*link.ends, key=name, cost=link.cost or 1)
    return graph


def spelled(path):
    return "".join(nodes_of(path))


def fade(controller, now_s, **mbit):
    for link, capacity in mbit.items():
        for dlink in controller.network.links[link].directed_links:
            controller.handle(CapacityNotification(dlink, capacity * 1e6), now_s)
    return controller.decide(now_s)
