"""The customer hosts: an address and a route for each service that ends at a host's site.

Where IP is routed, a host also has an address of its own, and a route to all other sites. A host is
the site's router for any equipment that a user attaches.
"""

from collections.abc import Mapping
from contextlib import suppress
from ipaddress import IPv4Network
from typing import NamedTuple

from pyroute2 import NetlinkError

from datapath import rtnetlink
from datapath.addressing import ALL_SITES, in_version
from datapath.layout import ATTACHED_IFINDEX, HOST_IFINDEX, Interface, Layout, ServiceEnd
from datapath.libbpf import BpfObject
from datapath.link_watch import LinkWatch
from datapath.netns import IP_VERSIONS, Namespace
from traffic.services import Service

ATTACHED = Interface("attached", ATTACHED_IFINDEX, "")
"""A host's interface towards attached equipment. Its MAC address is the kernel's choice."""


def attached_subnets(layout: Layout, node: str) -> dict[IPv4Network, IPv4Network]:
    """Returns each subnet for attached equipment, with the destinations that it can reach."""
    plan = layout.plan
    ends = [ServiceEnd(node, each.name) for each in _services_at(layout, node) if not each.vlan]
    subnets = {
        plan.attached_to_end(e): plan.beyond(e) for e in ends if not plan.is_routed(e.service)
    }
    return subnets | ({plan.attached_to_site(node): ALL_SITES} if plan.prefixes else {})


def _services_at(layout: Layout, node: str) -> list[Service]:
    return [each for each in layout.services.values() if node in (each.src, each.dst)]


class _Route(NamedTuple):
    destination: IPv4Network
    source: str
    congestion_control: str | None = None

    def add(self, host: Namespace, ifindex: int, on_link: bool) -> None:
        for version in IP_VERSIONS:
            to, source = in_version(version, self.destination), in_version(version, self.source)
            options = rtnetlink.sender_options(source, self.congestion_control)
            if on_link:
                host.send(rtnetlink.on_link_route(to, ifindex, options))
            else:
                host.send(rtnetlink.route(to, [ifindex], options=options))


class CustomerHosts:
    def __init__(self, layout: Layout, hosts: Mapping[str, Namespace], bpf: BpfObject) -> None:
        self._layout = layout
        self._hosts = hosts
        self._bpf = bpf
        for node, host in hosts.items():
            self._configure(node, host)
        self._watch = LinkWatch(hosts)

    def _configure(self, node: str, host: Namespace) -> None:
        layout, uplink = self._layout, self._layout.customers[node].far
        host.disable_offload(uplink)
        host.limit_icmp(0)
        host.configure({"ipv4/tcp_no_metrics_save": 1})  # no run learns from the one before
        services = _services_at(layout, node)
        if any(each.vlan or each.reverse.active_sender.numbers_packets for each in services):
            host.attach(uplink, self._bpf.program_fd("from_uplink"))
        for service in services:
            if service.vlan:
                pair = layout.vlan_pair(node, service.vlan)
                host.add_veth(pair, host, layout.network.mtu)
                host.disable_offload(pair.near)
                host.attach(pair.far, self._bpf.program_fd("tag"))
                self._add_vlan_route(node, service)
        self._add_uplink_routes(node)

    def _add_uplink_routes(self, node: str) -> None:
        host, plan = self._hosts[node], self._layout.plan
        port, uplink = self._layout.customers[node]
        host.add_static_neighbour(uplink, port)
        on_link = self._layout.planned.routes.external
        for service in _services_at(self._layout, node):
            if not service.vlan:
                end = ServiceEnd(node, service.name)
                host.add_address(HOST_IFINDEX, plan.ends[end])
                route = _Route(plan.beyond(end), plan.ends[end], service.congestion_control)
                route.add(host, HOST_IFINDEX, on_link)
        if own := plan.of_host(node):
            host.add_address(HOST_IFINDEX, own)
            _Route(ALL_SITES, str(own)).add(host, HOST_IFINDEX, on_link)

    def _add_vlan_route(self, node: str, service: Service) -> None:
        assert service.vlan
        host, plan, end = self._hosts[node], self._layout.plan, ServiceEnd(node, service.name)
        ifindex = self._layout.vlan_pair(node, service.vlan).near.ifindex
        host.add_address(ifindex, plan.ends[end], subnet_bits=8)
        if service.congestion_control:  # the route that the kernel makes has no such option
            far = ServiceEnd(service.src if node == service.dst else service.dst, service.name)
            route = _Route(IPv4Network(plan.ends[far]), plan.ends[end], service.congestion_control)
            route.add(host, ifindex, on_link=True)

    def fileno(self) -> int:
        return self._watch.fileno()

    def receive(self) -> None:
        """Gives back the routes that Linux removed when a user took a host's interface down."""
        for node, ifindex, down in self._watch.take():
            if not down:
                with suppress(NetlinkError):  # it may be down again already
                    self._restore(node, ifindex)

    def _restore(self, node: str, ifindex: int) -> None:
        if ifindex == HOST_IFINDEX:
            self._add_uplink_routes(node)
        for service in _services_at(self._layout, node):
            if service.vlan and ifindex == self._layout.vlan_pair(node, service.vlan).near.ifindex:
                self._add_vlan_route(node, service)

    def route_attached(self, node: str) -> None:
        """Makes a host the router of the equipment beyond its new `ATTACHED` interface."""
        host = self._hosts[node]
        host.configure(
            {
                "ipv4/ip_forward": 1,
                "ipv6/conf/all/forwarding": 1,
                # A router solicits its neighbours from a link-local address.
                f"ipv6/conf/{ATTACHED.name}/addr_gen_mode": 0,
                # Under OSPF, the node asks for every address of the site by ARP.
                "ipv4/conf/eth0/proxy_arp": 1,
                "ipv4/neigh/eth0/proxy_delay": 0,
            }
        )
        host.attach(ATTACHED, self._bpf.program_fd("from_attached"))
        host.set_up(ATTACHED.ifindex)
        for subnet in attached_subnets(self._layout, node):
            host.add_address(ATTACHED.ifindex, subnet[1], 32 - subnet.prefixlen)
