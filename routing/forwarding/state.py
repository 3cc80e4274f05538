"""The forwarding state of a whole network, and the tables that follow from it.

A state stores only what a scheme decided. The label tables, the BFD sessions and the LSPs on each
link are derived on first use and cached, which is safe because a change makes a new state.
"""

from collections import defaultdict
from collections.abc import Collection, Container, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from routing.forwarding.bfd import MEAN_JITTER, BfdSession, BfdTarget, LinkBfd, MonitoredLink
from routing.forwarding.connections import Connection, PathShare
from routing.forwarding.igp import Igp
from routing.forwarding.lsps import LabelEntry, Lsp, LspId, Tunnel, TunnelId
from routing.forwarding.packets import EVENLY
from routing.forwarding.routes import Routes
from routing.forwarding.selections import Protected
from topologies.network import DirectedLink
from topologies.options import Choice
from traffic.services import Service


@dataclass(frozen=True)
class ForwardingState:
    """A connection for each service, and what the connections share. It never changes in place."""

    connections: Mapping[str, Connection]
    balancer: Choice | None = None
    notes: tuple[str, ...] = ()
    """What the user should know about the plan, such as a service that is left unprotected."""
    routes: Routes = field(default_factory=Routes)
    """The IP routes that every `IpTransport` follows."""
    igp: Igp | None = None
    """The routing protocol, if a lab's nodes are to compute `routes` themselves."""
    link_bfd: LinkBfd | None = None
    reserved_labels: Mapping[str, range] = field(default_factory=dict)
    """Each node's range of labels for this state and all later ones, if LSPs may move."""
    metrics: Mapping[str, float] = field(default_factory=dict)
    """The scheme's own figures about its plan."""

    def path_shares(
        self,
        stream: Service,
        flows: int = EVENLY,
        selected: str | None = None,
        active_flows: Collection[int] | None = None,
        repairing: Container[DirectedLink] = (),
        frame_bps: float | None = None,
    ) -> Iterator[PathShare]:
        """Yields the paths of a service, or of its `reverse`, each with its share of the traffic.

        `flows` sets how finely traffic splits among equal-cost next hops. The other arguments give
        what no scheme decides: a selector's role, the calls, the active bypasses and the rate.
        """
        connection = self.connections[stream.name]
        shares = connection.shares(stream, selected, active_flows, frame_bps)
        return connection.path_shares(stream, self.routes, shares, flows, repairing)

    def lsps(self) -> Iterator[Lsp]:
        for connection in self.connections.values():
            yield from connection.lsps.values()

    def lsp(self, lsp: LspId) -> Lsp:
        return self.connections[lsp.service].lsps[lsp.role]

    @cached_property
    def lsps_over(self) -> Mapping[DirectedLink, list[Lsp]]:
        """The LSPs that cross each directed link, in either of their directions."""
        over: dict[DirectedLink, list[Lsp]] = {}
        for lsp in self.lsps():
            for dlink in lsp.labels:
                over.setdefault(dlink, []).append(lsp)
        return over

    @cached_property
    def tunnels(self) -> Mapping[TunnelId, Tunnel]:
        return {lsp.tunnel.id: lsp.tunnel for lsp in self.lsps() if lsp.tunnel}

    @cached_property
    def monitored_by(self) -> Mapping[BfdTarget, list[Lsp]]:
        """The LSPs that fail with each BFD session: a single one, or all that ride a tunnel."""
        lsps: dict[BfdTarget, list[Lsp]] = {}
        for lsp in self.lsps():
            if self.connections[lsp.id.service].selection.lsp_bfd:
                lsps.setdefault(lsp.outermost.id, []).append(lsp)
        return lsps

    @cached_property
    def protection_groups(self) -> Mapping[str, Protected]:
        """The configuration of each service whose ends run PSC."""
        return {
            name: each.selection
            for name, each in self.connections.items()
            if isinstance(each.selection, Protected)
        }

    @cached_property
    def bfd_sessions(self) -> Mapping[BfdTarget, BfdSession]:
        """Every BFD session: first those of LSPs and tunnels, and then those of links."""
        sessions: dict[BfdTarget, BfdSession] = {
            lsp.outermost.id: BfdSession(lsp.outermost, timers)
            for connection in self.connections.values()
            if (timers := connection.selection.lsp_bfd)
            for lsp in connection.lsps.values()
        }
        if link_bfd := self.link_bfd:
            for link, carrier in link_bfd.carriers.items():
                sessions[MonitoredLink(link)] = BfdSession(carrier, link_bfd.timers)
        return sessions

    def bfd_over(self, dlink: DirectedLink) -> list[BfdTarget]:
        """Returns the BFD sessions whose packets cross the directed link."""
        lsps = dict.fromkeys(lsp.outermost.id for lsp in self.lsps_over.get(dlink, []))
        targets: list[BfdTarget] = [MonitoredLink(dlink.link), *lsps]
        return [target for target in targets if target in self.bfd_sessions]

    def cc_bps(self, dlink: DirectedLink) -> float:
        """Returns the rate that BFD CC packets take of the directed link."""
        return sum(self.bfd_sessions[target].timers.cc_bps for target in self.bfd_over(dlink))

    @cached_property
    def cc_frames_per_s(self) -> Mapping[str, float]:
        """How many CC packets each node sends a second, counted once on every link they cross."""
        frames = defaultdict[str, float](float)
        for carrier, timers in self.bfd_sessions.values():
            for end in carrier.ends:
                frames[end] += len(carrier.leaving(end)) / (MEAN_JITTER * timers.interval_s)
        return dict(frames)

    @cached_property
    def label_table(self) -> Mapping[tuple[str, int], LabelEntry]:
        """The entries of all LSPs, tunnels and bypasses, keyed by node and incoming label."""
        carriers: list[Lsp | Tunnel] = [*self.lsps(), *self.tunnels.values()]
        return {key: entry for each in carriers for key, entry in each.label_entries()}

    @cached_property
    def label_spans(self) -> Mapping[str, range]:
        """The range of labels for which each node's table needs room."""
        carriers = self.link_bfd.carriers.values() if self.link_bfd else ()
        of_links = ((d.dst, label) for each in carriers for d, label in each.labels.items())
        spans: dict[str, range] = {}
        for node, label in sorted([*self.label_table, *of_links]):
            spans[node] = range(spans[node].start if node in spans else label, label + 1)
        return spans | dict(self.reserved_labels)
