"""Writes forwarding state into the eBPF tables, and reads their counters back."""

import os
from collections.abc import Iterator
from ctypes import c_uint32
from ipaddress import IPv4Address

from datapath import tables
from datapath.layout import CORE_MTU, Layout, LspEnd, ServiceEnd, SessionEnd
from datapath.tables import Key, Tables
from routing.forwarding import (
    Connection,
    Hashed,
    IpTransport,
    LabelEntry,
    LabelledPath,
    Lsp,
    LspId,
    LspTransport,
    Metered,
    MonitoredLink,
    Role,
)
from routing.updates import Update
from topologies.network import DirectedLink

_METER_BURST_S = 0.002
"""With two frames more. All of a radio's meters together must not overflow its queue."""
_MAX_CONNECTIONS = 16_384
"""Of TCP, whose goodput is metered at once."""


def _buckets(connection: Connection) -> tuple[str | None, ...]:
    return connection.selection.buckets if isinstance(connection.selection, Hashed) else ()


class LabelSwitch:
    """The label switches of all nodes. Forked processes share them."""

    def __init__(self, layout: Layout, capturing: bool = False) -> None:
        self._layout = layout
        connections = layout.planned.connections.values()
        merging = [
            layout.segment(lsp, dlink) for lsp in layout.planned.lsps() for dlink in lsp.replicas
        ]
        self._ends = list(layout.ends)
        self._dlinks = layout.dlinks_by_ifindex
        self._windows = {slot: i for i, slot in enumerate(merging, start=1)}
        self.tables = Tables(
            {
                **dict.fromkeys(("nodes", "watching"), len(layout.nodes)),
                **dict.fromkeys(("ends", "selectors", "vlans", "meters"), len(layout.ends)),
                "acknowledged": _MAX_CONNECTIONS,
                "outages": 1 << 18,
                "addresses": 2 * len(layout.ends),
                **dict.fromkeys(("labels", "segments"), layout.label_count),
                "buckets": sum(len(_buckets(connection)) for connection in connections),
                "windows": tables.WINDOW * len(merging),
                "sessions": len(layout.sessions),
                "checks": 2 * len(layout.sessions),
                "ports": layout.ifindex_limit,
                "witnessed": os.cpu_count() or 1,
                "punts": 2 << 20,
                "captures": 32 << 20 if capturing else 1 << 16,
            }
        )
        self._install_ports()
        for name, span in layout.planned.label_spans.items():
            node = self.tables.nodes[layout.nodes[name]]
            node.first_label, node.labels = span.start, len(span)
            node.label_slot = layout.label_slots[name]
        routes, lab = layout.planned.routes, self.tables.lab
        lab.marking = routes.marked
        lab.gateway = layout.nodes[routes.gateway] if routes.gateway else tables.NO_NODE
        first_bucket = 0
        for connection in connections:
            for node in connection.ends:
                self._install_end(connection, node, first_bucket)
            first_bucket += len(_buckets(connection))
        if link_bfd := layout.planned.link_bfd:
            for link, carrier in link_bfd.carriers.items():
                self._install_link_bfd(MonitoredLink(link), carrier)

    def _install_ports(self) -> None:
        layout, ports = self._layout, self.tables.ports
        for node, pair in layout.backplanes.items():
            ports[pair.near.ifindex].node = layout.nodes[node]
        customers = {pair.near for pair in layout.customers.values()}
        for port, (node, (patch, _)) in layout.patches.items():
            for near, far in ((port, patch), (patch, port)):
                entry = ports[near.ifindex]
                entry.node, entry.patch = layout.nodes[node], far.ifindex
                entry.to_customer = far in customers

    def _install_end(self, connection: Connection, node: str, first_bucket: int) -> None:
        """All that never changes. Both ends have the same group."""
        layout, far = self._layout, connection.far_end(node)
        index = layout.ends[ServiceEnd(node, connection.service)]
        end = self.tables.ends[index]
        transport, selection = connection.transport, connection.selection
        end.first_bucket, end.buckets = first_bucket, len(_buckets(connection))
        end.is_source, end.routed = node == connection.ends[0], isinstance(transport, IpTransport)
        end.numbered = isinstance(transport, LspTransport) and transport.is_sequenced
        meters_bps = selection.rates_bps if isinstance(selection, Metered) and end.is_source else {}
        end.metered = max(len(meters_bps) - 1, 0)  # the last role takes whatever is left
        for way, role in zip(end.ways, connection.roles, strict=False):
            way.traffic_class = connection.class_of(role, node)
            if end.metered and (meter_bps := meters_bps[role]) >= 1:
                way.ps_a_byte = round(8e12 / meter_bps)
                way.burst_ns = round(1e9 * min(_METER_BURST_S + 16 * CORE_MTU / meter_bps, 1))
        end.customer_ifindex = layout.customers[node].near.ifindex
        end.bridge_both, end.merging = selection.bridges_both, selection.merges
        if isinstance(transport, LspTransport) and transport.pseudowire:
            inner = transport.pseudowire.labels
            end.vlan = layout.services[connection.service].vlan
            end.pseudowire_out, end.pseudowire_in = inner[far], inner[node]
            self.tables.vlans.put(Key(layout.nodes[node], end.vlan), c_uint32(index))
        else:
            address = IPv4Address(layout.addresses[ServiceEnd(far, connection.service)])
            for where in (layout.nodes[node], tables.NO_NODE):
                self.tables.addresses.put(Key(where, int(address)), c_uint32(index))

    def _install_link_bfd(self, target: MonitoredLink, carrier: LabelledPath) -> None:
        """Each end pops the session's label, which belongs to no service."""
        layout = self._layout
        for dlink, label in carrier.labels.items():
            slot = layout.segment(carrier, dlink)
            self.tables.segments[slot] = tables.Segment(layout.ports[dlink].ifindex, label)
            self.tables.labels[slot] = tables.Label(
                tables.POP,
                layout.segment(carrier, dlink.back),
                end=tables.NO_END,
                session=layout.sessions[SessionEnd(dlink.dst, target)],
            )

    def write_labels(self, update: Update) -> None:
        for lsp in update.erased:
            for dlink in lsp.labels:
                self.tables.labels[self._layout.segment(lsp, dlink)] = tables.Label()
        for lsp in update.made:
            self._install_lsp(lsp)

    def _install_lsp(self, lsp: Lsp) -> None:
        layout = self._layout
        for (node, label), entry in lsp.label_entries():
            slot = layout.slot(node, label)
            segment = tables.Segment(layout.ports[entry.arrival].ifindex, label)
            value = self._label(lsp, entry, slot)
            if entry.on_bypass and entry.out:
                segment.leg = tables.Leg(layout.ports[entry.out].ifindex, entry.out_label or 0)
            elif bypass := lsp.bypasses.get(entry.arrival):
                stack = bypass.first_labels(lsp.merge_label(entry.arrival))
                segment.leg = tables.Leg(layout.ports[bypass.path[0]].ifindex, *stack)
            if twin := lsp.replicas.get(entry.arrival):
                segment.twin, value.window = layout.ports[twin].ifindex, self._windows[slot]
            self.tables.segments[slot] = segment
            self.tables.labels[slot] = value

    def _label(self, lsp: Lsp, entry: LabelEntry, slot: int) -> tables.Label:
        layout, node = self._layout, entry.arrival.dst
        if entry.on_bypass:
            return tables.Label(tables.ON_BYPASS, slot)
        if entry.out:
            return tables.Label(tables.SWAP, layout.segment(lsp, entry.out))
        return tables.Label(
            tables.POP,
            layout.segment(lsp, lsp.leaving(node)[0]),
            end=layout.ends[ServiceEnd(node, lsp.id.service)],
            role=self._number(*lsp.id),
            session=layout.sessions.get(SessionEnd(node, lsp.id), tables.NO_SESSION),
        )

    def ending_at(self, slot: int) -> LspEnd | None:
        """The LSP that a label ends, unless that is a probe or has since moved."""
        label = self.tables.labels[slot]
        if label.action != tables.POP or label.end == tables.NO_END:
            return None
        node, service = self._ends[label.end]
        role = self._layout.planned.connections[service].roles[label.role]
        in_use = self.tables.ends[label.end].ways[label.role].segment == label.segment
        return LspEnd(node, LspId(service, role)) if in_use else None

    def arriving_over(self, dlink: DirectedLink) -> Iterator[LspEnd | tuple[DirectedLink, int]]:
        """What becomes of each LSP that comes in by a hop: it ends, or leaves with a label."""
        layout, ifindex = self._layout, self._layout.ports[dlink].ifindex
        first = layout.label_slots[dlink.dst]
        for slot in range(first, first + len(layout.planned.label_spans[dlink.dst])):
            if self.tables.segments[slot].ifindex != ifindex:
                continue
            if (label := self.tables.labels[slot]).action == tables.SWAP:
                out = self.tables.segments[label.segment]
                yield self._dlinks[out.ifindex], out.label
            elif end := self.ending_at(slot):
                yield end

    def write_ends(self, update: Update) -> None:
        """Each write is of one word, so a packet sees the old way or the new."""
        for connection in update.connections:
            for node in connection.ends:
                end = self.end(ServiceEnd(node, connection.service))
                for i, lsp in enumerate(connection.lsps.values()):
                    end.ways[i].segment = self._layout.segment(lsp, lsp.leaving(node)[0])
            for i, role in enumerate(_buckets(connection), start=end.first_bucket):
                self.tables.buckets[i] = connection.roles.index(role) if role else tables.REFUSED

    def _number(self, service: str, role: str) -> int:
        return self._layout.planned.connections[service].roles.index(role)

    def select(self, end: ServiceEnd, role: Role) -> None:
        """The protection switch itself: one word, written to one map."""
        self.tables.selectors[self._layout.ends[end]] = role == Role.PROTECTION

    def selected(self, end: ServiceEnd) -> str:
        number: int = self.tables.selectors[self._layout.ends[end]]
        return self._layout.planned.connections[end.service].roles[number]

    def suppress_cc(self, lsp: Lsp, dlink: DirectedLink, stopped: bool) -> None:
        """Withholds an LSP's continuity checks from a hop, or lets them through again."""
        self.tables.segments[self._layout.segment(lsp, dlink)].cc_suppressed = stopped

    def port(self, dlink: DirectedLink) -> tables.Port:
        """The port by which a hop leaves. What crosses the hop arrives at `port(hop.back)`."""
        port: tables.Port = self.tables.ports[self._layout.ports[dlink].ifindex]
        return port

    def end(self, end: ServiceEnd) -> tables.End:
        entry: tables.End = self.tables.ends[self._layout.ends[end]]
        return entry

    def sent(self, lsp: Lsp, dlink: DirectedLink) -> tables.Counter:
        """User traffic that the LSP has offered to the hop, since it took its present path."""
        counter: tables.Counter = self.tables.segments[self._layout.segment(lsp, dlink)].traffic
        return counter

    def arrived(self, end: ServiceEnd, role: str) -> tables.Counter:
        """User traffic that has reached the end by that role, whether selected or not."""
        counter: tables.Counter = self.end(end).ways[self._number(end.service, role)].arrived
        return counter

    def offered_packets(self, end: ServiceEnd, role: str) -> int:
        return int(self.end(end).ways[self._number(end.service, role)].offered_packets)

    def drops(self, node: str) -> dict[str, int]:
        counts = self.tables.nodes[self._layout.nodes[node]].drops
        return {reason: n for reason, n in zip(tables.DROP_REASONS, counts, strict=True) if n}
