"""The format-neutral content of an imported file, and the rules that make a network of it.

A reader fills a `Survey` with sites (the future nodes), spans (the future links) and demands, just
as the file gives them. `Survey.tidy` then makes names unique, checks coordinates, drops what cannot
be used, and places the sites that have no position. Each assumption and each dropped item gets a
note for the user.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median
from typing import Literal

from topologies.errors import BadInput, some
from topologies.importers.numerals import Decimal
from topologies.instants import DateOrder
from topologies.names import unused
from topologies.network import distance_m, islands
from topologies.weather.measured import Levels

Place = tuple[float, float]


@dataclass(frozen=True)
class Hints:
    """Options by which the user settles what a file leaves ambiguous."""

    encoding: str | None = None
    frequency_unit: str | None = None
    length_unit: str | None = None
    coordinates: Literal["as-given", "swapped"] | None = None
    dates: DateOrder | None = None
    decimal: Decimal | None = None


@dataclass(frozen=True)
class Site:
    """A node. `place` is latitude and longitude, or km east and north in a `planar` survey."""

    name: str
    place: Place | None = None


@dataclass(frozen=True)
class Span:
    ends: tuple[str, str]
    """The link's two sites, as keys of `Survey.sites`."""
    name: str | None = None
    capacity_bps: float | None = None
    length_m: float | None = None
    frequency_hz: float | None = None
    polarization: str | None = None
    tx_power_dbm: float | None = None
    antenna_gain_dbi: float | None = None
    sublinks: tuple[str, ...] = ()
    """The file's names for the link's directions, starting with the one from the first end."""


@dataclass
class Survey:
    path: Path
    sites: dict[str, Site] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)
    demands: list[tuple[str, str, float]] = field(default_factory=list)
    """Each demand is its source and destination, as keys of `sites`, and its rate in bit/s."""
    planar: bool = False
    levels: Levels | None = None
    """Measured signal levels, with a column named LINK_SUBLINK for each direction."""
    notes: list[str] = field(default_factory=list)
    """Notes for the user on what was assumed or dropped."""

    def tidy(self, hints: Hints, largest_only: bool) -> None:
        """Cleans up, so that sites are keyed by unique names and every site has a link."""
        for key in (end for each in self.spans for end in each.ends):
            if key not in self.sites:
                raise BadInput(f"{self.path}: a link ends at {key!r}, which is not among the nodes")
        self._make_names_unique()
        if loops := [span.ends[0] for span in self.spans if span.ends[0] == span.ends[1]]:
            self.notes.append(f"dropped {len(loops)} links from a node to itself, at {some(loops)}")
            self.spans = [span for span in self.spans if span.ends[0] != span.ends[1]]
        if not self.spans:
            raise BadInput(f"{self.path}: it holds no link between two nodes")
        self._check_coordinate_order(hints)
        self._filter_components(largest_only)
        self._guess_missing_positions()
        if parallel := len(self.spans) - len({frozenset(span.ends) for span in self.spans}):
            self.notes.append(f"kept {parallel} links that are parallel to another")

    def _make_names_unique(self) -> None:
        names = dict(
            zip(
                self.sites,
                self._unique("node", [s.name or key for key, s in self.sites.items()]),
                strict=True,
            )
        )
        self.sites = {
            names[key]: replace(site, name=names[key]) for key, site in self.sites.items()
        }
        link_names = iter(self._unique("link", [span.name for span in self.spans if span.name]))
        self.spans = [
            replace(
                span,
                ends=(names[span.ends[0]], names[span.ends[1]]),
                name=span.name and next(link_names),
            )
            for span in self.spans
        ]
        self.demands = [(names.get(a, ""), names.get(b, ""), bps) for a, b, bps in self.demands]

    def _unique(self, kind: str, labels: list[str]) -> list[str]:
        labels = [
            " ".join("".join(c if c.isprintable() else " " for c in each).split()) or kind
            for each in labels
        ]
        taken, names, seen = set(labels), [], set()
        for label in labels:
            name = unused(label, taken) if label in seen else label
            seen.add(label)
            taken.add(name)
            names.append(name)
        if renamed := [name for name, label in zip(names, labels, strict=True) if name != label]:
            self.notes.append(f"numbered {len(renamed)} repeated {kind} names: {some(renamed)}")
        return names

    def _check_coordinate_order(self, hints: Hints) -> None:
        """Swaps latitude and longitude if the hints say so, and refuses them if they look swapped.

        They look swapped if they are out of range, or fit the links' lengths only when exchanged.
        """
        given = {name: site.place for name, site in self.sites.items() if site.place}
        swapped = {name: (lon, lat) for name, (lat, lon) in given.items()}
        if self.planar:
            return
        if hints.coordinates == "swapped":
            self.sites |= {name: Site(name, place) for name, place in swapped.items()}
            given, swapped = swapped, given
        remedy = "if latitude and longitude are swapped, use --coordinates swapped"
        for name, (lat, lon) in given.items():
            if abs(lat) > 90 or abs(lon) > 180:
                raise BadInput(
                    f"{self.path}: {name} is at latitude {lat:g}, longitude {lon:g}; {remedy}"
                )
        if (
            not hints.coordinates
            and self._median_length_error(swapped) < 0.02 < self._median_length_error(given) / 2
        ):
            raise BadInput(
                f"{self.path}: "
                "the links' lengths fit their coordinates only with the two exchanged; "
                f"{remedy}, and if not, --coordinates as-given"
            )

    def _median_length_error(self, places: dict[str, Place]) -> float:
        errors = [
            abs(distance_m(places[span.ends[0]], places[span.ends[1]]) / span.length_m - 1)
            for span in self.spans
            if span.length_m and places.keys() >= set(span.ends)
        ]
        return median(errors) if errors else 0

    def _filter_components(self, largest_only: bool) -> None:
        groups = sorted(
            islands(self.sites, (span.ends for span in self.spans)), key=len, reverse=True
        )
        if alone := [group[0] for group in groups if len(group) == 1]:
            self.notes.append(f"dropped {len(alone)} nodes that have no link: {some(alone)}")
        groups = groups[: len(groups) - len(alone)]
        if largest_only and len(groups) > 1:
            self.notes.append(
                f"dropped {len(groups) - 1} smaller groups, "
                f"of {sum(map(len, groups[1:]))} nodes in all"
            )
            groups = groups[:1]
        elif len(groups) > 1:
            self.notes.append(
                f"kept {len(groups)} groups that no link joins; "
                f"--largest keeps only the one of {len(groups[0])} nodes"
            )
        island = {name: i for i, group in enumerate(groups) for name in group}
        self.sites = {name: site for name, site in self.sites.items() if name in island}
        self.spans = [span for span in self.spans if span.ends[0] in island]
        kept = [
            (a, b, bps)
            for a, b, bps in self.demands
            if a != b and bps > 0 and island.get(a, -1) == island.get(b)
        ]
        if dropped := len(self.demands) - len(kept):
            self.notes.append(
                f"dropped {dropped} demands that are empty, or that no path could carry"
            )
        self.demands = kept

    def _guess_missing_positions(self) -> None:
        """Places each site that has no position among its neighbours, offset so a map shows it."""
        unplaced = [name for name, site in self.sites.items() if not site.place]
        if len(unplaced) == len(self.sites):
            self.notes.append("no node has coordinates, so only uniform weather and events can act")
            return
        neighbours: dict[str, list[str]] = {name: [] for name in self.sites}
        for a, b in (span.ends for span in self.spans):
            neighbours[a].append(b)
            neighbours[b].append(a)
        guessed: list[str] = []
        while near := {
            n: places
            for n in unplaced
            if n not in guessed
            and (places := [p for m in neighbours[n] if (p := self.sites[m].place)])
        }:
            for name, places in near.items():
                guessed.append(name)
                offset = (1 + len(guessed) % 7) * (0.1 if self.planar else 0.001)
                first, second = (
                    sum(each) / len(places) - offset for each in zip(*places, strict=True)
                )
                self.sites[name] = Site(name, (first, second))
        if guessed:
            self.notes.append(
                f"placed {len(guessed)} nodes without coordinates beside their neighbours: "
                f"{some(guessed)}"
            )
        if left := [name for name in unplaced if name not in guessed]:
            self.notes.append(f"left {len(left)} nodes without a position: {some(left)}")
