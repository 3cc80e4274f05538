"""Streams, their placements on routes, and the loads that follow."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from routing.forwarding.selections import MAX_BUCKETS
from routing.forwarding.transports import lsp_overhead_bytes
from routing.path_model import Rates, Route
from routing.paths import Floats
from traffic.services import Service

PACKET_BUCKETS = 256


class Stream(NamedTuple):
    """One direction of a service, as the controller knows it from its configuration."""

    service: Service
    rank: int
    """Its place in the order in which streams are served, from 0."""
    parts: int
    """The number of equal parts that can be placed separately."""
    max_lsps: int

    @property
    def overhead_bytes(self) -> int:
        return lsp_overhead_bytes(has_pseudowire=bool(self.service.vlan))

    @property
    def is_policed(self) -> bool:
        """TCP slows down by itself, and a policer would only make it slow down too much."""
        return not self.service.sender.is_elastic


def streams_of(services: Sequence[Service], max_lsps: int) -> list[Stream]:
    """Returns both directions of each service, forward first.

    Bulk TCP takes whatever is left, so it ranks beneath the other streams of its criticality.
    """

    def precedence(stream: Service) -> tuple[float, bool]:
        return -stream.criticality, stream.sender.is_elastic and stream.rate_bps is None

    both = [stream for service in services for stream in service.streams]
    ranks = {key: rank for rank, key in enumerate(sorted(set(map(precedence, both))))}
    streams = []
    for each in both:
        parts = PACKET_BUCKETS if each.splits_packets else min(each.flows, MAX_BUCKETS)
        if each.rate_bps == 0 and each.sender.generates:
            parts = 1  # it has only acknowledgements and the odd ping
        streams.append(Stream(each, ranks[precedence(each)], parts, min(parts, max_lsps)))
    return streams


class Allotment(NamedTuple):
    """What a stream has on one route."""

    parts: int
    limit_bps: float = math.inf


Placement = Mapping[Route, Allotment]


def offered_bps(placement: Placement, demand_bps: float) -> dict[Route, float]:
    part_bps = demand_bps / (sum(each.parts for each in placement.values()) or 1)
    return {route: each.parts * part_bps for route, each in placement.items()}


def admitted_bps(placement: Placement, demand_bps: float) -> dict[Route, float]:
    offered = offered_bps(placement, demand_bps).items()
    return {route: min(bps, placement[route].limit_bps) for route, bps in offered}


def is_limited(placement: Placement) -> bool:
    return any(each.limit_bps < math.inf for each in placement.values())


def crosses(routes: Iterable[Route], dlinks: set[int]) -> bool:
    return not all(map(dlinks.isdisjoint, routes))


def loads_bps(rates: Iterable[Rates], dlinks: int) -> Floats:
    """Returns the load that the rates put on each directed link."""
    hops: list[int] = []
    rates_bps: list[float] = []
    for each in rates:
        for route, rate_bps in each.items():
            hops += route
            rates_bps += [rate_bps] * len(route)
    return np.bincount(np.array(hops, np.intp), rates_bps, dlinks).astype(float)
