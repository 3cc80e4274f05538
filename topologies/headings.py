"""Takes a column's heading apart into words and a unit, so that any spelling can be understood.

"Site A Tx Power (Current) [dBm]", "siteA_txpower_dbm" and "TX power A" have the same parts. Each
kind of table has a `Lexicon`, which gives the spellings of each word that it knows, and then asks
which words a heading has. The user's own `ChosenColumns` come before any lexicon.
"""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from topologies.errors import BadInput

_UNITS = {
    "m": "m meter meters metre metres",
    "cm": "cm",
    "km": "km kms kilometer kilometers kilometre kilometres",
    "mi": "mi mile miles",
    "ft": "ft feet foot",
    "Hz": "hz",
    "kHz": "khz",
    "MHz": "mhz",
    "GHz": "ghz",
    "bit/s": "bps bit bits",
    "kbit/s": "kbps kbit kbits kbs",
    "Mbit/s": "mbps mbit mbits mbs mb",
    "Gbit/s": "gbps gbit gbits gbs gb",
    "dBm": "dbm",
    "dBW": "dbw",
    "W": "w watt watts",
    "kW": "kw",
    "mW": "mw",
    "dB": "db",
    "dBi": "dbi",
    "dBd": "dbd",
    "deg": "deg degree degrees",
}
_UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings.split()}
# These units hold capitals or a slash, at which a heading would otherwise be split.
_COMPOUND_UNIT = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[KMG]))(?i:[kmg]?hz|[kmg]?b(?:it)?s?[/_]s(?:ec)?|[kmg]bps)(?![a-z])"
    r"|(?<![A-Za-z])(?i:db[mwid]?|[mk]w)(?![a-z])|dB[mWid]?(?![a-z])"
)
_BYTES = re.compile(r"(?<![A-Za-z])[kKMG]B(?:/s|ps|ytes?|(?![A-Za-z/]))")
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\da-zA-Z_]+")
_PLAIN_LETTERS = str.maketrans("łŁøØß", "lLoOs")
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class Parts:
    words: tuple[str, ...]
    """The words that the lexicon knows, each by its own name for it, in the heading's order."""
    unknown: tuple[str, ...]
    """The other words, in lower case."""
    unit: str | None
    """The unit, in its usual spelling, such as "km" or "Mbit/s"."""


class Lexicon:
    def __init__(self, spellings: Mapping[str, str]) -> None:
        """`spellings` gives each word's spellings, in lower case and with spaces between them."""
        self._word_of = {each: word for word, text in spellings.items() for each in text.split()}
        self.parts = lru_cache(maxsize=4096)(self._parts)

    def _parts(self, heading: str) -> Parts:
        if len(heading) > _LONGEST_HEADING:
            return Parts((), (heading,), None)
        words, unknown, units = [], [], []
        for token in self._joined(_tokens(heading)):
            for piece in self._pieces(token) or [token]:
                if piece in self._word_of:
                    words.append(self._word_of[piece])
                elif piece in _UNIT_OF:
                    units.append(_UNIT_OF[piece])
                else:
                    unknown.append(piece)
        return Parts(tuple(words), (*unknown, *units[:-1]), units[-1] if units else None)

    def _joined(self, tokens: list[str]) -> Iterable[str]:
        """Joins two tokens that spell one word or unit, as in "Through-put", "S1" and "g_hz"."""
        i = 0
        while i < len(tokens):
            pair = "".join(tokens[i : i + 2])
            step = 2 if pair in self._word_of or pair in _UNIT_OF else 1
            yield "".join(tokens[i : i + step])
            i += step

    def _pieces(self, token: str) -> list[str] | None:
        """Splits a token such as "txpowerdbm" into the fewest known pieces, if it can be split.

        At most one piece may be a single letter, or almost any word could be spelt.
        """
        best: dict[int, list[str]] = {0: []}
        for end in range(1, len(token) + 1):
            splits = [
                [*before, piece]
                for start, before in best.items()
                if ((piece := token[start:end]) in self._word_of or piece in _UNIT_OF)
                and (len(piece) > 1 or all(len(each) > 1 for each in before))
            ]
            if splits:
                best[end] = min(splits, key=len)
        return best.get(len(token))


@lru_cache(maxsize=1024)
def unit_of(text: str) -> str | None:
    """Returns the unit that a text such as "[Mb/s]" is, or None if it is anything else."""
    tokens = _tokens(text) if len(text) <= _LONGEST_HEADING else []
    return _UNIT_OF.get(tokens[0]) if len(tokens) == 1 else None


def unit_in(heading: str, units: Container[str]) -> str | None:
    """Returns the last of the `units` that a heading mentions, whatever its other words are."""
    found = [_UNIT_OF.get(token, "") for token in _tokens(heading[:_LONGEST_HEADING])]
    return next((unit for unit in reversed(found) if unit in units), None)


def _tokens(heading: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", heading.translate(_PLAIN_LETTERS))
    text = _BYTES.sub(" bytes ", "".join(c for c in letters if not unicodedata.combining(c)))
    text = _COMPOUND_UNIT.sub(lambda unit: f" {re.sub('[/_]s.*', 's', unit[0].lower())} ", text)
    return [token.casefold() for token in _TOKEN.findall(text)]


class ChosenColumns:
    """The columns that the user names with `--column FIELD=HEADING`, for all the files imported.

    A field is itself read as a heading, so "length (mi)=Path" gives the column Path a unit too.
    """

    def __init__(self, assignments: Iterable[str] = ()) -> None:
        self._fields: dict[str, str] = {}
        self._assignments: dict[str, str] = {}
        for assignment in assignments:
            field, equals, heading = (each.strip() for each in assignment.partition("="))
            if not (field and equals and heading):
                raise BadInput(
                    f'--column {assignment}: write FIELD=HEADING, such as length="Path (mi)"'
                )
            if _key(heading) in self._fields:
                raise BadInput(f"--column {assignment}: another --column names that heading")
            self._fields[_key(heading)] = field
            self._assignments[_key(heading)] = assignment

    def field_of(self, heading: str) -> str | None:
        return self._fields.get(_key(heading))

    def is_ignored(self, heading: str) -> bool:
        return self.field_of(heading) == "ignore"

    def mark_used(self, heading: str) -> None:
        """Records that a reader has taken the heading for the field that the user gave."""
        self._assignments.pop(_key(heading), None)

    @property
    def unused(self) -> list[str]:
        """The assignments that no reader has taken."""
        return list(self._assignments.values())


def _key(heading: str) -> str:
    return " ".join(unicodedata.normalize("NFC", heading).casefold().split())
