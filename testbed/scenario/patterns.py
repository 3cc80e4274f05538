"""Writes generated networks and traffic matrices out, as if the user had listed them.

A saved scenario then holds the list itself, whatever later becomes of the generators.
"""

from itertools import count

from testbed.scenario.document import Document
from testbed.scenario.format import GenerateEntry, ScenarioFile
from topologies import generators
from topologies.network import Network
from traffic import matrices

MOST_SERVICES = 60_000
_LEAST_BPS = 1000


def _shape(entry: GenerateEntry) -> generators.Shape:
    links = entry.links or 2 * entry.nodes
    match entry.shape:
        case "ring":
            return generators.ring(entry.nodes, entry.spacing)
        case "meshed-tree":
            return generators.meshed_tree(entry.nodes, entry.spacing, entry.fanout)
        case "geometric":
            return generators.geometric(entry.nodes, entry.spacing, links, entry.seed)
        case "waxman":
            return generators.waxman(entry.nodes, entry.spacing, links, entry.seed, entry.alpha)


def write_out_network(document: Document, file: ScenarioFile) -> ScenarioFile:
    if not file.network.generate:
        return file
    shape, link = _shape(file.network.generate), document.data["network"]["generate"]["link"]
    network = {
        "nodes": {
            f"n{i}": {"x": f"{x:z.0f}m", "y": f"{y:z.0f}m"}
            for i, (x, y) in enumerate(shape.points, 1)
        },
        "links": [{"between": [f"n{a + 1}", f"n{b + 1}"], **link} for a, b in shape.edges],
    }
    document.put(("network",), network, document.place(("network", "generate", "link")))
    return document.validate(ScenarioFile, document.data)


def write_out_matrix(document: Document, file: ScenarioFile, network: Network) -> ScenarioFile:
    entry = file.matrix
    if not entry:
        return file
    if entry.pattern == "to-gateway":
        with document.blaming("matrix", "gateway"):
            matrix = matrices.to_gateway(
                network, entry.gateway and network.node(entry.gateway).name
            )
    elif sum(len(island) * (len(island) - 1) for island in network.islands) > MOST_SERVICES:
        raise document.fault(
            ("matrix",), f"it would exceed the limit of {MOST_SERVICES:,} services"
        )
    elif entry.pattern == "gravity":
        matrix = matrices.gravity(network, entry.seed)
    else:
        matrix = matrices.all_pairs(network)

    traffic, names = list(document.data.get("traffic") or []), {each.name for each in file.traffic}
    for (src, dst), share in matrix.items():
        candidates = (f"{src}-{dst}" + (f"-{n}" if n > 1 else "") for n in count(1))
        names.add(name := next(each for each in candidates if each not in names))
        rate = f"{max(entry.rate * share, _LEAST_BPS) / 1e6:.6g}Mbit"
        traffic.append({"name": name, "from": src, "to": dst, "rate": rate})
    document.extend("traffic", traffic, instead_of="matrix")
    return document.validate(ScenarioFile, document.data)
