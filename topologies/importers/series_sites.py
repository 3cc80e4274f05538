"""Finds the sites in a series' name, and the direction that they imply.

A site has a role, which a long table gives in its heading, and a name in the word before the site.
The `site` measured the level, facing its `peer`, and the signal runs `from` one site `to` another.
"""

from collections.abc import Container, Mapping, Sequence
from itertools import pairwise

from topologies.importers.spans import Site, Span
from topologies.levels.headings import LEXICON, Kind, quantity_of, words_of
from topologies.levels.series import Key

Words = tuple[str, ...]

POSITIONS = {
    **dict.fromkeys(("1", "ab", "a b", "a to b", "az", "a z", "forward", "fwd", "go"), 0),
    **dict.fromkeys(("2", "ba", "b a", "b to a", "za", "z a", "reverse", "rev", "return"), 1),
}
_ENDS = {"a": 0, "near": 0, "local": 0, "b": 1, "z": 1, "far": 1, "remote": 1}
_ROLE_OF_WORD = {"far": "peer", "from": "from", "to": "to", "near": "site", "site": "site"}


class SiteNames:
    def __init__(self, sites: Mapping[str, Site]) -> None:
        self._sites = {words_of(site.name): key for key, site in sites.items()}
        for key, site in sites.items():
            for alias in site.aliases:
                self._sites.setdefault(words_of(alias), key)

    def of_row(self, key: Key) -> dict[str, str]:
        """Returns the sites that a long table's row names, by their roles."""
        cells = [(role, words_of(text)) for role, text in key.cells]
        roles = ("site", "peer", "from", "to")
        return {role: self._sites[x] for role, x in cells if role in roles and x in self._sites}

    def take(self, words: Words, among: Sequence[str] | None = None) -> tuple[list[str], Words]:
        """Returns the sites that the words name, in order, and the other words."""
        found = self._find(words, among)
        taken = {i for _, at in found for i in range(at.start, at.stop)}
        return list(dict.fromkeys(site for site, _ in found)), _without(words, taken)

    def take_roles(self, words: Words, among: Sequence[str]) -> tuple[dict[str, str], Words]:
        """Returns the sites by their roles, and the words without those that gave the roles."""
        labelled: dict[str, list[tuple[str, range]]] = {}
        start = 0
        for site, at in self._find(words, among):
            first = at.start
            while first > start and _role_of(words[first - 1]):
                first -= 1
            given = set(map(_role_of, words[first : at.start]))
            if role := next((each for each in _ROLE_OF_WORD.values() if each in given), None):
                labelled.setdefault(role, []).append((site, range(first, at.start)))
            start = at.stop
        single = {role: found[0] for role, found in labelled.items() if len(found) == 1}
        # Alone, "RSL remote Birch" is the level at the far end, and not the level facing it.
        if "site" not in single and any(words[i] in _ENDS for i in single.get("peer", ("", ()))[1]):
            del single["peer"]
        roles = {role: site for role, (site, _) in single.items()}
        # A site that stands alone before the quantity measured it, as in "Alder: RSL to Birch".
        quantity = next((i for i, word in enumerate(words) if quantity_of(word).kind), 0)
        before = self.take(words[:quantity], among)[0]
        if len(before) == 1 and before[0] not in roles.values():
            roles.setdefault("site", before[0])
        return roles, _without(words, {i for _, label in single.values() for i in label})

    def _find(self, words: Words, among: Sequence[str] | None) -> list[tuple[str, slice]]:
        found, start = list[tuple[str, slice]](), 0
        for at in sorted(places_in(words, self._sites), key=lambda at: (at.start, -at.stop)):
            site, has_room = self._sites[words[at]], len({each for each, _ in found}) < 2
            if at.start >= start and (among is None or site in among) and has_room:
                found.append((site, at))
                start = at.stop
        return found


def places_in(words: Words, names: Container[Words]) -> list[slice]:
    count = len(words)
    return [
        slice(i, k) for i in range(count) for k in range(i + 1, count + 1) if words[i:k] in names
    ]


def names_a_far_end(words: Words) -> bool:
    """Returns whether an unknown word stands where a site would, as in "to Damson"."""
    return any(
        _role_of(word) in ("peer", "from", "to") and LEXICON.parts(following).unknown
        for word, following in pairwise(words)
    )


def _role_of(word: str) -> str | None:
    parts = LEXICON.parts(word)
    if len(parts.words) != 1 or parts.unknown:
        return None
    return "site" if word == "at" else _ROLE_OF_WORD.get(parts.words[0])


def _without(words: Words, places: Container[int]) -> Words:
    return tuple(word for i, word in enumerate(words) if i not in places)


def direction_of(
    span: Span,
    label: str,
    marks: str,
    ends: Mapping[str, str],
    sites: list[str],
    kind: Kind | None,
) -> int | None:
    """`ends` are the sites that have a role, and `sites` are all that the name has, in order."""
    at = {role: span.ends.index(site) for role, site in ends.items() if site in span.ends}
    if label in POSITIONS and "site" not in at:
        return POSITIONS[label] ^ (not label.isdigit() and at.get("from") == 1)
    for role, opposite in (("site", "peer"), ("from", "to")):
        if opposite in at:
            at.setdefault(role, 1 - at[opposite])
    # A site measures what it sends in one direction, and what it receives in the other.
    is_received, end = kind != "transmitted", _ENDS.get(marks, _ENDS.get(label))
    if "site" in at:
        is_far = marks in ("far", "remote") or label in ("far", "remote")
        return at["site"] ^ is_far ^ is_received
    first = at.get("from", span.ends.index(sites[0]) if len(sites) == 2 else None)
    if end is not None:
        return (first or 0) ^ end ^ is_received
    if first is not None and (not label or sites):
        return first
    return span.ends.index(sites[0]) ^ is_received if sites else None
