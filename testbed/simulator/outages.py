"""Finds the times in which a stream offers traffic and none of it arrives.

An outage runs from the last packet that arrives before it to the first that arrives after it, as at
a lab's sink. So it is longer than the fluid's silence if the new path is the slower one. Such a
move even leaves a gap when it loses nothing.
"""

from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.simulator.fluid import Flags
from testbed.simulator.traffic import Traffic
from testbed.simulator.transit import Packet, Transit
from traffic.meters import Outage
from traffic.services import StreamId


class _Silence(NamedTuple):
    since_s: float
    flows: NDArray[np.intp]
    """The flows that had delivered the stream until then."""


class _Gap(NamedTuple):
    last: Packet
    first: Packet


class OutageMeter:
    def __init__(self, traffic: Traffic, transit: Transit | None) -> None:
        """There is no `transit` if no link ever has a delay."""
        self._traffic = traffic
        self._transit = transit
        self._delivering = np.zeros(0, bool)
        self._silent = np.zeros(len(traffic.streams), bool)
        self._silences: dict[int, _Silence] = {}
        self._gaps: list[list[_Gap]] = [[] for _ in traffic.streams]

    def observe(self, now_s: float, unbroken: Flags | None) -> None:
        """It must follow every solution of the fluid, with what any `transit` has returned."""
        traffic, was_delivering = self._traffic, self._delivering
        self._delivering = traffic.fluid.flowing & (traffic.fluid.accepted > 0)
        silent = self._senders_without(self._delivering)
        broken = silent if unbroken is None else self._senders_without(unbroken)
        for i in np.flatnonzero(broken & ~self._silent).tolist():
            flows = self._flows_of(i, was_delivering)
            if silent[i] or flows.size:
                self._silences[i] = _Silence(now_s, flows)
        for i in np.flatnonzero((broken | self._silent) & ~silent).tolist():
            if silence := self._silences.pop(i, None):
                _append(self._gaps[i], self._gap(i, silence, now_s))
        self._silent = silent

    def _senders_without(self, flows: Flags) -> Flags:
        """Returns whether each stream is sending, and has none of these flows."""
        traffic = self._traffic
        counts = np.bincount(traffic.flow_streams, flows, len(traffic.streams))
        without: Flags = (traffic.frame_bps > 0) & (counts == 0)
        return without

    def _flows_of(self, stream: int, among: Flags) -> NDArray[np.intp]:
        if not self._transit:
            return np.zeros(0, np.intp)
        return np.flatnonzero(among & (self._traffic.flow_streams[: len(among)] == stream))

    def _gap(self, stream: int, silence: _Silence, now_s: float) -> _Gap:
        last, first = Packet(silence.since_s, silence.since_s), Packet(now_s, now_s)
        if self._transit and silence.flows.size:
            last = self._transit.last_packet(silence.flows)
        if self._transit and (flows := self._flows_of(stream, self._delivering)).size:
            first = self._transit.first_packet(flows)
        return _Gap(last, first)

    def gaps(self, now_s: float) -> list[list[Outage]]:
        """Returns each stream's gaps. Those that have lost packets are its outages."""
        return [list(self._outages(key, now_s)) for key in self._traffic.streams]

    def _outages(self, key: StreamId, now_s: float) -> Iterator[Outage]:
        traffic, i = self._traffic, self._traffic.numbers[key]
        gaps, frame_bits = list(self._gaps[i]), traffic.frame_bits[key]
        if silence := self._silences.get(i):
            _append(gaps, self._gap(i, silence, now_s))
        for last, first in gaps:
            length_s = first.arrived_s - last.arrived_s
            lost_bits = traffic.sent_bits(first.sent_s, i) - traffic.sent_bits(last.sent_s, i)
            lost = max(round(lost_bits / frame_bits), 0)
            if length_s > 0 and (lost or round(length_s * traffic.full_bps[key] / frame_bits)):
                yield Outage(last.arrived_s, length_s, lost)


def _append(gaps: list[_Gap], gap: _Gap) -> None:
    """A gap takes in those before it whose first packet it has kept from arriving."""
    while gaps and gap.last.arrived_s < gaps[-1].first.arrived_s:
        gap = gap._replace(last=min(gaps.pop().last, gap.last, key=attrgetter("arrived_s")))
    gaps.append(gap)
