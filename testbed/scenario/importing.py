"""Writes an imported network as a scenario that people can read, and that passes `check`.

`topologies.importers` reads the source file into a `Survey` of sites and spans. This module matches
measured levels to the spans, fills in what the source lacks with assumed values, and notes each
assumption at the top of the file. The scenario is loaded once, as a check, before it is copied into
place.
"""

import math
import os
import tempfile
import textwrap
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from testbed.held_folder import Folder
from testbed.scenario.document import inline
from testbed.scenario.loading import load
from testbed.scenario.scenario import Scenario
from topologies.budgets import Radio
from topologies.errors import BadInput, some
from topologies.importers.formats import read_survey
from topologies.importers.survey import Hints, Span, Survey
from topologies.modems import BUNDLED
from topologies.names import unused
from topologies.network import distance_m
from topologies.tables import folded
from topologies.weather.measured import Levels, open_levels, read_levels

PLAY_S = 60
"""Measured weather is sped up to last about this long."""
_ASSUMED_CAPACITY_BPS = 1e9
_E_BAND_FROM_HZ = 57e9
# Transmit power in dBm and antenna gain in dBi, where a file has none.
_ASSUMED_RADIOS = {"microwave": (18.0, 38.0), "e-band": (15.0, 46.0)}


@dataclass(frozen=True)
class Imported:
    scenario: Scenario
    notes: list[str]


def import_network(
    source: Path, target: Path, hints: Hints, levels: Path | None, largest_only: bool
) -> Imported:
    survey = read_survey(source, hints)
    survey.tidy(hints, largest_only)
    if levels:
        survey.levels = _read_levels(levels, survey, hints)
    columns = _columns(survey) if survey.levels else {}
    levels_path = target.with_name(f"{target.stem}-levels.csv")
    outputs = [target, levels_path] if columns else [target]
    for path in outputs:
        if os.path.lexists(path):
            raise BadInput(f"{path} exists, and is never overwritten; choose another name with -o")
    body = _Writer(survey, columns).body(levels_path.name)
    comments = [f"Imported from {source.name!r}.", *(f"- {note}" for note in survey.notes)]
    head = "".join(
        textwrap.fill(each, 100, initial_indent="# ", subsequent_indent="#   ") + "\n"
        for each in comments
    )
    try:
        folder = Folder.hold(target.parent)
        # The scenario is checked in a private folder, so that a failure leaves nothing behind.
        with tempfile.TemporaryDirectory() as staging:
            Path(staging, target.name).write_text(head + body, encoding="utf-8")
            if survey.levels and columns:
                used = {
                    name: survey.levels.columns_dbm[name]
                    for pair in columns.values()
                    for name in pair
                }
                used_levels = replace(survey.levels, columns_dbm=used)
                used_levels.save(Path(staging, levels_path.name), mark_end=False)
            try:
                scenario = load(Path(staging, target.name))
            except BadInput as error:
                cause = str(error).replace(f"{staging}{os.sep}", "")
                raise BadInput(f"{source} does not make a valid scenario: {cause}") from error
            _copy_all([Path(staging, path.name) for path in outputs], folder)
    except OSError as error:
        raise BadInput(f"{target}: cannot write it: {error.strerror}") from error
    return Imported(scenario, survey.notes)


def _copy_all(sources: list[Path], folder: Folder) -> None:
    """Copies the files into the folder. If one copy fails, the earlier ones are removed."""
    with ExitStack() as undo:
        for source in sources:
            folder.copy_in(source)
            undo.callback(folder.remove, source.name)
        undo.pop_all()


def _candidate_columns(span: Span) -> list[str]:
    """Returns the column headings under which a table of levels may list this span."""
    directions = (*span.sublinks, "2")[:2] if span.sublinks else ("1", "2")
    return [*(f"{span.name}_{each}" for each in directions), span.name] if span.name else []


def _read_levels(path: Path, survey: Survey, hints: Hints) -> Levels:
    wanted = [name for span in survey.spans for name in _candidate_columns(span)]
    table = open_levels(path, wanted, hints.encoding)
    headings = set(map(folded, table.header.cells))
    if not (present := [name for name in wanted if folded(name) in headings]):
        raise table.fault(
            table.header, "no column is named for a link, as LINK, or LINK_1 and LINK_2, would be"
        )
    return read_levels(table, present, hints.dates)


def _columns(survey: Survey) -> dict[str, list[str]]:
    """Returns the columns of levels for the two directions of each link, and notes any gaps."""
    assert survey.levels
    known = {
        name for name, levels in survey.levels.columns_dbm.items() if not np.isnan(levels).all()
    }
    columns, one_way, dead = {}, [], []
    for span in survey.spans:
        found = [name for name in _candidate_columns(span) if name in known][:2]
        if span.name and found:
            columns[span.name] = [found[0], found[-1]]
            one_way += [span.name] if len(found) == 1 else []
            lowest_dbm = BUNDLED[_modem(span)].modes[0].threshold_dbm
            usual_dbm = min(np.nanmedian(survey.levels.columns_dbm[name]) for name in found)
            dead += [span.name] if usual_dbm < lowest_dbm else []
    if one_way:
        survey.notes.append(
            f"{len(one_way)} links have levels for one direction, which serve for both: "
            f"{some(one_way)}"
        )
    if dead:
        survey.notes.append(
            f"{len(dead)} links are below the lowest mode for most of the time: {some(dead)}"
        )
    without = [s.name or "-".join(s.ends) for s in survey.spans if s.name not in columns]
    if without:
        survey.notes.append(
            f"{len(without)} links have no levels, and keep a clear sky: {some(without)}"
        )
    return columns


def _modem(span: Span) -> str:
    return "e-band" if (span.frequency_hz or 0) >= _E_BAND_FROM_HZ else "microwave"


def _mbit(rate_bps: float) -> str:
    return f"{max(rate_bps, 1e3) / 1e6:.9g}Mbit"


class _Writer:
    def __init__(self, survey: Survey, columns: dict[str, list[str]]) -> None:
        self._survey = survey
        self._columns = columns
        self._assumed: Counter[str] = Counter()

    def body(self, levels_file: str) -> str:
        survey = self._survey
        lines = ["version: 1", "", "network:", "  nodes:"]
        for name, site in survey.sites.items():
            a, b = site.place or (0, 0)
            position = (
                {"x": f"{a:.9g}km", "y": f"{b:.9g}km"}
                if survey.planar
                else {"lat": f"{a:.6f}", "lon": f"{b:.6f}"}
            )
            lines.append(f"    {inline({name: position if site.place else {}})[1:-1]}")
        lines += ["  links:", *(f"    - {inline(self._link(span))}" for span in survey.spans)]
        survey.notes += [
            what.format(links=f"{n} link{'s' * (n > 1)}") for what, n in self._assumed.items()
        ]
        if survey.levels and self._columns:
            speed = max(round((survey.levels.end_s - survey.levels.times_s[0]) / PLAY_S), 1)
            lines += [
                "",
                "weather:",
                f"  speed: {speed}  # `from` and `to` can pick out one storm",
                "  measured:",
            ]
            lines += [f"    file: {inline(levels_file)}", "    missing: hold", "    columns:"]
            lines += [f"      {inline({name: pair})[1:-1]}" for name, pair in self._columns.items()]
        return "\n".join([*lines, "", *self._traffic(), "", "scheme: linear-protection", ""])

    def _traffic(self) -> list[str]:
        survey = self._survey
        if not survey.demands:
            survey.notes.append("assumed 1 Mbit/s from every node to the best-connected one")
            return ["matrix: {pattern: to-gateway, rate: 1Mbit}"]
        lines, names = ["traffic:"], set[str]()
        for a, b, rate_bps in survey.demands:
            names.add(name := unused(f"{a}-{b}", names))
            lines.append(
                f"  - {inline({'name': name, 'from': a, 'to': b, 'rate': _mbit(rate_bps)})}"
            )
        total_bps = sum(rate_bps for *_, rate_bps in survey.demands)
        survey.notes.append(
            f"the demands add up to {total_bps / 1e6:,.0f} Mbit/s; a live lab may need a `scale`"
        )
        return lines

    def _link(self, span: Span) -> dict[str, Any]:
        link: dict[str, Any] = {"name": span.name} if span.name else {}
        link["between"] = list(span.ends)
        if span.length_m and span.length_m >= 1:
            link["length"] = f"{span.length_m / 1e3:.7g}km"
        if radio := self._radio(span):
            return link | {"radio": radio}
        if not span.capacity_bps:
            self._assumed["assumed 1 Gbit/s for {links} with no capacity"] += 1
        return link | {"capacity": _mbit(span.capacity_bps or _ASSUMED_CAPACITY_BPS)}

    def _radio(self, span: Span) -> dict[str, str] | None:
        modem, measured = _modem(span), span.name in self._columns
        a, b = (self._survey.sites[end].place for end in span.ends)
        apart_m = (
            (math.dist(a, b) * 1e3 if self._survey.planar else distance_m(a, b)) if a and b else 0
        )
        length_m = span.length_m if span.length_m and span.length_m >= 1 else apart_m
        radio, assumed = {"modem": modem}, [f"assumed the bundled {modem} modem for {{links}}"]
        if span.frequency_hz and length_m:
            usual_dbm, usual_dbi = _ASSUMED_RADIOS[modem]
            power_dbm = usual_dbm if span.tx_power_dbm is None else span.tx_power_dbm
            gain_dbi = usual_dbi if span.antenna_gain_dbi is None else span.antenna_gain_dbi
            budget = Radio(span.frequency_hz, span.polarization or "V", power_dbm, gain_dbi)
            if not measured and not BUNDLED[modem].capacity_bps(
                budget.clear_level_dbm(length_m) - 0.1
            ):
                self._assumed["gave a fixed capacity to {links} whose budget does not close"] += 1
                return None
            radio |= {
                "frequency": f"{budget.frequency_hz / 1e9:.7g}GHz",
                "polarization": budget.polarization,
            }
            radio |= {"tx_power": f"{power_dbm:g}dBm", "antenna_gain": f"{gain_dbi:g}dBi"}
            if span.tx_power_dbm is None:
                assumed.append(f"assumed {usual_dbm:g} dBm of power for {{links}}")
            if span.antenna_gain_dbi is None:
                assumed.append(f"assumed antennas of {usual_dbi:g} dBi for {{links}}")
            if span.polarization is None:
                assumed.append("assumed vertical polarization for {links}")
        elif not measured:
            if span.frequency_hz:
                note = "gave a fixed capacity to {links} with a frequency but no length"
                self._assumed[note] += 1
            return None
        if span.capacity_bps:
            assumed.append("let the modem set the capacity of {links} that had one")
        self._assumed.update(assumed)
        return radio
