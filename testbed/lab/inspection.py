"""Gathers a lab's status from the kernel's tables and from its agents."""

from collections import Counter
from collections.abc import Mapping, Sequence

from agents.live.context import DatapathContext
from agents.live.host import AgentsStatus
from agents.radios import RadioStatus
from datapath.addressing import ipv6_of
from datapath.layout import ServiceEnd
from datapath.names import host_names
from routing.forwarding import Connection, Lsp
from testbed.lab.status import (
    EndStatus,
    LinkStatus,
    LspStatus,
    NodeStatus,
    ServiceStatus,
    TunnelStatus,
)
from topologies.network import DirectedLink, nodes_of


def services(
    context: DatapathContext, agents: AgentsStatus, connections: Mapping[str, Connection]
) -> dict[str, ServiceStatus]:
    return {name: _service(context, agents, each) for name, each in connections.items()}


def _service(
    context: DatapathContext, agents: AgentsStatus, connection: Connection
) -> ServiceStatus:
    src, dst = (ServiceEnd(node, connection.service) for node in connection.ends)
    selected = context.switch.selected(src)
    by_role = connection.shares(context.layout.services[connection.service], selected)
    return ServiceStatus(
        src=src.node,
        dst=dst.node,
        src_address=context.layout.addresses[src],
        dst_address=context.layout.addresses[dst],
        src_address6=str(ipv6_of(context.layout.addresses[src])),
        dst_address6=str(ipv6_of(context.layout.addresses[dst])),
        vlan=context.layout.services[connection.service].vlan,
        path=str(connection.selection.main_role(by_role, selected)),
        shares={str(role): share for role, share in by_role.items()},
        lsps={str(role): _lsp(context, lsp) for role, lsp in connection.lsps.items()},
        ends={
            end.node: EndStatus(path=str(context.switch.selected(end)), **vars(agents.ends[end]))
            for end in (src, dst)
            if end in agents.ends
        },
    )


def _lsp(context: DatapathContext, lsp: Lsp) -> LspStatus:
    return LspStatus(
        nodes=nodes_of(lsp.path),
        labels=[lsp.labels[dlink] for dlink in lsp.path],
        return_labels=[lsp.labels[dlink] for dlink in lsp.return_path],
        sent_packets=context.switch.sent(lsp, lsp.path[0]).packets,
        arrived_packets=context.switch.arrived(
            ServiceEnd(lsp.path[-1].dst, lsp.id.service), lsp.id.role
        ).packets,
        tunnel=_tunnel(lsp),
    )


def _tunnel(lsp: Lsp) -> TunnelStatus | None:
    if not (tunnel := lsp.tunnel):
        return None
    return TunnelStatus(
        name=tunnel.id.name,
        labels=[tunnel.labels[dlink] for dlink in lsp.path],
        return_labels=[tunnel.labels[dlink] for dlink in lsp.return_path],
    )


def links(
    context: DatapathContext, radios: Mapping[DirectedLink, RadioStatus]
) -> dict[str, LinkStatus]:
    def status(dlinks: Sequence[DirectedLink]) -> LinkStatus:
        impaired = {dlink.src: radios[dlink].impairment for dlink in dlinks}
        return LinkStatus(
            interfaces={dlink.src: context.layout.ports[dlink].name for dlink in dlinks},
            state={dlink.src: radios[dlink].state.value for dlink in dlinks},
            mbit={dlink.src: radios[dlink].notification.capacity_bps / 1e6 for dlink in dlinks},
            delay_ms={src: round(each.delay_s * 1e3, 6) for src, each in impaired.items()},
            jitter_ms={src: round(each.jitter_s * 1e3, 6) for src, each in impaired.items()},
            loss={src: each.loss for src, each in impaired.items()},
        )

    network = context.layout.network
    return {name: status(link.directed_links) for name, link in network.links.items()}


def nodes(context: DatapathContext, agents: AgentsStatus) -> dict[str, NodeStatus]:
    plan, names = context.layout.plan, host_names(context.layout.nodes)
    return {
        node: NodeStatus(
            dropped=Counter(context.switch.drops(node)) + Counter(agents.discards[node]),
            name=names[node],
            address=str(plan.of_node(node)),
            host_address=str(plan.of_host(node) or "") or None,
        )
        for node in context.layout.nodes
    }
