"""Recognises the column headings of a link table, in their many spellings."""

import re

from topologies.tables import Row, Table

_SITE = "(?:site|node|station|end)?"
_END = "(?P<end>[012ab]|from|to|near|far|source|target|src|dst)"
_AXIS = "(?P<axis>lat|lon|lng|long)(?:itude)?"
_END_HEADINGS = [
    re.compile(pattern)
    for pattern in (
        f"{_SITE}{_END}{_SITE}(?:name|id)?",
        f"{_SITE}{_END}{_SITE}{_AXIS}(?:deg)?",
        f"{_AXIS}{_SITE}{_END}(?:deg)?",
    )
]
_HEADINGS = {
    "name": "(?:cml|link|hop)(?:id|name)?|id|name",
    "sublink": "sublink(?:id)?|direction|channel",
    "length": "(?:path|link|hop)?(?:length|distance|dist)(?P<unit>m|km)?",
    "frequency": "(?:tx)?freq(?:uency)?(?P<unit>hz|mhz|ghz)?",
    "polarization": "pol(?:ari[sz]ation)?",
    "tx_power": "(?:tx|transmit)power(?:dbm)?",
    "antenna_gain": "(?:antenna|ant)?gain(?:dbi|db)?",
    "capacity": "(?:capacity|throughput)(?P<unit>[kmg](?:bps|bits?))?",
}
_UNIT = re.compile(r"[(\[]?(k?m|[mg]?hz|[kmg]b(ps|it|it/s)|db[mi]?|deg|°|-|)[)\]]?", re.IGNORECASE)


def meaning_of(heading: str) -> tuple[str, str | None] | None:
    """Returns the field that a heading names and its unit, or None if the heading is unknown.

    The fields of a link's end are named like "a lat".
    """
    bare = re.sub(r"[^a-z0-9]", "", heading.casefold())
    for field, pattern in _HEADINGS.items():
        if match := re.fullmatch(pattern, bare):
            return field, match.groupdict().get("unit")
    for end_pattern in _END_HEADINGS:
        if match := end_pattern.fullmatch(bare):
            axis = match.groupdict().get("axis")
            return (
                f"{match['end']} {'name' if not axis else 'lat' if axis == 'lat' else 'lon'}",
                None,
            )
    return None


def _is_end_name(heading: str) -> bool:
    return (meaning_of(heading) or ("",))[0].endswith(" name")


def with_units_in_header(table: Table) -> Table:
    """Returns the table with its row of units, if it has one, merged into the header."""
    if not table.rows or not all(map(_UNIT.fullmatch, (first := table.rows[0]).cells)):
        return table
    if sum(first(i).isalpha() for i, x in enumerate(table.header.cells) if _is_end_name(x)) == 2:
        return table  # the row is a link between sites with names such as M and KM
    headings = [
        longer if meaning_of(longer := f"{heading} {first(i)}") else heading
        for i, heading in enumerate(table.header.cells)
    ]
    return Table(table.path, Row(table.header.line, headings), table.rows[1:])
