"""Gathers a lab's status from the kernel's tables and from its agents."""

from collections import Counter
from collections.abc import Mapping

from agents.live.host import AgentsStatus
from agents.live.kit import Kit
from agents.radios import HopStatus
from datapath.layout import ServiceEnd
from routing.forwarding import Connection, Lsp
from routing.groups import shares
from testbed.lab.status import EndStatus, LinkStatus, LspStatus, NodeStatus, ServiceStatus
from topologies.network import Hop, nodes_of, reverse


def services(
    kit: Kit, agents: AgentsStatus, connections: Mapping[str, Connection]
) -> dict[str, ServiceStatus]:
    return {name: _service(kit, agents, each) for name, each in connections.items()}


def present_shares(kit: Kit, connection: Connection) -> dict[str, float]:
    if connection.group or connection.reservations or connection.bridges_both:
        return shares(connection, kit.layout.services[connection.service])
    selected = kit.switch.selected(ServiceEnd(connection.ends[0], connection.service))
    return {role: float(role == selected) for role in connection.roles}


def _service(kit: Kit, agents: AgentsStatus, connection: Connection) -> ServiceStatus:
    src, dst = (ServiceEnd(node, connection.service) for node in connection.ends)
    by_role = present_shares(kit, connection)
    fullest = max(by_role, key=by_role.__getitem__)
    return ServiceStatus(
        src=src.node,
        dst=dst.node,
        src_address=kit.layout.addresses[src],
        dst_address=kit.layout.addresses[dst],
        vlan=kit.layout.services[connection.service].vlan,
        path=str(fullest if connection.group else kit.switch.selected(src)),
        shares={str(role): share for role, share in by_role.items()},
        lsps={str(role): _lsp(kit, lsp) for role, lsp in connection.lsps.items()},
        ends={
            end.node: EndStatus(path=str(kit.switch.selected(end)), **vars(agents.ends[end]))
            for end in (src, dst)
            if end in agents.ends
        },
    )


def _lsp(kit: Kit, lsp: Lsp) -> LspStatus:
    return LspStatus(
        nodes=nodes_of(lsp.path),
        labels=[lsp.labels[hop] for hop in lsp.path],
        return_labels=[lsp.labels[hop] for hop in reverse(lsp.path)],
        sent_packets=kit.switch.sent(lsp, lsp.path[0]).packets,
        arrived_packets=kit.switch.arrived(
            ServiceEnd(lsp.path[-1].dst, lsp.id.service), lsp.id.role
        ).packets,
    )


def links(kit: Kit, radios: Mapping[Hop, HopStatus]) -> dict[str, LinkStatus]:
    return {
        name: LinkStatus(
            interfaces={hop.src: kit.layout.ports[hop].name for hop in link.hops},
            state={hop.src: radios[hop].state.value for hop in link.hops},
            mbit={hop.src: radios[hop].report.capacity_bps / 1e6 for hop in link.hops},
        )
        for name, link in kit.layout.network.links.items()
    }


def nodes(kit: Kit, agents: AgentsStatus) -> dict[str, NodeStatus]:
    return {
        node: NodeStatus(dropped=Counter(kit.switch.drops(node)) + Counter(agents.discards[node]))
        for node in kit.layout.nodes
    }
