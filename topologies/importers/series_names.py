"""Finds the link and the direction that a series of levels is for, from the names in its key.

A link is found by any of its names, or else by its two sites, or by a site that has no other link.
The name may stand among other words, as in "L1 RSL (dBm)". Those words then say what was measured,
and in which direction. A word that is not understood makes the match a guess, which is made only if
the series is plainly one of levels.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from topologies.bands import could_be_duplex
from topologies.importers.series_sites import (
    POSITIONS,
    SiteNames,
    Words,
    direction_of,
    names_a_far_end,
    places_in,
)
from topologies.importers.spans import Span
from topologies.importers.survey import Survey
from topologies.levels.headings import LEXICON, Kind, label_of, quantity_of, without_scale, words_of
from topologies.levels.series import Key
from topologies.levels.units import read_cell

_MAX_WORDS = 40
_NUMBERS_OF_DIRECTIONS = ("0", "1", "2")
_SCRAPE_LABEL = re.compile(r'\b(?P<name>instance|job)="(?P<value>[^"]*?)(?::\d+)?"')
"""Prometheus adds these to every series. Their numbers would pass for a link or a direction."""
_OF_DIRECTION = {"a", "b", "near", "far", "0", "1", "2"}


@dataclass(frozen=True)
class Match:
    span: Span
    direction: int | None
    """This is 0 from the link's first end, 1 for the reverse, and None if the key does not say."""
    label: str
    """The key's own word for the direction."""
    kind: Kind | None
    statistic: str
    is_guess: bool
    contradiction: str = ""
    """What the link has in place of the series' own sites or frequency, if they are not its."""


class SeriesNames:
    def __init__(self, survey: Survey) -> None:
        self._links: dict[Words, list[tuple[str, Span]]] = {}
        self._sites = SiteNames(survey.sites)
        self._at: dict[str, list[Span]] = {}
        self._between: dict[frozenset[str], list[Span]] = {}
        named = [(span.name, span) for span in survey.spans if span.name]
        for span in survey.spans:
            named += [(name, span) for name in (*(x.link for x in span.sublinks), *span.aliases)]
            self._between.setdefault(frozenset(span.ends), []).append(span)
            for end in span.ends:
                self._at.setdefault(end, []).append(span)
        for name, span in named:
            self._links.setdefault(words_of(name), []).append((name, span))

    def match(self, key: Key) -> Match | None:
        """Returns what a series is for, or None if it is no level of a link of this network."""
        described = (*key.of("link", "id", "port", "metric"), key.heading)
        texts = [_SCRAPE_LABEL.sub(self._own_names, without_scale(text)) for text in described]
        ends = self._sites.of_row(key)
        named = self._by_name(key, texts, ends)
        # In a file that is named for a link, "RSL 2" is a direction, though a link is named 2.
        numbers = re.findall(r"\d+", " ".join(texts))
        is_bare = len(numbers) == 1 and numbers[0] in _NUMBERS_OF_DIRECTIONS
        if named and is_bare and (own := self._by_source(key, texts)):
            return replace(own, is_guess=True)
        return named or self._by_sites(key, texts, ends) or self._by_source(key, texts)

    def _own_names(self, label: re.Match[str]) -> str:
        """Keeps a scrape's label only if it names a link or a site, and drops its port."""
        words = words_of(label["value"])
        names_a_link = any(
            at.stop - at.start == len(words) or not "".join(words[at]).isdigit()
            for at in places_in(words[:_MAX_WORDS], self._links)
        )
        is_address = bool(re.fullmatch(r"[\d.]+", label["value"]))
        sites, rest = self._sites.take(words[:_MAX_WORDS])
        names_a_site = sites and not (is_address and rest)
        return f"{label['name']}={label['value']}" if names_a_link or names_a_site else " "

    def _by_name(self, key: Key, texts: list[str], ends: dict[str, str]) -> Match | None:
        links = len(key.of("link", "id"))
        # A heading such as "RSL 1" in a long table names no link, though one may be named 1.
        is_generic = bool(key.cells) and not quantity_of(key.heading).has_unknown
        for i, text in enumerate(texts[: len(texts) - is_generic]):
            for spans, rest in self._named(text, i < links, may_be_number=not key.owner):
                others = [each for k, each in enumerate(texts) if k >= links and k != i]
                if found := self._of(key, spans, ends, rest, others):
                    return found
        return None

    def _by_sites(self, key: Key, texts: list[str], ends: dict[str, str]) -> Match | None:
        words = words_of(" ".join(texts))[:_MAX_WORDS]
        sites, rest = self._sites.take(words)
        joined = {*ends.values(), *sites}
        spans = self._between.get(frozenset(joined), [])
        # The row has a link's name that is unknown, so it may be another link on the same path.
        is_guess = bool(key.of("link", "id")) and not sites
        if len(joined) == 1 and not (key.of("peer", "from", "to") or names_a_far_end(rest)):
            own = self._at.get(next(iter(joined)), [])
            is_plain = key.of("site") or quantity_of(" ".join(rest)).kind
            spans = own if len(own) == 1 and is_plain else []
            # The site may have radios that the network lacks.
            is_guess |= bool(key.of("port")) or quantity_of(" ".join(rest)).has_unknown
        # Two sites do not tell parallel links apart.
        is_guess |= len(spans) > 1 and not key.of("frequency", "sublink")
        found = self._of(key, spans, ends, words, [])
        return replace(found, is_guess=True) if found and is_guess else found

    def _by_source(self, key: Key, texts: list[str]) -> Match | None:
        """Takes the name of the file or the sheet, if the table has only a word such as "RSL"."""
        quantity = quantity_of(" ".join(texts))
        if not (key.source and quantity.is_value) or key.owner != " ".join(key.of("sublink")):
            return None
        if set(LEXICON.parts(" ".join(texts)).unknown) - {"raw"}:
            return None  # it may name a link that is not in the network
        return self.match(key._replace(cells=(("link", key.source), *key.cells), source=""))

    def _named(
        self, text: str, is_link: bool, may_be_number: bool
    ) -> Iterator[tuple[list[Span], Words]]:
        """Yields the links whose names are in the text, likeliest first, and the other words."""
        words = words_of(re.sub(r"^(\d+)\.0$", r"\1", text))[:_MAX_WORDS]

        def spelt(at: slice) -> list[Span]:
            """Only its spelling tells a link "1-2" from the second direction "1_2" of another."""
            named = self._links[words[at]]
            return [span for name, span in named if name in text] or [
                span for name, span in named if name.casefold() in text.casefold()
            ]

        places = places_in(words, self._links)
        for at in sorted(places, key=lambda at: (not spelt(at), at.start - at.stop)):
            spans = spelt(at) or [span for _, span in self._links[words[at]]]
            if "".join(words[at]).isdigit():
                # In "L9_1", the 1 is not the link of that name.
                if not (is_link or may_be_number) or re.search(r"\d", "".join(words[: at.start])):
                    continue
                if self._is_direction(words, at, spans[0]):
                    continue
            yield spans, words[: at.start] + words[at.stop :]

    def _is_direction(self, words: Words, at: slice, named: Span) -> bool:
        """Returns whether two sites name the link, and not this number, as in "Birch-Cedar 1"."""
        before, after = words[: at.start], words[at.stop :]
        sites = self._sites.take(before + after)[0]
        if "".join(words[at]) not in _NUMBERS_OF_DIRECTIONS or len(sites) < 2:
            return False
        is_alone = len(self._between[frozenset(named.ends)]) == 1
        return set(sites) != set(named.ends) or (is_alone and bool(self._sites.take(before)[0]))

    def _of(
        self, key: Key, spans: list[Span], ends: Mapping[str, str], rest: Words, others: list[str]
    ) -> Match | None:
        spans = [each for each in spans if set(ends.values()) <= set(each.ends)] or spans
        hz = _frequency_hz(key)
        spans = [each for each in spans if _has_band(each, hz)] or spans
        if not spans:
            return None
        own = {label_of(each.label) for span in spans for each in span.sublinks} - {""}
        words = (*rest, *words_of(" ".join(others)))
        sites, of_row = list[str](), set(ends.values())
        if label_of(" ".join(rest)) not in {*own, "1", "2"} or not spans[0].name:
            roles, words = self._sites.take_roles(words, spans[0].ends)
            ends = {**roles, **ends}
            sites, words = self._sites.take(words, spans[0].ends)
        marks, unknown = _sorted_out(words, own)
        quantity = quantity_of(" ".join((*words, without_scale(key.unit))))
        kinds = {quantity_of(each).kind for each in (" ".join(rest), *others)} - {None}
        kind = quantity.kind or next(iter(kinds), None)
        if quantity.is_other or (unknown and not kind) or key.unit == "%":
            return None
        # "L1-7" is another link than L1, and so is "L1-2" beside a column of sublinks.
        extra = (
            _sorted_out(rest, own)[0]
            if key.of("link", "id") and spans[0].name and not sites
            else ""
        )
        if extra.isdigit() and (key.of("sublink") or extra not in {*own, "0", "1", "2"}):
            return None
        label = label_of(" ".join(key.of("sublink"))) or marks
        if not label and key.of("port") and not (ends or sites):
            label = label_of(" ".join(key.of("port")))
        placed = _placed(spans, label, key)
        if not placed:
            return None
        span, direction = placed
        if direction is None:
            sites = sites or self._sites.take(words_of(label), span.ends)[0]
            direction = direction_of(span, label, marks, ends, sites, kind)
        if direction is None and not key.cells and label not in ("", "0"):
            return None
        if not label and hz and not math.isclose(hz, span.frequency_hz or 0):
            label = f"{hz:012.0f}"  # nothing else may tell the two directions apart
        is_guess = bool(unknown) and not key.of("metric", "port")
        found = Match(span, direction, label, kind, quantity.statistic, is_guess)
        if not of_row <= set(span.ends):
            return replace(found, contradiction=f"{span.label} joins {' and '.join(span.ends)}")
        if hz and span.frequency_hz and not _has_band(span, hz):
            bands = f"{span.frequency_hz / 1e9:g} GHz, not {hz / 1e9:g}"
            return replace(found, contradiction=f"{span.label} is at {bands}")
        return found


def _has_band(span: Span, hz: float | None) -> bool:
    return bool(hz and span.frequency_hz and could_be_duplex(span.frequency_hz, hz))


def _sorted_out(words: Iterable[str], labels: set[str]) -> tuple[str, list[str]]:
    """Returns the words that may name a direction, and those that are not understood."""
    marks, unknown = [], []
    of_labels = {word for label in labels for word in label.split()}
    for word in words:
        parts = LEXICON.parts(word)
        if (bare := label_of(word)) in of_labels or bare in POSITIONS or bare.isdigit():
            marks.append(bare)
        elif parts.unknown:
            unknown.append(word)
        else:
            marks += [each for each in parts.words if each in _OF_DIRECTION]
    return " ".join(marks), unknown


def _placed(spans: list[Span], label: str, key: Key) -> tuple[Span, int | None] | None:
    """Chooses among the links that share a name or two sites, by sublink or by frequency."""
    name = {words_of(each) for each in key.of("link", "id")} or {words_of(key.heading)}
    rows = [(span, i, each) for span in spans for i, each in enumerate(span.sublinks)]
    labelled = [row for row in rows if label and label_of(row[2].label) == label]
    named = [row for row in rows if words_of(row[2].link) in name]
    if found := [row for row in labelled if row in named] or labelled:
        return found[0][0], found[0][1]
    span, is_shared = spans[0], len({each.label for each in spans}) > 1
    if len(named) == 1 and len(named[0][0].sublinks) == 2:
        return named[0][0], named[0][1]  # each direction has a name of its own, as in RAINLINK
    if _has_band(span, _frequency_hz(key)):
        return span, None
    if is_shared and not span.name:
        return None  # the sites do not tell parallel links apart
    is_numbered = any(label_of(each.label).isdigit() for *_, each in rows)
    if label.isdigit() and is_numbered and (is_shared or int(label) > 2):
        is_own_name = all(words_of(x.link) != words_of(span.label) for x in span.sublinks)
        return (span, None) if is_own_name else None
    return span, None


def _frequency_hz(key: Key) -> float | None:
    """Returns the frequency of a series' rows, whose unit follows from its size."""
    numbers = (read_cell(re.sub(r"(?i) ?[kmg]?hz", "", x))[0] for x in key.of("frequency"))
    return next((n * x for n in numbers for x in (1, 1e3, 1e6, 1e9) if 1e9 <= n * x < 1e12), None)
