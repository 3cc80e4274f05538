"""Whether a result shows the scenario, or the limits of what played it."""

from collections.abc import Iterator

from testbed.results.format import Fidelity
from testbed.results.recording import Ending, HostReport, Recording
from testbed.scenario.scenario import Scenario
from traffic.services import Sender

LEAST_SHARE_SENT = 0.99
LATEST_S = 0.02
"""Against the 50 ms within which protection should switch."""

_TIMERS = {
    "senders": "the senders",
    "bfd_clock": "the BFD clock",
    "agents": "the node agents",
    "radios": "the radios",
}


def judge(scenario: Scenario, recording: Recording) -> Fidelity:
    if not recording.ending:
        return Fidelity(ok=False, warnings=["the run did not reach its end, so it was not judged"])
    host = recording.ending.host
    if not host:
        warnings = list(_beyond_the_simulator(scenario))
        return Fidelity(ok=not warnings, warnings=warnings)
    warnings = list(_warnings(scenario, recording, recording.ending, host))
    return Fidelity(
        ok=not warnings,
        warnings=warnings,
        priority="prio" if host.prio else "htb",
        netem=host.netem,
        open_vswitch={True: "kernel", False: "user space", None: None}[host.switch_in_kernel],
        cpu_percent=host.cpu_percent,
        host_dropped_packets=host.dropped_packets,
        late_ms={timer: round(late_s * 1e3, 2) for timer, late_s in host.late_s.items()},
    )


def _beyond_the_simulator(scenario: Scenario) -> Iterator[str]:
    if tcp := [each.name for each in scenario.services if each.sender is Sender.IPERF3_TCP]:
        yield f"TCP is simulated as a steady rate that does not back off: {', '.join(tcp)}"


def _warnings(
    scenario: Scenario, recording: Recording, ending: Ending, host: HostReport
) -> Iterator[str]:
    short = {}
    for service in scenario.services:
        if service.sender in (Sender.STEADY, Sender.IPERF3_UDP) and service.rate_bps:
            due = service.offered_bits(ending.played_s) / 8 / service.packet_bytes
            sent = recording.readings[service.name].sent_packets
            # Each call may miss its last packet.
            if sent + 2 + len(service.calls.each if service.calls else ()) < LEAST_SHARE_SENT * due:
                short[service.name] = sent / due
    if short:
        worst = min(short, key=short.__getitem__)
        others = f", and {len(short) - 1} more fell short" if len(short) > 1 else ""
        yield f"{worst} sent only {short[worst]:.1%} of its rate{others}"
    for name, report in ending.iperf.items():
        if report.error and ending.complete:
            yield f"{name}: {report.error}"
    if host.mishap:
        yield host.mishap
    if host.dropped_packets:
        yield f"the host, not the network, dropped {host.dropped_packets} packets"
    if host.lost_captures:
        yield f"the captures lack {host.lost_captures} frames, which came too fast to write"
    for timer, late_s in host.late_s.items():
        if late_s > LATEST_S:
            yield f"{_TIMERS[timer]} ran up to {late_s * 1e3:.0f} ms late"
    if not host.real_time:
        yield "real-time priority was refused, so timings depend on the host's other work"
    impaired = [name for name, link in scenario.network.links.items() if link.delay_s or link.loss]
    if impaired and not host.netem:
        yield f"delay and loss were not applied to {', '.join(impaired)}: this kernel has no netem"
