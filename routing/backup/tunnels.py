"""The controller of each service's main and backup tunnel.

Sections IV and V of the backup-routes paper describe the tunnels and their failures.

The controller keeps a `Split` for each service, with the two paths, the reserved rates and the
backup's share. When a link is declared down or up, it reroutes the tunnels make-before-break. When
a capacity or a measured rate changes, it rebalances the shares with sharing.py. A share takes
effect as hash buckets, so flows move whole.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Annotated

from routing.backup.sharing import Split, rebalance
from routing.control import Controller, Decision
from routing.cspf import cspf
from routing.forwarding import ForwardingState, Hashed, LspId
from routing.forwarding.selections import flows_by_bucket
from routing.forwarding.transports import lsp_overhead_bytes
from routing.labels import Labels
from routing.notifications import Notification, RateNotification
from routing.paths import PathFinder
from routing.reasons import Explanation, Reason
from routing.srlgs import Pair
from topologies import units
from topologies.network import Path
from topologies.options import Options, Share, Time, between
from traffic.services import Service, StreamId

MAIN, BACKUP = "main", "backup"

_IDLE_BPS = 1000.0  # an idle service is split at this rate, so that it is ready to send
# A stream below this share of the opposite one, such as TCP's ACKs, is resized as if it were that
# large.
_MINOR_STREAM_SHARE = 0.1


class AutoBandwidth(Options):
    """Rebalances on a timer, from measured rates, as a router's auto-bandwidth does."""

    interval: Annotated[Time, between(units.TIME, "100ms", "1d")] = 30.0
    """The time between adjustments."""
    threshold: Share = 0.1
    """How far an interval's peak rate must differ from the reservation to become the new one."""


class Tunnels(Controller):
    """Keeps the backup tunnel on an explicit path, and routes the main tunnel by CSPF.

    If the two are `link_disjoint`, the main path may not use the backup's links. A failed backup
    then falls back on a dynamic path of its own, so that no more is lost than without a backup.

    `find_backup` is given the main path, and returns it with the backup. It may return another main
    path, if that has a backup with fewer SRLGs in common. Where it can, the main path then stays
    off the backup's other SRLGs.
    """

    _routes_on_fades = False
    """Whether every change of capacity reroutes the tunnels, as well as rebalancing them."""

    def __init__(
        self,
        finder: PathFinder,
        services: Sequence[Service],
        find_backup: Callable[[Service, Path], Pair],
        link_disjoint: bool,
        reaction_s: float,
        auto_bandwidth: AutoBandwidth | None,
    ) -> None:
        super().__init__(finder.network, services, reaction_s)
        self._finder = finder
        self._costs = finder.inverse_capacities()
        self._link_disjoint = link_disjoint
        self._auto = auto_bandwidth
        self._threshold = (auto_bandwidth or AutoBandwidth()).threshold
        self._measured = [
            stream for each in services for stream in _measured_streams(each, bool(auto_bandwidth))
        ]
        self.needs_rates = bool(self._measured)
        self._latest_bps: dict[StreamId, float] = {}
        self._peak_bps: dict[StreamId, float] = {}

        self._labels = Labels(finder.network)
        self._splits: dict[str, Split] = {}
        self._explicit: dict[str, Path] = {}
        self._barred: dict[str, set[str]] = {name: set() for name in self.services}
        self._srlg_links: dict[str, set[str]] = {name: set() for name in self.services}
        for service in services:
            flows = [number for number in flows_by_bucket(service) if number]
            steps = [0.0, *(part / sum(flows) for part in accumulate(flows))]
            overhead_bytes = lsp_overhead_bytes(has_pseudowire=bool(service.vlan))
            rate_bps, reverse_bps = _sized(*(s.frame_bps(overhead_bytes) for s in service.streams))
            self._splits[service.name] = Split((), (), rate_bps, steps, reverse_bps=reverse_bps)

        self._route()
        network, shortest = finder.network, [split.main for split in self._splits.values()]
        for name, split in self._splits.items():
            split.main, split.backup = find_backup(self.services[name], split.main)
            self._explicit[name] = split.backup
            if link_disjoint:
                self._barred[name] = _links(split.backup) - _links(split.main)
            srlgs = network.srlgs_of(split.backup) - network.srlgs_of(split.main)
            self._srlg_links[name] = {link for srlg in srlgs for link in network.srlg_links[srlg]}
        if shortest != [split.main for split in self._splits.values()]:
            self._route()
        rebalance(list(self._splits.values()), self.links.capacity_bps)
        self._hashes = {name: self._hash(name) for name in self.services}
        connections = {
            name: self._labels.connect(service, self._paths(name), self._hashes[name], movable=True)
            for name, service in self.services.items()
        }
        self.state = ForwardingState(connections, reserved_labels=self._labels.spans)

    def handle(self, notification: Notification, now_s: float) -> None:
        super().handle(notification, now_s)
        if isinstance(notification, RateNotification):
            for stream in self._measured:
                rates_bps = notification.reverse_bps if stream.reverse else notification.service_bps
                if (bps := rates_bps.get(stream.service)) is not None:
                    self._latest_bps[stream] = bps
                    self._peak_bps[stream] = max(self._peak_bps.get(stream, 0), bps)
        if self._auto:
            self._await_tick(now_s, self._auto.interval)

    def decide(self, now_s: float) -> list[Decision]:
        converged, resized, changed = self.links.converge(now_s), None, None
        if not self._auto or self._has_ticked(now_s):
            resized, changed = self._resize(now_s), self.links.take_changes()
        if converged or (resized and self._auto) or (changed and self._routes_on_fades):
            self._route()
        why = converged or changed or resized
        return self._share(why) if why else []

    def _resize(self, now_s: float) -> Explanation | None:
        """Sets the reservations to the measured peak rates, where they differ by the threshold."""
        resized = False
        for name in dict.fromkeys(stream.service for stream in self._peak_bps):
            split = self._splits[name]
            old = split.rate_bps, split.reverse_bps
            new = _sized(
                self._peak_bps.get(StreamId(name, False), split.rate_bps),
                self._peak_bps.get(StreamId(name, True), split.reverse_bps),
            )
            if any(
                abs(new_bps - old_bps)
                > self._threshold * max(old_bps, _MINOR_STREAM_SHARE * max(old))
                for new_bps, old_bps in zip(new, old, strict=True)
            ):
                (split.rate_bps, split.reverse_bps), resized = new, True
        latest_bps = dict(self._latest_bps)
        if self._auto and latest_bps != self._peak_bps:
            self._await_tick(now_s, self._auto.interval)
        self._peak_bps = latest_bps
        return Explanation(Reason.TRAFFIC_CHANGE, "the traffic has changed") if resized else None

    def _route(self) -> None:
        """Routes all tunnels, most critical first. A tunnel with no path keeps its old one."""
        finder, declared_down = self._finder, self.links.declared_down
        costs = self.links.weigh(finder, self._costs)
        free_bps = dict(self.network.clear_sky_bps)
        for service in sorted(self.services.values(), key=lambda each: -each.criticality):
            name, split = service.name, self._splits[service.name]

            def dynamic(barred: set[str], s: Service = service) -> Path | None:
                constraints = finder, finder.without(costs, barred), s.src, s.dst, free_bps
                sizes = self._splits[s.name]
                wanted = sizes.rate_bps, s.name, sizes.reverse_bps
                return cspf(*constraints, *wanted) or cspf(*constraints, *wanted, must_fit=False)

            if explicit := self._explicit.get(name):
                falls_back = self._link_disjoint and _links(explicit) & declared_down
                split.backup = (dynamic(set()) or split.backup) if falls_back else explicit
            if service.working and not _links(service.working) & declared_down:
                split.main = service.working
            else:
                barred, srlg_links = self._barred[name], self._srlg_links[name]
                diverse = dynamic(barred | srlg_links) if srlg_links else None
                split.main = diverse or dynamic(barred) or split.main
            for dlink, rate_bps in split.rates_on(split.main).items():
                free_bps[dlink] -= rate_bps

    def _paths(self, service: str) -> dict[str, Path]:
        return {MAIN: self._splits[service].main, BACKUP: self._splits[service].backup}

    def _hash(self, service: str) -> Hashed:
        """Returns the service's hash buckets for its current share.

        The backup takes buckets from the front, so a new share moves as few flows as possible.
        """
        split, buckets = self._splits[service], len(flows_by_bucket(self.services[service]))
        on_backup = buckets if split.steps[split.step] == 1 else split.step
        return Hashed((BACKUP,) * on_backup + (MAIN,) * (buckets - on_backup))

    def _share(self, why: Explanation) -> list[Decision]:
        """Rebalances all services, and puts their new paths and shares into the state."""
        rebalance(list(self._splits.values()), self.links.capacity_bps)
        changed, decisions = {}, list[Decision]()
        for name, old in self.state.connections.items():
            moved = [
                self._labels.move(LspId(name, role), path)
                for role, path in self._paths(name).items()
                if path != old.lsps[role].path
            ]
            before, after = self._hashes[name], self._hash(name)
            if not moved and after == before:
                continue
            self._hashes[name] = after
            changed[name] = replace(old.with_lsps(*moved), selection=after)
            in_use = (lsp for lsp in moved if lsp.id.role in after.buckets)
            decisions += (Decision.moved(self.network, lsp.id, lsp.path, why) for lsp in in_use)
            if gained := after.buckets.count(BACKUP) - before.buckets.count(BACKUP):
                decisions.append(self._new_share(name, BACKUP if gained > 0 else MAIN, why))
        if changed:
            self.state = replace(self.state, connections={**self.state.connections, **changed})
        return decisions

    def _new_share(self, service: str, role: str, why: Explanation) -> Decision:
        split = self._splits[service]
        share = split.steps[split.step] if role == BACKUP else 1 - split.steps[split.step]
        why = why.adding(f"{role} now has {100 * share:.0f} % of the flows")
        return Decision("switch", service, role, why, share=round(share, 6))


def _measured_streams(service: Service, always: bool) -> Iterator[StreamId]:
    """Yields the streams whose rates must be measured, because they declare none.

    A user's own program may send reverse traffic even where only a forward rate is declared.
    """
    unrated = service.rate_bps is None
    if always or unrated:
        yield service.id
    if always or (not service.reverse_rate_bps and (unrated or not service.sender.generates)):
        yield service.reverse.id


def _sized(rate_bps: float, reverse_bps: float) -> tuple[float, float]:
    """Returns the reservations for these rates. An idle direction gets 0, unless both are idle."""
    if reverse_bps < _IDLE_BPS:
        return max(rate_bps, _IDLE_BPS), 0.0
    return rate_bps if rate_bps > _IDLE_BPS else 0.0, reverse_bps


def _links(path: Path) -> set[str]:
    return {dlink.link for dlink in path}
