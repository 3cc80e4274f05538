"""Writes forwarding state into the kernel's tables, and reads their counters back."""

import os
from collections.abc import Mapping
from ctypes import c_uint32
from ipaddress import IPv4Address

from datapath import tables
from datapath.layout import Layout, LspEnd, ServiceEnd
from datapath.tables import Key, Tables
from routing.forwarding import Connection, LspId, Role
from topologies.network import Hop

_ROLES = {Role.WORKING: 0, Role.PROTECTION: 1}


class LabelSwitch:
    """The label switches of all nodes. Forked processes share them."""

    def __init__(self, layout: Layout, capturing: bool = False) -> None:
        self._layout = layout
        spans: dict[str, range] = {}
        for node, label in sorted(layout.state.label_table):
            spans[node] = range(spans[node].start if node in spans else label, label + 1)
        self.tables = Tables(
            {
                **dict.fromkeys(("nodes", "watching"), len(layout.nodes)),
                **dict.fromkeys(("ends", "selectors", "addresses", "vlans"), len(layout.ends)),
                "sessions": len(layout.sessions),
                "checks": 2 * len(layout.sessions),
                "labels": sum(map(len, spans.values())),
                "segments": len(layout.segments) + len(layout.arrivals),
                "ports": layout.ifindex_limit,
                "witnessed": os.cpu_count() or 1,
                "punts": 2 << 20,
                "captures": 32 << 20 if capturing else 1 << 16,
            }
        )
        for hop, port in layout.ports.items():
            self.tables.ports[port.ifindex].node = layout.nodes[hop.src]
        for node, pair in (*layout.customers.items(), *layout.backplanes.items()):
            self.tables.ports[pair.near.ifindex].node = layout.nodes[node]
        self._install_labels(spans)
        for connection in layout.state.connections.values():
            for node in connection.ends:
                self._install_end(connection, node)

    def _install_labels(self, spans: Mapping[str, range]) -> None:
        layout, slot = self._layout, 0
        for (lsp, hop), index in layout.segments.items():
            label = layout.state.lsp(lsp).labels[hop]
            self.tables.segments[index] = tables.Segment(layout.ports[hop].ifindex, label)
        for name, span in spans.items():
            node = self.tables.nodes[layout.nodes[name]]
            node.first_label, node.label_slot, node.labels = span.start, slot, len(span)
            slot += len(span)
        for (name, label), entry in layout.state.label_table.items():
            if entry.out:
                value = tables.Label(tables.SWAP, layout.segments[entry.lsp, entry.out])
            else:
                end = LspEnd(name, entry.lsp)
                value = tables.Label(
                    tables.POP,
                    layout.arrivals[end],
                    end=layout.ends[ServiceEnd(name, entry.lsp.service)],
                    role=_ROLES[entry.lsp.role],
                    session=layout.sessions.get(end, tables.NO_SESSION),
                )
            node = self.tables.nodes[layout.nodes[name]]
            self.tables.labels[node.label_slot + label - node.first_label] = value

    def _install_end(self, connection: Connection, node: str) -> None:
        layout, far = self._layout, connection.far_end(node)
        index = layout.ends[ServiceEnd(node, connection.service)]
        end = self.tables.ends[index]
        for role, lsp in connection.lsps.items():
            end.segments[_ROLES[role]] = layout.segments[lsp.id, lsp.leaving(node)[0]]
        end.traffic_class = connection.traffic_class
        end.customer_ifindex = layout.customers[node].near.ifindex
        if protection := connection.protection:
            end.bridge_both = connection.bridges_both
            end.merging = protection.merging
        if inner := connection.pseudowire_labels:
            end.vlan = layout.services[connection.service].vlan
            end.pseudowire_out, end.pseudowire_in = inner[far], inner[node]
            self.tables.vlans.put(Key(layout.nodes[node], end.vlan), c_uint32(index))
        else:
            address = IPv4Address(layout.addresses[ServiceEnd(far, connection.service)])
            self.tables.addresses.put(Key(layout.nodes[node], int(address)), c_uint32(index))

    def select(self, end: ServiceEnd, role: Role) -> None:
        """The protection switch itself: one word, written to one map."""
        self.tables.selectors[self._layout.ends[end]] = _ROLES[role]

    def selected(self, end: ServiceEnd) -> Role:
        return Role.PROTECTION if self.tables.selectors[self._layout.ends[end]] else Role.WORKING

    def stop_checks(self, lsp: LspId, hop: Hop, stopped: bool) -> None:
        """Withholds an LSP's continuity checks from a hop, or lets them through again."""
        self.tables.segments[self._layout.segments[lsp, hop]].checks_stopped = stopped

    def port(self, hop: Hop) -> tables.Port:
        """The port by which a hop leaves. What crosses the hop arrives at `port(hop.back)`."""
        port: tables.Port = self.tables.ports[self._layout.ports[hop].ifindex]
        return port

    def end(self, end: ServiceEnd) -> tables.End:
        entry: tables.End = self.tables.ends[self._layout.ends[end]]
        return entry

    def sent(self, lsp: LspId, hop: Hop) -> tables.Counter:
        """User traffic that the LSP has offered to the hop."""
        counter: tables.Counter = self.tables.segments[self._layout.segments[lsp, hop]].traffic
        return counter

    def arrived(self, end: LspEnd) -> tables.Counter:
        """User traffic that has reached the end of the LSP, whether selected or not."""
        counter: tables.Counter = self.tables.segments[self._layout.arrivals[end]].traffic
        return counter

    def drops(self, node: str) -> dict[str, int]:
        counts = self.tables.nodes[self._layout.nodes[node]].drops
        return {reason: n for reason, n in zip(tables.DROP_REASONS, counts, strict=True) if n}
