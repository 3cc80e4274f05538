"""What the customers of a scenario offer over time, whatever the network does with it."""

from collections import Counter

import numpy as np

from routing.paths import Floats
from testbed.scenario.scenario import Scenario
from traffic.services import Service


def sending_streams(scenario: Scenario) -> list[Service]:
    """Returns each direction of a service in which Rainfade sends traffic."""
    streams = (stream for each in scenario.services for stream in each.streams)
    return [each for each in streams if each.active_sender.generates]


def rate_steps(stream: Service, end_s: float) -> tuple[Floats, Floats]:
    """Returns the times from 0 at which the stream's IP rate changes, and its rate from each on."""
    spans = stream.spans
    if stream.calls:
        spans = [(call.start_s, call.stop_s, stream.calls.rate_bps) for call in stream.calls.each]
    rises_bps = Counter[float]({0.0: 0})
    for from_s, to_s, rate_bps in spans:
        rises_bps.update({from_s: rate_bps})
        rises_bps.subtract({to_s: rate_bps})
    times_s = sorted(t for t in rises_bps if t < end_s)
    return np.array(times_s), np.cumsum([rises_bps[t] for t in times_s], dtype=float).round(3)
