"""Searches for the cheapest design whose trial meets every target.

A greedy search finds a good design first: for each scheme it refits the links that get the blame,
then it tries new links, and then it takes back what was not needed. If the designs that cost less
than that one are few enough, all of them are then ruled out or played, the cheapest first.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from testbed.upgrades.catalogue import Catalogue, Design, Fit
from testbed.upgrades.forecast import WORTHWHILE, Forecast, lesser
from testbed.upgrades.trials import Trial, Trials

MAX_ENUMERATED = 20_000
_REFIT_ROUNDS = 6
_NEW_LINKS_TRIED = 2
_DOUBT = 0.3
"""How much of a service's allowance a forecast may be wrong by."""


class Found(NamedTuple):
    best: Trial
    is_cheapest: bool
    """Whether every cheaper design is known to miss a target."""


class Search:
    def __init__(self, catalogue: Catalogue, trials: Trials, max_trials: int) -> None:
        self._catalogue = catalogue
        self._trials = trials
        self._max_trials = max_trials
        self._forecasts: dict[Design, Forecast] = {}

    def run(self, present: Trial) -> Found:
        best = present
        if present.missing:
            best = self._pruned(self._with_new_links(self._best_scheme(Design(), present)))
        return Found(best, False) if best.missing else self._exhausted(best)

    @property
    def is_spent(self) -> bool:
        return len(self._trials.done) >= self._max_trials

    def _play(self, design: Design) -> Trial | None:
        return self._trials.done.get(design) if self.is_spent else self._trials(design)

    def _forecast(self, trial: Trial) -> Forecast:
        if trial.design not in self._forecasts:
            self._forecasts[trial.design] = Forecast(self._catalogue, trial)
        return self._forecasts[trial.design]

    def _best_scheme(self, design: Design, best: Trial) -> Trial:
        """Returns the best that refits make of the design under any scheme, or else `best`."""
        for scheme in (None, *self._catalogue.schemes):
            start = design._replace(scheme=scheme)
            refitted = self._refitted(start, math.inf if best.missing else best.cost)
            best = refitted if refitted and _is_better(refitted, best) else best
        return best

    def _refitted(self, design: Design, limit: float) -> Trial | None:
        """Plays and refits the design in turn, for as long as it costs less than the limit."""
        best = None
        for _ in range(_REFIT_ROUNDS):
            if self._catalogue.cost(design) >= limit or not (trial := self._play(design)):
                break
            best = trial if not best or _is_better(trial, best) else best
            design = self._forecast(trial).completed()
        return best

    def _with_new_links(self, best: Trial) -> Trial:
        """Adds one link after another while that helps. Each may make refits needless."""
        while True:
            before, bare = best, self._bare(best.design)
            if not (anchor := best if best.missing else self._play(bare)):
                return best
            for fit in self._forecast(anchor).new_links(self._trials.case(anchor.design))[
                :_NEW_LINKS_TRIED
            ]:
                best = self._best_scheme(bare.having(fit), best)
            if best is before:
                return best

    def _bare(self, design: Design) -> Design:
        """Returns the design's scheme and new links, with no refit."""
        fits = (self._catalogue.fits(name)[0] for name in design.new_links)
        return Design(design.scheme, frozenset(fits))

    def _pruned(self, best: Trial) -> Trial:
        """Takes back each purchase that the others have made needless, the dearest first."""
        for fit in sorted(best.design.fits, key=lambda each: (-each.price, each.name)):
            for design in self._promising(best, fit):
                if (trial := self._play(design)) and _is_better(trial, best):
                    best = trial
                    break
        trial = self._play(best.design._replace(scheme=None))
        return trial if trial and _is_better(trial, best) else best

    def _promising(self, best: Trial, fit: Fit) -> Iterator[Design]:
        if fit.kind == "link":
            yield best.design.without(fit.name)
        if anchor := self._trials.done.get(self._bare(best.design)):
            forecast = self._forecast(anchor)
            limit = forecast.excess(best.design) + _DOUBT * min(best.allowed.values())
            for design in lesser(self._catalogue, best.design, fit):
                if forecast.excess(design) <= limit:
                    yield design

    def _exhausted(self, best: Trial) -> Found:
        if (designs := self._cheaper_than(best.cost)) is None:
            return Found(best, False)
        evidence: dict[Hashable, list[Forecast]] = {}
        for trial in self._trials.done.values():
            evidence.setdefault(self._routing(trial.design), []).append(self._forecast(trial))
        for design in designs:
            alike = evidence.setdefault(self._routing(design), [])
            if design in self._trials.done or not any(each.rules_out(design) for each in alike):
                if self.is_spent and design not in self._trials.done:
                    return Found(best, False)
                if played := self._trials(design):
                    if not played.missing:
                        return Found(played, True)
                    alike.append(self._forecast(played))
        return Found(best, True)

    def _routing(self, design: Design) -> Hashable:
        """Returns all that a scheme's paths can depend on: itself, the links and their capacity."""
        links = self._catalogue.network.links
        return design.scheme, frozenset(
            (fit.name, fit.link.capacity_bps)
            for fit in design.fits
            if fit.kind == "link" or fit.link.capacity_bps != links[fit.name].capacity_bps
        )

    def _cheaper_than(self, cost: float) -> list[Design] | None:
        """Returns every design that costs less, the cheapest first, unless they are too many."""
        catalogue, designs = self._catalogue, [Design()] * (cost > 0)
        designs += [Design(scheme) for scheme, price in catalogue.schemes.items() if price < cost]
        links: Sequence[str] = [*catalogue.network.links, *catalogue.new_links]
        for name in links if cost else ():
            designs += [
                design.having(fit)
                for design in designs
                for spare in [cost - catalogue.cost(design)]
                for fit in catalogue.fits(name)
                if fit.price < spare and not math.isclose(fit.price, spare)
            ]
            if len(designs) > MAX_ENUMERATED:
                return None
        return sorted(designs, key=catalogue.cost)


def _is_better(trial: Trial, than: Trial) -> bool:
    """More services at their target are better, then clearly less excess, and then less cost."""
    if len(trial.missing) != len(than.missing):
        return len(trial.missing) < len(than.missing)
    if not math.isclose(trial.excess, than.excess, rel_tol=WORTHWHILE):
        return trial.excess < than.excess
    return trial.cost < than.cost
