"""Reads a link's radio from its row, where a value may be given for the link or for each end.

A scenario has one budget for both directions. So of two ends' values this takes the one that is
worse in rain, and the mean of the two antennas, which gives the same budget as the pair.
"""

import re
from dataclasses import replace
from statistics import fmean

from topologies.budgets import dish_gain_dbi
from topologies.importers.columns import Column, Columns
from topologies.importers.ends import side_of
from topologies.importers.frequency_cells import FrequencyColumns
from topologies.importers.hints import Hints
from topologies.importers.link_words import lowest_modulation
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
_MAX_FEET = 15
_USUAL_DBM = (-10, 40)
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

WORSE_POLARIZATION = (
    "took the polarization that rain fades most for {count} with two (V and H make H): {names}"
)
LOWER_POWER = "took the lower of two transmit powers for {count}: {names}"


class RadioColumns:
    def __init__(self, columns: Columns, hints: Hints, tally: Tally, has_series: bool) -> None:
        """If `has_series`, the levels are samples in time, which are not read here."""
        self._columns, self._tally = columns, tally
        self._frequencies = FrequencyColumns(columns, hints, tally)
        quantities = ["polarization", "eirp", "antenna_gain", "losses", "modulation", "modem"]
        quantities += ["channel_width", *([] if has_series else ["tx_power"])]
        self._of = {quantity: columns.take(quantity) for quantity in quantities}
        # The lowest level is that of a fade, or the receiver's threshold.
        clear = (each for each in columns.find("rx_level") if each.meaning.detail != "min")
        self._of["rx_level"] = columns.use(() if has_series else clear)
        gains, rows = self._of["antenna_gain"], columns.table.rows
        if not all(any(columns.text(row, each) for each in gains) for row in rows):
            self._of["antenna_diameter"] = columns.take("antenna_diameter")
        self._units = {
            column: self._assumed_unit(column)
            for quantity in ("eirp", "antenna_diameter", "channel_width")
            for column in self._of.get(quantity, ())
            if not column.meaning.unit
        }

    def _assumed_unit(self, column: Column) -> str | None:
        if not (numbers := self._columns.bare_numbers(column)):
            return None
        unit = {"eirp": "dBm", "channel_width": "MHz"}.get(column.meaning.quantity)
        if not unit:  # dishes are sold as 0.3, 0.6 and 1.2 m, or as 1, 2 and 4 ft
            is_whole = all((2 * each).is_integer() for each in numbers)
            unit = "cm" if min(numbers) > _MAX_FEET else "ft" if is_whole else "m"
        self._columns.note(f"took {column.heading!r}, which has no unit, as {unit} (--column)")
        return unit

    def _values(self, row: Row, quantity: str) -> list[tuple[int | None, float]]:
        """Returns each value of a quantity in the row, with the end that it is for."""
        low, high, what = _PLAUSIBLE[quantity]
        values = []
        for column in self._of.get(quantity, ()):
            with self._columns.tolerating(row, column, quantity in _NEEDED):
                value = self._columns.value(row, column, self._units.get(column))
                if value is not None and not low <= value <= high:
                    raise ValueError(
                        f"{row(column.index)!r} in column {column.heading!r} is not {what}, which "
                        f"is from {low:g} to {high:g}; --column gives a column another unit, or "
                        "ignores it"
                    )
                values += [] if value is None else [(side_of(column, self._columns), value)]
        return values

    def _texts(self, row: Row, quantity: str) -> list[str]:
        return [text for each in self._of[quantity] if (text := self._columns.text(row, each))]

    def read(self, row: Row, span: Span, label: str) -> list[Span]:
        """Returns the span with its radio, once for each band. Raises ValueError."""
        losses = self._values(row, "losses")
        levels = [dbm for _, dbm in self._values(row, "rx_level")]
        widths = [hz for _, hz in self._values(row, "channel_width")]
        span = replace(
            span,
            polarization=self._polarization(row, label),
            losses_db=sum(db for _, db in losses) if losses else None,
            level_dbm=min(levels, default=None),
            modem=next(iter(self._texts(row, "modem")), None),
            modulation=lowest_modulation(*self._texts(row, "modulation")),
            channel_hz=next(filter(None, widths), None),
        )
        bands = self._frequencies.bands_hz(row, label)
        if bands and span.medium == "wired":
            self._tally.add(
                "made radios of {count} with a frequency, but the type of a cable: {names}", label
            )
        if len(bands) > 1 and span.capacity_bps:
            self._tally.add(
                "gave the capacity of {count} with two bands to the higher one: {names}", label
            )
        spans = [
            replace(
                span, frequency_hz=hz, capacity_bps=span.capacity_bps if hz == max(bands) else None
            )
            for hz in bands
        ]
        return [self._with_budget(row, each, label) for each in spans or [span]]

    def _polarization(self, row: Row, label: str) -> str | None:
        kinds = set()
        for column in self._of["polarization"]:
            text = self._columns.text(row, column)
            words = re.findall(r"[^\W\d_]+|\d+", text.casefold())
            with self._columns.tolerating(row, column, is_needed=True):
                if not _POLARIZATION_OF.keys() >= set(words):
                    raise ValueError(
                        f"{text!r} is not a polarization; write V, H, V+H or circular, "
                        f"or leave the column out with --column ignore={column.heading!r}"
                    )
                kinds |= {_POLARIZATION_OF[word] for word in words} - {""}
        if "dual" in kinds or len(kinds) > 1:
            self._tally.add(WORSE_POLARIZATION, label)
        return (
            "H" if "dual" in kinds else next((each for each in WORST_FIRST if each in kinds), None)
        )

    def _with_budget(self, row: Row, span: Span, label: str) -> Span:
        gains = dict(self._values(row, "antenna_gain"))
        if span.frequency_hz and not gains and (diameters := self._values(row, "antenna_diameter")):
            gains = {side: dish_gain_dbi(metres, span.frequency_hz) for side, metres in diameters}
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
            if (gain_dbi := min(eirps) - min(powers)) < 0:
                raise ValueError("the EIRP is below the transmit power; --column gives their units")
        elif eirps and gains and not powers:
            powers = eirps
            self._tally.add("computed the transmit power from the EIRP and the gain", label)
        elif eirps and gains and abs(excess_db := min(powers) - min(eirps)) > 3:
            self._tally.add(
                "kept the power and gain of {count}, although they contradict the EIRP; if that is "
                "right, the fade margin is too high by: {names}",
                f"{label} ({excess_db:.1f} dB)",
            )
        if powers and not _USUAL_DBM[0] <= min(powers) <= _USUAL_DBM[1]:
            self._tally.add(
                "kept an unusual transmit power for {count}; if it is an EIRP, or is in another "
                "unit (--column), the fade margin is wrong: {names}",
                f"{label} ({min(powers):.0f} dBm)",
            )
        if len(set(powers)) > 1:
            self._tally.add(LOWER_POWER, label)
        return replace(
            span,
            tx_power_dbm=min(powers, default=None),
            antenna_gain_dbi=gain_dbi,
            eirp_dbm=min(eirps) if eirps and not gains and not powers else None,
        )
