"""Decides each link's equipment, from what the files state, what was measured, and assumptions.

A measured value comes before a stated one, and that before an assumed one. Where the clear-sky
level is known, the antennas are not assumed but fitted to it, so that the fade margin is the real
one. A link that has any sign of being a radio stays one, so that weather is never lost on it
unseen. Every assumption and every contradiction goes into the tally.
"""

from dataclasses import dataclass, replace

from topologies.budgets import Radio
from topologies.importers.levels import LinkLevels
from topologies.importers.link_words import modulation_order
from topologies.importers.notes import Tally, how_many
from topologies.importers.spans import Span
from topologies.importers.vendor_modems import Catalogue
from topologies.modems import Modem

_ASSUMED_CAPACITY_BPS = 1e9
# These are the transmit power in dBm and the antenna gain in dBi, where a file has none.
_ASSUMED_RADIOS = {"microwave": (18.0, 38.0), "e-band": (15.0, 46.0)}
_FITTED_GAINS_DBI = (5.0, 60.0)
_LEVEL_TOLERANCE_DB = 6.0
_CLOSING_MARGIN_DB = 3.0
_SLOWEST_RADIO_BPS = 64e3
_SHORTEST_HOP_M = 20.0
_LONGEST_HOP_M = 300e3
_MOST_RAISED_DB = 100.0
_CAPACITY_TOLERANCE = 0.1


@dataclass(frozen=True)
class FixedLink:
    capacity_bps: float


@dataclass(frozen=True)
class UnbudgetedRadio:
    """A radio whose frequency or length is unknown, so that only levels and events act on it."""

    modem: Modem
    tx_power_dbm: float | None
    antenna_gain_dbi: float | None


@dataclass(frozen=True)
class BudgetedRadio:
    modem: Modem
    radio: Radio
    closes: bool = True
    """Whether its clear-sky level reaches its lowest mode. If not, it is out of service."""


Equipment = FixedLink | UnbudgetedRadio | BudgetedRadio


class Outfitter:
    def __init__(self, catalogue: Catalogue | None, default_hz: float | None) -> None:
        self._tally = Tally()
        self._chosen: set[str] = set()
        self._catalogue = catalogue
        self._default_hz = default_hz

    def notes(self) -> list[str]:
        notes = self._tally.notes()
        modems = self._catalogue.modems.values() if self._catalogue else ()
        if unused := [each.name for each in modems if each.name not in self._chosen]:
            notes.append(f"found no link for {how_many(unused, 'modem')}: {', '.join(unused)}")
        return notes

    def equip(self, span: Span, length_m: float | None, measured: LinkLevels | None) -> Equipment:
        if self._default_hz and not span.frequency_hz and span.medium != "wired":
            span = replace(span, frequency_hz=self._default_hz)
            self._note(f"gave {{count}} the frequency {self._default_hz / 1e9:g} GHz", span)
        if measured:
            span = self._with_measured(span, measured)
        signs = (span.tx_power_dbm, span.antenna_gain_dbi, span.eirp_dbm, span.level_dbm)
        if not (span.frequency_hz or span.modulation or any(each is not None for each in signs)):
            return self._fixed(span)
        vendors = self._vendors_modem(span)
        modem = vendors or span.bundled_modem
        if not (span.frequency_hz and length_m):
            if not measured:
                lack, option = (
                    ("length", "--sites") if span.frequency_hz else ("frequency", "--frequency")
                )
                self._note(
                    f"found no {lack} for the radio of {{count}}, so a scenario with rain or radar "
                    f"will be refused until it is given (see {option}): {{names}}",
                    span,
                )
            modem = self._as_stated(modem, span, span.level_dbm, bool(vendors))
            return UnbudgetedRadio(modem, span.tx_power_dbm, span.antenna_gain_dbi)
        if length_m < _SHORTEST_HOP_M:
            self._note(
                "kept {count} too short for any rain to fade; check the length's unit and decimal "
                "mark (--length-unit, --decimal): {names}",
                span,
                f"{length_m:.3g} m",
            )
        radio = self._radio(span, length_m, modem, bool(measured))
        level_dbm = radio.clear_level_dbm(length_m)
        # The scenario's rounded figures must close too.
        closes = bool(measured or modem.capacity_bps(level_dbm - 0.1))
        if not closes:
            self._note(
                "put {count} out of service, since over its length it receives too little even "
                "under a clear sky: {names}",
                span,
                f"{length_m / 1e3:,.1f} km, {level_dbm:.0f} dBm, "
                f"and needs {modem.modes[0].threshold_dbm:g}",
            )
        usual_dbm = span.level_dbm if measured else level_dbm - 0.1
        return BudgetedRadio(self._as_stated(modem, span, usual_dbm, bool(vendors)), radio, closes)

    def _note(self, template: str, span: Span, detail: str = "") -> None:
        self._tally.add(template, f"{span.label} ({detail})" if detail else span.label)

    def _fixed(self, span: Span) -> FixedLink:
        if not span.capacity_bps:
            self._note("assumed 1 Gbit/s for {count} with no capacity", span)
        if span.medium == "wired":
            self._note("took {count} for cable, on which weather does not act: {names}", span)
        else:
            kind = " that the file calls wireless" if span.medium else ""
            self._note(
                f"found no frequency for {{count}}{kind}, so weather will NOT act there; "
                "--frequency makes radios of such links: {names}",
                span,
            )
        return FixedLink(span.capacity_bps or _ASSUMED_CAPACITY_BPS)

    def _with_measured(self, span: Span, measured: LinkLevels) -> Span:
        power_dbm = measured.tx_power_dbm
        if power_dbm is None:
            return replace(span, level_dbm=measured.clear_dbm)
        self._note("used the measured transmit power of {count}", span)
        if span.tx_power_dbm is not None and abs(span.tx_power_dbm - power_dbm) > 1:
            self._note(
                "replaced the stated transmit power of {count} by the measured one: {names}",
                span,
                f"{span.tx_power_dbm:g} by {power_dbm:g} dBm",
            )
        return replace(span, level_dbm=measured.clear_dbm, tx_power_dbm=power_dbm)

    def _vendors_modem(self, span: Span) -> Modem | None:
        modem = self._catalogue.modem_for(span, self._tally) if self._catalogue else None
        if modem:
            self._chosen.add(modem.name)
        else:
            why = ", which no table of --modems fits: {names}" if self._catalogue else " (--modems)"
            self._note(
                f"assumed the bundled {span.bundled_modem.name} modem for {{count}}{why}", span
            )
        return modem

    def _radio(self, span: Span, length_m: float, modem: Modem, is_measured: bool) -> Radio:
        assert span.frequency_hz
        usual_dbm, usual_dbi = _ASSUMED_RADIOS[span.family]
        power_dbm, gain_dbi = span.tx_power_dbm, span.antenna_gain_dbi
        if power_dbm is None and span.eirp_dbm is not None:
            power_dbm, gain_dbi = usual_dbm, None
            usual_dbi = max(span.eirp_dbm - usual_dbm, 0)
        if power_dbm is None or span.eirp_dbm is not None:
            self._note(f"assumed {usual_dbm:g} dBm of power for {{count}}", span)
        if span.polarization is None:
            self._note("assumed vertical polarization, which fades least, for {count}", span)
        radio = Radio(
            span.frequency_hz,
            span.polarization or "V",
            usual_dbm if power_dbm is None else power_dbm,
            usual_dbi if gain_dbi is None else gain_dbi,
            span.losses_db or 0,
        )
        budget_dbm, lowest_dbm = radio.clear_level_dbm(length_m), modem.modes[0].threshold_dbm
        if span.level_dbm is not None and (span.level_dbm >= lowest_dbm or not is_measured):
            fitted_dbi = round(radio.antenna_gain_dbi + (span.level_dbm - budget_dbm) / 2, 1)
            is_possible = _FITTED_GAINS_DBI[0] <= fitted_dbi <= _FITTED_GAINS_DBI[1]
            if gain_dbi is None and is_possible and span.level_dbm >= lowest_dbm:
                self._note("fitted the antennas' gain to the clear-sky level of {count}", span)
                radio = replace(radio, antenna_gain_dbi=fitted_dbi)
                if is_measured or radio.clear_level_dbm(length_m) - 0.1 >= lowest_dbm:
                    return radio
            elif abs(budget_dbm - span.level_dbm) > _LEVEL_TOLERANCE_DB:
                self._note(
                    "kept the budget of {count}, although the received level contradicts it; fade "
                    "margins in `plan` and in modelled rain are too high by: {names}",
                    span,
                    f"{budget_dbm - span.level_dbm:.0f} dB",
                )
        short_db = lowest_dbm - (radio.clear_level_dbm(length_m) - 0.1)
        is_within_reach = length_m < _LONGEST_HOP_M and short_db < _MOST_RAISED_DB
        is_assumed = None in (span.tx_power_dbm, gain_dbi)
        if short_db > 0 and is_assumed and not is_measured and is_within_reach:
            extra_db = short_db + _CLOSING_MARGIN_DB
            self._note(
                f"raised the assumed equipment of {{count}} to a fade margin of "
                f"{_CLOSING_MARGIN_DB:g} dB, as it would not work even under a clear sky; it now "
                "fails in light rain, so check its frequency, length, power and antennas: {names}",
                span,
                f"by {extra_db:.0f} dB",
            )
            if gain_dbi is None:
                return replace(
                    radio, antenna_gain_dbi=round(radio.antenna_gain_dbi + extra_db / 2, 1)
                )
            return replace(radio, tx_power_dbm=round(radio.tx_power_dbm + extra_db, 1))
        if gain_dbi is None and span.eirp_dbm is not None:
            self._note("gave the antennas of {count} the rest of the EIRP", span)
        elif gain_dbi is None:
            self._note(f"assumed antennas of {usual_dbi:g} dBi for {{count}}", span)
        return radio

    def _as_stated(
        self, modem: Modem, span: Span, level_dbm: float | None, is_vendors: bool
    ) -> Modem:
        """Returns the modem up to the link's modulation, and a bundled one at its capacity."""
        modes, name = modem.modes, modem.name
        if order := modulation_order(span.modulation):
            modes = tuple(m for m in modes if (modulation_order(m.name) or 0) <= order) or modes[:1]
        reached = [m for m in modes if level_dbm is None or m.threshold_dbm <= level_dbm] or [
            *modes
        ]
        if span.capacity_bps and not is_vendors:
            modes = tuple(reached)
        if len(modes) < len(modem.modes):
            name += f"-to-{modes[-1].name.replace(' ', '')}"
            self._note("left out the modes above the stated one for {count}", span)
        modem = replace(modem, name=name, modes=modes)
        if not span.capacity_bps or span.capacity_bps == reached[-1].capacity_bps:
            return modem
        scale = span.capacity_bps / reached[-1].capacity_bps
        if not is_vendors and span.capacity_bps >= _SLOWEST_RADIO_BPS:
            self._note("scaled the modem's modes to the stated capacity of {count}", span)
            return replace(modem.scaled(scale), name=f"{name}-{span.capacity_bps / 1e6:.9g}Mbit")
        if abs(scale - 1) > _CAPACITY_TOLERANCE:
            self._note(
                "let the modem set the capacity of {count}, against the stated one: {names}",
                span,
                f"{reached[-1].capacity_bps / 1e6:g} for {span.capacity_bps / 1e6:g} Mbit/s",
            )
        return modem
