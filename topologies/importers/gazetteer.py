"""Finds the site that each end of a link names.

A site is known by its name or id, or else only by its position. Sites come from tables of sites and
from the links' own rows. Once all are known, `joining` merges those that lie close together.
"""

import math
from dataclasses import replace

from topologies.errors import unknown
from topologies.importers.ends import End
from topologies.importers.notes import Tally
from topologies.importers.spans import Place, Site
from topologies.network import distance_m

JOIN_WITHIN_M = 30.0
_SAME_NAME_WITHIN_M = 500.0
_MAX_NAMESAKES = 8


class Gazetteer:
    """`sites` is keyed by ids of its own, since two sites may have the same name."""

    def __init__(self, has_node_ids: bool) -> None:
        self.sites: dict[str, Site] = {}
        self.tally = Tally("site")
        self.xy_units: dict[str, str | None] = {}
        """The sites whose position was given as x and y, each with the unit if that was stated."""
        self._has_node_ids = has_node_ids
        self._by_name: dict[str, list[str]] = {}
        self._by_id: dict[str, str] = {}
        self._by_place: dict[Place, str] = {}

    def _add(self, end: End, is_gateway: bool = False) -> str:
        key = str(len(self.sites))
        name = next(iter(end.names), end.locality or f"S{len(self._by_place):03}")
        self.sites[key] = Site(name, None, end.names[1:], is_gateway, bool(end.key))
        self._place(key, end)
        if end.key:
            self._by_id.setdefault(end.key, key)
        elif end.place:
            self._by_place[end.place] = key
        for each in dict.fromkeys(map(_folded, end.names)):
            self._by_name.setdefault(each, []).append(key)
        return key

    def _place(self, key: str, end: End) -> None:
        if end.place == (0, 0) and end.key and not end.is_xy:
            self.tally.add(
                "took latitude 0, longitude 0 for no position at {count}: {names}", end.key
            )
        elif end.place:
            self.sites[key] = replace(self.sites[key], place=end.place)
            self.xy_units |= {key: end.xy_unit} if end.is_xy else {}

    def list_site(self, end: End, is_gateway: bool) -> None:
        """Adds a row of a table of sites. Raises ValueError if it contradicts another."""
        if not (end.key or end.place):
            raise ValueError("this site has neither a name nor coordinates")
        known = self._by_id.get(end.key)
        if known and self._has_node_ids:
            raise ValueError(f"two nodes have the id {end.key!r}")
        if not known or self._apart_m(known, end) > _SAME_NAME_WITHIN_M:
            self._add(end, is_gateway)
        else:
            self._check_position(known, end)
            self.tally.add(
                "took the repeats of {count} in a list for one site each: {names}", end.key
            )

    def update_site(self, end: End, is_gateway: bool) -> None:
        """Adds a row of the user's own table of sites, which may describe a site that is known."""
        keys = [key for name in end.names for key in self._keys_of(name, end.key)]
        if not (self._has_node_ids and keys):
            self.list_site(end, is_gateway)
            return
        self._check_position(keys[0], end)
        self.sites[keys[0]] = replace(self.sites[keys[0]], is_gateway=is_gateway)

    def site_of(self, end: End) -> str:
        """Returns the key of a link's end. Raises ValueError if it contradicts what is known."""
        if not end.key:
            assert end.place
            return self._by_place.get(end.place) or self._add(end)
        if self._has_node_ids and end.key in self._by_id:
            return self._by_id[end.key]
        # A table of sites may know the end only by its other name.
        known = next((name for name in end.names if self._keys_of(name, name)), end.key)
        end = end._replace(key=known)
        keys = self._keys_of(end.key, end.key)
        near = [key for key in keys if self._apart_m(key, end) <= _SAME_NAME_WITHIN_M]
        if len(near) > 1:
            raise ValueError(f"{len(near)} sites in different places are named {end.key!r}")
        if not keys and self._has_node_ids:
            raise ValueError(f"a link ends at {end.key!r}, which is not among the nodes")
        is_exact = any(end.key in (self.sites[k].name, *self.sites[k].aliases) for k in keys)
        if not (near or is_exact):
            return self._add(end)
        key = (near or keys)[0]
        self._check_position(key, end)
        site = self.sites[key]
        if end.key not in (site.name, *site.aliases):
            self.tally.add(
                "ignored case and spacing in the names of {count}: {names}",
                f"{end.key} = {site.name}",
            )
            self.sites[key] = replace(site, aliases=(*site.aliases, end.key))
        return key

    def _keys_of(self, name: str, exact: str) -> list[str]:
        keys = self._by_name.get(_folded(name), [])[:_MAX_NAMESAKES]
        same = [k for k in keys if exact in (self.sites[k].name, *self.sites[k].aliases)]
        # Sites that are called a and A are more likely two than one.
        return same or (keys if len(name) > 2 else [])

    def _apart_m(self, key: str, end: End) -> float:
        known = self.sites[key].place
        if not (known and end.place) or end.place == (0, 0):
            return 0
        is_planar = end.is_xy and max(map(abs, (*known, *end.place))) > 180
        return math.dist(known, end.place) if is_planar else distance_m(known, end.place)

    def _check_position(self, key: str, end: End) -> None:
        apart_m, site = self._apart_m(key, end), self.sites[key]
        if apart_m > _SAME_NAME_WITHIN_M:
            raise ValueError(
                f"{end.key} is {apart_m:,.0f} m from where an earlier row has it; if the name is "
                "that of a town, or of several sites, say so with --column locality_a=HEADING "
                "--column locality_b=HEADING"
            )
        if apart_m > JOIN_WITHIN_M:
            self.tally.add(
                "kept the first position of {count}, although a later row differs: {names}",
                f"{site.name} (by {apart_m:.0f} m)",
            )
        if not site.place:
            self._place(key, end)

    def key_of_id(self, name: str) -> str:
        return self._by_id.get(name, "")


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


class SiteFinder:
    """Finds the sites that the user names, by any of their names and ids."""

    def __init__(self, sites: dict[str, Site]) -> None:
        self._has_failed = False
        self._exact: dict[str, set[str]] = {}
        self._folded: dict[str, set[str]] = {}
        for key, site in sites.items():
            for name in (site.name, *site.aliases):
                self._exact.setdefault(name, set()).add(key)
                self._folded.setdefault(_folded(name), set()).add(key)
        self._exact |= {key: {key} for key, site in sites.items() if key == site.name}

    def __contains__(self, name: str) -> bool:
        return _folded(name) in self._folded

    def __call__(self, name: str) -> str:
        """Returns the site's key, or raises ValueError."""
        keys = self._exact.get(name) or self._folded.get(_folded(name))
        if not keys:
            # The search for a near name is slow, and a table may have thousands of unknown ones.
            has_failed, self._has_failed = self._has_failed, True
            raise ValueError(
                f"unknown site {name!r}" if has_failed else unknown("site", name, self._exact)
            )
        if len(keys) > 1:
            raise ValueError(f"{len(keys)} sites are named {name!r}")
        return next(iter(keys))
