"""Derives from the fluid model the readings that a lab's meters would give.

The fluid counts bits for each flow. `Meters` sums those by stream, by role and by directed link,
and converts them into packets and bytes. It also records an outage whenever a stream offers traffic
and none of it arrives.
"""

import numpy as np

from testbed.results.recording import LinkLoss, LossTimes, Sample, StreamRole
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

    def observe(self, now_s: float) -> None:
        """Notes which streams are silent or looping. It must follow every solution of the fluid."""
        traffic = self._traffic
        delivering = traffic.fluid.flowing * traffic.fluid.accepted
        arriving = np.bincount(traffic.flow_streams, delivering, len(traffic.streams))
        sending = np.fromiter(traffic.frame_bps.values(), bool, len(traffic.streams))
        silent = (arriving == 0) & sending
        for i in np.flatnonzero(silent != self._silent).tolist():
            key = self._keys[i]
            if silent[i]:
                self._silent_since[key] = now_s, traffic.sent_by(key, now_s)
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
            stranded = [
                key in traffic.stranded and traffic.frame_bps[key] > 0 for key in self._keys
            ]
            self._loss_clock.update(now_s, black_holed | np.array(stranded, bool), looping)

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
        lost = round((traffic.sent_by(key, now_s) - sent_bits) / traffic.frame_bits[key])
        return [Outage(since_s, now_s - since_s, lost)] if lost else []

    def outages(self, now_s: float) -> dict[StreamId, list[Outage]]:
        return {key: ended + self._outage(key, now_s) for key, ended in self._outages.items()}

    def sample(self, now_s: float, outages: dict[StreamId, list[Outage]] | None = None) -> Sample:
        """Returns the counters so far. They include the longest gaps only if `outages` is given."""
        traffic, fluid, readings, paths = self._traffic, self._traffic.fluid, {}, {}
        delivered, delays = (
            np.bincount(traffic.flow_streams, each, len(traffic.streams)).tolist()
            for each in (fluid.delivered_bits, fluid.delay_bit_s)
        )
        longest = np.zeros(len(traffic.streams))
        np.maximum.at(longest, traffic.flow_streams, fluid.longest_delay_s)
        for i, (key, stream) in enumerate(traffic.streams.items()):
            frame_bits, size = traffic.frame_bits[key], stream.packet_bytes
            sent = traffic.sent_by(key, now_s) / frame_bits
            received = min(delivered[i] / frame_bits, sent)
            gap_s = None
            if outages and sent:
                gap_s = (
                    max((each.length_s for each in outages[key]), default=0)
                    + frame_bits / traffic.full_bps[key]
                )
            lost = round(sent - received)
            readings[key] = Reading(
                sent_packets=round(sent),
                received_packets=round(sent) - lost,
                sent_bytes=round(sent * size),
                received_bytes=round(received * size),
                total_delay_s=delays[i] / frame_bits,
                longest_delay_s=float(longest[i]),
                longest_gap_s=gap_s,
                payload_bytes=round(received * size * stream.payload_share),
            )
        arrived = np.bincount(
            traffic.flow_roles, fluid.arrived_bits * traffic.delivering, len(traffic.roles)
        )
        for role, bits in zip(traffic.roles, arrived.tolist(), strict=True):
            paths[role] = round(
                bits / traffic.frame_bits[role.stream] * traffic.streams[role.stream].packet_bytes
            )
        carried = zip(traffic.dlinks, fluid.carried_bits.tolist(), strict=False)
        return Sample(now_s, readings, paths, {dlink: round(bits / 8) for dlink, bits in carried})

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
