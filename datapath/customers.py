"""Gives a customer host an address for each service that ends at its site."""

from datapath.layout import NEIGHBOUR, Layout, ServiceEnd
from datapath.libbpf import BpfObject
from datapath.netns import Namespace


def configure_host(layout: Layout, node: str, host: Namespace, bpf: BpfObject) -> None:
    port, uplink = layout.customers[node]
    netlink = host.netlink
    host.disable_offload(uplink)
    host.add_static_neighbour(uplink, port)
    services = [each for each in layout.services.values() if node in (each.src, each.dst)]
    if any(service.vlan or service.reverse.active_sender.numbers_packets for service in services):
        host.attach(uplink, bpf.program_fd("from_uplink"))
    for service in services:
        address = layout.addresses[ServiceEnd(node, service.name)]
        if service.vlan:
            pair = layout.vlan_pair(node, service.vlan)
            host.add_veth(pair, host, layout.network.mtu)
            host.disable_offload(pair.near)
            host.attach(pair.far, bpf.program_fd("tag"))
            netlink.addr("add", index=pair.near.ifindex, address=address, prefixlen=24)
        else:
            far = layout.planned.connections[service.name].far_end(node)
            netlink.addr("add", index=uplink.ifindex, address=address, prefixlen=32)
            netlink.route(
                "add",
                dst=f"{layout.addresses[ServiceEnd(far, service.name)]}/32",
                gateway=NEIGHBOUR,
                oif=uplink.ifindex,
                prefsrc=address,
                flags=["onlink"],
            )
