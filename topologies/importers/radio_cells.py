"""Reads a link's radio from its row, where a value may be given for the link or for each end.

A scenario has one budget for both directions. So of two ends' values this takes the one that is
worse in rain, and the mean of the two antennas, which gives the same budget as the pair.
"""

import math
import re
from contextlib import suppress
from dataclasses import replace
from statistics import fmean

from topologies.bands import could_be_duplex
from topologies.importers.amounts import (
    FREQUENCY,
    HIGHEST_HZ,
    LOWEST_HZ,
    Amount,
    frequency_unit_fitting,
)
from topologies.importers.columns import Column, Columns, Rank
from topologies.importers.ends import side_of
from topologies.importers.hints import Hints
from topologies.importers.notes import Tally
from topologies.importers.spans import Span
from topologies.tables import Row

_POLARIZATIONS = {
    "V": "v vert vertical verticale vertikal vpol pionowa",
    "H": "h hor horiz horizontal horizontale orizzontale hpol pozioma",
    "circular": "c circular rhcp lhcp slant 45",
    "dual": "vh hv xpic ccdp dual both cross",
    "": "pol polarized polarised polarization polarisation and linear",
}
_POLARIZATION_OF = {each: kind for kind, text in _POLARIZATIONS.items() for each in text.split()}
WORST_FIRST = ("H", "circular", "V")
_NAMED_BANDS_GHZ = {"e": 80, "v": 60}
_LIGHT_M_S = 299_792_458
_APERTURE_EFFICIENCY = 0.55
_PLAUSIBLE = {
    "tx_power": (-40, 60, "a transmit power in dBm"),
    "eirp": (-20, 110, "an EIRP in dBm"),
    "antenna_gain": (0, 70, "an antenna's gain in dBi"),
    "antenna_diameter": (0.05, 6, "an antenna's diameter in m"),
    "losses": (0, 100, "a loss in dB"),
    # A radio that is off reports 0, or a level near the noise floor.
    "rx_level": (-95, -1, "a received level in dBm"),
    "channel_width": (1e4, 1e10, "a channel's width in Hz"),
}
_NEEDED = ("tx_power", "antenna_gain")
"""A wrong cell of these stops the import. The other quantities only refine a link."""

OTHER_FREQUENCY = "used the first direction's frequency for both directions of {count}"
WORSE_POLARIZATION = (
    "took the polarization that rain fades most for {count} with two (V and H make H): {names}"
)
LOWER_POWER = "took the lower of two transmit powers for {count}: {names}"


class RadioColumns:
    def __init__(self, columns: Columns, hints: Hints, tally: Tally, has_series: bool) -> None:
        """If `has_series`, the levels are samples in time, which are not read here."""
        self._columns, self._tally = columns, tally
        quantities = ["frequency", "polarization", "eirp", "antenna_gain", "losses", "modulation"]
        quantities += ["modem", "channel_width"]
        quantities += [] if has_series else ["tx_power", "rx_level"]
        self._of = {quantity: columns.take(quantity) for quantity in quantities}
        if not self._of["antenna_gain"] and self._of["frequency"]:
            self._of["antenna_diameter"] = columns.take("antenna_diameter")
        self._of["frequency"].sort(key=lambda column: side_of(column, columns) or 0)
        self._frequency_units = {
            column: self._frequency_unit(column, hints) for column in self._of["frequency"]
        }

    def _frequency_unit(self, column: Column, hints: Hints) -> str | None:
        columns, numbers = self._columns, []
        for row in columns.table.rows:
            with suppress(ValueError):  # the row's own reading reports it
                numbers += [each.number for each in self._amounts(row, column) if not each.unit]
        stated, fitting = (
            column.meaning.unit or hints.frequency_unit,
            frequency_unit_fitting(numbers),
        )
        if not numbers or stated == fitting is not None or (stated and not fitting):
            return stated
        if not fitting and column.meaning.rank > Rank.EXACT:
            return None
        if not fitting:
            raise columns.table.fault(
                columns.table.header,
                f"frequencies from {min(numbers):g} to {max(numbers):g} may be MHz or GHz; "
                "say which with --frequency-unit",
            )
        if stated and not column.meaning.unit:
            return stated
        reason = f"cannot be {stated}" if stated else "have no unit"
        columns.note(f"took the frequencies in {column.heading!r}, which {reason}, as {fitting}")
        return fitting

    def _amounts(self, row: Row, column: Column) -> list[Amount]:
        """Returns the frequencies of a cell, which may be "23 GHz", "22.5/23.5" or "E-band"."""
        text = self._columns.text(row, column)
        if named := re.fullmatch(r"([ev])[- ]?band", text.casefold()):
            return [Amount(_NAMED_BANDS_GHZ[named[1]], "GHz")]
        parts = re.split(r"(?<=[\dzZG])\s*[/+&\N{EN DASH}-]\s*(?=\d)", text, maxsplit=8)
        amounts = [each for part in parts if (each := self._columns.amount(row, column, part))]
        return [Amount(n, unit or amounts[-1].unit) for n, unit in amounts if n]

    def _values(
        self, row: Row, quantity: str, unit: str | None = None
    ) -> list[tuple[int | None, float]]:
        """Returns each value of a quantity in the row, with the end that it is for."""
        low, high, what = _PLAUSIBLE[quantity]
        values = []
        for column in self._of.get(quantity, ()):
            with self._columns.tolerating(row, column, quantity in _NEEDED):
                value = self._columns.value(row, column, None if column.meaning.unit else unit)
                if value is not None and not low <= value <= high:
                    raise ValueError(
                        f"{row(column.index)!r} in column {column.heading!r} is not {what}, which "
                        f"is from {low:g} to {high:g}; --column gives a column another unit, or "
                        "ignores it"
                    )
                values += [] if value is None else [(side_of(column, self._columns), value)]
        return values

    def _first_text(self, row: Row, quantity: str) -> str | None:
        return next(filter(None, (self._columns.text(row, c) for c in self._of[quantity])), None)

    def read(self, row: Row, span: Span, label: str) -> list[Span]:
        """Returns the span with its radio, once for each band. Raises ValueError."""
        losses = self._values(row, "losses")
        levels = [dbm for _, dbm in self._values(row, "rx_level")]
        widths = [hz for _, hz in self._values(row, "channel_width", "MHz")]
        span = replace(
            span,
            polarization=self._polarization(row, label),
            losses_db=sum(db for _, db in losses) if losses else None,
            level_dbm=min(levels, default=None),
            modem=self._first_text(row, "modem"),
            modulation=self._first_text(row, "modulation"),
            channel_hz=next(filter(None, widths), None),
        )
        bands: list[float | None] = [*self._bands_hz(row, label)]
        return [
            self._with_budget(row, replace(span, frequency_hz=hz), label) for hz in bands or [None]
        ]

    def _bands_hz(self, row: Row, label: str) -> list[float]:
        found: list[float] = []
        for column, column_unit in self._frequency_units.items():
            with self._columns.tolerating(row, column, is_needed=True):
                for number, unit in self._amounts(row, column):
                    hz = FREQUENCY.convert(number, unit or column_unit or "Hz")
                    if not LOWEST_HZ <= hz <= HIGHEST_HZ:
                        raise ValueError(f"{hz / 1e9:g} GHz is not from 1 to 110 GHz")
                    if not any(could_be_duplex(hz, each) for each in found):
                        found.append(hz)
                    elif hz not in found:
                        self._tally.add(OTHER_FREQUENCY, label)
        return found

    def _polarization(self, row: Row, label: str) -> str | None:
        kinds = set()
        for column in self._of["polarization"]:
            text = self._columns.text(row, column)
            words = re.findall(r"[^\W\d_]+|\d+", text.casefold())
            with self._columns.tolerating(row, column, is_needed=True):
                if not _POLARIZATION_OF.keys() >= set(words):
                    raise ValueError(f"{text!r} is not a polarization; write V, H, V+H or circular")
                kinds |= {_POLARIZATION_OF[word] for word in words} - {""}
        if "dual" in kinds or len(kinds) > 1:
            self._tally.add(WORSE_POLARIZATION, label)
        return (
            "H" if "dual" in kinds else next((each for each in WORST_FIRST if each in kinds), None)
        )

    def _with_budget(self, row: Row, span: Span, label: str) -> Span:
        gains = dict(self._values(row, "antenna_gain"))
        if span.frequency_hz and (diameters := self._values(row, "antenna_diameter")):
            gains = {side: _dish_gain_dbi(metres, span.frequency_hz) for side, metres in diameters}
            self._tally.add(
                "computed the antennas' gain from their diameter, at 55 % efficiency", label
            )
        gain_dbi = fmean(gains.values()) if gains else None
        powers = [dbm for _, dbm in self._values(row, "tx_power")]
        eirps = []
        for side, eirp_dbm in self._values(row, "eirp"):
            # EIRP is after the sender's feeder and antenna. A row's first end is its sender.
            feeder_db = sum(db for at, db in self._values(row, "losses") if at == (side or 0))
            own_gain_dbi = gains.get(side or 0, gain_dbi)
            eirps.append(eirp_dbm + feeder_db - (own_gain_dbi or 0))
        if eirps and not gains and powers:
            gain_dbi = min(eirps) - min(powers)
        elif eirps and gains and not powers:
            powers = eirps
            self._tally.add("computed the transmit power from the EIRP and the gain", label)
        elif eirps and gains and abs(excess_db := min(powers) - min(eirps)) > 3:
            self._tally.add(
                "kept the power and gain of {count}, although they contradict the EIRP; if that is "
                "right, the fade margin is too high by: {names}",
                f"{label} ({excess_db:.1f} dB)",
            )
        if len(set(powers)) > 1:
            self._tally.add(LOWER_POWER, label)
        return replace(
            span,
            tx_power_dbm=min(powers, default=None),
            antenna_gain_dbi=gain_dbi,
            eirp_dbm=min(eirps) if eirps and not gains and not powers else None,
        )


def _dish_gain_dbi(diameter_m: float, frequency_hz: float) -> float:
    return 10 * math.log10(
        _APERTURE_EFFICIENCY * (math.pi * diameter_m * frequency_hz / _LIGHT_M_S) ** 2
    )
