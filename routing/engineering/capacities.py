"""What each directed link can carry, from the nodes' reports. Each direction stands alone.

A link's BFD session goes down at both ends if either direction fails, and both nodes then divert
their traffic into bypasses. Only a node that has stopped receiving reports a `reception` fault. So
once both nodes have reported, a direction without that fault is known to be sound. Its LSPs must
then do without their bypass, or they would leave a working link idle. Hellos still watch over it.
"""

from typing import NamedTuple

import numpy as np

from routing.engineering.forecasts import Forecasts
from routing.notifications import (
    CapacityNotification,
    CostNotification,
    FaultNotification,
    LevelNotification,
    Notification,
)
from routing.paths import Floats
from routing.reasons import Explanation, Reason
from topologies.network import DirectedLink, Network
from topologies.units import rate_text


class Limits(NamedTuple):
    """Each array has a value for each directed link."""

    capacity_bps: Floats
    """What the link can carry besides OAM. It is 0 while the link has a fault."""
    target_bps: Floats
    """The load that the link should stay within, unless that would lose traffic."""

    @property
    def closed(self) -> set[int]:
        """The directed links that should carry nothing."""
        return set(np.flatnonzero(self.target_bps == 0).tolist())


class Capacities:
    def __init__(self, network: Network, oam_bps: float, headroom: float, predict: bool) -> None:
        self._network = network
        self._oam_bps = oam_bps
        self._headroom = headroom
        self._forecasts = Forecasts(network) if predict else None
        self._clear_sky_bps = np.array(list(network.clear_sky_bps.values()), float)
        self._radio_bps = self._clear_sky_bps.copy()
        self._faults: dict[DirectedLink, set[str]] = {}
        self._repairing: set[DirectedLink] = set()
        self._needlessly_repairing: set[DirectedLink] = set()
        self._costed_out: set[DirectedLink] = set()
        self._changes: dict[int, Explanation] = {}

    def _number(self, dlink: DirectedLink) -> int:
        return self._network.port_ids[dlink] - 1

    def handle(self, notification: Notification, now_s: float) -> None:
        match notification:
            case CapacityNotification(dlink, capacity_bps):
                self._radio_bps[self._number(dlink)] = capacity_bps
                self._explain(dlink, Reason.CAPACITY_CHANGE, f"has {rate_text(capacity_bps)}")
                self._set_fault(dlink, "signal", not capacity_bps)
            case FaultNotification(dlink, "continuity", failed):
                (self._repairing.add if failed else self._repairing.discard)(dlink)
            case FaultNotification(dlink, fault, failed):
                self._set_fault(dlink, fault, failed)
            case LevelNotification(dlink, level_dbm) if self._forecasts:
                is_explained = self._number(dlink) in self._changes
                if self._forecasts.handle(notification, now_s) and not is_explained:
                    self._explain(dlink, Reason.FADE_FORECAST, f"has fallen to {level_dbm:g} dBm")
            case CostNotification(link, out):
                for dlink in self._network.links[link].directed_links:
                    (self._costed_out.add if out else self._costed_out.discard)(dlink)
                    self._explain(dlink, Reason.COST_CHANGE, f"is costed {'out' if out else 'in'}")

    def _set_fault(self, dlink: DirectedLink, fault: str, failed: bool) -> None:
        faults = self._faults.pop(dlink, set())
        if failed:
            if not faults:
                self._explain(dlink, Reason.LINK_FAILURE, f"has lost its {fault}")
            faults.add(fault)
        elif fault in faults:
            # BFD takes up to a second to come up again, so any other sign of life overrules it.
            faults -= {fault, "reception"}
            if not faults:
                self._explain(dlink, Reason.LINK_REPAIR, "is up again")
        if faults:
            self._faults[dlink] = faults

    def _explain(self, dlink: DirectedLink, reason: Reason, text: str) -> None:
        self._changes[self._number(dlink)] = Explanation(reason, f"{dlink.link} {text}")

    def take_changes(self) -> dict[int, Explanation]:
        """Explains what has changed since the last call, by the number of the directed link."""
        changes, self._changes = self._changes, {}
        return changes

    def limits(self, now_s: float) -> Limits:
        capacity_bps = np.maximum(self._radio_bps - self._oam_bps, 0)
        capacity_bps[[self._number(dlink) for dlink in self._faults]] = 0
        target_bps = (1 - self._headroom) * capacity_bps
        target_bps[[self._number(dlink) for dlink in self._costed_out]] = 0
        for dlink, share in self._forecasts.shares(now_s) if self._forecasts else ():
            target_bps[self._number(dlink)] *= share
        return Limits(capacity_bps, target_bps)

    @property
    def faded(self) -> list[int]:
        """The directed links that have less than their clear-sky capacity."""
        return np.flatnonzero(self._radio_bps < self._clear_sky_bps).tolist()

    @property
    def failed(self) -> frozenset[DirectedLink]:
        return frozenset(self._faults)

    def needlessly_repairing(self) -> frozenset[DirectedLink]:
        """Returns the sound directed links whose traffic a bypass would divert."""
        self._needlessly_repairing |= {d for d in self._repairing if d.back in self._repairing}
        self._needlessly_repairing &= self._repairing - self._faults.keys()
        return frozenset(self._needlessly_repairing)

    @property
    def deadline_s(self) -> float | None:
        return self._forecasts.deadline_s if self._forecasts else None
