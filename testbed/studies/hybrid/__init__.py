"""Tables I to V of the hybrid paper, on its random networks (section VI).

A trial draws a network, its demands, their calls and patches of fog (problems.py). Each algorithm
then reserves capacity offline, for table I, and admits the same calls through the same fog
(calls.py), for tables II to V. Two things are counted in two ways each:

- The text does not say whether table II's weight is the raw criticality or the normalised one.
- By the text, RF saves the benchmark's protected calls from fog. Tables II and V fit better if it
  saves none, but that the authors counted so is only a guess.
"""

import random
from collections.abc import Collection, Mapping

import numpy as np

from routing.hybrid.ingress import Ingress
from routing.hybrid.model import Spans
from routing.hybrid.planning import Routing, reserve
from routing.paths import Floats
from testbed.studies.experiment import Cell, Experiment, Trial
from testbed.studies.format import BarChart, Headline
from testbed.studies.hybrid import problems, tables
from testbed.studies.hybrid.calls import Tally, play, tally
from testbed.studies.hybrid.claims import CLAIMS
from testbed.studies.hybrid.tables import OFFLINE, ONLINE, PREDICTED, READINGS, UNSAVED

ALGORITHMS: dict[str, tuple[Routing, str]] = {
    "sp": ("sp", ""),
    "wsp": ("wsp", ""),
    "swp": ("swp", ""),
    "rollout": ("rollout", "linear"),
    "rollout, quadratic": ("rollout", "quadratic"),
    "rollout, exponential": ("rollout", "exponential"),
    "splittable": ("splittable", ""),
    "first-come": ("first-come", ""),
}


def trial(seed: int, algorithms: Collection[str] = tuple(ALGORITHMS)) -> Trial:
    """Runs one seed. The `algorithms` must include `sp`, `splittable` and `first-come`."""
    rng = random.Random(seed)
    network = problems.random_network(rng)
    spans, (demands, holdings_s) = Spans(network), problems.random_demands(network, rng)
    calls, fog = problems.random_calls(demands, holdings_s, rng), problems.random_fog(network, seed)
    figures: Trial = {}
    tallies = {}
    for name in algorithms:
        reservations, _ = reserve(spans, demands, *ALGORITHMS[name])
        if name != "first-come":
            fairness = reservations.fairness(demands, [True] * len(demands))
            figures[Cell(OFFLINE, name, tables.FAIRNESS)] = fairness
        if name in tables.TABLES_II_TO_V:
            ingress = Ingress(spans, reservations, name == "first-come")
            tallies[name] = tally(calls, play(ingress, calls, problems.CALL_BPS, fog))
    figures |= _online(tallies, np.array([demand.criticality for demand in demands]))
    return figures | tables.predictions(figures)


def _online(tallies: Mapping[str, Tally], criticalities: Floats) -> Trial:
    """Returns tables II to V, under each reading."""
    benchmark, top = tallies["first-come"], criticalities.max()
    unsaved = benchmark._replace(hit=benchmark.fogged)
    online: Trial = {}
    readings: Trial = {}
    for name, each in {**tallies, UNSAVED: unsaved}.items():
        hit = (each.hit / each.offered * criticalities).mean()
        row = {
            tables.HIT_NORMALISED: hit / top,
            tables.HIT_RAW: hit,
            tables.THROUGHPUT: _throughput(each),
            tables.GAIN_IF_UNSAVED: _gain_percent(each, unsaved),
        }
        readings |= {Cell(READINGS, name, column): x for column, x in row.items()}
        if name != UNSAVED:
            protected = each.protected / each.offered / (criticalities / top)
            row = {
                tables.HIT: hit / top,
                tables.LEAST: protected.min(),
                tables.MEAN: protected.mean(),
                tables.THROUGHPUT: _throughput(each),
                tables.GAIN: _gain_percent(each, benchmark),
            }
            online |= {Cell(ONLINE, name, column): x for column, x in row.items()}
    return online | readings


def _throughput(calls: Tally) -> float:
    return float((calls.admitted - calls.hit).sum() / calls.offered.sum())


def _gain_percent(calls: Tally, over: Tally) -> float:
    return 100 * (_throughput(calls) / _throughput(over) - 1)


_GUESS = "The last bar is a guess at how the authors counted the benchmark."

EXPERIMENT = Experiment(
    paper="the hybrid paper",
    method=(
        "Each seed draws a network of 20 nodes, 100 demands, and 30 s of calls and fog. The "
        "figures come from a separate model of whole calls, because the simulator is far too slow "
        "for 90,000 calls a trial. The model drives the reservation and admission code of the "
        "scheme hybrid. The benchmark is first-come."
    ),
    seeds=10,
    trial=trial,
    headline=Headline(table=OFFLINE, column=tables.FAIRNESS, subject="Fairness"),
    published=tables.PUBLISHED,
    claims=CLAIMS,
    figures=[
        BarChart(title="Table I: fairness", table=OFFLINE, columns=[tables.FAIRNESS]),
        BarChart(
            title="Table II: calls hit by fog, weighted by raw criticality",
            table=READINGS,
            columns=[tables.HIT_RAW],
            caption=f"The weights are from 1 to 2. {_GUESS}",
        ),
        BarChart(
            title="Table II: calls hit by fog, weighted by normalised criticality",
            table=READINGS,
            columns=[tables.HIT_NORMALISED],
            caption=f"The weights are from 0.5 to 1. {_GUESS}",
        ),
        BarChart(
            title="Table III: protection of the worst-served demand",
            table=ONLINE,
            columns=[tables.LEAST],
            caption="Protection is a demand's share of protected calls, over its normalised "
            "criticality.",
        ),
        BarChart(title="Table IV: mean protection", table=ONLINE, columns=[tables.MEAN]),
        BarChart(
            title="Table V: throughput",
            table=READINGS,
            columns=[tables.THROUGHPUT],
            caption=f"Throughput is the share of calls neither blocked nor hit by fog. {_GUESS}",
        ),
    ],
    notes={
        ONLINE: "Here table II is weighted by the normalised criticality, and RF saves the "
        "benchmark's protected calls, as the text describes.",
        READINGS: "The last row counts every call of the benchmark that fog touches as lost, and "
        "the last column gives the gain in throughput over that row. This reading is a guess: "
        "the text does not support it.",
        PREDICTED: "Fog takes only unprotected calls, so tables II and V should be linear in "
        "table IV. The lines are drawn through sp and splittable. Brackets hold the same "
        "arithmetic on the published tables, where the benchmark alone is far from the lines.",
    },
)
