"""A hop's radio as the script leaves it. The live radio agent and the simulator share this."""

from collections.abc import Iterator
from dataclasses import dataclass

from agents.events import Event
from agents.protocols.reports import RadioReport
from topologies.network import Hop, Link
from topologies.timeline import Change, LinkState


@dataclass(frozen=True)
class HopStatus:
    report: RadioReport
    state: LinkState = LinkState.UP
    costed_out: bool = False

    @classmethod
    def clear_sky(cls, link: Link) -> "HopStatus":
        return cls(RadioReport(link.capacity_bps, link.capacity_bps))

    @property
    def passes(self) -> bool:
        return self.state is LinkState.UP and self.report.capacity_bps > 0

    def after(self, change: Change) -> "HopStatus":
        report = self.report
        if change.capacity_bps is not None or change.level_dbm is not None:
            capacity_bps = (
                report.capacity_bps if change.capacity_bps is None else change.capacity_bps
            )
            report = RadioReport(report.nominal_bps, capacity_bps, change.level_dbm)
        costed_out = self.costed_out if change.costed_out is None else change.costed_out
        return HopStatus(report, change.state or self.state, costed_out)

    def events_since(self, old: "HopStatus", hop: Hop, now_s: float) -> Iterator[Event]:
        if self.state is not old.state:
            yield Event(now_s, "state", hop.link, hop.src, state=self.state.value)
        if self.costed_out != old.costed_out:
            yield Event(now_s, "cost", hop.link, hop.src, state="out" if self.costed_out else "in")
        if self.report.capacity_bps != old.report.capacity_bps:
            yield Event(now_s, "capacity", hop.link, hop.src, mbit=self.report.capacity_bps / 1e6)
