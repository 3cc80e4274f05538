"""Sites and spans: the nodes and links of an imported network, in SI units."""

from dataclasses import dataclass
from typing import Literal

from topologies.importers.measurements import Sublink
from topologies.modems import BUNDLED, Modem

_E_BAND_FROM_HZ = 57e9

Place = tuple[float, float]
Medium = Literal["wireless", "wired"]


@dataclass(frozen=True)
class Site:
    """A node. `place` is latitude and longitude, or km east and north in a planar survey."""

    name: str
    place: Place | None = None
    aliases: tuple[str, ...] = ()
    """The other names and ids that the files have for it."""
    is_gateway: bool = False
    is_named: bool = True
    """Whether a file names it. If not, it is known only by its position."""


@dataclass(frozen=True)
class Span:
    """A link, or one direction of it until the directions are paired. None means not given."""

    ends: tuple[str, str]
    """The link's two sites, as keys of `Survey.sites`."""
    name: str | None = None
    aliases: tuple[str, ...] = ()
    """The other names and ids that the file has for it."""
    sublinks: tuple[Sublink, ...] = ()
    """The file's names for the link's rows, of which there are two if it has one per direction.

    The first is the direction from the first end. The tuple is empty if the link has no name.
    """
    medium: Medium | None = None
    capacity_bps: float | None = None
    length_m: float | None = None
    frequency_hz: float | None = None
    channel_hz: float | None = None
    """The width of the radio channel."""
    polarization: str | None = None
    tx_power_dbm: float | None = None
    antenna_gain_dbi: float | None = None
    """The mean gain of the two antennas."""
    eirp_dbm: float | None = None
    """The radiated power, if the file gives neither the transmit power nor the gain."""
    losses_db: float | None = None
    """The losses at both ends together."""
    level_dbm: float | None = None
    """The level that is received under a clear sky."""
    modem: str | None = None
    modulation: str | None = None
    out_of_service: str | None = None
    """If the link carries nothing, the reason, such as its status in the file."""

    @property
    def family(self) -> str:
        """The kind of radio that is assumed for its frequency."""
        return "e-band" if (self.frequency_hz or 0) >= _E_BAND_FROM_HZ else "microwave"

    @property
    def bundled_modem(self) -> Modem:
        return BUNDLED.get(self.modem or "") or BUNDLED[self.family]

    @property
    def label(self) -> str:
        """The link's name in a note. Without a name, it needs the sites to be keyed by theirs."""
        return self.name or "-".join(self.ends)


@dataclass(frozen=True)
class Demand:
    src: str
    dst: str
    """The source and the destination are keys of `Survey.sites`."""
    rate_bps: float
    reverse_rate_bps: float = 0.0
    name: str | None = None
    criticality: float | None = None
