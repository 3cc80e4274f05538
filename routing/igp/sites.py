"""Validation and notes about services, which the schemes that find their own paths share."""

from collections.abc import Iterator, Sequence

from topologies.errors import BadInput, some
from traffic.services import Service


def sites_of(services: Sequence[Service]) -> list[str]:
    """Returns the nodes to which there must be routes. A service with a `vlan` is refused."""
    if with_vlan := [service.name for service in services if service.vlan]:
        raise BadInput(
            f"this scheme routes IP, so it cannot carry a service with a `vlan`: {some(with_vlan)}"
        )
    return list(dict.fromkeys(end for service in services for end in (service.src, service.dst)))


def ignored_paths(services: Sequence[Service]) -> Iterator[str]:
    if pinned := [service.name for service in services if service.working or service.protection]:
        yield f"this scheme finds its own paths, and ignores the paths given for {some(pinned)}"
