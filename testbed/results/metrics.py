"""Figures for the network as a whole, from the samples of a run."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from agents.events import Event
from testbed.results.flights import link_delay_s, longest_delays_s, mbit_between
from testbed.results.format import LinkResult, Metrics, ServiceResult
from testbed.results.series import Series, link_key, stream_key
from testbed.scenario.scenario import Scenario
from traffic.services import StreamId

_SAMPLE_JITTER_S = 0.002


def measure(
    scenario: Scenario,
    series: Series,
    events: Sequence[Event],
    services: Mapping[str, ServiceResult],
    links: Mapping[str, LinkResult],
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
            "unserved": _unserved(scenario, series, services, longest_delays_s(links, events)),
        }
    )


def _rounded(value: float) -> float:
    return round(float(value), 5)


def _loads(scenario: Scenario, series: Series) -> NDArray[np.float64]:
    """Returns the load of each directed link (rows) in each sample (columns).

    If the capacity changed during a sample, the greater capacity is used.
    """
    dlinks = scenario.network.directed_links
    carried, capacity = (
        np.array([series.values[link_key(d, metric)] for d in dlinks])
        for metric in ("carried_mbit", "capacity_mbit")
    )
    capacity[:, 1:] = np.maximum(capacity[:, 1:], capacity[:, :-1])
    loads = np.divide(carried, capacity, out=np.zeros_like(carried), where=capacity > 0)
    return np.asarray(np.minimum(loads, 1))


def _unserved(
    scenario: Scenario,
    series: Series,
    services: Mapping[str, ServiceResult],
    delays_s: Mapping[str, float],
) -> float | None:
    """Returns the share of time in which a stream offered traffic and received none.

    One packet may be in flight as a sample ends, so a sample counts only if two were due in it.
    TCP sends almost nothing while it is stalled, so a sample within an outage counts as well.
    """
    ends_s, spans_s = series.times_s, np.diff(series.times_s, prepend=0)
    offered_s = unserved_s = 0.0
    for service in scenario.services:
        for result in services[service.name].streams:
            key = StreamId(service.name, result.src != service.src)
            if stream_key(key, "sent_mbit") not in series.values:
                continue
            sent, received = (
                series.values[stream_key(key, metric)] for metric in ("sent_mbit", "received_mbit")
            )
            sent_s = np.append(0, ends_s) - link_delay_s(series, key, result, delays_s)
            offering = mbit_between(series, sent_s, sent) * 1e6 / 8 > 1.5 * service.packet_bytes
            unserved = offering & (received <= 0)
            for outage in result.outages if not result.sent_by.numbers_packets else ():
                within = ends_s <= outage.t + outage.gap_ms / 1e3 + _SAMPLE_JITTER_S
                unserved |= within & (ends_s - spans_s >= outage.t - _SAMPLE_JITTER_S)
            offering |= unserved | result.sent_by.is_session
            offered_s += spans_s[offering].sum()
            unserved_s += spans_s[unserved].sum()
    return _rounded(unserved_s / offered_s) if offered_s else None
