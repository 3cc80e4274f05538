"""Makes one link of the two rows that a table has for its two directions.

Two rows are one link if they join the same sites in the same band, and either have the same name or
run in opposite directions. Opposite rows with different names may instead be two parallel links, so
those are paired only where the table as a whole lists directions.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from statistics import fmean

from topologies.bands import could_be_duplex
from topologies.importers.frequency_cells import OTHER_FREQUENCY
from topologies.importers.hints import RowsAre
from topologies.importers.link_tables import LOWER_CAPACITY
from topologies.importers.link_words import lowest_modulation
from topologies.importers.notes import Tally
from topologies.importers.radio_cells import (
    LOWER_POWER,
    WORSE_POLARIZATION,
    WORST_FIRST,
)
from topologies.importers.spans import Span
from topologies.network import length_fits

_MOSTLY = 0.8
_MAX_CANDIDATES = 32


def pair_directions(spans: Sequence[Span], rows: RowsAre | None, tally: Tally) -> list[Span]:
    """Returns the links, in the order of their first rows. Sites must be keyed by their names."""
    if rows == "links":
        return list(spans)
    left, partners = dict(enumerate(spans)), dict[int, Span]()

    def pair(group_of: Callable[[Span], Hashable], opposite_only: bool) -> None:
        for first, second in _pairs(left, group_of, opposite_only):
            del left[first]
            partners[first] = left.pop(second)

    pair(lambda span: span.name, opposite_only=True)
    # OpenSense gives both sublinks of a link the same two sites, in the same order.
    # But a row that is out of service beside one that is not is an older or a future radio.
    pair(lambda span: (span.name or id(span), bool(span.out_of_service)), opposite_only=False)
    opposite = _pairs(left, lambda _: None, opposite_only=True)
    # One pair on one frequency is too little to show what the table lists.
    is_shown = len(opposite) > 1 or any(
        left[a].frequency_hz != left[b].frequency_hz for a, b in opposite
    )
    if rows == "directions" or (
        is_shown and not partners and 2 * len(opposite) >= _MOSTLY * len(left)
    ):
        pair(lambda _: None, opposite_only=True)
    else:
        for first, second in opposite:
            tally.add(
                "kept {count} apart from another that runs the opposite way; if each pair is one "
                "link, use --rows directions: {names}",
                f"{spans[second].label} (from {spans[first].label})",
            )
    return [
        _merged(span, partners[i], tally) if i in partners else span
        for i, span in enumerate(spans)
        if i in left or i in partners
    ]


def _pairs(
    spans: dict[int, Span], group_of: Callable[[Span], Hashable], opposite_only: bool
) -> list[tuple[int, int]]:
    waiting: dict[Hashable, dict[int, Span]] = {}
    pairs = []
    for i, span in spans.items():
        wanted = span.ends[::-1] if opposite_only else span.ends
        candidates = waiting.get((group_of(span), wanted), {})
        fitting = [
            (_difference(other, span), k)
            for (k, other), _ in zip(candidates.items(), range(_MAX_CANDIDATES), strict=False)
            if _same_radio(other, span)
        ]
        if fitting and span.ends[0] != span.ends[1]:
            pairs.append((first := min(fitting)[1], i))
            del candidates[first]
        else:
            waiting.setdefault((group_of(span), span.ends), {})[i] = span
    return pairs


def _same_radio(one: Span, other: Span) -> bool:
    if one.frequency_hz and other.frequency_hz:
        return could_be_duplex(one.frequency_hz, other.frequency_hz)
    # A radio and a cable can join the same two sites.
    media = {"wireless" if each.frequency_hz else each.medium for each in (one, other)}
    is_one_name = one.name and one.name == other.name
    return len(media) == 1 or bool(None in media and (is_one_name or "wired" in media))


def _difference(one: Span, other: Span) -> tuple[bool, bool]:
    return one.polarization != other.polarization, one.capacity_bps != other.capacity_bps


def _merged(first: Span, second: Span, tally: Tally) -> Span:
    """Returns the link. Where its directions differ, it takes the value that is worse in rain."""
    label = first.label

    def given(field: str, note: str = "") -> list[float]:
        values = [value for each in (first, second) if (value := getattr(each, field)) is not None]
        if note and len(set(values)) > 1:
            tally.add(note, label)
        return values

    tally.add(
        "made {count} of two rows each, one for each direction (--rows links keeps rows apart)",
        label,
    )
    kinds = Counter(filter(None, (first.polarization, second.polarization)))
    if len(kinds) > 1:
        tally.add(WORSE_POLARIZATION, label)
    lengths, gains = given("length_m"), given("antenna_gain_dbi")
    if lengths and not length_fits(max(lengths), min(lengths)):
        tally.add("took the first of two lengths that contradict for {count}: {names}", label)
    names = (*first.aliases, second.name, *second.aliases)
    return replace(
        first,
        name=first.name or second.name,
        aliases=tuple(dict.fromkeys(each for each in names if each and each != first.name)),
        sublinks=first.sublinks + second.sublinks,
        medium=first.medium or second.medium,
        capacity_bps=min(given("capacity_bps", LOWER_CAPACITY), default=None),
        length_m=next(iter(lengths), None),
        frequency_hz=next(iter(given("frequency_hz", OTHER_FREQUENCY)), None),
        channel_hz=first.channel_hz or second.channel_hz,
        polarization=next((each for each in WORST_FIRST if each in kinds), None),
        tx_power_dbm=min(given("tx_power_dbm", LOWER_POWER), default=None),
        antenna_gain_dbi=fmean(gains) if gains else None,
        eirp_dbm=min(given("eirp_dbm"), default=None),
        losses_db=max(given("losses_db"), default=None),
        level_dbm=min(given("level_dbm"), default=None),
        modem=first.modem or second.modem,
        modulation=lowest_modulation(first.modulation, second.modulation),
        out_of_service=first.out_of_service or second.out_of_service,
    )
