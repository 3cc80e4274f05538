"""Gives each link the measured levels that come with a network.

`level_sources` reads the series, and `series_names` says which link each is for. A link may then
have several for one direction. Those that continue one another are joined, and of rivals, such as
a minimum and a maximum, the best is taken. Every series and every link that is left over is named.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from topologies.errors import BadInput
from topologies.importers.hints import Hints
from topologies.importers.level_sources import Found, LevelSources
from topologies.importers.notes import Tally
from topologies.importers.series_names import Match
from topologies.importers.spans import Span
from topologies.importers.survey import Survey
from topologies.levels.choosing import PLAYS_MINIMUM, PREFERRED
from topologies.levels.cleaning import Cleaner, Samples, clear_level_dbm, is_positive
from topologies.levels.headings import Kind
from topologies.levels.series import Floats, Key, Series
from topologies.names import unused
from topologies.tables import folded
from topologies.weather.measured import Levels

_NO_LEVELS = (
    "found no levels for {count}, so the sky stays clear there while the others fade: {names}"
)
_USUAL_FILL = -9999.0
"""The import leaves this mark's cells empty. A scenario's own file must declare it."""
_ATPC_FROM_DB = 2.0
"""A transmit power that varies by more than this is not merely read with some noise."""


@dataclass(frozen=True)
class LinkLevels:
    columns: tuple[str, str]
    """The columns of `Levels` for the direction from the link's first end, and for the reverse."""
    clear_dbm: float
    """The level that the weaker direction usually receives under a clear sky."""
    tx_power_dbm: float | None = None
    """The power that the link usually transmits, if that was measured."""


@dataclass(frozen=True)
class MatchedLevels:
    levels: Levels
    """Only the columns that `links` use."""
    links: dict[str, LinkLevels]
    """The links that have levels, by `Span.label`."""


def match_levels(
    survey: Survey, received: Sequence[Path], transmitted: Sequence[Path], hints: Hints
) -> MatchedLevels | None:
    """Returns the levels of the network's own file and of these files, or None if there is none."""
    if not (received or transmitted or survey.measurements or survey.series_headings):
        return None
    hints = replace(hints, no_sample=(*hints.no_sample, _USUAL_FILL))
    sources = LevelSources(survey, hints)
    found = _all_series(survey, sources, received, transmitted)
    chooser = _Chooser(hints)
    series: dict[str, Samples] = {}
    links = {}
    for span in survey.spans:
        own = chooser.directions(span, "received", found.pop((span.label, "received"), []))
        sent = chooser.directions(span, "transmitted", found.pop((span.label, "transmitted"), []))
        if not own:
            if span.medium != "wired":
                chooser.tally.add(_NO_LEVELS, span.label)
            continue
        if len(own) == 1:
            note = "found levels for one direction of {count}, which serve for both: {names}"
            chooser.tally.add(note, span.label)
        names = []
        for name, samples in own:
            names.append(unused(name, series))
            series[names[-1]] = samples
        lowest_dbm = span.bundled_modem.modes[0].threshold_dbm
        if lowest_dbm > min(np.nanmedian(each.levels_dbm) for _, each in own):
            note = "found {count} below the lowest mode for most of the time: {names}"
            chooser.tally.add(note, span.label)
        links[span.label] = LinkLevels(
            (names[0], names[-1]),
            min(clear_level_dbm(each.levels_dbm) for _, each in own),
            _power_dbm(span, [each for _, each in sent], chooser.tally),
        )
    if unmatched := list(dict.fromkeys(sources.unmatched)):
        survey.notes.append(
            f"left out {len(unmatched):,} series that gave no level of a link that is imported "
            f"(--column LINK_1=NAME assigns one): {', '.join(unmatched)}"
        )
    survey.notes += chooser.notes()
    return MatchedLevels(Levels.of(series, survey.notes), links) if links else None


def _all_series(
    survey: Survey, sources: LevelSources, received: Sequence[Path], transmitted: Sequence[Path]
) -> dict[tuple[str, Kind], list[tuple[Match, Series]]]:
    """Returns the series by link and kind. The user's files come before the network's own."""
    found: list[Found] = [x for path in received for x in sources.of_file(path, "received")]
    if received and not any(kind == "received" for kind, *_ in found):
        raise BadInput(
            f"{received[0]}: it has only transmitted levels; give those with --tx-levels, and the "
            "received ones with --levels"
        )
    found += [x for path in transmitted for x in sources.of_file(path, "transmitted")]
    own, given = sources.of_network(), {kind for kind, *_ in found}
    for kind in sorted(given & {kind for kind, *_ in own}):
        survey.notes.append(f"replaced the {kind} levels of {survey.path.name} by the given ones")
    found += [each for each in own if each[0] not in given]
    if transmitted and not any(kind == "received" for kind, *_ in found):
        raise BadInput(f"{transmitted[0]}: --tx-levels needs the received levels too (--levels)")
    by_link: dict[tuple[str, Kind], list[tuple[Match, Series]]] = {}
    for kind, match, series in found:
        by_link.setdefault((match.span.label, kind), []).append((match, series))
    return by_link


class _Chooser:
    def __init__(self, hints: Hints) -> None:
        self.tally = Tally()
        self._cleaner = Cleaner(hints.no_sample)
        self._rivals: dict[str, None] = {}
        self._statistics: set[str] = set()

    def notes(self) -> list[str]:
        notes = [PLAYS_MINIMUM] if "min" in self._statistics else []
        if self._statistics & {"mean", "max"}:
            notes.append("played means or maxima of intervals, which hide the depth of a fade")
        if self._rivals:
            notes.append(f"left out series that a better one replaces: {', '.join(self._rivals)}")
        return [*notes, *self._cleaner.notes(), *self.tally.notes()]

    def directions(
        self, span: Span, kind: Kind, found: list[tuple[Match, Series]]
    ) -> list[tuple[str, Samples]]:
        """Returns the name and the samples of each direction that has any, in their order."""
        found = [each for each in found if not np.isnan(each[1].levels_dbm).all()]
        places = self._places(span, _with_retuning_joined(found))
        ranks = [(x.is_guess, PREFERRED[kind].index(x.statistic)) for x, _ in found]
        best: dict[int | None, tuple[bool, int]] = {}
        for place, rank in zip(places, ranks, strict=True):
            best[place] = min(rank, best.get(place, rank))
        taken: dict[int, list[tuple[Match, Series]]] = {}
        for each, place, rank in zip(found, places, ranks, strict=True):
            if place is not None and rank == best[place]:
                taken.setdefault(place, []).append(each)
            else:
                key = each[1].key
                self._rivals[key.name if place is None or key.of("metric") else key.heading] = None
        cleaned = [self._cleaned(span, kind, place, taken[place]) for place in sorted(taken)]
        return [each for each in cleaned if not np.isnan(each[1].levels_dbm).all()]

    def _places(self, span: Span, matches: list[Match]) -> list[int | None]:
        """Returns each series' direction. One that does not say takes a direction that is free."""
        labels = {each.label for each in matches}
        if labels == {"0", "1"} and any(each.direction is None for each in matches):
            return [int(each.label) for each in matches]
        free = sorted({0, 1} - {each.direction for each in matches})
        unplaced = sorted({each.label for each in matches if each.direction is None})
        place_of = dict(zip(unplaced, free, strict=False))
        if len(labels) > 1 and any(place_of):
            self.tally.add(
                "took the directions of {count} in the order of their labels, as the table of "
                "links does not have these: {names}",
                span.label,
            )
        return [place_of.get(x.label) if x.direction is None else x.direction for x in matches]

    def _cleaned(
        self, span: Span, kind: Kind, direction: int, parts: list[tuple[Match, Series]]
    ) -> tuple[str, Samples]:
        match, first = parts[0]
        # A column that is headed with the file's own label for the sublink keeps that name.
        own = [f"{span.label}_{x.label}" for x in span.sublinks] if match.label else [span.label]
        name = next(
            (each for each in own if folded(each) == folded(first.key.heading)),
            f"{span.label}_{direction + 1}",
        )
        samples = self._cleaner.clean(name, [series for _, series in parts], kind)
        if match.is_guess:
            note = "guessed the series of {count} from a part of its name: {names}"
            self.tally.add(note, f"{span.label} ({first.key.name})")
        if kind == "received":
            self._statistics.add(match.statistic)
            if is_positive(samples.levels_dbm):
                raise first.fault(
                    int((first.levels_dbm > 0).argmax()),
                    f"most levels of {first.key.name!r} are above 0 dBm, and a received one is far "
                    "below; give transmitted levels with --tx-levels, or if these lack their sign, "
                    "end the heading with (-dBm)",
                )
        return name, samples


def _with_retuning_joined(found: list[tuple[Match, Series]]) -> list[Match]:
    """Gives one label to the series that differ only in frequency, and that follow one another."""
    matches, groups = [match for match, _ in found], dict[Key, list[int]]()
    for i, (_, series) in enumerate(found):
        cells = tuple(each for each in series.key.cells if each[0] != "frequency")
        groups.setdefault(series.key._replace(cells=cells), []).append(i)
    for group in groups.values():
        if len(group) > 1 and _follow_one_another([found[i][1].times_s for i in group]):
            label = min(matches[i].label for i in group)
            for i in group:
                matches[i] = replace(matches[i], label=label)
    return matches


def _follow_one_another(clocks: list[Floats]) -> bool:
    """Two directions that are polled in turn share no time either, but they alternate."""
    clocks = [np.unique(each) for each in clocks]
    times_s = np.concatenate(clocks)
    owners = np.repeat(np.arange(len(clocks)), list(map(len, clocks)))[times_s.argsort()]
    changes = np.count_nonzero(np.diff(owners))
    is_rare = changes < len(clocks) or 2 * changes <= len(times_s)
    return bool(is_rare) and len(np.unique(times_s)) == len(times_s)


def _power_dbm(span: Span, sent: Sequence[Samples], tally: Tally) -> float | None:
    if not sent:
        return None
    spreads = [np.nanpercentile(each.levels_dbm, (0.1, 50, 99.9)) for each in sent]
    if (range_db := max(high - low for low, _, high in spreads)) > _ATPC_FROM_DB:
        tally.add(
            "found that the transmit power of {count} varies (ATPC); the modem follows the "
            "received level alone, while `plan` and modelled rain use the median power: {names}",
            f"{span.label} (by {range_db:.0f} dB)",
        )
    return round(float(min(median for _, median, _ in spreads)), 2)
