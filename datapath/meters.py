"""Reads the meters of bpf/meters.h, for the streams whose senders do not number their packets.

iperf3 always has something to send, so its gaps run from one arrival of new data to the next. A
user's own program may pause, so its gaps run from a packet's departure to the next arrival. A long
enough gap is an outage, which the kernel passes up through a ring buffer.
"""

import time
from collections.abc import Mapping, Sequence

from datapath import tables
from datapath.label_switch import LabelSwitch
from datapath.layout import Layout, ServiceEnd
from traffic.meters import Outage, Reading
from traffic.services import Service, StreamId

_SHORTEST_OUTAGE_S = 0.005
_SHORTEST_STALL_S = 0.2
"""TCP's minimum retransmission timeout. A longer gap is an outage even without loss."""
_STARTUP_S, _STARTUP_ROUND_TRIPS = 0.5, 6
"""iperf3 takes no longer than this to start, and to set its test up."""


def _ns(seconds: float) -> int:
    return round(seconds * 1e9)


class StreamMeters:
    """The meters of one run. Results are in run time, which starts at `arm`'s `start_s`."""

    def __init__(self, layout: Layout, switch: LabelSwitch, streams: Sequence[Service]) -> None:
        self._layout = layout
        self._switch = switch
        self._streams = {stream.id: stream for stream in streams}
        self._indexes = {s.id: layout.ends[ServiceEnd(s.dst, s.name)] for s in streams}
        self._meters = {key: switch.tables.meters[i] for key, i in self._indexes.items()}
        self._outages: dict[int, list[Outage]] = {i: [] for i in self._indexes.values()}
        self._before = {key: self._counted(stream) for key, stream in self._streams.items()}
        self._start_ns = 0

    def arm(self, start_s: float, duration_s: float, intervals_s: Mapping[StreamId, float]) -> None:
        """Schedules the meters. `intervals_s` has each iperf3's usual time between writes."""
        self._start_ns = _ns(start_s)
        self._switch.tables.outages.take()
        for key, stream in self._streams.items():
            usual_s, protocol = 2 * intervals_s.get(key, 0), stream.active_sender.ip_protocol
            round_trip_s = self._round_trip_s(stream)
            usual_s += round_trip_s
            from_ns = _ns(start_s + stream.start_s)
            self._switch.tables.meters[self._indexes[key]] = tables.Meter(
                start_ns=from_ns,
                until_ns=_ns(start_s + min(stream.stop_s, duration_s)),
                startup_ns=_ns(_STARTUP_S + _STARTUP_ROUND_TRIPS * round_trip_s),
                shortest_outage_ns=_ns(_SHORTEST_OUTAGE_S + usual_s),
                shortest_stall_ns=_ns(_SHORTEST_STALL_S + usual_s) if protocol else 2**63,
                protocol=protocol,
                silent_since_ns=from_ns if protocol else 0,
            )

    def _round_trip_s(self, stream: Service) -> float:
        """Returns the longest delay there and back among the stream's planned paths."""
        airs, port = self._switch.tables.airs, self._switch.port
        delays_ns = (
            sum(
                air.shortest_ns + air.spread_ns
                for dlink in share.path
                for air in (airs[port(dlink).air], airs[port(dlink.back).air])
            )
            for share in self._layout.planned.path_shares(stream)
        )
        return float(max(delays_ns, default=0) / 1e9) if self._switch.tables.lab.flight_ns else 0

    def stop(self, at_s: float) -> None:
        for meter in self._meters.values():
            meter.until_ns = min(meter.until_ns, self._start_ns + _ns(at_s))

    def close(self) -> None:
        self.stop(0)

    def _counted(self, stream: Service) -> tuple[int, int, int]:
        """Returns the packets sent, the packets received and the IP bytes sent.

        These come from the label switches, which go on counting after a meter has stopped. So a
        packet that is still queued at the end of the run counts when it arrives.
        """
        overhead = self._layout.planned.connections[stream.name].overhead_bytes
        received = self._switch.end(ServiceEnd(stream.dst, stream.name)).delivered.packets
        sent = self._switch.end(ServiceEnd(stream.src, stream.name)).sent
        return sent.packets, received, sent.bytes - overhead * sent.packets

    def reading(self, key: StreamId) -> Reading:
        meter, counts = self._meters[key], self._counted(self._streams[key])
        sent, received, sent_bytes = (a - b for a, b in zip(counts, self._before[key], strict=True))
        gap_s = max(meter.longest_gap_ns, self._silence_ns(meter)) / 1e9
        return Reading(
            sent_packets=sent,
            received_packets=received,
            sent_bytes=sent_bytes,
            received_bytes=meter.arrived_bytes,
            longest_gap_s=gap_s if sent or meter.protocol else None,
            payload_bytes=meter.payload_bytes,
        )

    def _silence_ns(self, meter: tables.Meter) -> int:
        """Returns the length so far of the gap in progress, or 0 if there is none."""
        end_ns = min(meter.until_ns, time.monotonic_ns()) if meter.protocol else meter.last_sent_ns
        return max(int(end_ns - meter.silent_since_ns), 0) if meter.silent_since_ns else 0

    def _outage(self, start_ns: int, length_ns: int, lost: int) -> Outage:
        return Outage((start_ns - self._start_ns) / 1e9, length_ns / 1e9, max(lost, 0))

    def collect_outages(self) -> None:
        for each in map(tables.Outage.from_buffer_copy, self._switch.tables.outages.take()):
            self._outages[each.meter].append(self._outage(each.start_ns, each.length_ns, each.lost))

    def outages(self, key: StreamId) -> list[Outage]:
        """Returns the collected outages, followed by the one in progress if there is one."""
        meter, reading = self._meters[key], self.reading(key)
        found = list(self._outages[self._indexes[key]])
        lost = meter.sent_packets - meter.arrived_packets - meter.missing_packets
        shortest_ns = meter.shortest_outage_ns if lost > 0 else meter.shortest_stall_ns
        if (silence_ns := self._silence_ns(meter)) > shortest_ns:
            found.append(self._outage(meter.silent_since_ns, silence_ns, lost))
        if reading.sent_packets > reading.received_packets:
            return found
        # The packets that seemed to be lost were only waiting in a queue.
        stalls = (each for each in found if _ns(each.length_s) > meter.shortest_stall_ns)
        return [Outage(each.start_s, each.length_s, 0) for each in stalls]
