"""The format-neutral content of an imported file, and the rules that make a network of it.

A `Survey` has sites (the future nodes), spans (the future links) and demands. `Survey.tidy` makes
names unique, drops what cannot be used, and places the sites that have no position. Each assumption
and each dropped item gets a note for the user.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from topologies.errors import BadInput
from topologies.importers.joining import in_space, near_pairs
from topologies.importers.measurements import Measurements
from topologies.importers.notes import how_many
from topologies.importers.spans import Demand, Site, Span
from topologies.names import printable
from topologies.network import distance_m, islands

_NEAR_MISS_M = 300.0


@dataclass
class Survey:
    path: Path
    sites: dict[str, Site] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)
    planar: bool = False
    measurements: Measurements | None = None
    series_headings: list[str] = field(default_factory=list)
    """If the link table also holds levels over time, the headings that described its links."""
    guessed: set[str] = field(default_factory=set)
    """The sites whose position is only a guess, for the map."""
    notes: list[str] = field(default_factory=list)
    """Notes for the user on what was assumed or dropped."""

    def label(self, span: Span) -> str:
        return span.name or "-".join(self.sites[end].name for end in span.ends)

    def apart_m(self, span: Span) -> float | None:
        """Returns the distance between a span's ends, if the file gives both their positions."""
        a, b = (self.sites[end].place for end in span.ends)
        if not (a and b) or not self.guessed.isdisjoint(span.ends):
            return None
        return math.dist(a, b) * 1e3 if self.planar else distance_m(a, b)

    def rekey(self, keys: Mapping[str, str], sites: dict[str, Site]) -> None:
        """Replaces the sites. `keys` gives the new key for each old one."""
        self.sites = sites
        self.spans = [replace(s, ends=(keys[s.ends[0]], keys[s.ends[1]])) for s in self.spans]
        self.demands = [
            replace(each, src=keys.get(each.src, ""), dst=keys.get(each.dst, ""))
            for each in self.demands
        ]

    def key_sites_by_name(self) -> None:
        unique = self._unique("node", [site.name for site in self.sites.values()])
        names = dict(zip(self.sites, unique, strict=True))
        self.rekey(names, {names[k]: replace(s, name=names[k]) for k, s in self.sites.items()})

    def tidy(self, largest_only: bool) -> None:
        """Cleans up, so that links have unique names and every site has a link."""
        names = iter(self._unique("link", [span.name for span in self.spans if span.name]))
        self.spans = [replace(span, name=span.name and next(names)) for span in self.spans]
        self._name_parallel_links()
        if loops := [span.name or span.ends[0] for span in self.spans if len(set(span.ends)) == 1]:
            self.notes.append(
                f"dropped {how_many(loops, 'link')} from a node to itself: {', '.join(loops)}"
            )
            self.spans = [span for span in self.spans if span.ends[0] != span.ends[1]]
        if not self.spans:
            hint = "; a file of sites is given with --sites, beside one of links" * bool(self.sites)
            raise BadInput(f"{self.path}: it holds no link between two nodes{hint}")
        self._filter_components(largest_only)
        self._guess_missing_positions()
        counts = Counter(frozenset(span.ends) for span in self.spans)
        if parallel := ["-".join(sorted(ends)) for ends, n in counts.items() for _ in range(n - 1)]:
            verb = "is" if len(parallel) == 1 else "are"
            self.notes.append(
                f"kept {how_many(parallel, 'link')} that {verb} parallel to another, between: "
                + ", ".join(dict.fromkeys(parallel))
            )

    def _name_parallel_links(self) -> None:
        """Numbers each link with no name whose ends would give it the label of another."""
        named = [span.name for span in self.spans if span.name]
        labels = _numbered(named + [span.label for span in self.spans if not span.name])
        free = iter(labels[len(named) :])
        for i, span in enumerate(self.spans):
            if not span.name and (label := next(free)) != span.label:
                self.spans[i] = replace(span, name=label)

    def _unique(self, kind: str, labels: list[str]) -> list[str]:
        labels = [printable(each) or kind for each in labels]
        names = _numbered(labels)
        if renamed := [name for name, label in zip(names, labels, strict=True) if name != label]:
            self.notes.append(
                f"numbered {how_many(renamed, f'repeated {kind} name')}: {', '.join(renamed)}"
            )
        return names

    def _filter_components(self, largest_only: bool) -> None:
        groups = sorted(
            islands(self.sites, (span.ends for span in self.spans)), key=len, reverse=True
        )
        self._note_near_misses(groups)
        if alone := [group[0] for group in groups if len(group) == 1]:
            self.notes.append(f"dropped {how_many(alone, 'node')} with no link: {', '.join(alone)}")
        groups = groups[: len(groups) - len(alone)]
        if largest_only and len(groups) > 1:
            dropped = [name for group in groups[1:] for name in group]
            self.notes.append(
                f"dropped {how_many(groups[1:], 'smaller group')} (--largest), "
                f"of {len(dropped)} nodes in all: {', '.join(dropped)}"
            )
            groups = groups[:1]
        elif len(groups) > 1:
            self.notes.append(
                f"kept {len(groups)} groups that no link joins; "
                f"--largest keeps only the one of {len(groups[0])} nodes"
            )
        kept = {name for group in groups for name in group}
        self.sites = {name: site for name, site in self.sites.items() if name in kept}
        self.spans = [span for span in self.spans if span.ends[0] in kept]

    def _note_near_misses(self, groups: list[list[str]]) -> None:
        """Notes the sites of different groups that are so close that they may be one."""
        group_of = {name: i for i, group in enumerate(groups) for name in group}
        positions = {n: in_space(s.place, self.planar) for n, s in self.sites.items() if s.place}
        misses = {
            frozenset((a, b)): f"{a} and {b} ({apart_m:.0f} m)"
            for apart_m, a, b in (near_pairs(positions, _NEAR_MISS_M) if len(groups) > 1 else ())
            if group_of[a] != group_of[b] and max(len(groups[group_of[n]]) for n in (a, b)) > 1
        }
        if misses:
            self.notes.append(
                f"kept apart {how_many(misses, 'pair')} of near sites that no path joins; if each "
                f"is one site, give a larger --join-within: {', '.join(misses.values())}"
            )

    def drop_demands_without_path(self) -> None:
        in_service = (span.ends for span in self.spans if not span.out_of_service)
        group_of = {
            name: i for i, each in enumerate(islands(self.sites, in_service)) for name in each
        }
        kept, dropped = [], []
        for each in self.demands:
            has_path = each.src != each.dst and group_of.get(each.src, -1) == group_of.get(each.dst)
            if has_path and max(each.rate_bps, each.reverse_rate_bps) > 0:
                kept.append(each)
            else:
                dropped.append(each.name or f"{each.src or '?'}-{each.dst or '?'}")
        if dropped:
            self.notes.append(
                f"dropped {how_many(dropped, 'demand')} with no rate, or with no path in service: "
                + ", ".join(dropped)
            )
        self.demands = kept

    def _guess_missing_positions(self) -> None:
        """Places each site that has no position among its neighbours, offset so a map shows it."""
        order = {name: i for i, name in enumerate(self.sites)}
        latest = [name for name, site in self.sites.items() if site.place]
        if not latest:
            self.notes.append(
                "found no coordinates, so only uniform weather and events can act; "
                "--sites reads them from a table"
            )
            return
        neighbours: dict[str, list[str]] = {name: [] for name in self.sites}
        for a, b in (span.ends for span in self.spans):
            neighbours[a].append(b)
            neighbours[b].append(a)
        guessed: list[str] = []
        while latest := sorted(
            {m for n in latest for m in neighbours[n] if not self.sites[m].place},
            key=order.__getitem__,
        ):
            near = {n: [p for m in neighbours[n] if (p := self.sites[m].place)] for n in latest}
            for name, places in near.items():
                guessed.append(name)
                offset = (1 + len(guessed) % 7) * (0.1 if self.planar else 0.001)
                first, second = (
                    sum(each) / len(places) - offset for each in zip(*places, strict=True)
                )
                self.sites[name] = replace(self.sites[name], place=(first, second))
        self.guessed = set(guessed)
        if guessed:
            self.notes.append(
                f"placed {how_many(guessed, 'node')} without coordinates beside a neighbour, where "
                f"weather that is not uniform meets the wrong spot: {', '.join(guessed)}"
            )
        if left := [name for name, site in self.sites.items() if not site.place]:
            self.notes.append(
                f"left {how_many(left, 'node')} without a position: {', '.join(left)}"
            )


def _numbered(labels: list[str]) -> list[str]:
    """Returns the labels with each repeat numbered, as Augusta and Augusta-2."""
    taken, names, numbers = set(labels), [], Counter[str]()
    for label in labels:
        numbers[label] += 1
        name = label
        if numbers[label] > 1:
            while (name := f"{label}-{numbers[label]}") in taken:
                numbers[label] += 1
        taken.add(name)
        names.append(name)
    return names
