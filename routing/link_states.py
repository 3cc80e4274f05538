"""A controller's view of the links, on two time scales.

`capacity_bps` follows every notification at once. `declared_down` is what routing acts on: a link
enters or leaves it only when the change has lasted for the reaction time, as with OSPF's dead
timer. A link that fails in one direction counts as failed in both. If the scheme asks for them,
damped metrics follow the capacity on a time scale between the two.
"""

import math
from typing import TYPE_CHECKING

from routing.damped_metrics import DampedMetrics, Damping
from routing.notifications import CapacityNotification, CostNotification, FaultNotification
from routing.reasons import Explanation, Reason, summarise
from topologies.network import DirectedLink, Network
from topologies.units import rate_text

if TYPE_CHECKING:
    from routing.paths import PathFinder, Weights


class LinkStates:
    def __init__(self, network: Network, reaction_s: float) -> None:
        self._reaction_s = reaction_s
        self.radio_bps = dict(network.clear_sky_bps)
        """The capacity in each radio's last bandwidth notification, regardless of any fault."""
        self.capacity_bps = dict(self.radio_bps)
        """The capacity of each directed link now. It is 0 while the link has any fault."""
        self.no_carrier: frozenset[str] = frozenset()
        self.declared_down: frozenset[str] = frozenset()
        self.costed_out: frozenset[str] = frozenset()
        self._faults: dict[str, set[tuple[DirectedLink, str]]] = {
            link: set() for link in network.links
        }
        self._due_s: dict[str, float] = {}
        self._changes: dict[str, Explanation] = {}
        self._cost_changes: list[Explanation] = []
        self._damped: DampedMetrics | None = None

    def follow_modulation(self, network: Network, damping: Damping | None) -> None:
        self._damped = DampedMetrics(network, damping) if damping else None

    @property
    def metrics(self) -> list[int] | int:
        """What the cost of each directed link is multiplied by."""
        return list(self._damped.metrics.values()) if self._damped else 1

    def set_cost(self, notification: CostNotification) -> None:
        """Costs a link out or in. The operator's command takes no reaction time."""
        link, out = notification.link, notification.out
        if out != (link in self.costed_out):
            self.costed_out ^= {link}
            text = f"{link} is costed {'out' if out else 'in'}"
            self._cost_changes.append(Explanation(Reason.COST_CHANGE, text))

    def weigh(self, finder: "PathFinder", costs: "Weights") -> "Weights":
        """Returns the costs with declared-down links barred, and costed-out links a last resort."""
        costs = costs * self.metrics
        last_resort = float(costs[costs < math.inf].sum())
        costs = finder.without(costs, self.costed_out, last_resort)
        return finder.without(costs, self.declared_down)

    def handle(self, notification: CapacityNotification | FaultNotification, now_s: float) -> None:
        dlink, link = notification.dlink, notification.dlink.link
        faults = self._faults[link]
        had_failed = bool(faults)
        if isinstance(notification, CapacityNotification):
            self.radio_bps[dlink] = notification.capacity_bps
            if self._damped:
                self._damped.on_capacity(dlink, notification.capacity_bps, now_s)
            (faults.discard if notification.capacity_bps else faults.add)((dlink, "signal"))
        else:
            (faults.add if notification.failed else faults.discard)((dlink, notification.fault))
        lost = {fault for _, fault in faults}
        self.no_carrier = self.no_carrier - {link} | ({link} if "carrier" in lost else set())
        for each in (dlink, dlink.back):
            capacity_bps = 0 if faults else self.radio_bps[each]
            if capacity_bps == self.capacity_bps[each]:
                continue
            self.capacity_bps[each] = capacity_bps
            if lost:
                reason, text = Reason.LINK_FAILURE, f"{link} has lost its {min(lost)}"
            else:
                reason = Reason.LINK_REPAIR if had_failed else Reason.CAPACITY_CHANGE
                text = f"{link} has {rate_text(capacity_bps)}"
            self._changes[link] = Explanation(reason, text)
        if bool(faults) == (link in self.declared_down):
            self._due_s.pop(link, None)
        else:
            self._due_s.setdefault(link, now_s + self._reaction_s)

    def take_changes(self) -> Explanation | None:
        """Explains how `capacity_bps` has changed since the last call, if it has."""
        changes, self._changes = self._changes, {}
        return summarise(list(changes.values()))

    def converge(self, now_s: float) -> Explanation | None:
        """Brings `declared_down` up to date, and explains what has changed for routing."""
        due = [link for link, due_s in self._due_s.items() if due_s <= now_s]
        self.declared_down ^= frozenset(due)
        changes, self._cost_changes = self._cost_changes, []
        changes += self._damped.advance(now_s) if self._damped else []
        for link in due:
            del self._due_s[link]
            is_down = link in self.declared_down
            text = f"{link} has been {'down' if is_down else 'up'} for {self._reaction_s:g} s"
            changes.append(
                Explanation(Reason.LINK_FAILURE if is_down else Reason.LINK_REPAIR, text)
            )
        return summarise(changes)

    @property
    def deadline_s(self) -> float | None:
        """The time at which `converge` next has something to do."""
        damped_s = self._damped.due_s.values() if self._damped else ()
        return min((*self._due_s.values(), *damped_s), default=None)
