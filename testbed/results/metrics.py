"""Figures for the network as a whole, from the samples of a run."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agents.events import Event
from testbed.results.format import Metrics
from testbed.results.series import Series, SeriesKey
from testbed.scenario.scenario import Scenario


def measure(scenario: Scenario, series: Series, events: Sequence[Event]) -> Metrics:
    blocked = scenario.state.metrics.get("blocked_flows")
    if blocked is not None:
        blocked += sum(event.flows or 0 for event in events if event.state == "blocked")
    metrics = Metrics(blocked_flows=None if blocked is None else round(blocked))
    if not series.times_s.size:
        return metrics
    spans_s = np.diff(series.times_s, prepend=0)
    loads = _loads(scenario, series)
    return metrics.model_copy(
        update={
            "l_max": _rounded(np.average(loads.max(axis=0), weights=spans_s)),
            "l_ave": _rounded(np.average(loads.mean(axis=0), weights=spans_s)),
            "unserved": _unserved(scenario, series, spans_s),
        }
    )


def _rounded(value: float) -> float:
    return round(float(value), 5)


def _loads(scenario: Scenario, series: Series) -> NDArray[np.float64]:
    """By hop and sample. A sample in which the capacity changed is judged by the greater."""
    carried, capacity = (
        np.array(
            [series.values[SeriesKey("link", h.link, h.src, m)] for h in scenario.network.hops]
        )
        for m in ("carried_mbit", "capacity_mbit")
    )
    capacity[:, 1:] = np.maximum(capacity[:, 1:], capacity[:, :-1])
    loads = np.divide(carried, capacity, out=np.zeros_like(carried), where=capacity > 0)
    return np.asarray(np.minimum(loads, 1))


def _unserved(scenario: Scenario, series: Series, spans_s: NDArray[np.float64]) -> float | None:
    """One packet may be on its way as a sample ends, so it takes two to tell."""
    asked_s = unserved_s = 0.0
    for service in scenario.services:
        sent, received = (
            series.values[SeriesKey("service", service.name, "", metric)]
            for metric in ("sent_mbit", "received_mbit")
        )
        asking = sent * spans_s * 1e6 / 8 > 1.5 * service.packet_bytes
        asked_s += spans_s[asking].sum()
        unserved_s += spans_s[asking & (received <= 0)].sum()
    return _rounded(unserved_s / asked_s) if asked_s else None
