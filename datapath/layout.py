"""Names and numbers everything in a lab: interfaces, addresses, and slots in the eBPF tables.

A `Layout` is computed from the network, the services and the planned state, and does no I/O. So
every process of a lab, and a prompt outside it, arrives at the same names and numbers. A name that
a user typed becomes an interface name only if it is plainly safe as one.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, count
from typing import NamedTuple, TypeVar

from datapath.addressing import AddressPlan
from datapath.addressing import ServiceEnd as ServiceEnd
from routing.forwarding import BfdTarget, ForwardingState, LabelledPath, Lsp, LspId
from topologies.network import DirectedLink, Link, Network
from traffic.services import Service

WRAPPING_BYTES = 100
"""A link's MTU exceeds the customers' by this, which is room for a pseudowire under labels."""

# bpf/hosts.h defines the same three constants.
HOST_IFINDEX = 2
ATTACHED_IFINDEX = 3
FIRST_VLAN_IFINDEX = 100

_FIRST_IFINDEX = 100

K = TypeVar("K", bound=Hashable)


@dataclass(frozen=True)
class Interface:
    name: str
    ifindex: int
    mac: str


class Pair(NamedTuple):
    """The two ends of a veth."""

    near: Interface
    far: Interface


class LspEnd(NamedTuple):
    node: str
    lsp: LspId


class SessionEnd(NamedTuple):
    node: str
    target: BfdTarget


def mac(ifindex: int, kind: int = 0) -> str:
    """Returns a MAC address in the form that bpf/frames.h relies on.

    Radios, and whatever else enters a port from the backplane, are of kind 1. VLAN interfaces are
    of kind 2. With the kind in the third byte, Wireshark guesses correctly that a pseudowire has a
    control word.
    """
    return f"02:00:{kind:02x}:00:{ifindex >> 8:02x}:{ifindex & 0xFF:02x}"


def _pair(near: str, far: str, ifindex: int) -> Pair:
    return Pair(
        Interface(near, ifindex, mac(ifindex)), Interface(far, ifindex + 1, mac(ifindex + 1))
    )


def is_plain(name: str) -> bool:
    """Returns whether the name is safe in an interface name, after a three-character prefix."""
    return bool(re.fullmatch(r"[\w.-]{1,12}", name, re.ASCII))


def _numbered(keys: Iterable[K]) -> dict[K, int]:
    return {key: i for i, key in enumerate(keys)}


def sites_with_hosts(
    network: Network, services: Sequence[Service], state: ForwardingState
) -> list[str]:
    """Returns the ends of the services or, where IP is routed, all nodes."""
    ends = {end for service in services for end in (service.src, service.dst)}
    return [node for node in network.nodes if node in ends or state.routes.planes]


def _riders(state: ForwardingState) -> Iterator[tuple[LspId, DirectedLink]]:
    """Yields the LSPs of each tunnel on each of its links, in the order of their labels."""
    for tunnel in state.tunnels.values():
        for dlink in tunnel.labels:
            yield from ((lsp.id, dlink) for lsp in state.monitored_by[tunnel.id])


class Layout:
    def __init__(self, network: Network, services: Sequence[Service], state: ForwardingState):
        self.network = network
        self.services = {service.name: service for service in services}
        self.planned = state
        """Tables are sized for the planned state. The FIB has the current one."""
        self.core_mtu = network.mtu + WRAPPING_BYTES
        self._ifindexes = count(_FIRST_IFINDEX, 2)

        self.nodes = _numbered(network.nodes)
        self.ports = dict(self._ports())
        """The interface on which each directed link leaves its node."""
        self.customers = {
            node: self._customer() for node in sites_with_hosts(network, services, state)
        }
        """The port of each node that has a customer host, and the host's own interface."""
        self.backplanes = {
            node: self._pair("backplane", f"node{i}") for node, i in self.nodes.items()
        }
        outward = [(dlink.src, port) for dlink, port in self.ports.items()]
        outward += [(node, pair.near) for node, pair in self.customers.items()]
        self.patches = {
            port: (node, self._pair(f"patch{port.ifindex}", f"port{port.ifindex}"))
            for node, port in outward
        }
        """Under OpenFlow: each port's node, and the veth that joins it to the node's switch."""
        self.xdp_anchor = self._pair("xdp-anchor", "xdp-anchor-in")
        """An idle veth in the lab's own namespace. `air.preload_xdp` gives its purpose."""
        self.delay_clock = self._pair("delay-clock", "delay-clock-in")
        self.ifindex_limit = next(self._ifindexes)

        connections = state.connections.values()
        self.dlinks_by_ifindex = {port.ifindex: dlink for dlink, port in self.ports.items()}
        self.ends = _numbered(ServiceEnd(end, c.service) for c in connections for end in c.ends)
        session_ends = [
            SessionEnd(end, target)
            for target, session in state.bfd_sessions.items()
            for end in session.carrier.ends
        ]
        self.sessions = _numbered(sorted(session_ends, key=lambda end: self.nodes[end.node]))
        sizes = [len(span) for span in state.label_spans.values()]
        *firsts, self.label_count = accumulate(sizes, initial=0)
        self.label_slots = dict(zip(state.label_spans, firsts, strict=True))
        """The first slot of each node's range in the label table."""
        self.rider_segments = {
            key: segment for segment, key in enumerate(_riders(state), start=self.label_count)
        }
        """The segment of each LSP in a tunnel on each directed link, where it has no slot."""
        self.plan = AddressPlan(self.nodes, services, state)
        self.prefixes, self.addresses = self.plan.prefixes, self.plan.ends

    def slot(self, node: str, label: int) -> int:
        return self.label_slots[node] + label - self.planned.label_spans[node].start

    def segment(self, lsp: LabelledPath, dlink: DirectedLink) -> int:
        if isinstance(lsp, Lsp) and lsp.tunnel:
            return self.rider_segments[lsp.id, dlink]
        return self.slot(dlink.dst, lsp.labels[dlink])

    def _pair(self, near: str, far: str) -> Pair:
        return _pair(near, far, next(self._ifindexes))

    def _customer(self) -> Pair:
        port, host = self._pair("customer", "eth0")
        return Pair(port, Interface(host.name, HOST_IFINDEX, host.mac))

    def _ports(self) -> Iterator[tuple[DirectedLink, Interface]]:
        between = Counter((dlink.src, dlink.dst) for dlink in self.network.directed_links)
        for i, link in enumerate(self.network.links.values()):
            names = [
                f"to-{dlink.dst}"
                if is_plain(dlink.dst) and between[dlink.src, dlink.dst] == 1
                else f"link{i}"
                for dlink in link.directed_links
            ]
            yield from zip(link.directed_links, self._pair(*names), strict=True)

    def clock_pair(self, cpu: int) -> Pair:
        """Returns the veth of a CPU's clock frame. It is in the lab's namespace, in no table."""
        ifindex = self.ifindex_limit + 2 * cpu
        return _pair(f"clock{cpu}", f"clock{cpu}-in", ifindex)

    def pair(self, link: Link) -> Pair:
        return Pair(*(self.ports[dlink] for dlink in link.directed_links))

    def vlan_pair(self, node: str, vlan: int) -> Pair:
        """Returns a customer host's interface on a VLAN, and the peer that adds its tags."""
        ifindex = FIRST_VLAN_IFINDEX + 2 * vlan
        return Pair(
            Interface(f"vlan{vlan}", ifindex, mac(self.nodes[node], kind=2)),
            Interface(f"tag{vlan}", ifindex + 1, mac(ifindex + 1)),
        )
