"""Turns a run's recording and events into its results.

`summarise` is the one step from measurement to results, for labs and simulations alike. It totals
each stream, builds the time series, adds the metrics and the fidelity verdict, and checks the
scenario's expectations. A run that was cut short is summarised as far as it got.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from agents.events import Event
from routing.forwarding import Connection, PathShare
from testbed.results import format as out
from testbed.results.clock import WeatherClock
from testbed.results.fidelity import judge
from testbed.results.metrics import measure
from testbed.results.not_applied import short_delays_of
from testbed.results.recording import Ending, Recording, StreamRole
from testbed.results.series import Series, build_series, sample_limit
from testbed.scenario.scenario import Record, Scenario
from topologies.network import Network, nodes_of
from topologies.weather.clouds import Cloud
from traffic.classes import Application
from traffic.e_model import CallQuality, call_quality
from traffic.meters import Outage, Reading
from traffic.senders import TCP_HEADER_BYTES
from traffic.services import Service


@dataclass(frozen=True)
class Outcome:
    """Everything that goes into a run's folder."""

    results: out.Results
    series: Series
    record: Record
    clouds: tuple[Cloud, ...]
    plugin_sources: tuple[bytes, ...]
    """The text of each plug-in file that the results list."""
    plugin_log: str | None
    """What the plug-ins printed, or None if the run used no plug-in."""
    outputs: tuple[tuple[str, bytes], ...] = ()
    """The name and the content of each file that comes from a user's program or controller."""


def summarise(
    scenario: Scenario,
    recording: Recording,
    events: Sequence[Event],
    failure: str | None,
    plugin_output: str,
) -> Outcome:
    ending = recording.ending
    played_s = ending.played_s if ending else min(recording.time_s, scenario.duration_s)
    events = sorted(
        (each for each in events if each.t <= played_s or not ending), key=lambda each: each.t
    )
    switches = Counter(event.service for event in events if event.kind == "switch")
    services = {
        service.name: _service(scenario, service, recording, played_s, switches[service.name])
        for service in scenario.services
    }
    streams = [stream for service in services.values() for stream in service.streams]
    series = build_series(scenario, recording, events)
    own, links = scenario.application, link_results(scenario.network, ending)
    results = out.Results(
        mode="live" if recording.datapath else "simulated",
        datapath=recording.datapath,
        scale=scenario.scale,
        scenario=scenario.name,
        description=scenario.description,
        scheme=scenario.scheme,
        balancer=scenario.planned.balancer.name if scenario.planned.balancer else None,
        plugins=[out.Plugin(file=f.path, sha256=f.sha256) for f in scenario.plugins.files],
        controller=out.Plugin(file=own.path.name, sha256=own.sha256) if own else None,
        complete=bool(ending and ending.complete),
        failure=None if ending and ending.host else failure,
        duration_s=scenario.duration_s,
        played_s=round(played_s, 3),
        weather=weather_clock(scenario),
        delivered=_delivered(streams, played_s),
        goodput_mbit=round(sum(each.goodput_mbit or 0 for each in streams), 3),
        metrics=measure(scenario, series, events, services, links),
        services=services,
        expect=list(_checks(scenario, services)),
        fidelity=judge(scenario, recording, events, failure),
        notes=[*scenario.notes, *(short_delays_of(scenario) if recording.datapath else ())],
        nodes=node_results(scenario.network),
        links=links,
        out_of_service={link.name: link.ends for link in scenario.out_of_service},
        events=events,
    )
    if limit := sample_limit(scenario, recording, series):
        series = build_series(scenario, recording, events, limit)
    sources = tuple(file.source for file in scenario.plugins.files)
    log = scenario.plugin_output + plugin_output if scenario.plugins.modules else None
    own_log = ending.controller_log if ending else b""
    outputs = (("controller.py", own.source), ("controller.log", own_log)) if own else ()
    return Outcome(results, series, scenario.record, scenario.clouds, sources, log, outputs)


def _ms(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds * 1e3, 3)


def _delivered(streams: Iterable[out.StreamResult], played_s: float) -> float | None:
    """Returns the share of all packets that was delivered.

    TCP sends nothing while it is stalled, so a TCP stream with a set rate counts the packets that
    this rate calls for, instead of those that it sent.
    """
    wanted = arrived = 0.0
    for each in streams:
        if each.asked_mbit:
            asked_bytes = each.asked_mbit * 1e6 * each.active_s(played_s) / 8
            wanted += (packets := asked_bytes / (each.packet_bytes - TCP_HEADER_BYTES))
            arrived += packets * (each.delivered or 0)
        else:
            wanted, arrived = wanted + each.sent_packets, arrived + each.received_packets
    return arrived / wanted if wanted else None


def _service(
    scenario: Scenario, service: Service, recording: Recording, played_s: float, switches: int
) -> out.ServiceResult:
    forward, reverse = (
        _stream(scenario, stream, recording, played_s, switches) for stream in service.streams
    )
    return out.ServiceResult(**dict(forward), reverse=reverse)


def _stream(
    scenario: Scenario, stream: Service, recording: Recording, played_s: float, switches: int
) -> out.StreamResult:
    reading, ending = recording.readings[stream.id], recording.ending
    sent, received = reading.sent_packets, min(reading.received_packets, reading.sent_packets)
    timed = reading.total_delay_s is not None and received
    to_mbit = 8 / 1e6 / played_s if played_s > 0 else 0
    delivered, asked_mbit = received / sent if sent else None, None
    active_s = min(stream.stop_s, played_s) - stream.start_s
    if stream.active_sender.is_elastic and stream.rate_bps and active_s > 0:
        asked_mbit = round(stream.rate_bps * stream.payload_share / 1e6, 6)
        delivered = min(round(reading.payload_bytes * 8 / 1e6 / active_s / asked_mbit, 5), 1)
    outages = ending.outages.get(stream.id, []) if ending else []
    connection = scenario.planned.connections[stream.name]
    return out.StreamResult(
        src=stream.src,
        dst=stream.dst,
        criticality=stream.criticality,
        sender=stream.active_sender.name,
        sent_packets=sent,
        received_packets=received,
        lost_packets=sent - received,
        delivered=delivered,
        received_mbit=round(reading.received_bytes * to_mbit, 3),
        goodput_mbit=round(reading.payload_bytes * to_mbit, 3),
        asked_mbit=asked_mbit,
        switches=switches,
        reordered_packets=reading.reordered_packets,
        duplicate_packets=reading.duplicate_packets,
        mean_delay_ms=_ms((reading.total_delay_s or 0) / received) if timed else None,
        longest_delay_ms=_ms(reading.longest_delay_s) if timed else None,
        longest_gap_ms=None if stream.pauses else _ms(reading.longest_gap_s),
        outages=[
            out.Outage(
                t=round(each.start_s, 5),
                gap_ms=round(each.length_s * 1e3, 3),
                lost_packets=each.lost_packets,
            )
            for each in outages
        ],
        ttl_expired_packets=ending.expired.get(stream.id) if ending else None,
        loss_times=ending.loss_times.get(stream.id) if ending else None,
        iperf3=ending.iperf.get(stream.id) if ending else None,
        tcp=_tcp(stream, recording),
        video=ending.video.get(stream.id) if ending else None,
        call_quality=_call_quality(stream, reading, outages),
        packet_bytes=stream.packet_bytes,
        start_s=stream.start_s,
        stop_s=stream.stop_s if stream.stop_s < math.inf else None,
        paths=[
            _path(stream, path_share, connection, ending)
            for path_share in scenario.planned.path_shares(stream)
            if path_share.path
        ],
    )


def _tcp(stream: Service, recording: Recording) -> out.TcpResult | None:
    tcp = recording.tcp.get(stream.id)
    if tcp and tcp.samples:
        return out.TcpResult(
            congestion_control=tcp.congestion_control,
            mean_rtt_ms=_ms(tcp.total_rtt_s / tcp.samples),
            longest_rtt_ms=_ms(tcp.longest_rtt_s),
            retransmissions=tcp.retransmissions,
        )
    if not stream.active_sender.is_elastic:
        return None
    return out.TcpResult(congestion_control=(tcp or stream).congestion_control)


def _call_quality(stream: Service, reading: Reading, outages: list[Outage]) -> CallQuality | None:
    """Scores a voice stream as one call that lasts the whole run.

    A packet lost outside any outage counts as a burst of one. An outage is shared among the flows.
    """
    sent, received = reading.sent_packets, min(reading.received_packets, reading.sent_packets)
    if stream.application is not Application.VOICE or reading.total_delay_s is None or not sent:
        return None
    in_outages = sum(each.lost_packets for each in outages)
    bursts = max(sent - received - in_outages, 0)
    bursts += sum(min(each.lost_packets, stream.flows) for each in outages)
    delay_s = reading.total_delay_s / (received or 1)
    return call_quality(delay_s, 1 - received / sent, (sent - received) / (bursts or 1))


def _path(
    stream: Service, path_share: PathShare, connection: Connection, ending: Ending | None
) -> out.PathResult:
    counted = ending.path_packets if ending else {}
    sent, received = counted.get(StreamRole(stream.id, path_share.role), (None, None))
    return out.PathResult(
        role=str(path_share.role),
        nodes=nodes_of(path_share.path),
        links=[dlink.link for dlink in path_share.path],
        protected=connection.transport.counted_roles.get(path_share.role),
        sent_packets=sent,
        received_packets=received,
        tunnel=connection.tunnel_of(path_share.role),
    )


def weather_clock(scenario: Scenario) -> WeatherClock | None:
    if scenario.weather_start_s is None:
        return None
    saved = WeatherClock.of_saved(scenario.record.content)  # Only the record has the last date.
    return saved and WeatherClock(
        start=datetime.fromtimestamp(scenario.weather_start_s, UTC),
        end=saved.end,
        speed=scenario.weather_speed,
    )


def node_results(network: Network) -> dict[str, out.NodeResult]:
    return {
        name: out.NodeResult(x_m=round(at.x_m, 1), y_m=round(at.y_m, 1))
        if (at := node.position)
        else out.NodeResult()
        for name, node in network.nodes.items()
    }


def link_results(network: Network, ending: Ending | None = None) -> dict[str, out.LinkResult]:
    results = {}
    for name, link in network.links.items():
        losses = (
            {dlink.src: ending.losses[dlink] for dlink in link.directed_links} if ending else {}
        )
        modes = () if link.added_carriers else link.modes
        results[name] = out.LinkResult(
            between=link.ends,
            mbit=link.capacity_bps / 1e6,
            reverse_mbit=link.reverse_capacity_bps and link.reverse_capacity_bps / 1e6,
            delay_ms=round(link.delay_s * 1e3, 6),
            modes={mode.name: mode.capacity_bps / 1e6 for mode in modes},
            queue_drops={src: each.queue_drops for src, each in losses.items()},
            air_losses={src: each.air_losses for src, each in losses.items()},
        )
    return results


def _checks(scenario: Scenario, services: Mapping[str, out.ServiceResult]) -> Iterator[out.Check]:
    """Yields the outcome of each expectation, judged by the service's worse direction.

    A figure that was not measured fails its check.
    """
    for entry in scenario.expectations:
        for name in [entry.service] if entry.service else services:
            result = services.get(name)  # None if the service was skipped as unreachable
            for check, bound, figure in (
                ("delivered_at_least", entry.delivered_at_least, "delivered"),
                ("lost_packets_at_most", entry.lost_packets_at_most, "lost_packets"),
                ("longest_gap_ms_at_most", _ms(entry.longest_gap_at_most), "longest_gap_ms"),
                ("switches_at_most", entry.switches_at_most, "switches"),
            ):
                if bound is not None:
                    at_least = check.endswith("least")
                    figures = [getattr(each, figure) for each in (result.streams if result else ())]
                    if scenario.application and figure == "switches":  # nobody sees its moves
                        figures = []
                    known = [each for each in figures if each is not None]
                    measured = (min if at_least else max)(known, default=None)
                    ok = measured is not None and (
                        measured >= bound if at_least else measured <= bound
                    )
                    yield out.Check(
                        service=name, check=check, bound=bound, measured=measured, ok=ok
                    )
