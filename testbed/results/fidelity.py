"""Judges whether a run's figures show the scenario, or the limits of the host or simulator.

A live run gets a warning for each sign that the host fell behind, such as a slow sender, a late
timer or a packet that the host dropped. A simulation gets one for what it does not model. A *fault*
is a warning about the scheme or the lab itself, which a faster host would not cure.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from agents.events import Event
from agents.radios import clear_sky_radios, impairments
from routing.reasons import Reason
from testbed.results.format import Fidelity
from testbed.results.not_applied import unmanaged_queues
from testbed.results.oscillation import OscillationDetector
from testbed.results.recording import Ending, HostHealth, Recording
from testbed.scenario.advice import false_alarm_links
from testbed.scenario.scenario import Scenario
from topologies.errors import some

MIN_SHARE_SENT = 0.99
MAX_LATENESS_S = 0.02
"""How late a timer may fire without a warning. Protection should switch within 50 ms."""
MAX_CATCH_UP_S = 0.5
"""The same for BFD and PSC that move no traffic. A repair takes up to 1 s to show in any case."""
MAX_BFD_SLOW_PERCENT = 10
MAX_STOLEN_PERCENT = 2
"""The limit on CPU steal time. A shaper stops with its CPU, and does not catch up afterwards."""

_OVERLOADED_SHARE = 0.9
_BACKED_OFF_S = 1.0
_TIMERS = {
    "senders": "the senders",
    "bfd_clock": "the BFD clock",
    "delay_clock": "the links' delays",
    "agents": "the node agents",
    "psc": "the agents' PSC",
    "radios": "the radios",
    "controller": "the controller",
}

_OUTLASTS_A_LOOP_S = 0.0001
"""On links with this delay, a packet's TTL lasts for some milliseconds."""


def judge(
    scenario: Scenario, recording: Recording, events: Sequence[Event], failure: str | None
) -> Fidelity:
    if not recording.ending:
        return Fidelity(ok=False, warnings=["the run did not reach its end, so it was not judged"])
    host = recording.ending.host
    if not host:
        faults = [failure] if failure else []
        warnings = [*faults, *_simulator_limits(scenario, recording.ending)]
        return Fidelity(ok=not warnings, warnings=warnings, faults=faults)
    faults = list(filter(None, (host.run_fault, OscillationDetector(scenario).observe(events))))
    short = _shortfalls(scenario, recording, recording.ending)
    warnings = [*faults, *_warnings(scenario, short, recording.ending, host)]
    warnings += _backed_off(scenario, recording.ending)
    if host.switch_in_kernel is False:
        warnings += _false_timeouts(scenario, events)
    sent = sum(each.sent_packets for each in recording.readings.values())
    carried = min(short.values(), default=1) * (1 - min(host.dropped_packets / (sent or 1), 0.9))
    if scale := _scale_to_fit(scenario.scale, carried):
        warnings.append(f"this host seems unable to carry so much: try --set scale={scale:g}")
    return Fidelity(
        scale_to_fit=scale,
        ok=not warnings,
        warnings=warnings,
        faults=faults,
        priority="prio" if host.prio else "htb",
        netem=host.netem,
        open_vswitch={True: "kernel", False: "user space", None: None}[host.switch_in_kernel],
        cpu_percent=host.cpu_percent,
        stolen_percent=host.stolen_percent,
        host_dropped_packets=host.dropped_packets,
        late_ms={timer: round(late_s * 1e3, 2) for timer, late_s in host.late_s.items()},
    )


def _simulator_limits(scenario: Scenario, ending: Ending) -> Iterator[str]:
    if videos := [each.name for each in scenario.services if each.video]:
        yield f"video is simulated as its highest bit rate, with no player: {some(videos)}"
    if tcp := [
        each.name for each in scenario.services if each.sender.is_elastic and not each.video
    ]:
        yield f"TCP is simulated as a steady rate that does not back off: {', '.join(tcp)}"
    links = scenario.network.links
    if managed := [name for name, link in links.items() if link.queue.fq_codel]:
        yield f"fq_codel is simulated as a plain FIFO: {some(managed)}"
    impaired = list(impairments(clear_sky_radios(scenario.network), scenario.script))
    looped = [str(stream) for stream, packets in ending.expired.items() if packets]
    if looped and any(each.delay_s >= _OUTLASTS_A_LOOP_S for _, each in impaired):
        yield (
            "a micro-loop is simulated as losing all that enters it, but with delay some packets "
            f"would outlast it: {some(looped)}"
        )
    if uneven := {d.link: None for d, each in impaired if each.jitter_s or each.loss_burst > 1}:
        yield f"jitter and bursts are simulated as a steady delay and loss: {some(list(uneven))}"
    if lossy := false_alarm_links(
        scenario.network, scenario.planned, scenario.script, scenario.duration_s
    ):
        yield f"random loss would make BFD time out, which is not simulated: {some(lossy)}"


def _scale_to_fit(scale: float, carried: float) -> float | None:
    """Returns a round `scale` that would leave half of the host free.

    Returns None for a small shortfall, which is more likely a stall than an overload.
    """
    if carried > _OVERLOADED_SHARE:
        return None
    fitting = max(scale * carried / 2, 1e-6)
    power = 10 ** math.floor(math.log10(fitting) + 1e-9)
    return float(f"{next(step for step in (5, 2, 1) if step * power <= fitting * 1.001) * power:g}")


def _shortfalls(scenario: Scenario, recording: Recording, ending: Ending) -> dict[str, float]:
    """Returns the share of its rate that was sent, for each stream that sent too little."""
    short = {}
    for stream in (each for service in scenario.services for each in service.streams):
        if (iperf_result := ending.iperf.get(stream.id)) and iperf_result.error:
            continue  # iperf3 must connect first, so the network may be what held it back
        if stream.active_sender.keeps_rate:
            due = stream.offered_bits(ending.played_s) / 8 / stream.packet_bytes
            sent = recording.readings[stream.id].sent_packets
            # Each call may miss its last packet.
            if sent + 2 + len(stream.calls.each if stream.calls else ()) < MIN_SHARE_SENT * due:
                short[str(stream.id)] = sent / due
    return short


def _backed_off(scenario: Scenario, ending: Ending) -> Iterator[str]:
    """Yields a warning for each TCP stream that was still stalled when the run ended.

    It applies only if iperf3's control connection worked, which shows that the path was back.
    """
    for stream in (each for service in scenario.services for each in service.streams):
        iperf_result, outages = ending.iperf.get(stream.id), ending.outages.get(stream.id)
        if stream.active_sender.is_elastic and iperf_result and not iperf_result.error and outages:
            last = outages[-1]
            is_open = last.start_s + last.length_s > ending.played_s - 1e-3
            if is_open and last.length_s > _BACKED_OFF_S:
                yield (
                    f"{stream.id}: TCP had backed off and did not resume in the last "
                    f"{last.length_s:.1f} s, although its path came back; "
                    "its retransmissions come up to 120 s apart"
                )


def _false_timeouts(scenario: Scenario, events: Iterable[Event]) -> Iterator[str]:
    """Yields a warning if BFD timed out before anything could have lost its CC packets."""
    if false_alarm_links(scenario.network, scenario.planned, scenario.script, scenario.duration_s):
        return
    for event in events:
        if event.kind in ("state", "balance") or (event.kind == "capacity" and not event.mbit):
            return
        if event.kind == "bfd" and event.reason is Reason.LOSS_OF_CONTINUITY:
            yield (
                f"BFD timed out at {event.t:.3f} s with no link failed, probably because Open "
                "vSwitch in user space fell behind; try a longer scheme.bfd.interval"
            )
            return


def _warnings(
    scenario: Scenario, short: Mapping[str, float], ending: Ending, host: HostHealth
) -> Iterator[str]:
    if short:
        worst = min(short, key=short.__getitem__)
        others = f", and {len(short) - 1} more fell short" if len(short) > 1 else ""
        yield f"{worst} sent only {short[worst]:.1%} of its rate{others}"
    for stream, iperf_result in ending.iperf.items():
        if iperf_result.error and ending.complete:
            yield f"{stream}: {iperf_result.error}"
    if host.dropped_packets:
        why = "; a CPU's backlog was full, and `doctor` checks its limit" * host.overflowed_backlog
        yield f"the host, not the network, dropped {host.dropped_packets} packets{why}"
    if host.lost_captures:
        yield f"the captures lack {host.lost_captures} frames: CPU or disk space ran short"
    for timer, late_s in host.late_s.items():
        if late_s > (MAX_CATCH_UP_S if timer == "psc" else MAX_LATENESS_S):
            yield f"{_TIMERS[timer]} ran up to {late_s * 1e3:.0f} ms late"
    if host.bfd_slow_percent > MAX_BFD_SLOW_PERCENT:
        yield (
            f"the BFD clock ran {host.bfd_slow_percent:.0f}% slow, "
            "so failures took that much longer to detect"
        )
    if host.stolen_percent > MAX_STOLEN_PERCENT:
        yield (
            f"the hypervisor took {host.stolen_percent:.0f}% of a CPU, "
            "so a full link may have carried that much less"
        )
    if not host.real_time:
        yield "real-time priority was refused, so timings depend on the host's other work"
    yield from unmanaged_queues(scenario.network, host.fq_codel)
