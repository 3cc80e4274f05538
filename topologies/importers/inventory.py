"""What a format's reader returns: tables of links and of sites, under the file's own headings.

A reader only lays the file's records out as rows. One interpreter then reads every format's
headings, units and values, so each format gets the same checks, and names what it did not use.
"""

from dataclasses import dataclass, field
from pathlib import Path

from topologies.importers.hints import RowsAre
from topologies.importers.measurements import Measurements
from topologies.tables import Table


@dataclass
class Inventory:
    path: Path
    format: str
    """The name of the format, for the user."""
    links: list[Table] = field(default_factory=list)
    sites: list[Table] = field(default_factory=list)
    has_node_ids: bool = False
    """Whether links name their ends by the ids of `sites`, so that no end needs to be guessed."""
    rows: RowsAre | None = None
    """Whether a row is a whole link or one direction, if the format says which."""
    planar: bool = False
    """Whether the format says that `x` and `y` are on a plane, and not in degrees."""
    demands: list[tuple[str, str, float]] = field(default_factory=list)
    """Each demand is the ids of its source and its destination, and its rate in bit/s."""
    measurements: Measurements | None = None
    notes: list[str] = field(default_factory=list)
    """Notes for the user on what the reader assumed, or left out of the tables."""
