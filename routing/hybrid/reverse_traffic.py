"""Leaves capacity for the services' reverse traffic, which the hybrid paper does not consider.

The datapath meters only at the source, so the reverse direction has no reservation. It takes the
service's first LSP, or for a call the call's own LSP, in the unprotected class. It never displaces
protected traffic, but it competes with unprotected traffic, whose reservations must therefore
shrink.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from routing.cspf import cspf
from routing.hybrid.model import Key, Spans
from routing.paths import Floats
from topologies.errors import some
from topologies.network import Path, reverse
from traffic.services import Service


class ReverseTraffic:
    def __init__(
        self, spans: Spans, services: Sequence[Service], lsps: Sequence[dict[Key, float]]
    ) -> None:
        """`lsps` gives each service's reservations in the order of its roles, if it has any."""
        self._spans = spans
        self._senders = [each.name for each in services if each.reverse_rate_bps]
        self.lsps = list(lsps)
        """The reservations, shrunk to fit reverse traffic. Every service has at least one."""
        self.loads_bps = spans.loads_bps(
            [_reverse_rates(*each) for each in zip(services, lsps, strict=True)]
        )
        for i, service in sorted(enumerate(services), key=lambda each: -each[1].criticality):
            if not lsps[i]:
                self.lsps[i] = {(False, self._route(service)): 0.0}
                self.loads_bps += spans.loads_bps([_reverse_rates(service, self.lsps[i])])
        if self._senders:
            self._shrink_unprotected()

    def _reserved(self, protected: bool) -> list[dict[Path, float]]:
        return [{p: bps for (s, p), bps in each.items() if s is protected} for each in self.lsps]

    def _reserved_bps(self, protected: bool) -> Floats:
        return self._spans.loads_bps(self._reserved(protected))

    def _route(self, service: Service) -> Path:
        """Returns the shortest path that fits a service with reverse traffic only, if any does."""
        spans = self._spans
        left_bps = spans.own_bps - self.loads_bps - self._reserved_bps(True)
        free_bps = dict(zip(spans.dlinks, left_bps - self._reserved_bps(False), strict=True))
        search = spans.finder, spans.costs, service.src, service.dst, free_bps, 0, service.name
        wanted_bps = service.reverse_rate_bps
        path = cspf(*search, wanted_bps) or cspf(*search, wanted_bps, must_fit=False)
        assert path
        return path

    def _shrink_unprotected(self) -> None:
        spans = self._spans
        residual_bps = np.maximum(spans.residual_bps(self._reserved(True)) - self.loads_bps, 0)
        fits = np.minimum(residual_bps / np.maximum(self._reserved_bps(False), 1e-9), 1)
        self.lsps = [
            {
                (protected, path): bps
                * (1 if protected else min(float(fits[spans.numbers[dlink]]) for dlink in path))
                for (protected, path), bps in each.items()
            }
            for each in self.lsps
        ]

    def notes(self) -> Iterator[str]:
        if not self._senders:
            return
        yield (
            f"the reverse direction of {some(self._senders)} is not protected: "
            "hybrid reserves only for `rate`, "
            "so in fog a `reverse_rate` gets at most what is left of the RF links"
        )
        spans = self._spans
        full = self.loads_bps > np.maximum(spans.own_bps - self._reserved_bps(True), 0)
        if links := list(dict.fromkeys(spans.dlinks[i].link for i in np.flatnonzero(full))):
            yield f"reverse traffic exceeds the capacity left on {some(links)}, even in clear sky"


def _reverse_rates(service: Service, lsps: dict[Key, float]) -> dict[Path, float]:
    """Returns the service's reverse rate on each path that carries some of it."""
    rates_bps: dict[Path, float] = {}
    for i, ((_, path), bps) in enumerate(lsps.items() if service.reverse_rate_bps else ()):
        share = bps / service.rate_bps if service.calls and service.rate_bps else float(i == 0)
        back = reverse(path)
        rates_bps[back] = rates_bps.get(back, 0) + share * service.reverse_rate_bps
    return rates_bps
