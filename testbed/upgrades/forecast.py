"""Guesses, from what one trial blamed, how other equipment would do under the same routing.

These guesses only choose which designs are played. The one exception is `rules_out`, which is no
guess: it counts only time that another design is bound to lose as well.
"""

import math
from collections.abc import Iterator

import numpy as np

from testbed.availability.blame import Cause, parts_without
from testbed.availability.case import Case
from testbed.availability.g826 import Floats
from testbed.upgrades.catalogue import Catalogue, Design, Fit
from testbed.upgrades.trials import Trial
from traffic.services import Service

WORTHWHILE = 0.05
"""The least share of a service's excess that a purchase must remove."""


class Forecast:
    def __init__(self, catalogue: Catalogue, trial: Trial) -> None:
        self._catalogue = catalogue
        self._trial = trial
        self._had = trial.design.by_link
        self._allowed = np.array(list(trial.allowed.values()))
        rows = [(i, each) for i, own in enumerate(trial.charges.values()) for each in own]
        self._services = np.array([i for i, _ in rows], int)
        self._minutes = np.array([each.blamed_s / 60 for _, each in rows])
        self._causes = [each.cause for _, each in rows]
        self._is_certain = np.array([cause.is_certain for cause in self._causes], bool)
        self._fades: dict[str, list[tuple[int, float]]] = {}
        """For each link, the rows in which it is to blame, and the capacity that it had."""
        for row, cause in enumerate(self._causes):
            for kind, link, capacity_bps in cause.culprits:
                if kind == "fade":
                    self._fades.setdefault(link, []).append((row, capacity_bps))
        self._factors: dict[Fit, tuple[list[int], Floats]] = {}

    def _factors_of(self, fit: Fit) -> tuple[list[int], Floats]:
        """Returns the rows that a fit changes, and by what factors.

        If one of two links fades a hundred times less often, both together do so only about ten
        times less often, since what is left is the heaviest rain.
        """
        if fit not in self._factors:
            had = self._had.get(fit.name) or self._catalogue.as_it_is(fit.name)
            fades = self._fades.get(fit.name, [])
            ratios = [fit.percent_at_most(bps) / had.percent_at_most(bps) for _, bps in fades]
            roots = [1 / len(self._causes[row].culprits) for row, _ in fades]
            self._factors[fit] = [row for row, _ in fades], np.power(ratios, roots)
        return self._factors[fit]

    def _changed(self, design: Design) -> Iterator[tuple[list[int], Floats]]:
        """Yields the factors of each link that differs. The design must have the same links."""
        fits = design.by_link
        for name in (fits.keys() | self._had.keys()) & self._fades.keys():
            if fits.get(name) != self._had.get(name):
                yield self._factors_of(fits.get(name) or self._catalogue.as_it_is(name))

    def _rows(self, design: Design) -> Floats:
        minutes = self._minutes.copy()
        for rows, factors in self._changed(design):
            minutes[rows] *= factors
        return minutes

    def _excesses(self, rows: Floats) -> Floats:
        minutes = np.bincount(self._services, rows, len(self._allowed))
        return np.asarray(np.maximum(minutes - self._allowed, 0))

    def excess(self, design: Design) -> float:
        return float(self._excesses(self._rows(design)).sum())

    def rules_out(self, design: Design) -> bool:
        """Returns whether a design with the same paths must miss a target.

        A link that P.530 finds no better is down whenever it was, since it meets the same rain.
        """
        minutes = self._minutes * self._is_certain
        for rows, factors in self._changed(design):
            minutes[rows] *= factors >= 1
        return bool(self._excesses(minutes).any())

    def completed(self) -> Design:
        """Returns the trial's design, with the refits that promise to meet the targets cheaply."""
        design = self._trial.design
        while better := self._best_step(design):
            design = better
        excess = self.excess(design)
        for fit in sorted(design.fits - self._trial.design.fits, key=lambda x: (-x.price, x.name)):
            fine = (x for x in lesser(self._catalogue, design, fit) if self.excess(x) <= excess)
            design = next(fine, design)
        return design

    def _best_step(self, design: Design) -> Design | None:
        """Returns the design with the one refit that removes most excess for its price."""
        rows, fits = self._rows(design), design.by_link
        before, best, best_value = self._excesses(rows), None, 0.0
        for name, fades in self._fades.items():
            if not before[self._services[[row for row, _ in fades]]].any():
                continue
            has = fits.get(name) or self._catalogue.as_it_is(name)
            for fit in (
                each
                for each in self._catalogue.fits(name)
                if each.price > has.price or not has.text
            ):
                changed, (own, factors) = rows.copy(), self._factors_of(fit)
                changed[own] *= factors / self._factors_of(has)[1]
                gains = before - self._excesses(changed)
                value = gains.sum() / max(fit.price - has.price, 1e-9)
                if value > best_value and (gains > WORTHWHILE * before).any():
                    best, best_value = design.having(fit), value
        return best

    def new_links(self, case: Case) -> list[Fit]:
        """Returns the new links that would bypass most excess for their price, the best first."""
        catalogue, trial = self._catalogue, self._trial
        candidates = {x: ends for x, ends in catalogue.new_links.items() if x not in self._had}
        numbers = {node: i for i, node in enumerate(case.scenario.network.nodes)}
        a, b = (np.array([numbers[ends[i]] for ends in candidates.values()], int) for i in (0, 1))
        gains, missing = np.zeros(len(candidates)), set(trial.missing)
        for service in (each for each in case.scenario.services if each.name in missing):
            bypassed = np.zeros(len(candidates))
            for cause, blamed_s, _ in trial.charges[service.name]:
                sides = _sides(case, service, cause)
                bypassed += blamed_s / 60 * (sides[a] * sides[b] == -1)
            gains += np.minimum(bypassed, trial.minutes[service.name] - trial.allowed[service.name])
        lengths_m = [_length_m(catalogue, ends) for ends in candidates.values()]
        ranked = sorted(zip(-gains.round(1), lengths_m, candidates, strict=True))
        return [fit for gain, _, name in ranked[:10] if gain for fit in catalogue.fits(name)[:1]]


def lesser(catalogue: Catalogue, design: Design, fit: Fit) -> list[Design]:
    """Returns the design with each cheaper choice in place of one fit, the cheapest first."""
    cheaper = [design.having(each) for each in catalogue.fits(fit.name) if each.price < fit.price]
    return cheaper if fit.kind == "link" else [design.without(fit.name), *cheaper]


def _sides(case: Case, service: Service, cause: Cause) -> Floats:
    """Returns 1 for each node on the source's side of a cause, -1 on the other, and else 0.

    If the cause cuts only the service's own paths, the sides are those of these paths.
    """
    network = case.scenario.network
    lost = frozenset(
        link
        for kind, name, _ in cause.culprits
        for link in ([each.link for each in network.outgoing[name]] if kind == "node" else [name])
    )
    part = parts_without(network, lost)
    if part[service.src] == part[service.dst]:
        used = {x.link for share in case.scenario.planned.path_shares(service) for x in share.path}
        part = parts_without(network, lost | (network.links.keys() - used))
    parts = np.array([part[node] for node in network.nodes])
    return np.asarray(1.0 * (parts == part[service.src]) - (parts == part[service.dst]))


def _length_m(catalogue: Catalogue, ends: tuple[str, str]) -> float:
    a, b = (catalogue.network.nodes[end].position or (0, 0) for end in ends)
    return math.dist(a, b)
