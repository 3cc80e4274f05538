"""Derives from the fluid model the readings that a lab's meters would give.

The fluid counts bits for each flow. `Meters` sums those by stream, by role and by directed link,
and converts them into packets and bytes. It also records an outage whenever a stream offers traffic
and none of it arrives.
"""

import numpy as np

from testbed.results.recording import SAMPLED_FIELDS, CounterKey, LinkLoss, LossTimes, StreamRole
from testbed.simulator.fluid import Floats
from testbed.simulator.losses import LossClock
from testbed.simulator.traffic import Traffic
from topologies.network import DirectedLink
from traffic.meters import Outage, Reading
from traffic.services import StreamId


class Meters:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._keys = list(traffic.streams)
        connections = traffic.state.connections
        self._routed = {
            key: i
            for i, key in enumerate(self._keys)
            if connections[key.service].transport.can_loop
        }
        """The index of each stream whose loops and black holes are timed."""
        self._loss_clock = LossClock(len(traffic.streams))
        self._silent = np.zeros(len(traffic.streams), bool)
        self._silent_since: dict[StreamId, tuple[float, float]] = {}
        """For each silent stream, when its silence began, and the bits that it had sent by then."""
        self._outages: dict[StreamId, list[Outage]] = {key: [] for key in self._keys}
        self._frame_bits = np.array([traffic.frame_bits[key] for key in self._keys], float)
        self._packet_bytes = np.array([s.packet_bytes for s in traffic.streams.values()], float)
        self._role_streams = np.array([traffic.numbers[role.stream] for role in traffic.roles], int)
        self.counters: list[CounterKey] = [
            *((key, field) for field in SAMPLED_FIELDS for key in self._keys),
            *traffic.roles,
            *traffic.dlinks,
        ]
        """The key of each value of `totals`."""

    def observe(self, now_s: float) -> None:
        """Notes which streams are silent or looping. It must follow every solution of the fluid."""
        traffic = self._traffic
        delivering = traffic.fluid.flowing * traffic.fluid.accepted
        arriving = np.bincount(traffic.flow_streams, delivering, len(traffic.streams))
        sending = traffic.frame_bps > 0
        silent = (arriving == 0) & sending
        for i in np.flatnonzero(silent != self._silent).tolist():
            key = self._keys[i]
            if silent[i]:
                self._silent_since[key] = now_s, traffic.sent_bits(now_s, i)
            else:
                self._outages[key] += self._outage(key, now_s)
                del self._silent_since[key]
        self._silent = silent
        if self._routed:
            offering, severed = traffic.fluid.offered_bps > 0, traffic.fluid.severed()
            black_holed, looping = (
                np.bincount(traffic.flow_streams, offering & flows, len(traffic.streams)) > 0
                for flows in (severed, traffic.looping & ~severed)
            )
            black_holed[[i for i in traffic.stranded if sending[i]]] = True
            self._loss_clock.update(now_s, black_holed, looping)

    def loss_times(self, now_s: float) -> dict[StreamId, LossTimes]:
        times = self._loss_clock.times(now_s)
        return {key: times[i] for key, i in self._routed.items()}

    def expired(self) -> dict[StreamId, int]:
        traffic = self._traffic
        bits = np.bincount(
            traffic.flow_streams, traffic.fluid.arrived_bits * traffic.looping, len(traffic.streams)
        )
        return {key: round(bits[i] / traffic.frame_bits[key]) for key, i in self._routed.items()}

    def _outage(self, key: StreamId, now_s: float) -> list[Outage]:
        traffic = self._traffic
        if key not in self._silent_since:
            return []
        since_s, sent_bits = self._silent_since[key]
        lost_bits = traffic.sent_bits(now_s, traffic.numbers[key]) - sent_bits
        lost = round(lost_bits / traffic.frame_bits[key])
        return [Outage(since_s, now_s - since_s, lost)] if lost else []

    def outages(self, now_s: float) -> dict[StreamId, list[Outage]]:
        return {key: ended + self._outage(key, now_s) for key, ended in self._outages.items()}

    def _packets(self, now_s: float) -> tuple[Floats, Floats, Floats]:
        """Returns each stream's packets sent and received, and the sum of their delays."""
        traffic = self._traffic
        delivered, delays_s = (
            np.bincount(traffic.flow_streams, each, len(self._keys)) / self._frame_bits
            for each in (traffic.fluid.delivered_bits, traffic.fluid.delay_bit_s)
        )
        sent = traffic.all_sent_bits(now_s) / self._frame_bits
        return sent, np.minimum(delivered, sent), delays_s

    def totals(self, now_s: float) -> Floats:
        """Returns the present value of each of the `counters`."""
        traffic, streams = self._traffic, self._role_streams
        sent, received, delays_s = self._packets(now_s)
        fields = {
            "sent_bytes": np.rint(sent * self._packet_bytes),
            "received_bytes": np.rint(received * self._packet_bytes),
            "received_packets": np.rint(sent) - np.rint(sent - received),
            "total_delay_s": delays_s,
        }
        arrived_bits = np.bincount(
            traffic.flow_roles, traffic.fluid.arrived_bits * traffic.delivering, len(streams)
        )
        role_bytes = np.rint(arrived_bits / self._frame_bits[streams] * self._packet_bytes[streams])
        dlink_bytes = np.rint(traffic.fluid.carried_bits / 8)
        return np.concatenate([*map(fields.__getitem__, SAMPLED_FIELDS), role_bytes, dlink_bytes])

    def readings(self, now_s: float) -> dict[StreamId, Reading]:
        traffic, outages, readings = self._traffic, self.outages(now_s), {}
        longest_s = np.zeros(len(self._keys))
        np.maximum.at(longest_s, traffic.flow_streams, traffic.fluid.longest_delay_s)
        rows = np.column_stack([*self._packets(now_s), longest_s]).tolist()
        for (key, stream), row in zip(traffic.streams.items(), rows, strict=True):
            sent, received, total_delay_s, longest_delay_s = row
            size, gap_s = stream.packet_bytes, None
            if sent:
                interval_s = traffic.frame_bits[key] / traffic.full_bps[key]
                if stream.rate_steps and not stream.pauses:
                    lowest_bps = min(bps for from_s, _, bps in stream.spans if from_s < now_s)
                    interval_s = 8 * size / lowest_bps
                gap_s = max((each.length_s for each in outages[key]), default=0) + interval_s
            readings[key] = Reading(
                sent_packets=round(sent),
                received_packets=round(sent) - round(sent - received),
                sent_bytes=round(sent * size),
                received_bytes=round(received * size),
                total_delay_s=total_delay_s,
                longest_delay_s=longest_delay_s,
                longest_gap_s=gap_s,
                payload_bytes=round(received * size * stream.payload_share),
            )
        return readings

    def path_packets(self) -> dict[StreamRole, tuple[int, int]]:
        traffic = self._traffic
        sent, received = (
            np.bincount(traffic.flow_roles, bits * traffic.delivering, len(traffic.roles))
            for bits in (traffic.fluid.offered_bits, traffic.fluid.arrived_bits)
        )
        return {
            role: (
                round(sent[i] / bits),
                round(sent[i] / bits) - round((sent[i] - received[i]) / bits),
            )
            for i, role in enumerate(traffic.roles)
            if role.role in traffic.state.connections[role.stream.service].transport.counted_roles
            for bits in [traffic.frame_bits[role.stream]]
        }

    def losses(self) -> dict[DirectedLink, LinkLoss]:
        traffic = self._traffic
        return {
            dlink: LinkLoss(
                round(traffic.queue(dlink)[1]),
                round(traffic.fluid.lost_bits[i] / traffic.dlink_frame_bits[dlink]),
            )
            for dlink, i in traffic.dlinks.items()
        }
