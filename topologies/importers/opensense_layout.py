"""Finds how a NetCDF file lays out its links: in which groups, and over which dimensions.

OpenSense's files have the dimensions `cml_id`, `sublink_id` and `time`, and pycomlink's have
`channel_id` for the second. Selecting from such a file drops a dimension, and stacking merges two,
so the dimensions are told by the variables that run over them, and not by their names. A `Block` is
a set of variables that describe the same sublinks. Most files are one block. In pycomlink's older
cmlH5, each sublink is a group within its link's group, and what does not vary is an attribute.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from topologies.errors import BadInput, some
from topologies.importers.columns import MeaningOf
from topologies.netcdf import File, Group, Variable
from topologies.netcdf_times import find_time

MAX_SUBLINKS = 200_000

_LINK_IDS = ("cml_id", "link_id", "cml", "link")
_SUBLINK_IDS = ("sublink_id", "channel_id", "sublink", "channel", "direction")
# Of the levels that a file has, the first in these lists is played. Automatic power control sends
# the most when the least is received, so the highest transmitted level goes with the lowest.
_RECEIVED = [
    f"{level}{statistic}"
    for statistic in ("", "_inst", "_min", "_avg", "_mean", "_median", "_max")
    for level in ("rsl", "rx")
]
_TRANSMITTED = [
    f"{level}{statistic}"
    for statistic in ("", "_inst", "_max", "_avg", "_mean", "_median", "_min")
    for level in ("tsl", "tx")
]
_AXES = ("latitude", "longitude")


class Block:
    def __init__(self, groups: Sequence[Group], file: File, meaning_of: MeaningOf) -> None:
        """Of two variables with one name, the block has that of the later group."""
        self._meaning_of = meaning_of
        self.variables: dict[str, Variable] = {}
        for group in groups:
            self.variables |= {
                name: Variable(file, group.path, name, np.asarray(value))
                for name, value in group.attributes.items()
                if self._is_property(name, value, group)
            }
        for group in groups:
            self.variables |= group.variables
        self.path = groups[-1].path.lstrip("/")
        self.time = find_time(self.variables)
        self.places = [each for each in self.variables.values() if self._is_place(each.name)]
        self.link_id, self.sublink_id = self._named(_LINK_IDS), self._named(_SUBLINK_IDS)
        self.received, self.transmitted = (
            self._named(names, over_time=True) for names in (_RECEIVED, _TRANSMITTED)
        )
        self.frequency = self._named(["frequency"])
        self.sizes: dict[str, int] = {}
        """The dimensions that count the sublinks. That of the links comes first."""
        ids = (self.link_id, *self.places, self.sublink_id, self.frequency, self.received)
        for each in filter(None, ids):
            self.sizes |= {n: size for n, size in each.sizes.items() if n not in self.time_sizes}
        link_dimensions = next((x.dimensions for x in (self.link_id, *self.places) if x), ())
        link_dimension = next((each for each in link_dimensions if each in self.sizes), "")
        self.link_id = self.link_id or self.variables.get(link_dimension)
        self.width = math.prod(size for name, size in self.sizes.items() if name != link_dimension)
        """How many sublinks each link has room for."""

    def _is_place(self, name: str) -> bool:
        meaning = self._meaning_of(name)
        return bool(meaning and meaning.marker and meaning.quantity in _AXES)

    def _is_property(self, name: str, value: Any, group: Group) -> bool:
        """Returns whether an attribute describes a link. The root's mostly describe the file."""
        if np.ndim(value):
            return False
        is_alone = not any(map(self._is_place, group.variables))
        is_of_a_link = group.parent or (is_alone and any(map(self._is_place, group.attributes)))
        return bool(is_of_a_link)

    def _named(self, names: Iterable[str], over_time: bool = False) -> Variable | None:
        folded = {name.casefold(): each for name, each in self.variables.items()}
        found = (folded[name] for name in names if name in folded)
        return next((each for each in found if not over_time or self.is_series(each)), None)

    @property
    def time_sizes(self) -> Mapping[str, int]:
        return self.time.sizes if self.time else {}

    @property
    def has_places(self) -> bool:
        return len(self.places) >= 4

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())

    def is_series(self, variable: Variable) -> bool:
        return any(name == "time" or name in self.time_sizes for name in variable.sizes)

    def cells(self, variable: Variable) -> list[str]:
        """Returns a variable's value for each sublink. It must not change with time."""
        if not self.is_series(variable):
            return list(variable.arranged(variable.texts(), self.sizes).flat)
        sizes = {**self.sizes, **self.time_sizes}
        cells = []
        for series in variable.arranged(variable.texts(), sizes).reshape(self.count, -1):
            if len(values := set(series) - {""}) > 1:
                raise variable.fault(
                    f"it changes with time, as from {' to '.join(sorted(values)[:2])}; "
                    "save a period in which it does not"
                )
            cells.append(next(iter(values), ""))
        return cells


def blocks_of(file: File, meaning_of: MeaningOf) -> list[Block]:
    names = [each.name for each in file.variables]
    on_groups = [name for each in file.groups for name in each.attributes if "latitude" in name]
    if len({*names, *on_groups}) == len(names) + len(on_groups):
        blocks = [Block(file.groups, file, meaning_of)]
    else:
        blocks = _blocks_by_group(file, meaning_of)
    if not (blocks := [each for each in blocks if each.has_places]):
        raise BadInput(
            f"{file.path}: links need the variables site_0_lat, site_0_lon, site_1_lat and "
            f"site_1_lon, or site_a_latitude and so on, and it has {some(names, 20) or 'none'}; "
            "--column lat_a=VARIABLE names another, and radar belongs under `weather.radar`"
        )
    for block in blocks:
        if block.received and not block.time_sizes:
            raise block.received.fault("it runs over time, but no variable gives the times")
        if sum(size > 1 for size in block.sizes.values()) > 2:
            raise BadInput(
                f"{file.path}: its links run over ({', '.join(block.sizes)}), where only links, "
                "sublinks and time were expected"
            )
    if sum(each.count for each in blocks) > MAX_SUBLINKS:
        raise BadInput(f"{file.path}: it has more than the limit of {MAX_SUBLINKS:,} sublinks")
    return blocks


def _blocks_by_group(file: File, meaning_of: MeaningOf) -> list[Block]:
    """Returns a block for each group with levels, or with links that no group within it has."""
    blocks, covered = [], set[str]()
    for group in reversed(file.groups):
        block = Block(group.lineage, file, meaning_of)
        own = {*group.variables, *group.attributes}
        has_levels = block.received and block.received.name in own
        has_links = any(each and each.name in own for each in (*block.places, block.frequency))
        if block.has_places and (has_levels or (has_links and group.path not in covered)):
            blocks.append(block)
            covered.update(each.path for each in group.lineage)
    return blocks[::-1]
