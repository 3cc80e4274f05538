"""Expands generated networks and traffic matrices into lists, as if the user had written them.

A saved scenario then holds the lists themselves, and plays the same even if a generator changes.
"""

from testbed.scenario.document import Document
from testbed.scenario.format import ScenarioFile
from testbed.scenario.network_format import GenerateEntry
from topologies import generators
from topologies.access import ACCESS_NETWORKS
from topologies.names import unused
from topologies.network import Network, Point
from traffic import matrices

MAX_SERVICES = 60_000
_MIN_BPS = 1000


def _shape(entry: GenerateEntry) -> generators.Shape:
    assert entry.nodes
    links = entry.links or 2 * entry.nodes
    match entry.shape:
        case "ring":
            return generators.ring(entry.nodes, entry.spacing)
        case "meshed-tree":
            return generators.meshed_tree(entry.nodes, entry.spacing, entry.fanout)
        case "geometric":
            return generators.geometric(entry.nodes, entry.spacing, links, entry.seed)
    return generators.waxman(entry.nodes, entry.spacing, links, entry.seed, entry.alpha)


def _position(at: Point | None) -> dict[str, str] | None:
    return at and {"x": f"{at.x_m:z.0f}m", "y": f"{at.y_m:z.0f}m"}


def expand_network(document: Document, file: ScenarioFile) -> ScenarioFile:
    entry, at = file.network.generate, ("network", "generate")
    if not entry:
        return file
    if entry.shape in ACCESS_NETWORKS:
        made = ACCESS_NETWORKS[entry.shape].generate(entry.seed, entry.spacing)
        nodes = {name: _position(node.position) for name, node in made.nodes.items()}
        links = [
            {"between": list(link.ends), "capacity": f"{link.capacity_bps / 1e6:g}Mbit"}
            for link in made.links.values()
        ]
    else:
        shape, kind = _shape(entry), document.data["network"]["generate"]["link"]
        nodes = {f"n{i}": _position(point) for i, point in enumerate(shape.points, 1)}
        links = [{"between": [f"n{a + 1}", f"n{b + 1}"], **kind} for a, b in shape.edges]
    others = {key: each for key, each in document.data["network"].items() if key != "generate"}
    listed = others | {"nodes": nodes, "links": links}
    document.put(("network",), listed, document.place((*at, "link")))
    return document.validate(ScenarioFile, document.data)


def expand_matrix(document: Document, file: ScenarioFile, network: Network) -> ScenarioFile:
    entry = file.matrix
    if not entry:
        return file
    if entry.pattern == "to-gateway":
        with document.blaming("matrix", "gateway"):
            matrix = matrices.to_gateway(
                network, entry.gateway and network.node(entry.gateway).name
            )
    elif sum(len(island) * (len(island) - 1) for island in network.islands) > MAX_SERVICES:
        raise document.fault(("matrix",), f"it would exceed the limit of {MAX_SERVICES:,} services")
    elif entry.pattern == "gravity":
        matrix = matrices.gravity(network, entry.seed)
    else:
        matrix = matrices.all_pairs(network)

    traffic, names = list(document.data.get("traffic") or []), {each.name for each in file.traffic}
    given = entry.model_dump(include={"flows", "split"}, exclude_defaults=True)
    for (src, dst), share in matrix.items():
        names.add(name := unused(f"{src}-{dst}", names))
        rates = {
            key: f"{max(rate_bps * share, _MIN_BPS) / 1e6:.6g}Mbit"
            for key, rate_bps in (("rate", entry.rate), ("reverse_rate", entry.reverse_rate))
            if rate_bps
        }
        traffic.append({"name": name, "from": src, "to": dst, **rates, **given})
    document.extend("traffic", traffic, instead_of="matrix")
    return document.validate(ScenarioFile, document.data)
