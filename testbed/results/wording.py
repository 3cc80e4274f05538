"""Puts results into words, for the terminal and for the report alike.

The functions here only format: they take saved results and return plain text. They range from
single figures (`percent`, `duration`), through a line for each service (`verdict`) and a sentence
for the run (`headline`, `answer`), to the timeline of events (`story`).
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from agents.events import Event
from routing.reasons import Reason
from testbed.results.causes import Loss
from testbed.results.clock import WeatherClock
from testbed.results.format import (
    Check,
    Metrics,
    Program,
    Results,
    ServiceResult,
    StreamResult,
    TcpResult,
)
from traffic.video import VideoResult


class Table(NamedTuple):
    name: str
    title: str
    headings: list[str]
    rows: list[list[str]]
    words: int
    """The number of leading columns that hold text rather than numbers."""


def counted(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def percent(share: float | None) -> str:
    """Formats a share, rounded down so that only a service that lost nothing shows 100 %."""
    if share is None:
        return "-"
    digits = 4 if share > 0.9999 else 2
    rounded = math.floor(share * 100 * 10**digits + 1e-9) / 10**digits
    return "100 %" if share == 1 else f"{min(rounded, 99.9999):.{digits}f} %"


def milliseconds(value: float | None) -> str:
    if value is not None and value >= 10_000:
        return duration(value / 1e3)
    return "-" if value is None else f"{value:,.{2 if value < 1 else 1}f} ms"


def time_unit(span_s: float) -> tuple[str, float]:
    """Returns the unit in which this span reads best, and that unit's length in seconds."""
    units = (("d", 86400, 4), ("h", 3600, 3), ("min", 60, 10))
    return next(((name, s) for name, s, min_count in units if span_s >= min_count * s), ("s", 1))


def duration(seconds: float) -> str:
    unit, each_s = time_unit(seconds)
    return f"{seconds / each_s:.4g} {unit}"


def moment(time_s: float, clock: WeatherClock | None = None) -> str:
    """Formats a run time. If the weather has dates, its date comes first."""
    run_time = f"{time_s:.3f} s" if time_s < 600 else duration(time_s)
    return f"{clock.text(time_s)} (run time {run_time})" if clock else run_time


def weather_text(clock: WeatherClock, played_s: float) -> str:
    """Says which dates a run played, and how fast."""
    end_s = min(clock.time_s(clock.end), played_s) if clock.end else played_s
    pace = "true speed" if clock.speed == 1 else f"{clock.speed:,.10g} times true speed"
    text = f"The weather is that of {clock.text(0)} to {clock.text(end_s)}, played at {pace}."
    if round(end_s, 3) < played_s:
        text += f" The run goes on for {duration(played_s - end_s)} with no further measurements."
    return text + " Gaps, delays and protocol timers are in run time." * (clock.speed != 1)


def protected_text(service: StreamResult) -> str | None:
    paths = [path for path in service.paths if path.protected]
    if not (sent := sum(path.sent_packets or 0 for path in paths)):
        return None
    lost = sent - sum(path.received_packets or 0 for path in paths)
    return f"{100 * sent / service.sent_packets:.0f} % was protected and lost {lost or 'none'}"


def tcp_text(tcp: TcpResult | None) -> str | None:
    if not tcp or tcp.retransmissions is None:
        return tcp.congestion_control if tcp else None
    return (
        f"{tcp.congestion_control} with a mean RTT of {milliseconds(tcp.mean_rtt_ms)} "
        f"and {counted(tcp.retransmissions, 'retransmission')}"
    )


def video_text(video: VideoResult | None) -> str | None:
    if not video or video.mean_mbit is None:
        return "the video never started" if video else None
    stalls = f"{counted(len(video.stalls), 'stall')} of {duration(video.stalled_s)} in all"
    changes = f"{counted(video.rate_changes, 'change')} of rate"
    rest = stalls if video.stalls else "no stall"
    return f"video at a mean of {video.mean_mbit:.3g} Mbit/s, with {changes} and {rest}"


def program_text(program: Program) -> str:
    status = program.exit_status
    ending = "ran to the end" if status is None else f"exited with status {status}"
    return f"`{program.command}` at {program.node} {ending}"


def details(service: StreamResult) -> list[str]:
    """Returns phrases for the figures of a stream that only some schemes and senders give."""
    parts = [protected_text(service)]
    if not service.sent_by.numbers_packets and service.goodput_mbit is not None:
        asked = f" of the {service.asked_mbit:.4g} asked for" if service.asked_mbit else ""
        parts.append(f"goodput {service.goodput_mbit:.4g} Mbit/s{asked}")
    parts += [tcp_text(service.tcp), video_text(service.video)]
    if call := service.call_quality:
        parts.append(f"call quality R {call.r:.0f}, MOS {call.mos:.1f}")
    if (times := service.loss_times) and times.total_s:
        parts.append(
            f"{duration(times.black_hole_s)} black-holed and {duration(times.loop_s)} looping"
        )
    if service.ttl_expired_packets:
        parts.append(counted(service.ttl_expired_packets, "TTL expiry", "TTL expiries"))
    return [part for part in parts if part]


def verdict(service: ServiceResult) -> str:
    """Returns one line for each direction of the service that carries traffic."""
    if service.delivered is None and service.worst.delivered is None:
        return "sent nothing"
    first, *others = (
        ("" if each is service else "reverse: ") + _stream_verdict(each) for each in service.streams
    )
    if service.paths:  # under a user's own controller, neither paths nor switches are known
        first += f", {counted(service.switches, 'switch', 'switches')}"
    return "\n".join([first, *others])


def _stream_verdict(stream: StreamResult) -> str:
    if stream.delivered is None:
        return "sent nothing"
    if stream.fell_short or stream.lost_packets:
        parts = [
            f"delivered {percent(stream.delivered)}",
            f"lost {counted(stream.lost_packets, 'packet')}",
        ]
    else:
        parts = [f"delivered all {counted(stream.sent_packets, 'packet')}"]
    parts += details(stream)
    if stream.longest_gap_ms is not None:
        parts.append(f"longest gap {milliseconds(stream.longest_gap_ms)}")
    if stream.iperf3 and stream.iperf3.received_mbit is not None:
        parts.append(f"iperf3 received {stream.iperf3.received_mbit:.1f} Mbit/s")
    return ", ".join(parts)


def _streams(results: Results) -> list[StreamResult]:
    return [stream for service in results.services.values() for stream in service.streams]


def _total_text(results: Results) -> str:
    asks = any(stream.asked_mbit for stream in _streams(results))
    return "the traffic that was asked for" if asks else "all packets"


def _bulk_tcp_text(results: Results) -> str:
    """Returns a sentence on goodput if the run has TCP with no set rate, or else "".

    Such TCP sends less when it loses packets, so the share that arrives says little about it.
    """
    bulk = sorted(
        (stream.goodput_mbit or 0, name)
        for name, service in results.services.items()
        for stream in service.streams
        if stream.is_bulk
    )
    if not bulk or results.goodput_mbit is None:
        return ""
    total = f"The goodput was {results.goodput_mbit:.4g} Mbit/s in all"
    if len(bulk) == 1:
        return f"{total}. "
    (least, slowest), (most, fastest) = bulk[0], bulk[-1]
    return f"{total}, from {least:.4g} for {slowest} to {most:.4g} for {fastest}. "


def _fared_worst(stream: StreamResult) -> str:
    return "lost the greatest share" if stream.is_bulk else "fared worst"


def headline(results: Results) -> str:
    if results.delivered is None:
        return "No traffic was sent."
    name, worst = min(
        ((name, service.worst) for name, service in results.services.items()),
        key=lambda item: (item[1].delivered is None, item[1].delivered),
    )
    lead, whole = _bulk_tcp_text(results), _total_text(results)
    if not worst.fell_short:
        lost = any(stream.lost_packets for stream in _streams(results))
        if not results.complete:
            return f"{lead}Until the run stopped, all of its traffic was delivered."
        return lead + (f"All of {whole} was delivered." if lost else "Every packet was delivered.")
    verb = "were" if whole == "all packets" else "was"
    sentence = f"{lead}{percent(results.delivered)} of {whole} {verb} delivered."
    if len(results.services) == 1:
        return sentence
    share = percent(worst.delivered) + " delivered" * worst.is_bulk
    return f"{sentence} The service {name} {_fared_worst(worst)}, with {share}."


def answer(results: Results, loss: Loss | None) -> str:
    """Says which service lost most, how much it lost, when, and why."""
    if not loss:
        return headline(results)
    service = results.services[loss.service]
    stream = service.worst
    if not loss.link:
        cause = ", when admission blocked it" if results.metrics.blocked_flows else ""
        cause = ", when its ingress policed it" if loss.policed else cause
    elif loss.mbit is None:
        cause = f", when link {loss.link} was overloaded"
    else:
        cause = f", when link {loss.link} " + (
            f"fell to {loss.mbit:g} Mbit/s" if loss.mbit else "failed"
        )
    share = f"{100 * (1 - (stream.delivered or 0)):.3g} %"
    if stream.asked_mbit:
        wanted = "its highest bit rate" if stream.video else "the payload that it asked for"
        lost = f"missed {share} of {wanted}"
    else:
        lost = f"lost {counted(stream.lost_packets, 'packet')} ({share})"
    direction = "" if stream is service else " in the reverse direction"
    what = f"{lost}{direction}, mostly at {moment(loss.t, results.weather)}{cause}."
    if loss.at_random:
        what = f"{lost}{direction}, mostly to the random loss of link {loss.link}."
    lead = _bulk_tcp_text(results)
    if len(results.services) == 1:
        return f"{lead}The service {loss.service} {what}"
    total = _total_text(results).removeprefix("all ")
    return (
        f"{lead}Of {len(results.services):,} services, {loss.service} {_fared_worst(stream)}: "
        f"it {what} In all, {percent(results.delivered)} of {total} arrived."
    )


def scheme_text(results: Results) -> str:
    return (
        results.scheme
        + (
            f" with the {results.balancer} balancer"
            if results.balancer not in (None, "none")
            else ""
        )
        + (", on OpenFlow" if results.datapath == "openflow" else "")
    )


def _load(share: float) -> str:
    return f"{share:.4f}" if 0 < share < 0.01 else f"{share:.2f}"


def metrics_text(metrics: Metrics) -> str | None:
    if metrics.l_max is None or metrics.l_ave is None or metrics.unserved is None:
        return None
    sentences = [
        f"On average the fullest link had a load of {_load(metrics.l_max)} (Lmax), "
        f"and all links {_load(metrics.l_ave)} (Lave)."
    ]
    if metrics.unserved:
        sentences.append(f"Services got nothing for {100 * metrics.unserved:.3g} % of the time.")
    if metrics.blocked_flows:
        sentences.append(f"Admission blocked {counted(metrics.blocked_flows, 'flow')}.")
    return " ".join(sentences)


def incomplete_text(results: Results) -> str:
    when = f"at {duration(results.played_s)} of {duration(results.duration_s)}"
    if results.failure in results.fidelity.faults:
        return f"Incomplete: stopped {when}, because {results.failure}."
    return f"Incomplete: {results.failure or 'stopped'} {when}."


def check_text(check: Check) -> str:
    measured = "not measured" if check.measured is None else f"measured {check.measured:.6g}"
    return f"{check.service}: {check.check.replace('_', ' ')} {check.bound:g}, {measured}"


def event_text(event: Event) -> str | None:
    """Describes an event for the run's timeline. Returns None for kinds that it omits."""
    match event.kind:
        case "capacity":
            return f"{event.link} has {event.mbit:g} Mbit/s"
        case "state":
            return f"{event.link} is {event.state}"
        case "impairment":
            jitter = f" \N{PLUS-MINUS SIGN} {event.jitter_ms:g}" if event.jitter_ms else ""
            loss = f"{100 * (event.loss or 0):g} %"
            return f"{event.link} has {event.delay_ms:g}{jitter} ms of delay and {loss} of loss"
        case "switch" if event.links is not None:
            return f"{event.service} ({event.path}) is rerouted: {event.cause}"
        case "switch":
            return f"{event.service} moves to {event.path}: {event.cause}"
        case "balance":
            verb = "suppresses" if event.reason is Reason.QUEUE_BUILDUP else "resumes"
            return f"{event.node} {verb} the BFD CC packets of {event.service}: {event.cause}"
        case "cost":
            return f"{event.link} is costed {event.state}"
        case "fault" if event.cause:
            return f"{event.node} finds {event.link} failed: {event.cause}"
        case "converged":
            return f"{event.node} has converged"
        case "admission":
            where = f" to {event.path}" if event.path else ""
            return f"{event.service} has {counted(event.flows or 0, 'flow')} {event.state}{where}"
        case "policer" if event.share == 1:
            return f"{event.node} no longer polices {event.service}: {event.cause}"
        case "policer":
            share = f"{100 * (event.share or 0):.3g} %"
            return f"{event.node} polices {event.service} to {share} of its rate: {event.cause}"
        case "alarm" if not event.service:
            return event.cause
        case "alarm":
            return f"alarm {event.state} for {event.service} at {event.node}: {event.cause}"
    return None


def story(events: Iterable[Event]) -> list[tuple[float, str]]:
    """Returns the run's timeline, as pairs of a time and a text.

    The same change to both directions of a link becomes one line.
    """
    lines: list[tuple[float, str, str | None]] = []
    unpaired: dict[str, int] = {}
    for event in sorted(events, key=lambda event: event.t):
        is_one_call = event.kind == "admission" and event.flows == 1
        if is_one_call or not (text := event_text(event)):
            continue
        if text in unpaired and lines[unpaired[text]][2] != event.src:
            i = unpaired.pop(text)
            lines[i] = lines[i][0], text, None
        else:
            unpaired[text] = len(lines)
            lines.append((event.t, text, event.src))
    return [(t, f"{text} from {src}" if src else text) for t, text, src in lines]
