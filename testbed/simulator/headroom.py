"""Finds the changes of capacity that can affect no one.

A capacity is *ample* if it exceeds all the traffic that could ever cross the directed link, with
the balancers' margin and OAM. A link with an ample capacity has no queue, and room for any service
that a head end may move onto it. So it does not matter which ample capacity the link has, nor how
much of it the other head ends use. Most changes of ACM mode are between two such capacities.
"""

import math
from collections.abc import Iterator

from agents.balancers.head_end import PEAK_S
from agents.balancers.placement import RETURN_MARGIN
from testbed.scenario.scenario import Scenario
from testbed.simulator.traffic import Traffic
from topologies.timeline import ChangeSource
from traffic.services import Service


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

    def harmless_changes(self) -> Iterator[bool]:
        """Yields whether each change of the script is from one ample capacity to another.

        The first must have lasted long enough for any queue to drain. A link is considered only if
        it is ample under a clear sky, and if the script changes it by fades alone.
        """
        script, network = self._scenario.script, self._scenario.network
        ample_since_s = {
            dlink: -math.inf
            for dlink, ample_bps in self.ample_bps.items()
            if network.clear_sky_bps[dlink] > ample_bps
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
    return max(stream.peak_bps / stream.rate_bps, 1) if stream.rate_bps else 1
