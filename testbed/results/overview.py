"""Sums up a network in a few lines, by which a planner can tell whether it was read right."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from topologies.errors import some
from topologies.network import Link, Network
from topologies.outline import Outline, gateways_of
from traffic.services import Service


def gateway_of(network: Network, services: Iterable[Service]) -> str | None:
    """Returns the site at which most of a group's services end, if there is a clear one.

    Both ends of a service count, and the destination breaks a tie. A group whose traffic ends at
    its best-connected site is passed over, since an outline takes that site anyway.
    """
    ends, sinks = Counter[str](), Counter[str]()
    for service in services:
        ends.update((service.src, service.dst))
        sinks[service.dst] += 1
    groups = zip(network.islands, gateways_of(network, None), strict=True)
    for group, usual in sorted(groups, key=lambda each: -len(each[0])):
        scores = sorted(((ends[site], sinks[site]), site) for site in group)
        best, site = scores.pop()
        has_most = 2 * best[0] > sum(sinks[each] for each in group)
        if has_most and best > scores[-1][0] and site != usual:
            return site
    return None


def overview(
    network: Network, out_of_service: Sequence[Link], outline: Outline
) -> Iterator[list[str]]:
    """Yields the summary's rows, each a heading and a text."""
    out = [link.name for link in out_of_service]
    radios = sum(bool(link.modem) for link in network.links.values())
    kinds = {
        "radio": radios,
        "of fixed capacity": len(network.links) - radios,
        f"out of service ({some(out)})": len(out),
    }
    groups = f", in {outline.groups} groups" if outline.groups > 1 else ""
    yield ["Sites", f"{len(network.nodes)}{groups}"]
    yield [
        "Links",
        f"{len(network.links) + len(out)}: "
        + ", ".join(f"{n} {kind}" for kind, n in kinds.items() if n),
    ]
    yield ["Bands", ", ".join(f"{band} ({n})" for band, n in outline.bands.items()) or "none"]
    yield ["Rings", str(outline.rings)]
    yield ["Gateway", some(outline.gateways)]
    single = outline.single_path
    yield ["Sites with a single path", f"{len(single)}: {some(single)}" if single else "0"]
    if outline.no_path:
        yield ["Sites with no path", f"{len(outline.no_path)}: {some(outline.no_path)}"]
