"""Tells head ends, in band, what they cannot measure themselves (G.808.1 appendix VII).

That is the state of each hop that their services can use, in either direction, and the traffic that
is offered for the way back.
"""

from collections.abc import Callable, Iterable, Mapping
from operator import sub

from agents.balancers.history import History
from agents.protocols.notifications import NO_LOAD, BandwidthNotification, LinkAdvertisement
from agents.site import Site
from routing.forwarding import Lsp, LspId
from topologies.network import DirectedLink, Path

NEWS = 0.02
"""A change in others' load by this share of the capacity is worth a report."""
_METER_NOISE_BPS = 32_000
"""A frame more or less in a meter's window makes this much difference."""


def seniority(site: Site) -> dict[str, int]:
    """Head ends, in an order that every node works out alike: by their most critical service."""
    protected = [s for s in site.services.values() if s.name in site.planned.protection_groups]
    heads = dict.fromkeys(s.src for s in sorted(protected, key=lambda s: -s.criticality))
    return {head: rank for rank, head in enumerate(heads)}


def path_to_head_end(lsp: Lsp, node: str) -> Path:
    back = lsp.return_path
    return next((back[i:] for i, dlink in enumerate(back) if dlink.src == node), ())


class TailEnd:
    """Reports what is offered for the way back. The head end sees only what is left of it."""

    def __init__(self, site: Site, services: Iterable[str]) -> None:
        self._equipment = site.equipment
        self._sent_bps = dict.fromkeys(services, 0.0)
        self.report()

    def report(self) -> None:
        for name, sent_bps in self._sent_bps.items():
            rate_bps = self._equipment.service_bps(name)
            if abs(rate_bps - sent_bps) > max(NEWS * sent_bps, _METER_NOISE_BPS):
                self._sent_bps[name] = rate_bps
                self._equipment.send_offered_load(name, rate_bps)


class LinkAdvertiser:
    """With a `lookahead_s`, it forecasts the capacity from the slope of the signal level."""

    def __init__(
        self,
        site: Site,
        dlink: DirectedLink,
        ranks: Mapping[str, int],
        lookahead_s: float | None,
        tell_own_node: Callable[[DirectedLink, LinkAdvertisement], None],
    ) -> None:
        self._site = site
        self._dlink = dlink
        self._port_id = site.network.port_ids[dlink]
        self._link = site.network.links[dlink.link]
        self._lookahead_s = lookahead_s
        self._tell_own_node = tell_own_node
        self._capacity_bps = self._link.capacity_bps
        self._level: History | None = None
        self._forecast_timer = site.scheduler.timer(self.report)
        self._sent: dict[str, LinkAdvertisement] = {}
        self._basis: object = None  # of the last reports

        # Traffic that no head end can move is listed under None, and goes ahead of all.
        self._lsps: dict[str | None, list[tuple[LspId, int]]] = {}
        routes: dict[str, dict[Path, LspId]] = {}
        for lsp in site.planned.lsps_over.get(dlink, []):
            connection = site.planned.connections[lsp.id.service]
            head = lsp.path[0].src if lsp.id.service in site.planned.protection_groups else None
            self._lsps.setdefault(head, []).append((lsp.id, connection.traffic_class))
            if head:
                routes.setdefault(head, {}).setdefault(path_to_head_end(lsp, dlink.src), lsp.id)
        self._carriers = {
            head: list(routes[head].values()) for head in sorted(routes, key=ranks.__getitem__)
        }

    def on_radio(self, report: BandwidthNotification) -> None:
        self._capacity_bps = report.capacity_bps
        if report.level_dbm is None:
            self._level = None
        elif self._lookahead_s:
            self._level = self._level or History(report.level_dbm, self._lookahead_s)
            self._level.update(report.level_dbm, self._site.scheduler.now_s)
        self.report()

    def _forecast_bps(self) -> float:
        if not self._level or not self._link.modem:
            return self._capacity_bps
        level_dbm = self._level.extrapolated(self._site.scheduler.now_s)
        self._forecast_timer.set(self._level.next_change_s)
        return min(self._capacity_bps, self._link.modem.capacity_bps(level_dbm))

    def _load(self, head: str | None) -> list[float]:
        load = list(NO_LOAD)
        for lsp, traffic_class in self._lsps.get(head, ()):
            load[traffic_class] += self._site.equipment.lsp_bps(lsp, self._dlink)
        return load

    def report(self) -> None:
        """Sends to each head end for which there is news."""
        if not self._carriers:
            return
        forecast_bps, oam_bps = self._forecast_bps(), self._site.equipment.oam_bps(self._dlink)
        # A head end knows its own load, so with no other there is nothing to add up.
        alone = len(self._carriers) == 1
        loads = {head: list(NO_LOAD) if alone else self._load(head) for head in self._carriers}
        ahead = self._load(None)
        basis = self._capacity_bps, forecast_bps, oam_bps, ahead, loads
        if basis == self._basis:
            return
        self._basis = basis
        behind = [sum(column) for column in zip(*loads.values(), strict=True)]
        for head, load in loads.items():
            behind = [max(rest - own, 0.0) for rest, own in zip(behind, load, strict=True)]
            rates = self._link.capacity_bps, self._capacity_bps, forecast_bps, oam_bps
            self._send(head, LinkAdvertisement(self._port_id, *rates, tuple(ahead), tuple(behind)))
            ahead = [before + own for before, own in zip(ahead, load, strict=True)]

    def _send(self, head: str, report: LinkAdvertisement) -> None:
        if head in self._sent and not _is_news(self._sent[head], report):
            return
        self._sent[head] = report
        if head == self._site.node:
            self._tell_own_node(self._dlink, report)
        else:
            for lsp in self._carriers[head]:
                self._site.equipment.send_advertisement(lsp, report)


def _is_news(old: LinkAdvertisement, new: LinkAdvertisement) -> bool:
    if (old.capacity_bps, old.forecast_bps) != (new.capacity_bps, new.forecast_bps):
        return True
    before = (old.oam_bps, *old.ahead_bps, *old.behind_bps)
    after = (new.oam_bps, *new.ahead_bps, *new.behind_bps)
    change: float = sum(map(abs, map(sub, before, after)))
    return change > NEWS * (new.capacity_bps or new.nominal_bps)
