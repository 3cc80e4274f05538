"""The balancers of the MPLS-TP thesis (sections 4.4 and 6.2), which work at the fading link alone.

After a fall in capacity the node watches its queue. Each time a trigger fires, the node sheds one
working LSP: it suppresses the LSP's BFD CC packets, so the ends see a failure and switch. When the
capacity rises it lets all CC packets through again. An LSP whose reverse direction is on the link
is shed like any other, provided that it has traffic there.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, ClassVar, Protocol

from pydantic import Field

from agents.balancers.base import Balancer, BalancerAgent
from agents.balancers.history import History
from agents.events import Event
from agents.protection import ProtectionEnd
from agents.protocols.notifications import BandwidthNotification
from agents.site import QueueSample, Site
from routing.forwarding import LspId, Protected, Role
from routing.reasons import Explanation, Reason
from topologies import units
from topologies.network import DirectedLink
from topologies.options import Time, between

_MIN_SHARE = 0.05
"""An LSP is shed for its reverse direction only above this share of the link's load.

TCP's acknowledgements stay below it.
"""


class Trigger(Protocol):
    def fires(self, sample: QueueSample, capacity_bps: float, now_s: float) -> str | None:
        """Handles the next sample. Returns the reason to shed an LSP, or None if there is none."""

    def cycle_s(self, poll_s: float, now_s: float) -> float:
        """Returns the period of its firing on an overflow, or 0 if none may be skipped now."""


def _grew(before: QueueSample, sample: QueueSample) -> bool:
    """Returns whether the queue grew. A full queue cannot grow, so its drops count as growth."""
    return (
        sample.backlog_bytes > before.backlog_bytes
        or sample.dropped_packets > before.dropped_packets
    )


class GrowthTrigger:
    def __init__(self, samples: int) -> None:
        self._needed = samples
        self._growing = 0
        self._before: QueueSample | None = None

    def fires(self, sample: QueueSample, capacity_bps: float, now_s: float) -> str | None:
        before, self._before = self._before, sample
        self._growing = self._growing + 1 if before and _grew(before, sample) else 0
        if self._growing < self._needed:
            return None
        self._growing = 0
        return f"the queue grew for {self._needed} samples"

    def cycle_s(self, poll_s: float, now_s: float) -> float:
        return self._needed * poll_s


class ThresholdTrigger:
    """Fires when the queue is too deep.

    It then waits for the shed LSP to leave, and fires again only if the queue still grows.
    """

    def __init__(self, depth_s: float, settle_s: float) -> None:
        self._depth_s = depth_s
        self._settle_s = settle_s
        self._settled_at_s = -float("inf")
        self._settled: QueueSample | None = None
        self._dropped: float | None = None

    def fires(self, sample: QueueSample, capacity_bps: float, now_s: float) -> str | None:
        overflowed = self._dropped is not None and sample.dropped_packets > self._dropped
        self._dropped = sample.dropped_packets
        if now_s < self._settled_at_s:
            self._settled = sample
            return None
        allowed_bytes = self._depth_s * capacity_bps / 8
        if self._settled:  # the depth then counts from the lowest that the backlog has been
            self._settled = min(self._settled, sample)
            allowed_bytes += self._settled.backlog_bytes
        if sample.backlog_bytes <= allowed_bytes and not overflowed:
            return None
        self._settled_at_s = now_s + self._settle_s
        return f"the queue passed {self._depth_s * 1e3:g} ms"

    def cycle_s(self, poll_s: float, now_s: float) -> float:
        fires_next = now_s + poll_s >= self._settled_at_s
        return math.ceil(self._settle_s / poll_s) * poll_s if fires_next else 0


class QueueBalancer(Balancer):
    reads_queues: ClassVar[bool] = True

    poll: Annotated[Time, between(units.TIME, "1ms", "1s")] = 0.00333
    """The time between readings of the queue."""

    @abstractmethod
    def trigger(self, protection: Protected) -> Trigger: ...

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return _QueueAgent(self, site)


class QueueGrowth(QueueBalancer):
    """Sheds an LSP whenever the queue of a faded link keeps growing."""

    samples: int = Field(default=6, ge=1, le=1000)
    """How many readings in a row must show growth before an LSP is shed."""

    def trigger(self, protection: Protected) -> Trigger:
        return GrowthTrigger(self.samples)


class QueueThreshold(QueueBalancer):
    """Sheds an LSP whenever the queue of a faded link is too deep."""

    depth: Annotated[Time, between(units.TIME, "0.1ms", "10s")] = 0.002
    """The backlog above which an LSP is shed, as the time to send it at the present capacity."""

    def trigger(self, protection: Protected) -> Trigger:
        return ThresholdTrigger(self.depth, settle_s=2 * protection.bfd.detection_s)


class _Port:
    def __init__(
        self,
        balancer: QueueBalancer,
        site: Site,
        dlink: DirectedLink,
        lsps: list[LspId],
        protection: Protected,
    ) -> None:
        self._balancer = balancer
        self._site = site
        self._dlink = dlink
        self._lsps = lsps  # in the order in which they are shed
        self._protection = protection
        self._shed: list[LspId] = []
        self._highest_bps = self._damped_bps = site.network.clear_sky_bps[dlink]
        self._capacity = History(self._highest_bps, protection.damping_s)
        self._trigger: Trigger | None = None
        self._review_timer = site.scheduler.timer(self._review)

    def on_radio(self, notification: BandwidthNotification) -> None:
        self._capacity.update(notification.capacity_bps, self._site.scheduler.now_s)
        self._review()

    def _review(self) -> None:
        damped_bps = self._capacity.damped(self._site.scheduler.now_s)
        if damped_bps > self._damped_bps:
            text = f"the capacity rose to {units.rate_text(damped_bps)}"
            for lsp in self._shed:
                self._suppress_cc(lsp, False, Explanation(Reason.CAPACITY_CHANGE, text))
            self._shed = []
        self._damped_bps, self._highest_bps = damped_bps, max(damped_bps, self._highest_bps)
        self._review_timer.set(self._capacity.next_change_s)
        watch = 0 < self._capacity.latest < self._highest_bps and len(self._shed) < len(self._lsps)
        if watch != bool(self._trigger):
            self._trigger = self._balancer.trigger(self._protection) if watch else None
            self._site.equipment.watch_queue(self._dlink, self._balancer.poll if watch else None)

    def on_queue(self, sample: QueueSample) -> None:
        now_s = self._site.scheduler.now_s
        why = self._trigger.fires(sample, self._capacity.latest, now_s) if self._trigger else None
        if why and (lsp := self._next_to_shed()):
            self._suppress_cc(lsp, True, Explanation(Reason.QUEUE_BUILDUP, why))
            self._shed.append(lsp)
            self._review()

    def queue_cycle_s(self) -> float:
        now_s = self._site.scheduler.now_s
        return self._trigger.cycle_s(self._balancer.poll, now_s) if self._trigger else 0

    def _next_to_shed(self) -> LspId | None:
        site, dlink = self._site, self._dlink
        loads_bps = {
            lsp: site.equipment.lsp_bps(lsp, dlink) for lsp in self._lsps if lsp not in self._shed
        }
        min_bps = _MIN_SHARE * min(sum(loads_bps.values()), self._capacity.latest)
        for lsp, load_bps in loads_bps.items():
            if dlink in site.planned.lsp(lsp).path or load_bps > min_bps:
                return lsp
        return None

    def _suppress_cc(self, lsp: LspId, stopped: bool, why: Explanation) -> None:
        site = self._site
        site.equipment.suppress_cc(lsp, self._dlink, stopped)
        site.equipment.record(
            Event(
                site.scheduler.now_s,
                "balance",
                link=self._dlink.link,
                service=lsp.service,
                node=site.node,
                state="checks stopped" if stopped else "checks resumed",
            ).because(why)
        )


class _QueueAgent(BalancerAgent):
    def __init__(self, balancer: QueueBalancer, site: Site) -> None:
        self._ports: dict[DirectedLink, _Port] = {}
        for dlink in site.network.outgoing[site.node]:
            protections = {
                lsp.id: protection
                for lsp in site.planned.lsps_over.get(dlink, [])
                if (protection := site.planned.protection_groups.get(lsp.id.service))
                and lsp.id.role == Role.WORKING
            }
            if protections:
                # The least critical LSP is shed first, and among equals the last listed.
                lsps = sorted(protections, key=lambda lsp: -site.services[lsp.service].criticality)
                lsps.reverse()
                self._ports[dlink] = _Port(balancer, site, dlink, lsps, protections[lsps[0]])

    def on_radio(self, dlink: DirectedLink, notification: BandwidthNotification) -> None:
        if dlink in self._ports:
            self._ports[dlink].on_radio(notification)

    def on_queue(self, dlink: DirectedLink, sample: QueueSample) -> None:
        self._ports[dlink].on_queue(sample)

    def queue_cycle_s(self, dlink: DirectedLink) -> float:
        return self._ports[dlink].queue_cycle_s()
