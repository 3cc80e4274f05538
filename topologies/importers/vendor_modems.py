"""Reads a vendor's table of ACM modes: a modulation, a receiver threshold and a capacity each.

A data sheet often holds several such tables, one for each model, band and channel width. These may
be further columns, or may be written into the headings, as in "Threshold 18 GHz" and "Capacity 56
MHz". Each combination becomes a modem, and a link gets the one that fits what is known of it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

from topologies.bands import could_be_duplex
from topologies.errors import BadInput
from topologies.headings import Lexicon
from topologies.importers.amounts import FREQUENCY, POWER, RATE, frequency_unit_fitting
from topologies.importers.columns import Column, Columns, Meaning, Rank, meaning_with_hints
from topologies.importers.hints import Hints
from topologies.importers.layouts import with_one_header
from topologies.importers.notes import Tally
from topologies.importers.spans import Span
from topologies.modems import BUNDLED, AcmMode, Modem
from topologies.names import printable, unused
from topologies.tables import Row, read_tables
from topologies.units import rate_text

_LEXICON = Lexicon(
    {
        "threshold": "threshold thresh sensitivity rsl",
        "capacity": "capacity throughput speed bitrate datarate rate",
        "modulation": "modulation mod mode mcs acm",
        "profile": "profile name",
        "modem": "modem model equipment product",
        "band": "band frequency freq",
        "width": "width bandwidth bw spacing channel",
        "min": "min minimum",
        "": "rx receive receiver received level radio ethernet data link net max maximum "
        "typical at",
    }
)
_WORDS = (
    ("threshold", POWER),
    ("capacity", RATE),
    ("modulation", None),
    ("modem", None),
    ("width", FREQUENCY),
    ("band", FREQUENCY),
    ("profile", None),
)
_IN_HEADING = re.compile(r"(?:(\d+(?:\.\d+)?) ?[-/] ?)?(\d+(?:\.\d+)?)[ _]?([GM])Hz", re.IGNORECASE)
_BER = re.compile(r"BER.{0,4}(1E-?|10\^?-)\d+", re.IGNORECASE)
_THRESHOLDS_DBM = (-130, -20)


class Variant(NamedTuple):
    """What a table of modes is for. None means that it is for any."""

    model: str | None = None
    band_hz: tuple[float, float] | None = None
    """The lowest and the highest band, which are the same unless a range is given."""
    channel_hz: float | None = None

    @property
    def name(self) -> str:
        band = (
            self.band_hz and "-".join(f"{hz / 1e9:g}" for hz in sorted(set(self.band_hz))) + "GHz"
        )
        width = self.channel_hz and f"{self.channel_hz / 1e6:g}MHz"
        return "-".join(str(each) for each in (self.model, band, width) if each)


def _meaning_of(heading: str) -> Meaning | None:
    detail = " ".join(found[0] for found in _IN_HEADING.finditer(heading))
    parts = _LEXICON.parts(_BER.sub(" ", _IN_HEADING.sub(" ", heading)))
    if parts.unit in RATE.units and not (parts.words or parts.unknown):
        return Meaning("capacity", "", parts.unit, RATE, detail)
    for word, measure in _WORDS:
        units = measure.units if measure else ()
        if word in parts.words and (not parts.unit or parts.unit in units):
            if parts.unknown and word not in ("threshold", "capacity"):
                return None
            rank = Rank.GUESSED if parts.unknown else Rank.EXACT
            if word == "profile" or (word == "capacity" and "min" in parts.words):
                rank = max(rank, Rank.SECOND)
            quantity = "modulation" if word == "profile" else word
            return Meaning(quantity, "", parts.unit, measure, detail, rank)
    return None


@dataclass
class Catalogue:
    modems: dict[Variant, Modem]

    def modem_for(self, span: Span, tally: Tally) -> Modem | None:
        """Returns the modem that fits a link's model, band and channel width, if any does."""
        fitting = [each for each in self.modems if _fits(each, span)]
        if span.modem:  # "X-10" holds the name of the model X-1 too
            longest = max((len(each.model or "") for each in fitting), default=0)
            fitting = [each for each in fitting if len(each.model or "") == longest]
        if (hz := span.frequency_hz) and fitting:
            nearest = min(fitting, key=lambda each: abs(_nearest_hz(each, hz) - hz))
            fitting = [each for each in fitting if each.band_hz == nearest.band_hz]
        if not fitting:
            return None

        def misfit(variant: Variant) -> float:
            return abs(self.modems[variant].best_bps - (span.capacity_bps or 0))

        modem = self.modems[min(fitting, key=misfit)]
        if len(fitting) > 1:
            rule = "nearest to their capacity" if span.capacity_bps else "slowest"
            tally.add(
                f"chose the modem that is {rule} for {{count}} that several fit; a column with the "
                "model or the channel width would settle it: {names}",
                f"{span.label} ({modem.name})",
            )
        return modem


def _nearest_hz(variant: Variant, frequency_hz: float) -> float:
    return min(max(frequency_hz, variant.band_hz[0]), variant.band_hz[1]) if variant.band_hz else 0


def _fits(variant: Variant, span: Span) -> bool:
    def bare(name: str) -> str:
        return re.sub(r"\W", "", name.casefold())

    if variant.model and span.modem and bare(variant.model) not in bare(span.modem):
        return False
    if (
        variant.channel_hz
        and span.channel_hz
        and abs(variant.channel_hz / span.channel_hz - 1) > 0.1
    ):
        return False
    if variant.band_hz and span.frequency_hz:
        return could_be_duplex(_nearest_hz(variant, span.frequency_hz), span.frequency_hz)
    return True


def read_modems(path: Path, hints: Hints, notes: list[str]) -> Catalogue:
    meaning = meaning_with_hints(_meaning_of, hints)
    tables = read_tables(path, lambda heading: bool(meaning(heading)), hints.encoding)
    sheets = [Columns(with_one_header(each, meaning), _meaning_of, hints) for each in tables]
    usable = [each for each in sheets if each.find("threshold") and each.find("capacity")]
    if not usable:
        raise max(sheets, key=lambda each: len(each.known)).missing(
            "a table of modems needs columns for each mode's threshold and capacity",
            "--column threshold=HEADING --column capacity=HEADING",
        )
    modes: dict[Variant, list[AcmMode]] = {}
    for columns in usable:
        for variant, mode in _modes(columns, columns.table.sheet if len(usable) > 1 else ""):
            modes.setdefault(variant, []).append(mode)
        notes += columns.finish()
    notes += [f"{s.table.name}: found no modem here" for s in sheets if s not in usable]
    if not modes:
        raise BadInput(f"{path}: no row has both a threshold and a capacity")
    modems, names = {}, set(BUNDLED)
    for variant, found in modes.items():
        names.add(name := unused(printable(variant.name or path.stem), names))
        modems[variant] = _modem(name, found, notes)
    return Catalogue(modems)


def _variant_in(text: str) -> Variant:
    found = {
        unit.upper(): (float(low or high), float(high))
        for low, high, unit in _IN_HEADING.findall(text)
    }
    ghz, mhz = found.get("G"), found.get("M")
    return Variant(None, ghz and (min(ghz) * 1e9, max(ghz) * 1e9), mhz and mhz[0] * 1e6)


def _band_hz(text: str) -> tuple[float, float] | None:
    """Reads a cell such as 23, "23000 MHz" or "13-23 GHz", whose numbers show their own unit."""
    numbers = [float(each) for each in re.findall(r"\d+(?:\.\d+)?", text.replace(",", "."))]
    if not text:
        return None
    if not (numbers and (unit := frequency_unit_fitting(numbers))):
        raise ValueError(f"{text!r} is not a band from 1 to 110 GHz")
    return FREQUENCY.convert(min(numbers), unit), FREQUENCY.convert(max(numbers), unit)


def _combined(*variants: Variant) -> Variant | None:
    """Returns what all the variants are for together, or None if they contradict one another."""
    values = [set(filter(None, each)) for each in zip(*variants, strict=True)]
    if any(len(each) > 1 for each in values):
        return None
    return Variant._make(next(iter(each), None) for each in values)


def _modes(columns: Columns, sheet: str) -> Iterator[tuple[Variant, AcmMode]]:
    pairs = list(product(columns.take("threshold"), columns.take("capacity")))
    units = {capacity: columns.rate_unit(capacity) for capacity in columns.find("capacity")}
    name, model, band, width = map(columns.take_one, ("modulation", "modem", "band", "width"))
    of_sheet = _variant_in(sheet) if _IN_HEADING.search(sheet) else Variant(sheet or None)
    own = Variant()
    for row in columns.rows_above_total():
        with columns.reading(row):
            # A data sheet names a model, a band or a width only on the first of its rows.
            own = Variant(
                columns.text(row, model) or own.model,
                _band_hz(columns.text(row, band)) or own.band_hz,
                (width and columns.value(row, width, width.meaning.unit or "MHz"))
                or own.channel_hz,
            )
            for threshold, capacity in pairs:
                in_headings = (_variant_in(each.meaning.detail) for each in (threshold, capacity))
                variant = _combined(own, *in_headings, Variant() if any(own) else of_sheet)
                dbm, bps = (
                    _threshold_dbm(columns, row, threshold),
                    columns.value(row, capacity, units[capacity]),
                )
                if variant is not None and dbm is not None and bps and bps > 0:
                    yield (
                        variant,
                        AcmMode(printable(columns.text(row, name)) or rate_text(bps), dbm, bps),
                    )
                elif len(pairs) == 1:
                    columns.note(f"skipped {columns.table.where(row)}, which is not a whole mode")


def _threshold_dbm(columns: Columns, row: Row, column: Column) -> float | None:
    dbm = columns.value(row, column)
    if dbm is not None and not _THRESHOLDS_DBM[0] <= dbm <= _THRESHOLDS_DBM[1]:
        raise ValueError(
            f"{row(column.index)!r} in column {column.heading!r} is not a receiver's threshold, "
            f"which is from {_THRESHOLDS_DBM[0]} to {_THRESHOLDS_DBM[1]} dBm"
        )
    return dbm


def _modem(name: str, modes: list[AcmMode], notes: list[str]) -> Modem:
    """Returns the modem, without the modes that need more signal than another and carry no more."""
    kept: list[AcmMode] = []
    useless = []
    for mode in sorted(modes, key=lambda mode: (mode.threshold_dbm, -mode.capacity_bps)):
        if kept and mode.capacity_bps <= kept[-1].capacity_bps:
            useless.append(mode.name)
        else:
            kept.append(mode)
    if useless:
        notes.append(
            f"{name}: left out the modes that need more signal than another and carry no more; if "
            f"they are for another channel or band, a column must say so: {', '.join(useless)}"
        )
    return Modem(name, tuple(kept))
