"""Gives each service a working and a protection LSP, for the schemes that protect end to end."""

from collections.abc import Iterator, Sequence
from functools import cache

from routing.forwarding import ForwardingState, Role, Selection
from routing.labels import Labels
from routing.paths import PathFinder
from routing.srlgs import srlg_note
from topologies.network import Network, Path, nodes_of, reverse
from traffic.services import Service


def connect_pairs(
    network: Network,
    services: Sequence[Service],
    labels: Labels,
    selection: Selection,
    tunnelled: bool = False,
) -> ForwardingState:
    """Returns a state in which `selection` chooses between each service's two LSPs.

    A service that has no pair of disjoint paths gets one LSP, and a note says so. If `tunnelled`,
    the services that share both paths ride one pair of tunnels.
    """
    finder = PathFinder(network)
    pair, avoiding = cache(finder.disjoint_pair), cache(finder.avoiding)
    connections = {}
    notes: list[str] = []
    groups: dict[tuple[Path, Path], list[Service]] = {}
    for service in services:
        working, standby = service.working, service.protection
        if working:
            standby = standby or avoiding(working)
        elif standby:
            working = avoiding(standby)
        else:
            working, standby = pair(service.src, service.dst) or (None, None)
        if working and standby:
            paths: dict[str, Path] = {Role.WORKING: working, Role.PROTECTION: standby}
            if not tunnelled:
                connections[service.name] = labels.connect(service, paths, selection)
            elif (mirrored := (reverse(working), reverse(standby))) in groups:
                groups[mirrored].append(service)
            else:
                groups.setdefault((working, standby), []).append(service)
            notes += _shared_fate(service, working, standby)
            notes += srlg_note(network, service.name, paths.values())
        else:
            only = working or standby or finder.shortest(service.src, service.dst)
            assert only
            connections[service.name] = labels.connect(service, {Role.WORKING: only})
            notes.append(_unprotected(service))
    for number, (both, members) in enumerate(groups.items(), start=1):
        name = f"tunnel-{number}"
        for each in labels.connect_in_tunnels(
            name, members, dict(zip(Role, both, strict=True)), selection
        ):
            connections[each.service] = each
    in_order = {service.name: connections[service.name] for service in services}
    return ForwardingState(in_order, notes=tuple(notes))


def _unprotected(service: Service) -> str:
    if service.working or service.protection:
        return f"{service.name} is unprotected: no path is disjoint from the one given"
    return (
        f"{service.name} is unprotected: "
        f"no pair of disjoint paths joins {service.src} and {service.dst}"
    )


def _shared_fate(service: Service, working: Path, standby: Path) -> Iterator[str]:
    links = {dlink.link for dlink in working} & {dlink.link for dlink in standby}
    nodes = set(nodes_of(working)[1:-1]) & set(nodes_of(standby))
    if links or nodes:
        kind, shared = ("link", links) if links else ("node", nodes)
        yield f"both paths of {service.name} use {kind} {', '.join(sorted(shared))}"
