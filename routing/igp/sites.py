"""What every scheme that routes IP makes of the services."""

from collections.abc import Iterator, Sequence

from topologies.errors import BadInput, some
from traffic.services import Service


def sites_of(services: Sequence[Service]) -> list[str]:
    """The nodes to which there must be routes."""
    if wires := [service.name for service in services if service.vlan]:
        raise BadInput(
            f"this scheme routes IP, so it cannot carry a service with a `vlan`: {some(wires)}"
        )
    return list(dict.fromkeys(end for service in services for end in (service.src, service.dst)))


def ignored_paths(services: Sequence[Service]) -> Iterator[str]:
    if pinned := [service.name for service in services if service.working or service.protection]:
        yield f"this scheme finds its own paths, and ignores those given for {some(pinned)}"
