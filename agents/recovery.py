"""What a node does when one of its links fails, under the MPLS-TE recovery schemes.

As the point of local repair (PLR), the node at once activates every bypass of the link. If the
scheme uses AIS (RFC 6427), the node also sends that along every LSP that came in over the link.
When the link is repaired it clears the AIS, so that the LSP can be used again at once.

As the end of an LSP, the node acts on the AIS that it receives. It switches to the other path if
the service has a standby one. Otherwise the head end notifies the controller.
"""

from functools import partial

from agents.events import Event
from agents.protocols.notifications import Ais
from agents.site import Site
from routing.forwarding import LinkBfd, LspId, Role
from routing.notifications import AisNotification, FaultNotification
from routing.reasons import Explanation, Reason
from topologies.network import DirectedLink
from topologies.scheduler import Timer

AIS_REFRESH_S = 1
_AIS_EXPIRES_S = 3.5 * AIS_REFRESH_S  # RFC 6427 s5.3
_AIS_CLEAR_COPIES = 3  # RFC 6427 s5.2


class Recovery:
    def __init__(self, site: Site, link_bfd: LinkBfd) -> None:
        self._site = site
        dlinks = site.network.outgoing[site.node]
        self._faults: dict[DirectedLink, set[Reason]] = {dlink: set() for dlink in dlinks}
        self._refresh_timers = {
            dlink: site.scheduler.timer(partial(self._send_ais, dlink)) for dlink in dlinks
        }
        self._link_bfd = link_bfd
        self._clear_copies_left = dict.fromkeys(dlinks, 0)
        self._expiry_timers: dict[LspId, dict[int, Timer]] = {}
        """The timer at which each received AIS expires, by LSP and by the port that it names."""
        self._cleared: set[tuple[LspId, int]] = set()
        self._on_protection: set[str] = set()

    def on_fault(self, dlink: DirectedLink, defect: Reason, failed: bool) -> None:
        """Handles the loss or the return of a link's continuity, carrier or signal."""
        site, faults = self._site, self._faults[dlink]
        had_failed = bool(faults)
        (faults.add if failed else faults.discard)(defect)
        if bool(faults) == had_failed:
            return
        site.equipment.set_repairing(dlink, failed)
        site.equipment.notify_controller(FaultNotification(dlink, "continuity", failed))
        state, why = "sound", None
        if failed:
            state, why = "failed", Explanation(defect, defect.value.replace("-", " "))
        event = Event(site.scheduler.now_s, "fault", dlink.link, node=site.node, state=state)
        site.equipment.record(event.because(why))
        if self._link_bfd.sends_ais:
            self._clear_copies_left[dlink] = _AIS_CLEAR_COPIES
            self._refresh_timers[dlink].cycle_s = 0
            self._refresh_timers[dlink].after(self._link_bfd.ais_delay_s if failed else 0)

    def _send_ais(self, dlink: DirectedLink) -> None:
        ais = Ais(self._site.network.port_ids[dlink], cleared=not self._faults[dlink])
        self._clear_copies_left[dlink] -= ais.cleared
        if self._clear_copies_left[dlink]:
            self._refresh_timers[dlink].cycle_s = 0 if ais.cleared else AIS_REFRESH_S
            self._refresh_timers[dlink].after(AIS_REFRESH_S)
        for lsp in self._site.equipment.send_ais(dlink.back, ais):
            self.on_ais(lsp, ais)

    def on_ais(self, lsp: LspId, ais: Ais) -> None:
        """Handles AIS on an LSP that ends here. The LSP is down until the AIS clears or expires."""
        site, key = self._site, (lsp, ais.port_id)
        if not site.planned.connections[lsp.service].selection.switches_on_ais:
            if site.node == site.services[lsp.service].src and not ais.cleared:
                site.equipment.notify_controller(AisNotification(lsp.service))
            return
        timers = self._expiry_timers.setdefault(lsp, {})
        if not ais.cleared:
            is_refresh = ais.port_id in timers and key not in self._cleared
            if ais.port_id not in timers:
                timers[ais.port_id] = site.scheduler.timer(partial(self._expire, *key))
                timers[ais.port_id].cycle_s = AIS_REFRESH_S  # each refresh postpones it
            timers[ais.port_id].after(_AIS_EXPIRES_S)
            if not is_refresh:
                self._cleared.discard(key)
                self._select(lsp.service, Reason.AIS, f"AIS arrives on the {lsp.role} path")
        elif ais.port_id in timers:
            self._cleared.add(key)
            self._select(lsp.service, Reason.AIS_CLEARED, f"AIS on the {lsp.role} path is cleared")

    def _expire(self, lsp: LspId, port_id: int) -> None:
        del self._expiry_timers[lsp][port_id]
        self._cleared.discard((lsp, port_id))
        self._select(lsp.service, Reason.AIS_CLEARED, f"AIS on the {lsp.role} path has expired")

    def _has_ais(self, lsp: LspId) -> bool:
        return any((lsp, port) not in self._cleared for port in self._expiry_timers.get(lsp, ()))

    def _select(self, service: str, reason: Reason, cause: str) -> None:
        """Moves the service to the path that the standing AIS calls for.

        A service waits to restore until even a cleared AIS has expired, since the fault may have
        hidden another one.
        """
        site, on_protection = self._site, service in self._on_protection
        working, protection = (LspId(service, role) for role in Role)
        waiting = on_protection and bool(self._expiry_timers.get(working))
        wanted = (self._has_ais(working) or waiting) and not self._has_ais(protection)
        if wanted == on_protection:
            return
        self._on_protection ^= {service}
        role = Role.PROTECTION if service in self._on_protection else Role.WORKING
        site.equipment.select(service, role)
        if site.node == site.services[service].src:
            switch = partial(Event, site.scheduler.now_s, "switch", service=service, node=site.node)
            site.equipment.record(switch(path=role.value, cause=cause, reason=reason))
