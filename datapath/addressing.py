"""The addresses of a lab. Each has an IPv6 twin, which is fd00::/96 followed by the IPv4 address.

Over LSPs, a service has a /24. Its source is .1 and its sink .2, and the equipment attached at
those ends has .64/27 and .128/27. bpf/expiry.h relies on that. A node has only its identifier.

Where IP is routed, each node has a block. It starts with the ends of the services there. It ends
with a /27 for attached equipment, and then the customer host and the node themselves.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from typing import NamedTuple

from routing.forwarding import ForwardingState, IpTransport
from traffic.services import Service

FIRST_NODE_ID = IPv4Address("10.255.0.1")
ALL_SITES = IPv4Network("10.128.0.0/9")

NEIGHBOUR: Mapping[int, IPv4Address | IPv6Address] = {
    4: IPv4Address("169.254.0.1"),
    6: IPv6Address("fe80::1"),
}
"""Every port's next hop, by IP version. Nothing answers for it: a static entry maps it."""

_IPV6 = IPv6Address("fd00::")
_FIRST_SERVICE = IPv4Address("10.0.1.0")
_RESERVED = 64
_ATTACHED_BITS = 27

Prefix = IPv4Network | IPv6Network


class ServiceEnd(NamedTuple):
    node: str
    service: str


def ipv6_of(address: IPv4Address | str) -> IPv6Address:
    return _IPV6 + int(IPv4Address(address))


def in_version(version: int, prefix: IPv4Network | IPv4Address | str) -> Prefix:
    """Returns an IPv4 prefix or its IPv6 twin. An address stands for the prefix of only itself."""
    ipv4 = IPv4Network(prefix)
    return ipv4 if version == 4 else IPv6Network((ipv6_of(ipv4[0]), 96 + ipv4.prefixlen))


class AddressPlan:
    def __init__(
        self, nodes: Mapping[str, int], services: Sequence[Service], state: ForwardingState
    ) -> None:
        self._nodes = nodes
        self._connections = state.connections
        self.prefixes = self._prefixes(services) if state.routes.planes else {}
        """Each node's block, if IP is routed."""
        self.ends = dict(self._ends(services))

    def _prefixes(self, services: Sequence[Service]) -> dict[str, IPv4Network]:
        ends = Counter(end for service in services for end in (service.src, service.dst))
        bits = max((max(ends.values(), default=0) + _RESERVED).bit_length(), 8)
        return {
            node: IPv4Network((ALL_SITES[i + 1 << bits], 32 - bits))
            for node, i in self._nodes.items()
        }

    def _ends(self, services: Sequence[Service]) -> Iterator[tuple[ServiceEnd, str]]:
        taken = Counter[str]()
        for i, service in enumerate(services):
            for host, node in enumerate((service.src, service.dst), start=1):
                taken[node] += 1
                if self.is_routed(service.name):
                    yield ServiceEnd(node, service.name), str(self.prefixes[node][taken[node]])
                else:
                    yield ServiceEnd(node, service.name), str(_FIRST_SERVICE + 256 * i + host)

    def is_routed(self, service: str) -> bool:
        return isinstance(self._connections[service].transport, IpTransport)

    def beyond(self, end: ServiceEnd) -> IPv4Network:
        """Returns the destinations that this end sends over its service."""
        far = ServiceEnd(self._connections[end.service].far_end(end.node), end.service)
        return IPv4Network((self.ends[far], 32 if self.is_routed(end.service) else 24), False)

    def of_node(self, node: str) -> IPv4Address:
        return self.prefixes[node][-2] if self.prefixes else FIRST_NODE_ID + self._nodes[node]

    def of_host(self, node: str) -> IPv4Address | None:
        """Returns the customer host's address for traffic that belongs to no service."""
        return self.prefixes[node][-3] if self.prefixes else None

    def attached_to_site(self, node: str) -> IPv4Network:
        return IPv4Network((self.prefixes[node][-_RESERVED], _ATTACHED_BITS))

    def attached_to_end(self, end: ServiceEnd) -> IPv4Network:
        is_source = end.node == self._connections[end.service].ends[0]
        return IPv4Network((self.beyond(end)[64 if is_source else 128], _ATTACHED_BITS))
