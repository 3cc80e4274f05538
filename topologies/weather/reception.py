"""Turns fades into received levels, and those into changes of link capacity.

Each source of modelled weather gives the fades of some links over a window of time. The fades of
all sources add up. The clear-sky level minus that sum is the level from which each carrier's modem
picks its ACM mode, and a link has the sum of its carriers' capacities.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topologies.network import Link, Network
from topologies.timeline import Change, changes_of
from topologies.weather.sampling import Window

Floats = NDArray[np.float64]


class Fade(NamedTuple):
    """A link's attenuation as steps, of which the first is at the start of the window."""

    times_s: Floats
    db: Floats
    """The attenuation from each time on, indexed by carrier and time."""

    def at(self, times_s: Floats) -> Floats:
        return self.db[:, self.times_s.searchsorted(times_s, side="right") - 1]

    def joined(self, other: "Fade", join: Callable[[Floats, Floats], Floats] = np.add) -> "Fade":
        times_s = np.union1d(self.times_s, other.times_s)
        return Fade(times_s, join(self.at(times_s), other.at(times_s)))


Source = Callable[[Window], Mapping[str, Fade]]
"""Gives the fades in a window, by link. It leaves out the links that it does not fade."""


class Receiver:
    """The modems of one link, which remember their ACM modes. Both directions fade alike."""

    def __init__(self, network: Network, link: Link) -> None:
        self._link = link
        self._clear_dbm = network.full_power_levels_dbm(link.name)
        self._now_bps = link.capacities_bps(self._clear_dbm)

    @property
    def harmless_db(self) -> list[float]:
        """The fade below which each carrier is in its clear-sky ACM mode, whatever it had."""
        return [
            carrier.modem.headroom_db(level_dbm)
            for carrier, level_dbm in zip(self._link.carriers, self._clear_dbm, strict=True)
        ]

    def follow(self, fades_db: Floats) -> tuple[Floats, Floats]:
        """Returns the link's capacity after each fade, and the level of its first carrier."""
        carriers, levels_dbm = self._link.carriers, np.array(self._clear_dbm)[:, None] - fades_db
        capacities_bps = np.array(
            [
                carrier.modem.follow(levels, now_bps)
                for carrier, levels, now_bps in zip(
                    carriers, levels_dbm, self._now_bps, strict=True
                )
            ]
        )
        self._now_bps = capacities_bps[:, -1].tolist()
        return capacities_bps.sum(axis=0), carriers[0].budget.received_dbm(levels_dbm[0])

    def changes(self, fade: Fade, speed: float, with_levels: bool) -> Iterator[Change]:
        before_bps, dlinks = sum(self._now_bps), self._link.directed_links
        capacities_bps, levels_dbm = self.follow(fade.db)
        times_s = fade.times_s / speed
        return changes_of(dlinks, times_s, capacities_bps, levels_dbm, before_bps, with_levels)


def weather_changes(
    receivers: Mapping[str, Receiver],
    sources: Sequence[Source],
    windows: Iterable[Window],
    speed: float,
    with_levels: bool,
) -> Iterator[Change]:
    """Yields the changes that the sources cause, in run time and in order for each link."""
    # These links' last level was below the clear-sky one, or has not been yielded yet.
    disturbed = set(receivers)
    for window in windows:
        found = [source(window) for source in sources]
        clear = Fade(window.times_s[:1], np.zeros((1, 1)))
        for name in sorted(disturbed.union(*found)):
            fade = reduce(Fade.joined, [each[name] for each in found if name in each] or [clear])
            yield from receivers[name].changes(fade, speed, with_levels)
            (disturbed.add if fade.db[:, -1].any() else disturbed.discard)(name)
