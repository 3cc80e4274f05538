"""Reserves rates on given paths by weighted water-filling (section V.A)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from routing.hybrid.model import Demand, Reservations, Shares, Spans, weighted_bps
from routing.paths import Floats
from topologies.network import Path

_FULL = 1 + 1e-12


def reserve(spans: Spans, demands: Sequence[Demand], paths: Sequence[Path]) -> Reservations:
    entries = [(spans.numbers[dlink], i) for i, path in enumerate(paths) for dlink in path]
    dlinks, owners = np.array(entries, int).reshape(-1, 2).T
    shape = len(spans.dlinks), len(paths)
    crossing = sparse.csr_array((np.ones(len(dlinks)), (dlinks, owners)), shape=shape)

    def on_paths(rates_bps: Floats) -> Shares:
        pairs = zip(paths, rates_bps.tolist(), strict=True)
        return [{path: bps} if bps else {} for path, bps in pairs]

    wanted_bps = np.array([demand.rate_bps for demand in demands])
    first_bps = fill(crossing, spans.protectable_bps, wanted_bps, weighted_bps(demands))
    rest_bps, protected = wanted_bps - first_bps, on_paths(first_bps)
    second_bps = fill(crossing, spans.residual_bps(protected), rest_bps, rest_bps)
    return Reservations(protected, on_paths(second_bps))


def fill(crossing: sparse.csr_array, capacities: Floats, wanted: Floats, weights: Floats) -> Floats:
    """Returns rates that rise in proportion to `weights` until each is met or a link is full.

    The hybrid paper raises them in small steps. This jumps to each level at which a demand stops.
    """
    rates, rising = np.zeros(len(wanted)), wanted > 0
    while rising.any():
        fill_rates = crossing @ (weights * rising)
        residual = np.maximum(capacities - crossing @ (rates * ~rising), 0)
        fills_at = np.divide(
            residual, fill_rates, out=np.full(len(residual), np.inf), where=fill_rates > 0
        )
        met_at = np.divide(wanted, weights, out=np.full(len(wanted), np.inf), where=rising)
        level = min(fills_at.min(), met_at.min())
        met = met_at <= level * _FULL
        rates = np.select([met, rising], [wanted, weights * level], rates)
        rising &= ~met & (crossing.T @ (fills_at <= level * _FULL) == 0)
    return rates
