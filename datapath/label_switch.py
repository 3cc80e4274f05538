"""Writes forwarding state into the eBPF tables, and reads their counters back.

The tables are sized once, for the planned state. Each node owns a range of *slots*, one for each of
its labels. A slot indexes both `labels`, which says what the node does with the label, and
`segments`, which describes the LSP on the directed link that arrives with it. Each end of a service
has an entry in `ends`, with one path for each role. bpf/tables.h explains the fields.
"""

import math
import os
import time
from collections.abc import Iterator
from ctypes import c_uint32
from ipaddress import IPv4Address

from datapath import tables
from datapath.layout import Layout, LspEnd, ServiceEnd, SessionEnd
from datapath.tables import Key, Tables
from routing.forwarding import (
    Connection,
    Ingress,
    IpTransport,
    LabelEntry,
    LabelledPath,
    Lsp,
    LspId,
    LspTransport,
    Metered,
    MonitoredLink,
    Role,
    Tunnel,
)
from routing.updates import Update
from topologies.network import DirectedLink

_METER_BURST_S = 0.002
"""A meter's burst is this plus two frames. The bursts of all meters must fit a radio's queue."""
_POLICER_BURST_S = 0.005
"""A policer's burst is this plus a frame for each bucket, since a sender's flows come in turn."""
_LOWEST_POLICER_BPS = 1000
_MAX_CONNECTIONS = 16_384
"""The maximum number of TCP connections whose goodput is metered at once."""


def _ingress(connection: Connection, node: str) -> Ingress:
    return connection.selection.ingress(node == connection.ends[0]) or Ingress(())


def _set_token_bucket(path: tables.RolePath, rate_bps: float, burst_s: float) -> None:
    path.burst_ns = round(1e9 * min(burst_s, 1))
    path.ps_per_byte = round(8e12 / rate_bps)


def _police(path: tables.RolePath, ingress: Ingress, role: str, frame_bytes: int) -> bool:
    """Sets or removes the role's policer. Returns whether the role admits anything."""
    rate_bps = ingress.policers_bps.get(role, math.inf)
    if rate_bps == math.inf:
        path.ps_per_byte = 0
    elif rate_bps >= _LOWEST_POLICER_BPS:
        frames = 2 + (0 if ingress.by_packet else ingress.buckets.count(role))
        frames_s = 8 * frames * frame_bytes / rate_bps
        _set_token_bucket(path, rate_bps, _POLICER_BURST_S + frames_s)
        path.due_ns = min(path.due_ns, time.monotonic_ns())  # a lower rate's debt is forgiven
    return rate_bps >= _LOWEST_POLICER_BPS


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
                **dict.fromkeys(("nodes", "bfd_backplanes"), len(layout.nodes)),
                **dict.fromkeys(("ends", "selectors", "vlans", "meters"), len(layout.ends)),
                "acknowledged": _MAX_CONNECTIONS,
                "outages": 1 << 18,
                "addresses": 3 * len(layout.ends),
                "labels": layout.label_count,
                "segments": layout.label_count + len(layout.rider_segments),
                "buckets": sum(
                    len(_ingress(c, end).buckets) for c in connections for end in c.ends
                ),
                "windows": tables.WINDOW * len(merging),
                "sessions": len(layout.sessions),
                "cc_settings": 2 * len(layout.sessions),
                **dict.fromkeys(("airs", "delay_lines"), len(layout.ports)),
                "ring_pages": 2 * len(layout.ports),
                "ports": layout.ifindex_limit,
                "cpus": max(os.sched_getaffinity(0)) + 1,
                "expired": 1 << 20,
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
        lab.marking, lab.transparent = routes.marked, routes.external
        for name in () if routes.external else layout.prefixes:
            self.tables.nodes[layout.nodes[name]].address = int(layout.plan.of_node(name))
        lab.gateway = layout.nodes[routes.gateway] if routes.gateway else tables.NO_NODE
        first_bucket = 0
        for connection in connections:
            for node in connection.ends:
                self._install_end(connection, node, first_bucket)
                first_bucket += len(_ingress(connection, node).buckets)
        for tunnel in layout.planned.tunnels.values():
            self._install_tunnel(tunnel)
        if link_bfd := layout.planned.link_bfd:
            for link, carrier in link_bfd.carriers.items():
                self._install_link_bfd(MonitoredLink(link), carrier)

    def _install_ports(self) -> None:
        layout, ports = self._layout, self.tables.ports
        for node, pair in layout.backplanes.items():
            ports[pair.near.ifindex].node = layout.nodes[node]
        for i, dlink in enumerate(layout.network.directed_links):
            air = self.tables.airs[i]
            air.ifindex = layout.ports[dlink.back].ifindex
            air.backplane = layout.backplanes[dlink.dst].far.ifindex
            ports[air.ifindex].air = i
        customers = {pair.near for pair in layout.customers.values()}
        for port, (node, (patch, _)) in layout.patches.items():
            for near, far in ((port, patch), (patch, port)):
                entry = ports[near.ifindex]
                entry.node, entry.patch = layout.nodes[node], far.ifindex
                entry.to_customer = far in customers

    def _install_end(self, connection: Connection, node: str, first_bucket: int) -> None:
        """Writes the fields of a service end that never change."""
        layout, far = self._layout, connection.far_end(node)
        index = layout.ends[ServiceEnd(node, connection.service)]
        end = self.tables.ends[index]
        transport, selection = connection.transport, connection.selection
        ingress = _ingress(connection, node)
        end.first_bucket, end.buckets = first_bucket, len(ingress.buckets)
        end.by_packet = ingress.by_packet
        end.is_source, end.routed = node == connection.ends[0], isinstance(transport, IpTransport)
        end.numbered = isinstance(transport, LspTransport) and transport.is_sequenced
        meters_bps = selection.rates_bps if isinstance(selection, Metered) and end.is_source else {}
        end.metered = max(len(meters_bps) - 1, 0)  # the last role takes whatever is left
        for path, role in zip(end.paths, connection.roles_from(node), strict=False):
            path.traffic_class = connection.class_of(role, node)
            if selection.lsp_bfd:
                lsp = connection.lsps[role]
                path.session = layout.sessions[SessionEnd(node, lsp.outermost.id)]
                if lsp.tunnel:
                    end.tunnelled, path.rider_label = True, lsp.labels[lsp.leaving(node)[0]]
            if end.metered and (meter_bps := meters_bps[role]) >= 1:
                two_frames_s = 16 * layout.core_mtu / meter_bps
                _set_token_bucket(path, meter_bps, _METER_BURST_S + two_frames_s)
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
            if not end.routed:
                key = Key(layout.nodes[node], int(address) >> 8)  # the service's /24
                self.tables.addresses.put(key, c_uint32(index))

    def _install_tunnel(self, tunnel: Tunnel) -> None:
        layout, riders = self._layout, self._layout.planned.monitored_by[tunnel.id]
        for (node, label), entry in tunnel.label_entries():
            slot, dlink = layout.slot(node, label), entry.arrival
            first = riders[0].labels[dlink], layout.segment(riders[0], dlink)
            self.tables.segments[slot] = tables.Segment(
                layout.ports[dlink].ifindex, label, riders=tables.Riders(*first, len(riders))
            )
            if entry.out:
                value = tables.Label(tables.SWAP, layout.segment(tunnel, entry.out))
            else:
                session = layout.sessions[SessionEnd(node, tunnel.id)]
                value = tables.Label(tables.END_TUNNEL, session=session)
            self.tables.labels[slot] = value

    def _install_link_bfd(self, target: MonitoredLink, carrier: LabelledPath) -> None:
        """Installs a link BFD session. Each end pops its label, which belongs to no service."""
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
                port = layout.ports[entry.out]
                segment.bypass = tables.NextHop(port.ifindex, entry.out_label or 0)
            elif bypass := lsp.bypasses.get(entry.arrival):
                stack = bypass.first_labels(lsp.merge_label(entry.arrival))
                segment.bypass = tables.NextHop(layout.ports[bypass.path[0]].ifindex, *stack)
            if rf_dlink := lsp.replicas.get(entry.arrival):
                segment.replica_ifindex = layout.ports[rf_dlink].ifindex
                value.window = self._windows[slot]
            self.tables.segments[slot] = segment
            self.tables.labels[slot] = value

    def _label(self, lsp: Lsp, entry: LabelEntry, slot: int) -> tables.Label:
        layout, node = self._layout, entry.arrival.dst
        if entry.on_bypass:
            return tables.Label(tables.ON_BYPASS, slot)
        if entry.out:
            return tables.Label(tables.SWAP, layout.segment(lsp, entry.out))
        end, back = ServiceEnd(node, lsp.id.service), lsp.leaving(node)
        return tables.Label(
            tables.POP,
            layout.segment(lsp.outermost, back[0]) if back else tables.NO_SEGMENT,
            end=layout.ends[end],
            role=self._arriving_roles(end).index(lsp.id.role),
            session=layout.sessions.get(SessionEnd(node, lsp.id), tables.NO_SESSION),
        )

    def ending_at(self, slot: int) -> LspEnd | None:
        """Returns the LSP end at which a label is popped.

        Returns None for a transit label, for a link BFD label, and if the LSP has since moved.
        """
        label = self.tables.labels[slot]
        if label.action != tables.POP or label.end == tables.NO_END:
            return None
        node, service = end = self._ends[label.end]
        role = self._arriving_roles(end)[label.role]
        in_use = self.tables.ends[label.end].paths[label.role].segment == label.segment
        return LspEnd(node, LspId(service, role)) if in_use else None

    def arriving_over(self, dlink: DirectedLink) -> Iterator[LspEnd | tuple[DirectedLink, int]]:
        """Yields, for each LSP arriving on `dlink`, its end or its outgoing link and label."""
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
        """Moves service ends to their new paths. Each write is one word, and so is atomic."""
        for connection in update.connections:
            service = self._layout.services[connection.service]
            frame_bytes = service.packet_bytes + connection.overhead_bytes
            for node in connection.ends:
                end, roles = self.end(ServiceEnd(node, connection.service)), {}
                ingress = _ingress(connection, node)
                for i, role in enumerate(connection.roles_from(node)):
                    if lsp := connection.lsps.get(role):
                        first = lsp.leaving(node)[0]
                        end.paths[i].segment = self._layout.segment(lsp.outermost, first)
                    if ingress.buckets and _police(end.paths[i], ingress, role, frame_bytes):
                        roles[role] = i
                for i, bucket in enumerate(ingress.buckets, start=end.first_bucket):
                    self.tables.buckets[i] = roles.get(bucket or "", tables.REFUSED)

    def _arriving_roles(self, end: ServiceEnd) -> tuple[str, ...]:
        connection = self._layout.planned.connections[end.service]
        return connection.roles_from(connection.far_end(end.node))

    def select(self, end: ServiceEnd, role: Role, armed: bool) -> bool:
        """Writes a selector, which is one word. Returns whether that has moved any traffic.

        The kernel itself moves an `armed` selector off a path that fails; see bpf/selectors.h.
        """
        index = self._layout.ends[end]
        before = self._selected_number(index)
        self.tables.selectors[index] = (role == Role.PROTECTION) | tables.ARMED * armed
        return self._selected_number(index) != before

    def selected(self, end: ServiceEnd) -> str:
        """Returns the role that the end's traffic takes now."""
        number = self._selected_number(self._layout.ends[end])
        return self._layout.planned.connections[end.service].roles_from(end.node)[number]

    def _selected_number(self, end_index: int) -> int:
        selector: int = self.tables.selectors[end_index]
        number = selector & 1
        if selector & tables.ARMED:
            paths = self.tables.ends[end_index].paths
            if self._is_failing(paths[number]) and not self._is_failing(paths[1 - number]):
                return 1 - number
        return number

    def _is_failing(self, path: tables.RolePath) -> bool:
        session = self.tables.sessions[path.session]
        return bool(session.failures > session.failures_handled)

    def suppress_cc(self, lsp: Lsp, dlink: DirectedLink, suppressed: bool) -> None:
        """Withholds an LSP's BFD CC packets from a directed link, or lets them through again."""
        self.tables.segments[self._layout.segment(lsp, dlink)].cc_suppressed = suppressed

    def port(self, dlink: DirectedLink) -> tables.Port:
        """Returns the port that sends on `dlink`. Its frames arrive at `port(dlink.back)`."""
        port: tables.Port = self.tables.ports[self._layout.ports[dlink].ifindex]
        return port

    def end(self, end: ServiceEnd) -> tables.End:
        entry: tables.End = self.tables.ends[self._layout.ends[end]]
        return entry

    def sent(self, lsp: Lsp, dlink: DirectedLink) -> tables.Counter:
        """Returns the user traffic offered to `dlink` since the LSP took its present path."""
        counter: tables.Counter = self.tables.segments[self._layout.segment(lsp, dlink)].traffic
        return counter

    def arrived(self, end: ServiceEnd, role: str) -> tables.Counter:
        """Returns the user traffic that has reached the end on that role, selected or not."""
        counter: tables.Counter = self.end(end).paths[self._arriving_roles(end).index(role)].arrived
        return counter

    def offered_packets(self, end: ServiceEnd, role: str) -> int:
        roles = self._layout.planned.connections[end.service].roles_from(end.node)
        return int(self.end(end).paths[roles.index(role)].offered_packets)

    def drops(self, node: str) -> dict[str, int]:
        counts = self.tables.nodes[self._layout.nodes[node]].drops
        return {reason: n for reason, n in zip(tables.DROP_REASONS, counts, strict=True) if n}
