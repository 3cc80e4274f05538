"""The status of the radio on a directed link. The live radio agent and the simulator share this.

Three sources change a radio: scripted events, the weather and the dashboard's rain cell. Each keeps
its own `Condition`, so none can undo another. The directed link has the lowest of their capacities,
and is up only if all of them leave it up. Only events change its delay and loss.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from agents.events import Event
from agents.protocols.notifications import BandwidthNotification
from topologies.impairments import Impairment
from topologies.network import DirectedLink, Network
from topologies.timeline import Change, ChangeSource, LinkState


class Condition(NamedTuple):
    """The capacity, level and state that one source of change alone would give a directed link."""

    capacity_bps: float
    level_dbm: float | None = None
    state: LinkState = LinkState.UP

    def after(self, change: Change) -> "Condition":
        state = change.state or self.state
        if change.capacity_bps is not None:
            return Condition(change.capacity_bps, change.level_dbm, state)
        level_dbm = self.level_dbm if change.level_dbm is None else change.level_dbm
        return Condition(self.capacity_bps, level_dbm, state)


@dataclass(frozen=True)
class RadioStatus:
    notification: BandwidthNotification
    state: LinkState
    costed_out: bool
    conditions: tuple[Condition, ...]
    """One for each `ChangeSource`, in its order. They determine `notification` and `state`."""
    impairment: Impairment

    @classmethod
    def clear_sky(cls, capacity_bps: float, impairment: Impairment) -> "RadioStatus":
        clear, no_cell = Condition(capacity_bps), Condition(math.inf)
        return cls._combining(capacity_bps, (clear, clear, no_cell), False, impairment)

    @classmethod
    def _combining(
        cls,
        nominal_bps: float,
        conditions: tuple[Condition, ...],
        costed_out: bool,
        impairment: Impairment,
    ) -> "RadioStatus":
        events, weather, cell = conditions
        # An event or a measured level may lift a link above its clear-sky capacity, but only while
        # no other source holds it below that.
        lower_bps, higher_bps = sorted((events.capacity_bps, weather.capacity_bps))
        if cell.capacity_bps < nominal_bps or lower_bps < nominal_bps:
            capacity_bps = min(lower_bps, cell.capacity_bps)
        else:
            capacity_bps = higher_bps
        levels_dbm = [each.level_dbm for each in conditions if each.level_dbm is not None]
        notification = BandwidthNotification(
            nominal_bps, capacity_bps, min(levels_dbm) if levels_dbm else None
        )
        state = weather.state if events.state is LinkState.UP else events.state
        return cls(notification, state, costed_out, conditions, impairment)

    @property
    def passes(self) -> bool:
        """Whether the directed link carries any frames."""
        return self.state is LinkState.UP and self.notification.capacity_bps > 0

    def after(self, change: Change) -> "RadioStatus":
        conditions = list(self.conditions)
        conditions[change.cause] = conditions[change.cause].after(change)
        costed_out = self.costed_out if change.costed_out is None else change.costed_out
        impairment = self.impairment
        if change.impairment:
            impairment = change.impairment.applied_to(impairment)
        nominal_bps = self.notification.nominal_bps
        return self._combining(nominal_bps, tuple(conditions), costed_out, impairment)

    def overridden_by(self, change: Change) -> "RadioStatus":
        """Returns the status after the change, where an event also clears the weather's effect.

        Only the quantities that the event sets are cleared.
        """
        if change.cause is not ChangeSource.EVENT:
            return self.after(change)
        clearing = Change(
            change.at_s,
            change.dlink,
            capacity_bps=None if change.capacity_bps is None else self.notification.nominal_bps,
            state=change.state and LinkState.UP,
            cause=ChangeSource.WEATHER,
        )
        return self.after(clearing).after(change)

    def before_script(self, impairment: Impairment) -> "RadioStatus":
        """Returns the status without events and weather. The dashboard's rain cell remains."""
        nominal_bps = self.notification.nominal_bps
        cell = self.conditions[ChangeSource.DASHBOARD_CELL]
        clear = Condition(nominal_bps)
        return self._combining(nominal_bps, (clear, clear, cell), False, impairment)

    def events_since(
        self, old: "RadioStatus", dlink: DirectedLink, now_s: float
    ) -> Iterator[Event]:
        if self.state is not old.state:
            yield Event(now_s, "state", dlink.link, dlink.src, state=self.state.value)
        if self.costed_out != old.costed_out:
            state = "out" if self.costed_out else "in"
            yield Event(now_s, "cost", dlink.link, dlink.src, state=state)
        if self.notification.capacity_bps != old.notification.capacity_bps:
            mbit = self.notification.capacity_bps / 1e6
            yield Event(now_s, "capacity", dlink.link, dlink.src, mbit=mbit)
        if self.impairment != old.impairment:
            yield Event(
                now_s,
                "impairment",
                dlink.link,
                dlink.src,
                delay_ms=round(self.impairment.delay_s * 1e3, 6),
                jitter_ms=round(self.impairment.jitter_s * 1e3, 6),
                loss=self.impairment.loss,
            )


def clear_sky_radios(network: Network) -> dict[DirectedLink, RadioStatus]:
    return {
        dlink: RadioStatus.clear_sky(capacity_bps, network.links[dlink.link].impairment)
        for dlink, capacity_bps in network.clear_sky_bps.items()
    }


def impairments(
    radios: Mapping[DirectedLink, RadioStatus], changes: Iterable[Change]
) -> Iterator[tuple[DirectedLink, Impairment]]:
    """Yields every impairment that the directed links have now, or will get from these changes."""
    latest = {dlink: status.impairment for dlink, status in radios.items()}
    yield from ((dlink, each) for dlink, each in latest.items() if each != Impairment())
    for change in changes:
        if change.impairment:
            latest[change.dlink] = change.impairment.applied_to(latest[change.dlink])
            yield change.dlink, latest[change.dlink]
