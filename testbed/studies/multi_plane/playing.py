"""Plays sessions under a scheme, in the simulator or in a faster model of admission alone.

The simulator solves its fluid again for every session, which the sweep's many runs cannot afford.
The model only books sessions on the scheme's paths, with the scheme's own `Admission`. It counts
no headers, and a session asks for admission as it starts instead of 100 ms before.

Both give a snapshot of the links' loads each second. A fluid that fits its links has no queues, so
delay and loss come from a separate model, an M/M/1/K queue on each directed link at those loads.
"""

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from routing.multi_plane.admission import Admission
from routing.multi_plane.mpr import Qmpr
from testbed.plugins.files import PluginSet
from testbed.results.series import link_key, stream_key
from testbed.scenario.scenario import Record, Scenario
from testbed.studies.multi_plane import layout
from testbed.studies.multi_plane.plans import Plan
from testbed.studies.multi_plane.sessions import SPAN_S, Pair, Session
from testbed.sweeps.playing import play_to_the_end
from topologies.climate.statistics import Climate
from topologies.network import DirectedLink, Network, Path
from traffic.calls import Call, Calls
from traffic.classes import PROFILES, Application
from traffic.services import Service

PACKET_BYTES = 1000
_SECONDS = range(1, SPAN_S + 1)


class _Snapshot(NamedTuple):
    carried_bps: float
    load_bps: Mapping[DirectedLink, float]


def simulated(plan: Plan, sessions: Sequence[Session]) -> dict[str, float]:
    """Plays the sessions in the simulator, and returns a row of results."""
    services = _as_services(sessions)
    outcome = play_to_the_end(_scenario(plan, services))
    series, dlinks, snapshots = outcome.series, plan.network.directed_links, []
    for second in _SECONDS:
        nearest = abs(series.times_s - second).argmin()
        bps = {key: 1e6 * values[nearest] for key, values in series.values.items()}
        carried_bps = sum(bps[stream_key(each.id, "received_mbit")] for each in services)
        loads = {d: bps[link_key(d, "carried_mbit")] for d in dlinks}
        snapshots.append(_Snapshot(carried_bps, loads))
    return _row(plan.network, snapshots, outcome.results.metrics.blocked_flows or 0, len(sessions))


def _as_services(sessions: Sequence[Session]) -> tuple[Service, ...]:
    """Returns a service for each pair and class, whose calls are the sessions."""
    groups = defaultdict[tuple[Pair, Application, float], list[Call]](list)
    for start_s, stop_s, pair, application, rate_bps in sessions:
        calls = groups[pair, application, rate_bps]
        calls.append(Call(start_s, stop_s, flow=len(calls)))
    services = []
    for ((src, dst), application, rate_bps), calls in sorted(groups.items()):
        flows = 1 << (len(calls) - 1).bit_length()  # each call has a hash bucket to itself
        services.append(
            Service(
                f"{src}-{dst}-{application}",
                src,
                dst,
                rate_bps * len(calls),
                packet_bytes=PACKET_BYTES,
                flows=flows,
                application=application,
                calls=Calls(rate_bps, flows, tuple(calls)),
            )
        )
    return tuple(services)


def _scenario(plan: Plan, services: tuple[Service, ...]) -> Scenario:
    """Builds the scenario directly, because the calls of a file arrive at a constant rate."""
    controller = plan.scheme.control(plan.network, services)
    return Scenario(
        plugins=PluginSet.of(type(plan.scheme)),
        plugin_output="",
        name="multi-plane",
        description=None,
        duration_s=SPAN_S,
        network=plan.network,
        services=services,
        script=(),
        clouds=(),
        weather_speed=1,
        scheme=type(plan.scheme).__name__,
        planner=plan.scheme,
        planned=controller.state,
        balancer=None,
        controller=controller,
        expectations=(),
        notes=(),
        scale=1,
        climate=Climate(),
        record=Record(),
    )


def modelled(plan: Plan, sessions: Sequence[Session]) -> dict[str, float]:
    """Admits the sessions in turn, and returns a row of results."""
    admission = _admission(plan.network, isinstance(plan.scheme, Qmpr), plan.scheme.seed)
    active: list[tuple[float, Path, float]] = []
    blocked, snapshots = 0, []
    moments: list[tuple[float, Session | None]] = [(each.start_s, each) for each in sessions]
    moments += [(second, None) for second in _SECONDS]
    for now_s, session in sorted(moments, key=lambda moment: moment[0]):
        while active and active[0][0] <= now_s:
            _, path, rate_bps = heapq.heappop(active)
            admission.book(path, -rate_bps)
        if not session:
            snapshots.append(_Snapshot(sum(bps for *_, bps in active), dict(admission.load_bps)))
            continue
        paths, profile = plan.paths[session.pair], PROFILES[session.application]
        if role := admission.choose(paths, session.rate_bps, PACKET_BYTES, profile):
            admission.book(paths[role], session.rate_bps)
            heapq.heappush(active, (session.stop_s, paths[role], session.rate_bps))
        else:
            blocked += 1
    return _row(plan.network, snapshots, blocked, len(sessions))


def _admission(network: Network, by_quality: bool = False, seed: int = 0) -> Admission:
    capacity_bps = dict(network.clear_sky_bps)
    return Admission(network, capacity_bps, by_quality, seed)


def _row(
    network: Network, snapshots: Sequence[_Snapshot], blocked: int, offered: int
) -> dict[str, float]:
    """Returns the means of the snapshots. Those of loss and delay are weighted by traffic."""
    queues, fullest, lost, delays = _admission(network), [], 0.0, 0.0
    for _, load_bps in snapshots:
        queues.load_bps = dict(load_bps)
        fullest.append(max(bps / queues.capacity_bps[dlink] for dlink, bps in load_bps.items()))
        for dlink, bps in load_bps.items():
            delay_s, _, loss = queues.quality((dlink,), PACKET_BYTES)
            lost, delays = lost + bps * loss, delays + bps * delay_s
    sent = sum(each.carried_bps for each in snapshots)
    return {
        layout.MBIT: (sent - lost) / len(snapshots) / 1e6,
        layout.BLOCKED: 100 * blocked / offered,
        layout.BLOCKED_PER_DELIVERED: 100 * blocked / (offered - blocked),
        layout.LOST: 100 * lost / sent,
        layout.FULLEST: fmean(fullest),
        layout.DELAY: 1e3 * delays / sent,
    }
