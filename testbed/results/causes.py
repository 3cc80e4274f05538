"""Works out which link caused each loss, and how long each phase of a switchover took.

The analysis needs only saved results. It rebuilds each directed link's capacity over time from the
events, and blames a loss on the links of the service that had the least capacity at that time. A
switchover is timed from the latest drop in capacity on the path that the service left.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from agents.events import Event
from routing.reasons import Reason
from testbed.results.flights import least_delay_s, link_delay_s, longest_delays_s, mbit_between
from testbed.results.format import Results, StreamResult
from testbed.results.series import Series, capacity_steps, path_key, stream_key
from topologies.network import DirectedLink
from traffic.services import StreamId

_BEFORE_A_GAP_S = 0.05  # a gap starts with the last packet that arrived, before its cause


class Loss(NamedTuple):
    """The worst period of loss of the service that delivered the smallest share."""

    service: str
    t: float
    link: str | None
    mbit: float | None
    """The capacity to which the link had fallen, or None if it was overloaded without a fade."""
    at_random: bool = False
    """Whether the link's own `loss` took most of the packets, whatever its capacity was."""
    policed: bool = False


class Switchover(NamedTuple):
    switch: Event
    phases_ms: tuple[float, float, float] | None
    """The times for diagnosis, detection and coordination.

    It is None unless the switch was the response to a fade or a failure.
    """


class Causes:
    def __init__(self, results: Results) -> None:
        self._results = results
        clear_bps = {
            dlink: results.links[dlink.link].clear_sky_mbit(dlink.src) * 1e6
            for dlink in self._dlinks(results.links)
        }
        self.steps = capacity_steps(clear_bps, results.events)
        self._times_s = [event.t for event in results.events]
        self.has_policers = any(event.kind == "policer" for event in results.events)

    def _dlinks(self, links: Collection[str]) -> Iterator[DirectedLink]:
        for link in links:
            a, b = self._results.links[link].between
            yield from (DirectedLink(link, a, b), DirectedLink(link, b, a))

    def _faded(self, links: Collection[str], from_s: float, to_s: float) -> dict[str, float]:
        """Returns the lowest Mbit/s in the period of each link that fell below clear sky."""
        lowest_mbit: dict[str, float] = {}
        for dlink in self._dlinks(links):
            moments_s, mbits = self.steps[dlink]
            first = max(bisect_right(moments_s, from_s) - 1, 0)
            mbit = min(mbits[first : max(bisect_right(moments_s, to_s), 1)])
            if mbit < lowest_mbit.get(dlink.link, mbits[0]):
                lowest_mbit[dlink.link] = mbit
        return lowest_mbit

    def links_to_blame(self, service: StreamResult, from_s: float, to_s: float) -> dict[str, float]:
        """Returns the faded links that had the least capacity in the period, with their Mbit/s.

        The service's planned paths are searched first. If none of their links had faded and the
        service has switched paths, or its paths are unknown, or policers make way for traffic from
        elsewhere, all links are searched.
        """
        planned = dict.fromkeys(link for path in service.paths for link in path.links)
        faded = self._faded(planned, from_s, to_s)
        if not faded and (service.switches or self._results.controller or self.has_policers):
            faded = self._faded(self._results.links, from_s, to_s)
        worst = min(faded.values(), default=0)
        return {link: mbit for link, mbit in faded.items() if mbit == worst}

    def blame(self) -> tuple[Counter[str], dict[str, float]]:
        """Returns the packets lost and the seconds of service outage that each link caused.

        Links that are to blame for the same outage share it equally.
        """
        links = self._results.links
        packets = Counter({name: sum(link.queue_drops.values()) for name, link in links.items()})
        seconds = dict.fromkeys(links, 0.0)
        unattributed = 0
        for service in self._results.services.values():
            unattributed += sum(stream.lost_packets for stream in service.streams)
            counted_until_s = -math.inf  # so that an outage of both directions counts once
            for outage in sorted(
                (o for s in service.streams for o in s.outages), key=lambda o: o.t
            ):
                end_s = outage.t + outage.gap_ms / 1e3
                length_s = max(end_s - max(outage.t, counted_until_s), 0)
                counted_until_s = max(counted_until_s, end_s)
                blamed = self.links_to_blame(service, outage.t, end_s)
                for link, mbit in blamed.items():
                    seconds[link] += length_s / len(blamed)
                    packets[link] += 0 if mbit else outage.lost_packets // len(blamed)
        # Any remaining loss is that of services which lost only some of their flows.
        unattributed -= packets.total()
        air_lost = Counter({name: sum(link.air_losses.values()) for name, link in links.items()})
        for link, lost in (+air_lost).items():
            packets[link] += max(unattributed, 0) * lost // air_lost.total()
        return +packets, seconds

    def worst_loss(self, series: Series) -> Loss | None:
        services = self._results.services
        degraded = {name: each.worst for name, each in services.items() if each.worst.fell_short}
        if not degraded or not series.times_s.size:
            return None
        name = min(degraded, key=lambda name: degraded[name].delivered or 0)
        service = degraded[name]
        key = StreamId(name, service is not services[name])
        flight_s = least_delay_s(series, key)
        if self._results.mode == "simulated":  # its sinks are late by links, but not by queues
            delays_s = longest_delays_s(self._results.links, self._results.events)
            flight_s = link_delay_s(series, key, service, delays_s)
        in_outages = sum(each.lost_packets for each in service.outages)
        if service.outages and 2 * in_outages >= service.lost_packets:
            is_tcp = service.sent_by.is_elastic  # TCP loses little, however long it stalls
            outage = max(service.outages, key=lambda o: o.gap_ms if is_tcp else o.lost_packets)
            # Look only as far as the first lost packet, so that a later fade is not blamed.
            onset_s = outage.gap_ms / 1e3 / (outage.lost_packets + 1) + _BEFORE_A_GAP_S
            from_s, to_s = max(outage.t - flight_s, 0), outage.t + onset_s
        else:
            from_s, to_s = _worst_period(series, key, service, flight_s)
        if lossy := self._random_loser(series, key, service):
            return Loss(name, from_s, lossy, None, at_random=True)
        blamed = self.links_to_blame(service, from_s, to_s)
        falls = [
            Loss(name, t, dlink.link, mbit)
            for dlink in self._dlinks(blamed)
            for t, mbit in zip(*self.steps[dlink], strict=True)
            if mbit == blamed[dlink.link] and from_s - _BEFORE_A_GAP_S <= t <= to_s
        ]
        if falls:
            return min(falls)
        for link, mbit in blamed.items():
            return Loss(name, from_s, link, mbit)
        drops = Counter[str]()
        for path in service.paths:
            for link, src in zip(path.links, path.nodes, strict=False):
                drops[link] = self._results.links[link].queue_drops.get(src, 0)
        fullest = max(+drops, key=drops.__getitem__, default=None)
        return Loss(name, from_s, fullest, None, policed=self.has_policers)

    def _random_loser(self, series: Series, key: StreamId, stream: StreamResult) -> str | None:
        """Returns the link that lost most at random, if that is the main loss on the paths.

        Frames lost in the air are random losses if their link never failed.
        """
        at_random, others = Counter[str](), 0
        for path in stream.paths:
            if not np.any(series.values.get(path_key(key, path.role), 0)):
                continue  # a path that stood by has lost only OAM
            for dlink in map(DirectedLink, path.links, path.nodes, path.nodes[1:]):
                link = self._results.links[dlink.link]
                others += link.queue_drops.get(dlink.src, 0)
                if min(self.steps[dlink][1]):
                    at_random[dlink.link] = link.air_losses.get(dlink.src, 0)
                else:
                    others += link.air_losses.get(dlink.src, 0)
        is_main = at_random.total() > max(others, stream.lost_packets / 2)
        return at_random.most_common(1)[0][0] if is_main else None

    def switchover(self, switch: Event) -> Switchover:
        service = self._results.services[switch.service or ""]
        old_paths = [path for path in service.paths if path.role != switch.path] or service.paths
        changes = [
            (moments_s[i], mbits[i] < mbits[i - 1])
            for dlink in self._dlinks({link for path in old_paths for link in path.links})
            for moments_s, mbits in [self.steps[dlink]]
            if (i := bisect_right(moments_s, switch.t) - 1) > 0
        ]
        if not (worsened_s := [t for t, worse in changes if worse]) or switch.by_operator:
            return Switchover(switch, None)
        start_s, links = max(worsened_s) - 1e-3, {link for path in old_paths for link in path.links}
        since = self._results.events[
            bisect_left(self._times_s, start_s) : bisect_right(self._times_s, switch.t)
        ]
        tunnels = {path.tunnel for path in old_paths if path.tunnel}
        related = [
            e
            for e in since
            if (
                e.service == switch.service if e.service else e.link in links or e.tunnel in tunnels
            )
        ]
        if any(event.kind == "switch" and event is not switch for event in related):
            return Switchover(switch, None)

        began_s = min(event.t for event in related if event.kind in ("capacity", "state"))
        shed_s = next((event.t for event in related if event.reason is Reason.QUEUE_BUILDUP), None)
        shaped_s = next((event.t for event in related if event.kind == "rate"), None)
        diagnosed_s = shed_s or shaped_s or began_s
        failed_s = next((event.t for event in related if event.detects_failure), None)
        detected_s = failed_s or diagnosed_s
        diagnosed_s = max(min(diagnosed_s, detected_s), began_s)
        detected_s = max(detected_s, diagnosed_s)
        spans_s = diagnosed_s - began_s, detected_s - diagnosed_s, switch.t - detected_s
        diagnosis, detection, coordination = (round(1e3 * each, 2) for each in spans_s)
        return Switchover(switch, (diagnosis, detection, coordination))


def _worst_period(
    series: Series, key: StreamId, stream: StreamResult, flight_s: float
) -> tuple[float, float]:
    """Returns when the traffic of the consecutive samples that lost most was on its way."""
    if stream_key(key, "sent_mbit") not in series.values:
        return 0, 0
    sent = series.wanted_mbit(key, stream)
    received = series.values[stream_key(key, "received_mbit")]
    bounds_s = np.append(0, series.times_s)
    sent_s = np.minimum(bounds_s, bounds_s[-1] - flight_s)
    missing = mbit_between(series, sent_s, sent) - mbit_between(series, sent_s + flight_s, received)
    if not flight_s and (arriving := int(np.argmax(received > 0)) + 1) < len(missing):
        # What is missing until packets first arrive may be merely in flight.
        missing[:arriving] = np.minimum(missing[:arriving], missing[arriving])
    losing = missing > missing.max() / 20
    periods = np.cumsum(~losing)
    (samples,) = np.nonzero(losing & (periods == np.bincount(periods, missing * losing).argmax()))
    if not samples.size:
        return 0, 0
    return float(bounds_s[samples[0]]), float(bounds_s[samples[-1] + 1]) + flight_s
