"""Tells head ends, in band, what they cannot measure themselves (G.808.1 appendix VII).

A `LinkAdvertiser` sends the capacity and the load of one directed link to every head end whose
services can use that link, in either direction. A `TailEnd` sends each service's offered load in
the reverse direction. Both send a new message only when a value has changed significantly.

Head ends have ranks. An advertisement divides the load of the other head ends into what ranks ahead
of the receiver and what ranks behind it, so that they all agree on which of them must yield.
"""

from collections.abc import Callable, Iterable, Mapping
from operator import add, sub

from agents.balancers.history import History
from agents.protocols.notifications import NO_LOAD, BandwidthNotification, LinkAdvertisement
from agents.site import Site
from routing.forwarding import Lsp, LspId
from topologies.network import DirectedLink, Path

SIGNIFICANT_CHANGE = 0.02
"""The least change of load that is advertised, as a share of the capacity or the last rate."""
_METER_NOISE_BPS = 32_000
"""One frame more or less in a meter's window changes the rate by this much."""


def head_end_ranks(site: Site) -> dict[str, int]:
    """Returns each head end's rank, by its most critical service. Every node computes the same."""
    protected = [s for s in site.services.values() if s.name in site.planned.protection_groups]
    heads = dict.fromkeys(s.src for s in sorted(protected, key=lambda s: -s.criticality))
    return {head: rank for rank, head in enumerate(heads)}


def path_to_head_end(lsp: Lsp, node: str) -> Path:
    return_path = lsp.return_path
    return next((return_path[i:] for i, dlink in enumerate(return_path) if dlink.src == node), ())


class TailEnd:
    """Sends the reverse direction's offered load. The head end sees only the part that arrives."""

    def __init__(self, site: Site, services: Iterable[str]) -> None:
        self._equipment = site.equipment
        self._sent_bps = dict.fromkeys(services, 0.0)
        self.advertise()

    def advertise(self) -> None:
        for name, sent_bps in self._sent_bps.items():
            rate_bps = self._equipment.service_bps(name)
            if abs(rate_bps - sent_bps) > max(SIGNIFICANT_CHANGE * sent_bps, _METER_NOISE_BPS):
                self._sent_bps[name] = rate_bps
                self._equipment.send_offered_load(name, rate_bps)


class LinkAdvertiser:
    """Advertises one directed link.

    With a `lookahead_s`, it also forecasts the capacity from the slope of the received level.
    """

    def __init__(
        self,
        site: Site,
        dlink: DirectedLink,
        ranks: Mapping[str, int],
        lookahead_s: float | None,
        deliver_locally: Callable[[DirectedLink, LinkAdvertisement], None],
    ) -> None:
        self._site = site
        self._dlink = dlink
        self._port_id = site.network.port_ids[dlink]
        self._link = site.network.links[dlink.link]
        self._lookahead_s = lookahead_s
        self._deliver_locally = deliver_locally
        self._clear_sky_bps = self._capacity_bps = site.network.clear_sky_bps[dlink]
        self._level: History | None = None
        self._forecast_timer = site.scheduler.timer(self.advertise)
        self._sent: dict[str, LinkAdvertisement] = {}
        self._last_inputs: object = None  # what the last advertisements were computed from

        # Traffic that no head end can move is listed under None, and ranks ahead of all.
        self._lsps: dict[str | None, list[tuple[LspId, int]]] = {}
        routes: dict[str, dict[Path, LspId]] = {}
        for lsp in site.planned.lsps_over.get(dlink, []):
            connection = site.planned.connections[lsp.id.service]
            head = lsp.path[0].src if lsp.id.service in site.planned.protection_groups else None
            self._lsps.setdefault(head, []).append((lsp.id, connection.traffic_class))
            if head:
                routes.setdefault(head, {}).setdefault(path_to_head_end(lsp, dlink.src), lsp.id)
        self._carrier_lsps = {
            head: list(routes[head].values()) for head in sorted(routes, key=ranks.__getitem__)
        }

    def on_radio(self, notification: BandwidthNotification) -> None:
        self._capacity_bps = notification.capacity_bps
        if notification.level_dbm is None:
            self._level = None
        elif self._lookahead_s:
            self._level = self._level or History(notification.level_dbm, self._lookahead_s)
            self._level.update(notification.level_dbm, self._site.scheduler.now_s)
        self.advertise()

    def _forecast_bps(self) -> float:
        if not self._level or not self._link.modem:
            return self._capacity_bps
        level_dbm = self._level.extrapolated(self._site.scheduler.now_s)
        self._forecast_timer.set(self._level.next_change_s)
        modem = self._link.modem
        forecast_bps = modem.capacity_bps(level_dbm)
        if self._link.added_carriers:  # the level is that of the first carrier alone
            forecast_bps += max(self._capacity_bps - modem.capacity_bps(self._level.latest), 0)
        return min(self._capacity_bps, forecast_bps)

    def _load(self, head: str | None) -> tuple[float, ...]:
        load = list(NO_LOAD)
        for lsp, traffic_class in self._lsps.get(head, ()):
            load[traffic_class] += self._site.equipment.lsp_bps(lsp, self._dlink)
        return tuple(load) if any(load) else NO_LOAD

    def advertise(self) -> None:
        """Sends an advertisement to each head end for which the link has changed significantly."""
        if not self._carrier_lsps:
            return
        forecast_bps, oam_bps = self._forecast_bps(), self._site.equipment.oam_bps(self._dlink)
        # A head end knows its own load, so if it is the only one, no load needs measuring.
        alone = len(self._carrier_lsps) == 1
        loads = {head: NO_LOAD if alone else self._load(head) for head in self._carrier_lsps}
        ahead = self._load(None)
        inputs = self._capacity_bps, forecast_bps, oam_bps, ahead, loads
        if inputs == self._last_inputs:
            return
        self._last_inputs = inputs
        rates = self._clear_sky_bps, self._capacity_bps, forecast_bps, oam_bps
        behind: tuple[float, ...] = tuple(map(sum, zip(*loads.values(), strict=True)))
        for head, load in loads.items():
            if load is not NO_LOAD:
                behind = tuple([rest if rest > 0 else 0.0 for rest in map(sub, behind, load)])
            self._send(head, LinkAdvertisement(self._port_id, *rates, ahead, behind))
            if load is not NO_LOAD:
                ahead = tuple(map(add, ahead, load))

    def _send(self, head: str, advertisement: LinkAdvertisement) -> None:
        if head in self._sent and not _differs_significantly(self._sent[head], advertisement):
            return
        self._sent[head] = advertisement
        if head == self._site.node:
            self._deliver_locally(self._dlink, advertisement)
        else:
            for lsp in self._carrier_lsps[head]:
                self._site.equipment.send_advertisement(lsp, advertisement)


def _differs_significantly(old: LinkAdvertisement, new: LinkAdvertisement) -> bool:
    if (old.capacity_bps, old.forecast_bps) != (new.capacity_bps, new.forecast_bps):
        return True
    before = (old.oam_bps, *old.ahead_bps, *old.behind_bps)
    after = (new.oam_bps, *new.ahead_bps, *new.behind_bps)
    change: float = sum(map(abs, map(sub, before, after)))
    return change > SIGNIFICANT_CHANGE * (new.capacity_bps or new.nominal_bps)
