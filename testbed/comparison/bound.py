"""An upper bound on delivery: the optimal routing at each moment of a scenario."""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from agents.radios import clear_sky_radios
from routing.optimum import Optimum
from testbed.scenario.scenario import Scenario


@dataclass(frozen=True)
class Bound:
    delivered: float
    starts_s: list[float]
    mbits: list[float]
    """The IP Mbit/s delivered in both directions together, from each of `starts_s` to the next."""


def find_bound(scenario: Scenario) -> Bound | None:
    """Returns the bound, or None if nothing is sent or some traffic is TCP or calls.

    TCP and calls have no steady rate to optimise for. Each direction is a demand of its own, which
    need not be co-routed with the other.
    """
    streams = (stream for each in scenario.services for stream in each.streams)
    services = [each for each in streams if each.active_sender.generates]
    if not services or any(each.calls or each.sender.is_elastic for each in services):
        return None
    network, end_s = scenario.network, scenario.duration_s
    rates_bps = np.array([max(each.peak_bps, each.rate_bps or 0) for each in services])
    at_peak = [replace(each, rate_bps=bps) for each, bps in zip(services, rates_bps, strict=True)]
    optimum = Optimum(network, at_peak)
    radios = clear_sky_radios(network)
    changes = {t: list(group) for t, group in groupby(scenario.script, lambda each: each.at_s)}
    new_rates: dict[float, dict[int, float]] = {}
    for i, service in enumerate(services):
        for from_s, to_s, rate_bps in service.spans:
            new_rates.setdefault(from_s, {})[i] = rate_bps
            new_rates.setdefault(to_s, {})[i] = 0
    starts_s = sorted({0.0, *changes, *(t for t in new_rates if t < end_s)})
    packets = rates_bps / [each.packet_bytes for each in services]
    sending, sent, received, mbits = np.zeros(len(services)), 0.0, 0.0, []
    for start_s, stop_s in pairwise([*starts_s, end_s]):
        for change in changes.get(start_s, ()):
            radios[change.dlink] = radios[change.dlink].after(change)
        for i, rate_bps in new_rates.get(start_s, {}).items():
            sending[i] = rate_bps / rates_bps[i]
        capacity_bps = [each.notification.capacity_bps * each.passes for each in radios.values()]
        shares = optimum.shares(np.array(capacity_bps, float), sending)
        sent += (stop_s - start_s) * (packets @ sending)
        received += (stop_s - start_s) * (packets @ shares)
        mbits.append(float(rates_bps @ shares) / 1e6)
    return Bound(float(received / sent), starts_s, mbits) if sent else None
