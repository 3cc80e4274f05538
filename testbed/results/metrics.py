"""Figures for the network as a whole, from the samples of a run."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from agents.events import Event
from testbed.results.format import Metrics, ServiceResult
from testbed.results.series import Series, SeriesKey, stream_key
from testbed.scenario.scenario import Scenario
from traffic.services import StreamId

_SAMPLE_JITTER_S = 0.002


def measure(
    scenario: Scenario,
    series: Series,
    events: Sequence[Event],
    services: Mapping[str, ServiceResult],
) -> Metrics:
    blocked = scenario.planned.metrics.get("blocked_flows")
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
            "unserved": _unserved(scenario, series, services),
        }
    )


def _rounded(value: float) -> float:
    return round(float(value), 5)


def _loads(scenario: Scenario, series: Series) -> NDArray[np.float64]:
    """By hop and sample. A sample in which the capacity changed is judged by the greater."""
    carried, capacity = (
        np.array(
            [
                series.values[SeriesKey("link", h.link, h.src, m)]
                for h in scenario.network.directed_links
            ]
        )
        for m in ("carried_mbit", "capacity_mbit")
    )
    capacity[:, 1:] = np.maximum(capacity[:, 1:], capacity[:, :-1])
    loads = np.divide(carried, capacity, out=np.zeros_like(carried), where=capacity > 0)
    return np.asarray(np.minimum(loads, 1))


def _unserved(
    scenario: Scenario, series: Series, services: Mapping[str, ServiceResult]
) -> float | None:
    """One packet may be on its way as a sample ends, so it takes two to tell.

    TCP sends next to nothing while it is stalled, so a sample within an outage counts as well.
    """
    ends_s, spans_s = series.times_s, np.diff(series.times_s, prepend=0)
    asked_s = unserved_s = 0.0
    for service in scenario.services:
        for result in services[service.name].streams:
            key = StreamId(service.name, result.src != service.src)
            if stream_key(key, "sent_mbit") not in series.values:
                continue
            sent, received = (
                series.values[stream_key(key, metric)] for metric in ("sent_mbit", "received_mbit")
            )
            asking = sent * spans_s * 1e6 / 8 > 1.5 * service.packet_bytes
            unserved = asking & (received <= 0)
            for outage in result.outages if not result.sent_by.numbers_packets else ():
                within = ends_s <= outage.t + outage.gap_ms / 1e3 + _SAMPLE_JITTER_S
                unserved |= within & (ends_s - spans_s >= outage.t - _SAMPLE_JITTER_S)
            asking |= unserved | result.sent_by.is_session
            asked_s += spans_s[asking].sum()
            unserved_s += spans_s[unserved].sum()
    return _rounded(unserved_s / asked_s) if asked_s else None
