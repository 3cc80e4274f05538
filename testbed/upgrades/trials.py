"""Plays designs over the same years, in the simulator and with their own schemes.

The rain does not depend on the equipment, so designs differ only by what they buy. Each fit's
capacities over the years are computed once, and then serve every design that has it.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from testbed.availability.case import Case, case_of
from testbed.availability.format import allowed_minutes
from testbed.availability.g826 import Floats
from testbed.availability.year import Charge, Year, play_year, totalled
from testbed.results.wording import counted
from testbed.simulator.simulation import Simulation
from testbed.sweeps.workers import in_parallel
from testbed.upgrades.catalogue import Catalogue, Design, Fit
from topologies.errors import BadInput, MachineFault
from topologies.network import Network
from topologies.timeline import Change, ChangeSource

_ROUNDING = 0.01
_LINKS_AT_ONCE = 6
"""All fits of up to this many links are prepared together, as the storms cost more than they do."""


@dataclass(frozen=True)
class Trial:
    design: Design
    cost: float
    minutes: Mapping[str, float]
    """Each service's unavailable minutes a year."""
    allowed: Mapping[str, float]
    charges: Mapping[str, list[Charge]]
    """What each service's unavailable time is blamed on, in seconds a year."""

    @property
    def missing(self) -> list[str]:
        return [name for name, each in self.minutes.items() if each > self.allowed[name]]

    @property
    def excess(self) -> float:
        """The minutes a year by which the services miss their targets, in all."""
        return sum(self.minutes[name] - self.allowed[name] for name in self.missing)


class _Key(NamedTuple):
    fit: Fit
    with_levels: bool


class Trials:
    def __init__(
        self,
        path: Path,
        catalogue: Catalogue,
        target: float | None,
        years: Sequence[int],
        jobs: int,
        report: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._path = path
        self._catalogue = catalogue
        self._target = target
        self._years = years
        self._jobs = jobs
        self._report = report
        self._steps: dict[_Key, dict[int, Floats]] = {}
        """Each fit's changes in each year, as rows of time, capacity and level."""
        self.done: dict[Design, Trial] = {}
        self.refused: dict[Design, str | None] = {}
        """Why each design could not be played, or None if it carries less under a clear sky."""
        self._present_shares = _clear_sky_shares(self.case(Design()))

    def case(self, design: Design) -> Case:
        return case_of(self._path, self._catalogue.document(design), self._target)

    def __call__(self, design: Design) -> Trial | None:
        """Returns the design's trial, or None if it is refused."""
        if design not in self.done and design not in self.refused:
            try:
                case = self.case(design)
                if (_clear_sky_shares(case) < self._present_shares - _ROUNDING).any():
                    self.refused[design] = None
                    return None
                self.done[design] = trial = self._trial(design, case, self._play(design, case))
            except (BadInput, MachineFault) as error:
                self.refused[design] = str(error)
            else:
                missing = f"{len(trial.missing)} of {counted(len(trial.minutes), 'service')}"
                cost = f"{trial.cost:,.10g}"
                self._report(f"Design {len(self.done)} costs {cost}, and leaves {missing} short")
        return self.done.get(design)

    def _trial(self, design: Design, case: Case, years: Sequence[Year]) -> Trial:
        n, minutes, charges = len(years), {}, {}
        for name in case.targets:
            own = [year.services[name] for year in years]
            minutes[name] = sum(year.unavailable_s for year in own) / 60 / n
            total = totalled(each for year in own for each in year.charges)
            charges[name] = [Charge(cause, a / n, b / n) for cause, a, b in total]
        allowed = {name: allowed_minutes(target) for name, target in case.targets.items()}
        return Trial(design, self._catalogue.cost(design), minutes, allowed, charges)

    def _play(self, design: Design, case: Case) -> list[Year]:
        catalogue, with_levels = self._catalogue, case.needs_levels
        present = [
            catalogue.as_it_is(x) for x, link in catalogue.network.links.items() if link.budget
        ]
        self._prepare(case, present, is_present=True)
        if any(_Key(fit, with_levels) not in self._steps for fit in design.fits):
            self._prepare(case, self._likely_with(design), is_present=False)
        fits = {fit.name: fit for fit in present} | design.by_link

        def play(year: int) -> Year:
            weather = [
                change
                for fit in fits.values()
                for change in _changes(fit, self._steps[_Key(fit, with_levels)][year])
            ]
            return play_year(case, year, weather)

        return in_parallel(play, self._years, self._jobs)

    def _likely_with(self, design: Design) -> Iterable[Fit]:
        """Returns the design's fits, with as many others as cost little more to prepare."""
        catalogue = self._catalogue
        for links in ({*catalogue.network.links, *design.by_link}, design.by_link):
            if len(links) <= _LINKS_AT_ONCE:
                return [fit for link in sorted(links) for fit in catalogue.fits(link)]
        return design.fits

    def _prepare(self, case: Case, fits: Iterable[Fit], is_present: bool) -> None:
        """Computes the changes of fits, by playing them as parallel links of one network."""
        wanted = [key for fit in fits if (key := _Key(fit, case.needs_levels)) not in self._steps]
        if not wanted:
            return
        base, keys = self._catalogue.network, {f"\0{i}": key for i, key in enumerate(wanted)}
        if is_present:
            keys = {key.fit.name: key for key in wanted}
        links = {
            name: replace(link, modem=None, budget=None, added_carriers=())
            for name, link in base.links.items()
        } | {name: replace(key.fit.link, name=name) for name, key in keys.items()}
        network = Network(base.nodes, links, base.origin, mtu=base.mtu)
        rain = {name: key.fit.rain_mm_h for name, key in keys.items()}
        climate = replace(self._catalogue.climate, rain_by_link=rain)

        def steps(year: int) -> dict[str, Floats]:
            rows: dict[str, list[tuple[float | None, ...]]] = {name: [] for name in keys}
            for each in case.years.changes(network, climate, year, case.needs_levels):
                if each.dlink.src == links[each.dlink.link].ends[0]:
                    rows[each.dlink.link].append((each.at_s, each.capacity_bps, each.level_dbm))
            return {name: np.array(each, float) for name, each in rows.items()}

        by_year = dict(zip(self._years, in_parallel(steps, self._years, self._jobs), strict=True))
        for name, key in keys.items():
            self._steps[key] = {year: each[name] for year, each in by_year.items()}


def _clear_sky_shares(case: Case) -> Floats:
    """Returns the share of each stream that arrives with no weather, once all has come to rest."""
    delivery = Simulation(
        replace(case.scenario, duration_s=600, script=()), sampled=False
    ).delivery()
    shares = np.ones(len(delivery.streams))
    shares[delivery.stream_numbers] = delivery.shares
    return shares


def _changes(fit: Fit, rows: Floats) -> list[Change]:
    dlinks = fit.link.directed_links
    return [
        Change(at_s, dlink, _known(bps), None, _known(dbm), None, ChangeSource.WEATHER)
        for at_s, bps, dbm in rows.tolist()
        for dlink in dlinks
    ]


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
