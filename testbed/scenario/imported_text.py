"""Writes an imported network as a scenario that people can read: a line for each site and link."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from testbed.scenario.document import inline
from topologies.importers.equipment import BudgetedRadio, Equipment, FixedLink, UnbudgetedRadio
from topologies.importers.levels import MatchedLevels
from topologies.importers.spans import Demand, Span
from topologies.importers.survey import Survey
from topologies.modems import BUNDLED
from topologies.names import printable, unused

PLAY_S = 60
"""Measured weather is sped up to last about this long."""


@dataclass(frozen=True)
class ImportedText:
    survey: Survey
    equipment: Mapping[str, Equipment]
    matched: MatchedLevels | None
    levels_file: str
    gateway: str | None

    def __str__(self) -> str:
        sections = (
            self._head(),
            self._modems(),
            self._network(),
            self._weather(),
            self._traffic(),
            ["scheme: linear-protection"],
        )
        return "\n\n".join(filter(None, map("\n".join, sections))) + "\n"

    def _head(self) -> Iterator[str]:
        yield _comment(f"Imported from {self.survey.path.name!r}.")
        yield from (_comment(f"- {note}") for note in self.survey.notes)
        yield "version: 1"

    def _modems(self) -> Iterator[str]:
        radios = (each for each in self.equipment.values() if not isinstance(each, FixedLink))
        own = {x.modem.name: x.modem for x in radios if x.modem != BUNDLED.get(x.modem.name)}
        yield from ["modems:"] if own else ()
        for name, modem in own.items():
            yield f"  {inline(name)}:"
            for mode in modem.modes:
                entry = {
                    "name": mode.name,
                    "threshold": f"{mode.threshold_dbm:g}dBm",
                    "capacity": _mbit(mode.capacity_bps),
                }
                yield f"    - {inline(entry)}"

    def _network(self) -> Iterator[str]:
        survey = self.survey
        yield from ("network:", "  nodes:")
        for name, site in survey.sites.items():
            a, b = site.place or (0, 0)
            position = (
                {"x": f"{a:.9g}km", "y": f"{b:.9g}km"}
                if survey.planar
                else {"lat": f"{a:.6f}", "lon": f"{b:.6f}"}
            )
            remark = "  # This position is a guess." if name in survey.guessed else ""
            yield f"    {inline({name: position if site.place else {}})[1:-1]}{remark}"
        yield "  links:"
        yield from (f"    - {self._link(span)}" for span in survey.spans)

    def _link(self, span: Span) -> str:
        link: dict[str, Any] = {"name": span.name} if span.name else {}
        link["between"] = list(span.ends)
        if span.length_m and span.length_m >= 1:
            link["length"] = f"{span.length_m / 1e3:.7g}km"
        remarks = []
        match self.equipment[span.label]:
            case FixedLink(capacity_bps):
                link["capacity"] = _mbit(capacity_bps)
            case UnbudgetedRadio(modem, power_dbm, gain_dbi):
                link["radio"] = {"modem": modem.name} | _levels(power_dbm, gain_dbi, 0)
                if span.frequency_hz:
                    remarks.append(
                        f"Its frequency, {span.frequency_hz / 1e9:g} GHz, needs a length."
                    )
            case BudgetedRadio(modem, radio):
                link["radio"] = {
                    "modem": modem.name,
                    "frequency": f"{radio.frequency_hz / 1e9:.7g}GHz",
                    "polarization": radio.polarization,
                } | _levels(radio.tx_power_dbm, radio.antenna_gain_dbi, radio.losses_db)
        if span.out_of_service:
            link["in_service"] = "false"
            remarks.append(f"It is out of service, as {printable(span.out_of_service)}.")
        return "  # ".join([inline(link), *remarks])

    def _weather(self) -> Iterator[str]:
        if not self.matched:
            return
        levels = self.matched.levels
        speed = max(round((levels.end_s - levels.times_s[0]) / PLAY_S), 1)
        yield from (
            "weather:",
            f"  speed: {speed}  # `from` and `to` can pick out one storm",
            "  measured:",
            f"    file: {inline(self.levels_file)}",
            "    missing: hold",
            "    columns:",
        )
        for name, each in self.matched.links.items():
            yield f"      {inline({name: list(each.columns)})[1:-1]}"

    def _traffic(self) -> Iterator[str]:
        if not self.survey.demands:
            hub = {"gateway": self.gateway} if self.gateway else {}
            yield f"matrix: {inline({'pattern': 'to-gateway', 'rate': '1Mbit'} | hub)}"
            return
        yield "traffic:"
        names = set[str]()
        for each in map(_led_by_its_rate, self.survey.demands):
            names.add(name := unused(printable(each.name or f"{each.src}-{each.dst}"), names))
            entry = {
                "name": name,
                "from": each.src,
                "to": each.dst,
                "rate": _mbit(each.rate_bps),
                "reverse_rate": each.reverse_rate_bps and _mbit(each.reverse_rate_bps),
                "criticality": each.criticality and f"{each.criticality:g}",
            }
            yield f"  - {inline({key: value for key, value in entry.items() if value})}"


def _led_by_its_rate(demand: Demand) -> Demand:
    """Turns a demand round if it flows only backwards, as a downlink does."""
    if demand.rate_bps:
        return demand
    return Demand(
        demand.dst, demand.src, demand.reverse_rate_bps, 0, demand.name, demand.criticality
    )


def _levels(power_dbm: float | None, gain_dbi: float | None, losses_db: float) -> dict[str, str]:
    keys = (("tx_power", power_dbm, "dBm"), ("antenna_gain", gain_dbi, "dBi"))
    given = (*keys, ("losses", losses_db or None, "dB"))
    return {key: f"{round(value, 2):g}{unit}" for key, value, unit in given if value is not None}


def _mbit(rate_bps: float) -> str:
    return f"{max(rate_bps, 1e3) / 1e6:.9g}Mbit"


def _comment(text: str) -> str:
    return textwrap.fill(
        printable(text), 100, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False
    )
