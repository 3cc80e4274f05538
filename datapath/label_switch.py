"""Writes forwarding state into the kernel's tables, and reads their counters back."""

from ctypes import c_uint32
from ipaddress import IPv4Address

from datapath import tables
from datapath.layout import Layout, LspEnd, ServiceEnd
from datapath.tables import Key, Tables
from routing.forwarding import Architecture, Connection, Lsp, LspId, Role
from topologies.network import Hop

_ROLES = {Role.WORKING: 0, Role.PROTECTION: 1}


class LabelSwitch:
    """The label switches of all nodes. Forked processes share them."""

    def __init__(self, layout: Layout, capturing: bool = False) -> None:
        self._layout = layout
        hops_of_lsps = len(layout.sent_counters)
        self.tables = Tables(
            {
                **dict.fromkeys(("nodes", "watching"), len(layout.nodes)),
                **dict.fromkeys(("ends", "selectors", "addresses", "vlans"), len(layout.ends)),
                **dict.fromkeys(("sessions", "checks"), len(layout.sessions)),
                **dict.fromkeys(("labels", "stopped"), hops_of_lsps),
                "ports": layout.ifindex_limit,
                "counters": hops_of_lsps + len(layout.arrival_counters),
                "punts": 2 << 20,
                "captures": 32 << 20 if capturing else 1 << 16,
            }
        )
        for hop, port in layout.ports.items():
            self.tables.ports[port.ifindex].node = layout.nodes[hop.src]
        for node, pair in (*layout.customers.items(), *layout.backplanes.items()):
            self.tables.ports[pair.near.ifindex].node = layout.nodes[node]
        self._install_labels()
        for connection in layout.state.connections.values():
            for node in connection.ends:
                self._install_end(connection, node)

    def _next(self, lsp: Lsp, hop: Hop) -> tables.Next:
        layout = self._layout
        return tables.Next(
            layout.ports[hop].ifindex, lsp.labels[hop], layout.sent_counters[lsp.id, hop]
        )

    def _install_labels(self) -> None:
        layout = self._layout
        for (node, label), entry in layout.state.label_table.items():
            if entry.out:
                value = tables.Label(self._next(layout.state.lsp(entry.lsp), entry.out))
            else:
                end = LspEnd(node, entry.lsp)
                value = tables.Label(
                    next=tables.Next(counter=layout.arrival_counters[end]),
                    end=layout.ends[ServiceEnd(node, entry.lsp.service)],
                    role=_ROLES[entry.lsp.role],
                    session=layout.sessions.get(end, tables.NO_SESSION),
                )
            self.tables.labels.put(Key(layout.nodes[node], label), value)

    def _install_end(self, connection: Connection, node: str) -> None:
        layout, far = self._layout, connection.far_end(node)
        index = layout.ends[ServiceEnd(node, connection.service)]
        end = self.tables.ends[index]
        for role, lsp in connection.lsps.items():
            end.push[_ROLES[role]] = self._next(lsp, lsp.leaving(node)[0])
        end.traffic_class = connection.traffic_class
        end.customer_ifindex = layout.customers[node].near.ifindex
        if protection := connection.protection:
            end.bridge_both = protection.architecture is Architecture.ONE_PLUS_ONE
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
        key = Key(self._layout.ports[hop].ifindex, self._layout.state.lsp(lsp).labels[hop])
        if stopped:
            self.tables.stopped.put(key, c_uint32(1))
        else:
            self.tables.stopped.discard(key)

    def port(self, hop: Hop) -> tables.Port:
        """The port by which a hop leaves. What crosses the hop arrives at `port(hop.back)`."""
        port: tables.Port = self.tables.ports[self._layout.ports[hop].ifindex]
        return port

    def end(self, end: ServiceEnd) -> tables.End:
        entry: tables.End = self.tables.ends[self._layout.ends[end]]
        return entry

    def sent(self, lsp: LspId, hop: Hop) -> tables.Counter:
        """User traffic that the LSP has offered to the hop."""
        counter: tables.Counter = self.tables.counters[self._layout.sent_counters[lsp, hop]]
        return counter

    def arrived(self, end: LspEnd) -> tables.Counter:
        """User traffic that has reached the end of the LSP, whether selected or not."""
        counter: tables.Counter = self.tables.counters[self._layout.arrival_counters[end]]
        return counter

    def drops(self, node: str) -> dict[str, int]:
        counts = self.tables.nodes[self._layout.nodes[node]].drops
        return {reason: n for reason, n in zip(tables.DROP_REASONS, counts, strict=True) if n}
