"""The share of each stream's traffic that is delivered, as a step function of time.

This is all that a study of availability needs from a simulation. It grows with the number of
changes in delivery, and not with the length of the run.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from testbed.simulator.traffic import Traffic
from traffic.services import StreamId

_DIGITS = 9
"""Shares are rounded, so that the thirds of a split stream add up to exactly 1."""


@dataclass(frozen=True)
class Delivery:
    """Each change in the delivered share of a stream's offered rate, in time order.

    The three arrays have one entry for each change. Every stream starts at 1.0, and a stream that
    offers nothing counts as 1.0. Of a stream's entries at one instant, the last holds.
    """

    streams: tuple[StreamId, ...]
    times_s: NDArray[np.float64]
    stream_numbers: NDArray[np.intp]
    """The index in `streams` of the stream whose share has changed."""
    shares: NDArray[np.float64]


class DeliveryMeter:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._shares = np.ones(len(traffic.streams))
        self._times_s: list[float] = []
        self._numbers: list[int] = []
        self._new_shares: list[float] = []

    def observe(self, now_s: float) -> None:
        """Notes the shares that have changed. It must follow every solution of the fluid."""
        traffic, fluid, streams = self._traffic, self._traffic.fluid, len(self._shares)
        offered_bps = traffic.frame_bps
        delivered_bps = np.bincount(
            traffic.flow_streams, fluid.arriving_bps * fluid.accepted, streams
        )
        shares = np.divide(delivered_bps, offered_bps, out=np.ones(streams), where=offered_bps > 0)
        shares = np.minimum(shares, 1).round(_DIGITS)
        (changed,) = (shares != self._shares).nonzero()
        self._times_s += [now_s] * len(changed)
        self._numbers += changed.tolist()
        self._new_shares += shares[changed].tolist()
        self._shares = shares

    def delivery(self) -> Delivery:
        return Delivery(
            tuple(self._traffic.streams),
            np.array(self._times_s, float),
            np.array(self._numbers, np.intp),
            np.array(self._new_shares, float),
        )
