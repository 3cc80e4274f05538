"""A node's agent, which passes the node's inputs to protection, recovery and the balancer."""

from agents.balancers.base import Balancer, BalancerAgent
from agents.events import Event
from agents.protection import ProtectionEnd
from agents.protocols.notifications import BandwidthNotification
from agents.recovery import Recovery
from agents.sharing import arbitrate, shared_groups
from agents.site import Site
from routing.forwarding import BfdTarget, MonitoredLink, Role
from routing.notifications import CapacityNotification, FaultNotification, LevelNotification
from routing.reasons import Explanation, Reason
from topologies.network import DirectedLink


class NodeAgent:
    def __init__(self, site: Site, balancer: Balancer | None) -> None:
        self._site = site
        self._rates_bps = {
            dlink: site.network.clear_sky_bps[dlink] for dlink in site.network.outgoing[site.node]
        }
        self._notified_bps = dict(self._rates_bps)
        self._levels_dbm: dict[DirectedLink, float] = {}
        # Policies wait until all pending inputs are handled: one cut may move a hundred services.
        self._policies = site.scheduler.timer(self._run_policies)
        cc_may_be_suppressed = bool(balancer and balancer.reads_queues)
        connections = site.planned.connections
        self.ends = {
            name: ProtectionEnd(
                site, connections[name], config, self._on_protection_change, cc_may_be_suppressed
            )
            for name, config in site.planned.protection_groups.items()
            if site.node in connections[name].ends
        }
        self._shared = list(shared_groups(site.node, self.ends))
        self.balancer = balancer.start(site, self.ends) if balancer else BalancerAgent()
        link_bfd = site.planned.link_bfd
        self.recovery = Recovery(site, link_bfd) if link_bfd else None

    def on_defect(self, target: BfdTarget, failed: bool, why: Explanation | None) -> None:
        """Handles the start or the end of a failure that a BFD session has detected."""
        if not isinstance(target, MonitoredLink):
            role = Role(target.role)
            for lsp in self._site.planned.monitored_by[target]:
                self.ends[lsp.id.service].on_defect(role, failed)
        elif self.recovery:
            (dlink,) = self._site.network.directions_of(target.link, self._site.node)
            self.recovery.on_fault(dlink, Reason.LOSS_OF_CONTINUITY, failed)
            if not (failed and why and why.reason is Reason.REMOTE_DEFECT):
                notification = FaultNotification(dlink.back, "reception", failed)
                self._site.equipment.notify_controller(notification)

    def on_carrier(self, dlink: DirectedLink, lost: bool) -> None:
        self._site.equipment.notify_controller(FaultNotification(dlink, "carrier", lost))
        if self.recovery:
            self.recovery.on_fault(dlink, Reason.LOSS_OF_CARRIER, lost)

    def on_radio(self, dlink: DirectedLink, notification: BandwidthNotification) -> None:
        self.balancer.on_radio(dlink, notification)
        self.follow_capacity(dlink, notification.capacity_bps)
        level_dbm = notification.level_dbm
        if level_dbm is not None and level_dbm != self._levels_dbm.get(dlink):
            self._levels_dbm[dlink] = level_dbm
            self._site.equipment.notify_controller(LevelNotification(dlink, level_dbm))

    def follow_capacity(self, dlink: DirectedLink, capacity_bps: float) -> None:
        """Passes a radio's capacity to the controller, to recovery and to the link's shaper."""
        if capacity_bps != self._notified_bps[dlink]:
            self._notified_bps[dlink] = capacity_bps
            self._site.equipment.notify_controller(CapacityNotification(dlink, capacity_bps))
            if self.recovery:
                self.recovery.on_fault(dlink, Reason.LOSS_OF_SIGNAL, not capacity_bps)
        # A radio with no capacity drops every frame. The shaper then keeps its last rate, since a
        # token bucket that is slowed to nothing runs up a debt that would outlast the fade.
        if capacity_bps and capacity_bps != self._rates_bps[dlink]:
            self._rates_bps[dlink] = capacity_bps
            self._site.equipment.set_rate(dlink, capacity_bps)
            now_s, mbit = self._site.scheduler.now_s, capacity_bps / 1e6
            self._site.equipment.record(
                Event(now_s, "rate", link=dlink.link, src=dlink.src, mbit=mbit)
            )

    def _on_protection_change(self) -> None:
        self._policies.no_later_than(self._site.scheduler.now_s)

    def _run_policies(self) -> None:
        for group in self._shared:
            arbitrate(group)
        self.balancer.on_protection_change()
