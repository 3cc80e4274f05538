"""The options by which the user settles what a file leaves ambiguous, or supplies what it lacks."""

from dataclasses import dataclass, field
from typing import Literal

from topologies.headings import ChosenColumns
from topologies.importers.numerals import Decimal
from topologies.instants import DateOrder

RowsAre = Literal["links", "directions"]


@dataclass(frozen=True)
class Hints:
    encoding: str | None = None
    frequency_unit: str | None = None
    length_unit: str | None = None
    coordinates: Literal["as-given", "swapped"] | None = None
    dates: DateOrder | None = None
    decimal: Decimal | None = None
    columns: ChosenColumns = field(default_factory=ChosenColumns)
    sheets: tuple[str, ...] = ()
    """The sheets of the network's workbook to read. By default, all that are not hidden."""
    rows: RowsAre | None = None
    join_within_m: float | None = None
    frequency_hz: float | None = None
    """The frequency of the links that have none, and are not known to be cables."""
    skip_invalid: bool = False
    time_zone: str | None = None
    """The zone of times that have no offset, as "Europe/Rome" or "+02:00". The default is UTC."""
    no_sample: tuple[float, ...] = ()
    """Further levels by which a poller marks a missing sample."""
