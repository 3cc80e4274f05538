"""An upper bound on delivery: the optimal routing at each moment of a scenario."""

from dataclasses import dataclass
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
    optimum = Optimum(network, services)
    radios = clear_sky_radios(network)
    changes = {t: list(group) for t, group in groupby(scenario.script, lambda each: each.at_s)}
    flow_events_s = {t for each in services for t in (each.start_s, each.stop_s) if t < end_s}
    starts_s = sorted({0.0, *changes, *flow_events_s})
    rates_bps = np.array([each.rate_bps for each in services], float)
    packets = rates_bps / [each.packet_bytes for each in services]
    starting_s, stopping_s = np.array([(each.start_s, each.stop_s) for each in services]).T
    sent, received, mbits = 0.0, 0.0, []
    for start_s, stop_s in pairwise([*starts_s, end_s]):
        for change in changes.get(start_s, ()):
            radios[change.dlink] = radios[change.dlink].after(change)
        sending = (starting_s <= start_s) & (start_s < stopping_s)
        capacity_bps = [each.notification.capacity_bps * each.passes for each in radios.values()]
        shares = optimum.shares(np.array(capacity_bps, float), sending)
        sent += (stop_s - start_s) * (packets @ sending)
        received += (stop_s - start_s) * (packets @ shares)
        mbits.append(float(rates_bps @ shares) / 1e6)
    return Bound(float(received / sent), starts_s, mbits) if sent else None
