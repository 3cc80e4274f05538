"""Finds the changes of capacity that can affect no one.

A capacity is *ample* if it exceeds all the traffic that could ever cross the directed link, with
the balancers' margin and OAM. A link with an ample capacity has no queue, and room for any service
that a head end may move onto it. So it does not matter which ample capacity the link has, nor how
much of it the other head ends use. Most changes of ACM mode are between two such capacities.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from agents.balancers.head_end import PEAK_S
from agents.balancers.placement import RETURN_MARGIN
from testbed.scenario.scenario import Scenario
from testbed.simulator.traffic import Traffic
from topologies.network import DirectedLink
from topologies.timeline import Change, ChangeSource
from traffic.services import Service, flow_events


class Headroom:
    def __init__(self, scenario: Scenario, traffic: Traffic) -> None:
        self._scenario = scenario
        self.ample_bps = dict.fromkeys(traffic.dlinks, math.inf)
        """The capacity above which each directed link is ample."""
        if _can_be_bounded(scenario):
            self.ample_bps = dict(traffic.oam_bps)
            for key, stream in traffic.streams.items():
                most_bps = RETURN_MARGIN * traffic.full_bps[key] * _peak_to_mean(stream)
                for lsp in scenario.planned.connections[key.service].lsps.values():
                    for dlink in lsp.leaving(stream.src):
                        self.ample_bps[dlink] += most_bps
        groups = scenario.planned.protection_groups.values()
        self.settling_s = PEAK_S + max((each.damping_s for each in groups), default=0)
        """How long queues and head ends may remember a change."""

    def harmless_changes(self) -> list[bool]:
        """Returns whether each change of the script can affect no one.

        A harmless change leads from one ample capacity to another. It also reaches no head end that
        may just have moved, since any fall in capacity lets such a head end skip its next slot.
        """
        scenario, stays_ample = self._scenario, list(self._stays_ample())
        if not scenario.balancer or not scenario.planned.protection_groups:
            return stays_ample
        script, head_ends = scenario.script, self._head_ends()
        first_to_move = self._first_to_move(
            change for change, ample in zip(script, stays_ample, strict=True) if not ample
        )
        disturbances_s = [-math.inf, *sorted(first_to_move)]
        harmless, must_be_current = [], dict[DirectedLink, bool]()
        for change, ample in zip(reversed(script), reversed(stays_ample), strict=True):
            at_s, dlink = change.at_s, change.dlink
            disturbed_s = disturbances_s[bisect_left(disturbances_s, at_s) - 1]
            at_rest = at_s - disturbed_s >= self.settling_s and head_ends[dlink].isdisjoint(
                first_to_move.get(at_s, ())
            )
            harmless.append(ample and at_rest and not must_be_current.get(dlink))
            # Head ends can tell a fall from a rise only if they know the capacity before it.
            must_be_current[dlink] = ample and not at_rest
        return harmless[::-1]

    def _head_ends(self) -> dict[DirectedLink, set[str]]:
        """Returns the head ends to which each directed link is advertised."""
        over = self._scenario.planned.lsps_over
        return {d: {lsp.path[0].src for lsp in over.get(d, ())} for d in self.ample_bps}

    def _first_to_move(self, changes: Iterable[Change]) -> dict[float, Collection[str]]:
        """Returns, for each disturbance's time, the nodes that may move before they hear of others.

        If links have no delay, all advertisements of one instant arrive together. Only the node
        whose own radio has changed can then act sooner.
        """
        network = self._scenario.network
        has_delays = any(link.delay_s for link in network.links.values())
        owners = defaultdict[float, set[str]](set)
        for change in changes:
            owners[change.at_s].add(change.dlink.src)
        times_s = [0.0, *(each.at_s for each in flow_events(self._scenario.services))]
        times_s += owners if has_delays else ()
        return {**owners, **dict.fromkeys(times_s, network.nodes)}

    def _stays_ample(self) -> Iterator[bool]:
        """Yields whether each change is from one ample capacity to another.

        The first must have lasted long enough for any queue to drain. A link is considered only if
        it is ample under a clear sky, and if the script changes it by fades alone.
        """
        script, links = self._scenario.script, self._scenario.network.links
        ample_since_s = {
            dlink: -math.inf
            for dlink, ample_bps in self.ample_bps.items()
            if links[dlink.link].capacity_bps > ample_bps
        }
        for change in script:
            if change.cause is not ChangeSource.WEATHER or change.state:
                ample_since_s.pop(change.dlink, None)
        for change in script:
            dlink, since_s = change.dlink, ample_since_s.get(change.dlink)
            if change.capacity_bps is None or since_s is None:
                yield False
            elif change.capacity_bps > self.ample_bps[dlink]:
                ample_since_s[dlink] = min(since_s, change.at_s)
                yield change.at_s - since_s >= self.settling_s
            else:
                ample_since_s[dlink] = math.inf
                yield False


def _can_be_bounded(scenario: Scenario) -> bool:
    """Returns whether traffic keeps to the planned LSPs, and nothing reacts to spare capacity."""
    balancer, connections = scenario.balancer, scenario.planned.connections.values()
    if scenario.controller or scenario.plugins.modules:
        return False
    if any(not each.lsps or each.transport.protects_locally for each in connections):
        return False
    # A head end that shares a link with TCP treats an overload differently while any link is faded.
    return not balancer or (
        balancer.ignores_spare_capacity and all(s.sender.keeps_rate for s in scenario.services)
    )


def _peak_to_mean(stream: Service) -> float:
    if stream.calls and stream.rate_bps:
        return max(stream.flows * stream.calls.rate_bps / stream.rate_bps, 1)
    return 1
