"""Derives from the fluid model the readings that a lab's meters would give.

The fluid counts bits for each flow. `Meters` sums those by stream, by role and by directed link,
and converts them into packets and bytes. What a sink counts is late by the time in transit, and the
totals of a run include what is still in flight at its end, as a lab's do.
"""

import numpy as np

from testbed.results.recording import SAMPLED_FIELDS, CounterKey, LinkLoss, LossTimes, StreamRole
from testbed.simulator.fluid import Floats
from testbed.simulator.losses import LossClock
from testbed.simulator.moves import find_moves
from testbed.simulator.outages import OutageMeter
from testbed.simulator.traffic import Traffic
from testbed.simulator.transit import Transit
from topologies.network import DirectedLink
from traffic.meters import Outage, Reading
from traffic.services import StreamId


def _less_missing(bits: Floats, transit: Transit | None, now_s: float | None) -> Floats:
    return np.maximum(bits - transit.missing_bits(now_s), 0) if transit else bits


def _ratio(dividends: Floats, divisors: Floats, defaults: Floats) -> Floats:
    ratios: Floats = np.divide(dividends, divisors, out=defaults.copy(), where=divisors > 0)
    return ratios


class Meters:
    def __init__(self, traffic: Traffic, has_delay: bool) -> None:
        """Unless some link `has_delay` at some time, it spares itself the work of `Transit`."""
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
        self._to_customers = Transit(traffic, through_selectors=True) if has_delay else None
        self._to_last_nodes = Transit(traffic, through_selectors=False) if has_delay else None
        self._outages = OutageMeter(traffic, self._to_customers)
        self._frame_bits = np.array([traffic.frame_bits[key] for key in self._keys], float)
        self._packet_bytes = np.array([s.packet_bytes for s in traffic.streams.values()], float)
        self._most_received = np.zeros(len(self._keys))
        self._role_streams = np.array([traffic.numbers[role.stream] for role in traffic.roles], int)
        self.counters: list[CounterKey] = [
            *((key, field) for field in SAMPLED_FIELDS for key in self._keys),
            *traffic.roles,
            *traffic.dlinks,
        ]
        """The key of each value of `totals`."""

    def observe(self, now_s: float) -> None:
        """Notes which streams are silent or looping. It must follow every solution of the fluid."""
        traffic, unbroken = self._traffic, None
        if self._to_customers and self._to_last_nodes:
            moves = find_moves(traffic, self._to_customers.rises_bps())
            from_blocks_s = traffic.fluid.delays_from_blocks_s()
            unbroken = self._to_customers.observe(now_s, moves, from_blocks_s)
            self._to_last_nodes.observe(now_s, moves, from_blocks_s)
        self._outages.observe(now_s, unbroken)
        if self._routed:
            offering, severed = traffic.fluid.offered_bps > 0, traffic.fluid.severed()
            black_holed, looping = (
                np.bincount(traffic.flow_streams, offering & flows, len(traffic.streams)) > 0
                for flows in (severed, traffic.looping & ~severed)
            )
            black_holed[[i for i in traffic.stranded if traffic.frame_bps[i]]] = True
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

    def outages(self, now_s: float) -> dict[StreamId, list[Outage]]:
        gaps = zip(self._keys, self._outages.gaps(now_s), strict=True)
        return {key: [gap for gap in each if gap.lost_packets] for key, each in gaps}

    def _by_stream(self, bits: Floats) -> Floats:
        """Sums the flows' bits by stream, and returns them as packets."""
        stream_bits = np.bincount(self._traffic.flow_streams, bits, len(self._keys))
        packets: Floats = stream_bits / self._frame_bits
        return packets

    def _received(self, sent: Floats, now_s: float | None) -> Floats:
        """Returns the packets that each stream's sink has by then, or else in the end."""
        bits = _less_missing(self._traffic.fluid.delivered_bits, self._to_customers, now_s)
        return np.minimum(self._by_stream(bits), sent)

    def _arrived_bits(self, now_s: float | None) -> Floats:
        """Returns what each role has brought to its last node by then, or else in the end."""
        traffic = self._traffic
        bits = _less_missing(traffic.fluid.arrived_bits, self._to_last_nodes, now_s)
        by_role = np.bincount(traffic.flow_roles, bits * traffic.delivering, len(traffic.roles))
        return by_role.astype(float)

    def totals(self, now_s: float) -> Floats:
        """Returns the present value of each of the `counters`."""
        traffic, streams = self._traffic, self._role_streams
        sent = traffic.all_sent_bits(now_s) / self._frame_bits
        # The fluid takes back what a selector discards from a queue, but a counter cannot fall.
        self._most_received = np.maximum(self._most_received, self._received(sent, now_s))
        fields = {
            "sent_bytes": np.rint(sent * self._packet_bytes),
            "received_bytes": np.rint(self._most_received * self._packet_bytes),
            # These two give a sample's mean delay, which is that of the packets sent in it.
            "received_packets": self._by_stream(traffic.fluid.delivered_bits),
            "total_delay_s": self._by_stream(traffic.fluid.delay_bit_s),
        }
        arrived_bits = self._arrived_bits(now_s)
        role_bytes = np.rint(arrived_bits / self._frame_bits[streams] * self._packet_bytes[streams])
        dlink_bytes = np.rint(traffic.fluid.carried_bits / 8)
        return np.concatenate([*map(fields.__getitem__, SAMPLED_FIELDS), role_bytes, dlink_bytes])

    def _mean_delays_s(self) -> Floats:
        """Returns each stream's mean delay: that of its flows, by what each delivers in the end."""
        fluid = self._traffic.fluid
        bits = _less_missing(fluid.delivered_bits, self._to_customers, None)
        # A flow that the fluid never saw deliver may still have had traffic in flight.
        flows_s = _ratio(fluid.delay_bit_s, fluid.delivered_bits, fluid.path_delays_s)
        packets = self._by_stream(bits)
        return _ratio(self._by_stream(bits * flows_s), packets, np.zeros_like(packets))

    def readings(self, now_s: float) -> dict[StreamId, Reading]:
        traffic, gaps, readings = self._traffic, self._outages.gaps(now_s), {}
        longest_s = np.zeros(len(self._keys))
        np.maximum.at(longest_s, traffic.flow_streams, traffic.fluid.longest_delay_s)
        all_sent = traffic.all_sent_bits(now_s) / self._frame_bits
        means_s = self._mean_delays_s()
        rows = np.column_stack([all_sent, self._received(all_sent, None), means_s, longest_s])
        for i, (key, stream) in enumerate(traffic.streams.items()):
            sent, received, mean_delay_s, longest_delay_s = rows[i].tolist()
            size, gap_s = stream.packet_bytes, None
            if sent:
                interval_s = traffic.frame_bits[key] / traffic.full_bps[key]
                if stream.rate_steps and not stream.pauses:
                    lowest_bps = min(bps for from_s, _, bps in stream.spans if from_s < now_s)
                    interval_s = 8 * size / lowest_bps
                gap_s = max((each.length_s for each in gaps[i]), default=0) + interval_s
            received_packets = round(sent) - round(sent - received)
            readings[key] = Reading(
                sent_packets=round(sent),
                received_packets=received_packets,
                sent_bytes=round(sent * size),
                received_bytes=round(received * size),
                total_delay_s=mean_delay_s * received_packets,
                longest_delay_s=longest_delay_s,
                longest_gap_s=gap_s,
                payload_bytes=round(received * size * stream.payload_share),
            )
        return readings

    def path_packets(self) -> dict[StreamRole, tuple[int, int]]:
        traffic = self._traffic
        offered_bits = traffic.fluid.offered_bits * traffic.delivering
        sent = np.bincount(traffic.flow_roles, offered_bits, len(traffic.roles))
        received = np.minimum(self._arrived_bits(None), sent)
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
