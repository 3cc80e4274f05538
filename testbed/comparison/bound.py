"""An upper bound on delivery: the optimal routing at each moment of a scenario.

Each direction is a demand of its own, which need not be co-routed with the other. Calls demand the
rate of those in progress. TCP demands its rate, or without one all that it can get. Its
acknowledgements are left out.
"""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from agents.radios import clear_sky_radios
from routing.optimum import Optimum
from testbed.comparison.offers import rate_steps, sending_streams
from testbed.scenario.scenario import Scenario


@dataclass(frozen=True)
class Bound:
    delivered: float | None
    """It is None if some TCP has no rate, of which a share could be delivered."""
    goodput_mbit: float
    starts_s: list[float]
    mbits: list[float]
    """The IP Mbit/s delivered in both directions together, from each of `starts_s` to the next."""


def find_bound(scenario: Scenario) -> Bound | None:
    """Returns the bound, or None if nothing is sent."""
    network, end_s, streams = scenario.network, scenario.duration_s, sending_streams(scenario)
    has_bulk = any(each.rate_bps is None for each in streams)
    if not streams:
        return None
    most_bps = max(sum(network.clear_sky_bps[d] for d in ds) for ds in network.outgoing.values())
    streams = [replace(each, rate_bps=each.rate_bps or most_bps) for each in streams]
    rates_bps = np.array([each.rate_bps for each in streams])
    optimum, radios = Optimum(network, streams), clear_sky_radios(network)
    changes = {t: list(group) for t, group in groupby(scenario.script, lambda each: each.at_s)}
    new_rates: dict[float, dict[int, float]] = {}
    for i, stream in enumerate(streams):
        for at_s, rate_bps in np.column_stack(rate_steps(stream, end_s)).tolist():
            new_rates.setdefault(at_s, {})[i] = rate_bps
    starts_s, mbits = sorted({*changes, *new_rates}), []
    sending, sent_bits, received_bits = np.zeros((3, len(streams)))
    for start_s, stop_s in pairwise([*starts_s, end_s]):
        for change in changes.get(start_s, ()):
            radios[change.dlink] = radios[change.dlink].after(change)
        for i, rate_bps in new_rates.get(start_s, {}).items():
            sending[i] = rate_bps / rates_bps[i]
        capacity_bps = [each.notification.capacity_bps * each.passes for each in radios.values()]
        received_bps = rates_bps * optimum.shares(np.array(capacity_bps, float), sending)
        sent_bits += (stop_s - start_s) * rates_bps * sending
        received_bits += (stop_s - start_s) * received_bps
        mbits.append(float(received_bps.sum()) / 1e6)
    if not sent_bits.any():
        return None
    per_bit = 1 / np.array([each.packet_bytes for each in streams])
    delivered = None if has_bulk else float(per_bit @ received_bits / (per_bit @ sent_bits))
    payload_bits = received_bits @ [each.payload_share for each in streams]
    return Bound(delivered, round(float(payload_bits) / end_s / 1e6, 3), starts_s, mbits)
