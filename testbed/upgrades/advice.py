"""Runs the search, orders its upgrades into steps, and confirms them on years that it did not see.

The cheapest design that passes some years tends to be one that was lucky in them. So if the fresh
years fail it, the search runs once more on all the years so far, and is confirmed on later ones.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from testbed.availability.case import Case, case_of
from testbed.availability.format import Availability
from testbed.availability.summary import summarise
from testbed.availability.year import Year, play_year
from testbed.results.wording import counted
from testbed.scenario.document import Document
from testbed.scenario.loading import read, validate
from testbed.scenario.networks import modems_of
from testbed.scenario.patterns import expand_matrix, expand_network
from testbed.sweeps.workers import in_parallel
from testbed.upgrades.catalogue import Catalogue, Design, Fit
from testbed.upgrades.forecast import Forecast
from testbed.upgrades.format import Advice, Step, Upgrade
from testbed.upgrades.prices import PriceList, read_prices
from testbed.upgrades.search import Found, Search
from testbed.upgrades.trials import Trial, Trials
from topologies.errors import MachineFault, some

MAX_STEPS = 8
_TRIALS_BY_LINKS, _FEWEST_TRIALS, _MOST_TRIALS = 2000, 25, 400


@dataclass(frozen=True)
class Question:
    path: Path
    written: Document
    case: Case
    price_list: PriceList
    target: float | None

    @classmethod
    def load(
        cls, source: str, overrides: Sequence[str], target: float | None, prices: Path | None
    ) -> "Question":
        path, document, file, _ = read(source, None, overrides)
        file = expand_network(document, file)
        price_list = read_prices(prices, modems_of(document, file))
        case = case_of(path, document, target)
        # A matrix depends on the links, and a new link must not change the services.
        expand_matrix(document, file, case.scenario.network)
        return cls(path, document, case, price_list, target)

    @property
    def usual_trials(self) -> int:
        """The number of trials that takes about equally long, whatever the network's size."""
        by_size = _TRIALS_BY_LINKS // len(self.case.scenario.network.links)
        return min(max(by_size, _FEWEST_TRIALS), _MOST_TRIALS)


class Answer(NamedTuple):
    advice: Advice
    upgraded: dict[str, Any]
    """The content of the upgraded scenario."""


def advise(
    question: Question,
    years: int,
    max_trials: int,
    jobs: int,
    command: str,
    report: Callable[[str], None] = lambda _: None,
) -> Answer:
    prices, numbers = question.price_list.prices, question.case.years.numbers
    catalogue, played = Catalogue(question.written, question.case, prices), 0
    for seen in (years, 2 * years):
        trials = Trials(question.path, catalogue, question.target, numbers(seen), jobs, report)
        if not (present := trials(Design())):
            raise MachineFault(trials.refused[Design()])
        found = (search := Search(catalogue, trials, max_trials)).run(present)
        report(f"Confirming on {counted(years, 'year')} that the search has not seen")
        confirmation = _confirm(trials.case(found.best.design), numbers(years, seen), jobs, command)
        played += len(trials.done)
        if found.best.missing or not confirmation.schemes[0].missing or seen > years:
            break
        report("Those years miss the target, so the search runs again, with them")
    was_cut_short = search.is_spent and not found.is_cheapest
    steps = list(_steps(catalogue, trials, found.best))
    advice = Advice(
        scenario=question.case.scenario.name,
        command=command,
        currency=prices.currency,
        cost=found.best.cost,
        upgrades=[each for step in steps for each in step.upgrades],
        target_met=not found.best.missing,
        confirmed=not (found.best.missing or confirmation.schemes[0].missing),
        is_cheapest=found.is_cheapest,
        search_years=seen,
        trials=played,
        steps=steps,
        notes=list(_notes(question, trials, was_cut_short)),
        confirmation=confirmation,
    )
    return Answer(advice, _upgraded(question, catalogue, found))


def _confirm(case: Case, years: Sequence[int], jobs: int, command: str) -> Availability:
    def play(year: int) -> Year:
        return play_year(case, year, case.weather(year))

    label = case.scenario.scheme
    return summarise({label: case}, {label: in_parallel(play, years, jobs)}, len(years), command)


def _steps(catalogue: Catalogue, trials: Trials, best: Trial) -> Iterator[Step]:
    """Yields the present state, and then the upgrades in up to `MAX_STEPS` groups, each played."""
    yield _step(trials.done[Design()], [])
    purchases = list(_in_order(catalogue, trials, best.design))
    size, waiting = math.ceil(len(purchases) / MAX_STEPS), []
    for i, (upgrade, design) in enumerate(purchases, start=1):
        waiting.append(upgrade)
        if (len(waiting) >= size or i == len(purchases)) and (trial := trials(design)):
            yield _step(trial, waiting)
            waiting = []


def _in_order(
    catalogue: Catalogue, trials: Trials, goal: Design
) -> Iterator[tuple[Upgrade, Design]]:
    """Yields each upgrade and the design so far: new links, the scheme, then the best buys."""
    design, refits = Design(), [fit for fit in goal.by_link.values() if fit.kind != "link"]
    for fit in (each for each in goal.by_link.values() if each.kind == "link"):
        yield _upgrade(fit), (design := design.having(fit))
    if goal.scheme:
        text, price = f"the scheme {goal.scheme}", catalogue.schemes[goal.scheme]
        design = design._replace(scheme=goal.scheme)
        yield Upgrade(kind="scheme", link=None, text=text, price=price), design
    forecast = Forecast(catalogue, trials(design) or trials.done[goal])
    while refits:
        excess = forecast.excess(design)
        gains = [(excess - forecast.excess(design.having(x))) / max(x.price, 1e-9) for x in refits]
        fit = refits.pop(gains.index(max(gains)))
        yield _upgrade(fit), (design := design.having(fit))


def _upgrade(fit: Fit) -> Upgrade:
    return Upgrade(kind=fit.kind, link=fit.name, text=fit.text, price=fit.price)


def _step(trial: Trial, upgrades: list[Upgrade]) -> Step:
    return Step(
        upgrades=upgrades,
        cost=trial.cost,
        services_missing=len(trial.missing),
        worst_minutes_a_year=max(trial.minutes.values()),
        total_minutes_a_year=sum(trial.minutes.values()),
    )


def _notes(question: Question, trials: Trials, was_cut_short: bool) -> Iterator[str]:
    if defaulted := question.price_list.defaulted:
        keys = some([f"`{key}`" for key in defaulted])
        yield f"these prices are only the defaults, which are assumed: {keys}; --prices gives yours"
    if was_cut_short:
        yield "the search ran out of trials, and more --trials may find something better"
    refusals = {design.scheme: why for design, why in trials.refused.items() if why}
    for scheme, why in refusals.items():
        yield f"some designs could not be played under {scheme or 'the present scheme'}: {why}"


def _upgraded(question: Question, catalogue: Catalogue, found: Found) -> dict[str, Any]:
    """Returns the upgraded scenario. It leaves out recorded weather, which is of other radios."""
    document = catalogue.document(found.best.design)
    content, weather = document.data, validate(document)[0].weather
    if weather and (weather.measured or weather.radar):
        content["weather"] = {"climate": {"seed": question.case.years.climate.seed}}
    if question.target:
        settings = content.get("availability") or {}
        content["availability"] = settings | {"target": f"{100 * question.target:.8g}%"}
    return dict(content)
