"""What a node does when one of its links fails, under the MPLS-TE recovery schemes.

It repairs at once whatever has a bypass. If the scheme has reports, it also tells the end of every
LSP that came in over the link, with an alarm indication signal (RFC 6427), and the end acts.
"""

from functools import partial

from agents.events import Event
from agents.schedule import Alarm
from agents.site import Site
from routing.control import FaultNews, ReportNews
from routing.forwarding import LspId, Role
from topologies.network import Hop

REPORT_REFRESH_S = 1
_REPORT_LASTS_S = 3.5 * REPORT_REFRESH_S  # RFC 6427 s5.3


class Recovery:
    def __init__(self, site: Site, reports: bool) -> None:
        self._site = site
        hops = site.network.hops_from[site.node]
        self._faults: dict[Hop, set[str]] = {hop: set() for hop in hops}
        self._repeats = {hop: site.schedule.alarm(partial(self._report, hop)) for hop in hops}
        self._reports = reports
        self._reported: dict[LspId, Alarm] = {}
        self._on_protection: set[str] = set()

    def on_fault(self, hop: Hop, what: str, failed: bool) -> None:
        """A link has lost, or has back, its continuity, its carrier or its signal."""
        site, faults = self._site, self._faults[hop]
        had_failed = bool(faults)
        (faults.add if failed else faults.discard)(what)
        if bool(faults) == had_failed:
            return
        site.equipment.set_repairing(hop, failed)
        site.equipment.tell_controller(FaultNews(hop, "continuity", failed))
        state, cause = ("failed", f"loss of {what}") if failed else ("sound", None)
        event = Event(
            site.schedule.now_s, "fault", hop.link, node=site.node, state=state, cause=cause
        )
        site.equipment.record(event)
        if self._reports:
            self._repeats[hop].set(site.schedule.now_s if failed else None)

    def _report(self, hop: Hop) -> None:
        self._repeats[hop].after(REPORT_REFRESH_S)
        for lsp in self._site.equipment.report_fault(hop.back):
            self.on_report(lsp)

    def on_report(self, lsp: LspId) -> None:
        """An LSP that ends here is broken. It counts as sound again when the reports stop."""
        site = self._site
        if len(site.state.connections[lsp.service].roles) > 1:
            if lsp not in self._reported:
                self._reported[lsp] = site.schedule.alarm(partial(self._forget, lsp))
            self._reported[lsp].after(_REPORT_LASTS_S)
            self._select(lsp.service, f"a fault is reported on the {lsp.role} path")
        elif site.node == site.services[lsp.service].src:
            site.equipment.tell_controller(ReportNews(lsp.service))

    def _forget(self, lsp: LspId) -> None:
        del self._reported[lsp]
        self._select(lsp.service, f"the reports on the {lsp.role} path have stopped")

    def _select(self, service: str, why: str) -> None:
        site = self._site
        broken = [role for role in Role if LspId(service, role) in self._reported]
        if (broken == [Role.WORKING]) == (service in self._on_protection):
            return
        self._on_protection ^= {service}
        role = Role.PROTECTION if service in self._on_protection else Role.WORKING
        site.equipment.select(service, role)
        if site.node == site.services[service].src:
            switch = partial(Event, site.schedule.now_s, "switch", service=service, node=site.node)
            site.equipment.record(switch(path=role.value, cause=why))
