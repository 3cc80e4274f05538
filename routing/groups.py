"""Flows fall into buckets by the source's port, and a group gives each bucket a role.

The bucket is the port's low bits but one, since Linux gives TCP clients even ports. An OpenFlow
switch can match that as well as eBPF can. A change of shares moves only the buckets that it must,
and a flow's replies take the same way back.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

from routing.forwarding import Connection, ForwardingState
from routing.walk import EVENLY, walks
from topologies.network import Path
from traffic.calls import MOST_AT_ONCE
from traffic.services import Sender, Service

MOST_BUCKETS = MOST_AT_ONCE
_UNKNOWN_FLOWS = 64


def flows_by_bucket(service: Service) -> tuple[int, ...]:
    """The steady sender fills the buckets in turn. Others are assumed to do as well."""
    unknown = service.sender is Sender.NONE and service.flows == 1
    return _spread(_UNKNOWN_FLOWS if unknown else service.flows)


@cache
def _spread(flows: int) -> tuple[int, ...]:
    buckets = min(1 << (flows - 1).bit_length(), MOST_BUCKETS)
    return tuple(len(range(bucket, flows, buckets)) for bucket in range(buckets))


def shares(
    connection: Connection, service: Service, calling: Collection[int] | None = None
) -> dict[str, float]:
    """Of the service's traffic, by role. They add up to less than 1 if flows are refused.

    `calling` are the flows that have a call, where that is known.
    """
    if not connection.group:
        if connection.reservations and service.rate_bps and not service.is_reverse:
            return dict(_metered(connection, service.frame_bps(connection.overhead_bytes)))
        both = connection.bridges_both
        return {role: float(i == 0 or both) for i, role in enumerate(connection.roles)}
    flows = Counter[str | None](connection.group[flow] for flow in calling or ())
    if calling is None:
        for role, number in zip(connection.group, flows_by_bucket(service), strict=True):
            flows[role] += number
    return {role: flows[role] / (flows.total() or 1) for role in connection.roles}


def _metered(connection: Connection, offered_bps: float) -> Iterator[tuple[str, float]]:
    left = 1.0
    for role in connection.roles[:-1]:
        share = min(connection.reservations[role].meter_bps / offered_bps, left)
        left -= share
        yield role, share
    yield connection.roles[-1], left


class Way(NamedTuple):
    """A path that a share of a service's traffic takes, or that stands by for it."""

    role: str
    path: Path
    share: float
    delivers: bool = True


def ways(
    state: ForwardingState,
    service: Service,
    flows: int = EVENLY,
    calling: Collection[int] | None = None,
) -> Iterator[Way]:
    """The ways of a service, or of its `reverse`.

    `flows` is how finely traffic splits where a route has several next hops.
    """
    connection = state.connections[service.name]
    for role, share in shares(connection, service, calling).items():
        if connection.planes:
            for walk in walks(state, service.name, service.src, role, flows=flows):
                yield Way(role, walk.dlinks, share * walk.share, not walk.fault)
        else:
            yield Way(role, connection.lsps[role].leaving(service.src), share)
