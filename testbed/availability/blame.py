"""Finds the links and nodes to blame while a service is unavailable.

A *culprit* is a faded or failed part of the network, and a *cause* is a set of culprits that
together leave the service no way through. Where a controller may reroute, that is a cut of the
network. Otherwise it is one culprit on each of the service's paths. If some way is left, the scheme
was slow or unable to take it, and the worst link that the service was planned on gets the blame.
Causes that hold at once share the time equally.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache, partial
from itertools import groupby, islice, product
from typing import Literal, NamedTuple

from testbed.availability.failures import Failure
from testbed.results.plan import planned_loads
from testbed.scenario.scenario import Scenario
from topologies.network import Network, islands
from topologies.periods import Period
from topologies.timeline import Change
from topologies.units import YEAR_S
from traffic.services import Service

_MAX_CAUSES = 32


class Culprit(NamedTuple):
    kind: Literal["fade", "link", "node"]
    """A link that has faded, or a link or a node that has failed."""
    name: str
    capacity_bps: float = 0.0


class Cause(NamedTuple):
    culprits: tuple[Culprit, ...]
    """There is none if the service is overloaded under a clear sky."""
    is_certain: bool = False
    """Whether the culprits could not carry the service even if it were alone."""


class Impairments:
    """What is wrong with the network at each moment of a year, by the name of the link."""

    def __init__(
        self, network: Network, weather: Iterable[Change], failures: Iterable[Failure]
    ) -> None:
        steps: list[tuple[float, Culprit, list[str], bool]] = []
        for change in weather:
            link, bps = network.links[change.dlink.link], change.capacity_bps
            if bps is not None and change.dlink.src == link.ends[0]:
                culprit = Culprit("fade", link.name, bps)
                steps.append((change.at_s, culprit, [link.name], bps < link.capacity_bps))
        for equipment, start_s, end_s in failures:
            culprit, links = Culprit(equipment.kind, equipment.name), equipment.links(network)
            steps += [(start_s, culprit, links, True), (end_s, culprit, links, False)]
        steps.sort(key=lambda step: step[0])
        self.times_s: list[float] = [0.0]
        self.states: list[Mapping[str, Culprit]] = [{}]
        self.seconds = defaultdict[Culprit, float](float)
        """For how long each culprit held."""
        held: dict[tuple[str, str], tuple[float, Culprit, list[str]]] = {}
        for at_s, group in groupby(steps, key=lambda step: step[0]):
            for _, culprit, links, begins in group:
                if ended := held.pop(culprit[:2], None):
                    self.seconds[ended[1]] += at_s - ended[0]
                if begins:
                    held[culprit[:2]] = at_s, culprit, links
            self.times_s.append(at_s)
            # A failure outranks a fade, and a node's failure that of its link.
            ranked = sorted(held.values(), key=lambda each: each[1].kind)
            self.states.append({link: culprit for _, culprit, links in ranked for link in links})
        for since_s, culprit, _ in held.values():
            self.seconds[culprit] += YEAR_S - since_s
        self.times_s.append(YEAR_S)

    def pieces(self, period: Period) -> Iterator[tuple[Period, int]]:
        """Yields each piece of a period in which the state holds, with that state's index."""
        start_s, end_s = period
        i = bisect_right(self.times_s, start_s) - 1
        while self.times_s[i] < end_s:
            yield (max(self.times_s[i], start_s), min(self.times_s[i + 1], end_s)), i
            i += 1


class Blame:
    def __init__(self, scenario: Scenario, severe_loss: float) -> None:
        self._network = scenario.network
        self._keeps_paths = not (scenario.controller or scenario.plugins.modules)
        self._may_reroute = bool(scenario.controller)
        self._enough = 1 - severe_loss
        self._parts = lru_cache(maxsize=256)(partial(parts_without, self._network))
        self._loads_bps = planned_loads_bps(scenario)
        self._paths = {
            each.name: [
                [dlink.link for dlink in share.path]
                for share in scenario.planned.path_shares(each)
                if share.path
            ]
            for each in scenario.services
        }

    def causes(self, service: Service, state: Mapping[str, Culprit]) -> list[Cause]:
        own_bps = max(service.rate_bps or 0, service.reverse_rate_bps)
        paths = self._paths[service.name]
        planned = {link: state[link] for path in paths for link in path if link in state}
        moved_bps = max([own_bps, *(self._loads_bps[link] for link in planned)])

        def blocks(link: str) -> bool:
            """Whether the link may be too slow, with the traffic that others have shed on it."""
            load_bps = self._loads_bps[link] + moved_bps
            return link in state and state[link].capacity_bps <= self._enough * load_bps

        def cause(links: Iterable[str], is_cut: bool) -> Cause:
            culprits = tuple(sorted({state[link] for link in links}))
            is_hopeless = all(each.capacity_bps <= self._enough * own_bps for each in culprits)
            return Cause(culprits, is_cut and is_hopeless)

        def worst(links: Iterable[str]) -> list[str]:
            capacities = {link: state[link].capacity_bps for link in links}
            limit_bps = max(min(capacities.values(), default=0), self._enough * own_bps)
            return [link for link, bps in capacities.items() if bps <= limit_bps]

        if self._may_reroute and (cuts := self._cuts(service, state, filter(blocks, state))):
            found = [cause(cut, True) for cut in cuts]
        elif paths and all(blocked := [worst(filter(blocks, path)) for path in paths]):
            cuts = _minimal(islice(product(*blocked), _MAX_CAUSES))
            found = [cause(cut, self._keeps_paths) for cut in cuts]
        else:
            suspects = [link for link in planned if blocks(link)] or list(planned or state)
            found = [cause([link], False) for link in worst(suspects)]
        return list(dict.fromkeys(found)) or [Cause(())]

    def _cuts(
        self, service: Service, state: Mapping[str, Culprit], blocked: Iterable[str]
    ) -> list[frozenset[str]]:
        """Returns the cut nearest to each end, among the fewest worst links that make any."""
        lost, links = frozenset[str](), self._network.links
        by_capacity = sorted((state[link].capacity_bps, link) for link in blocked)
        for _, group in groupby(by_capacity, key=lambda each: each[0]):
            part = self._parts(lost := lost | {link for _, link in group})
            if part[service.src] == part[service.dst]:
                continue
            cuts = []
            for near, far in ((service.src, service.dst), (service.dst, service.src)):
                border = [
                    x for x in lost if [part[e] for e in links[x].ends].count(part[near]) == 1
                ]
                beyond = self._parts(frozenset(border))
                cuts.append([x for x in border if beyond[far] in map(beyond.get, links[x].ends)])
            return _minimal(cuts)
        return []


def planned_loads_bps(scenario: Scenario) -> dict[str, float]:
    """Returns the load on the fuller direction of each link, under a clear sky."""
    loads_bps, links = planned_loads(scenario), scenario.network.links
    return {name: max(map(loads_bps.__getitem__, x.directed_links)) for name, x in links.items()}


def parts_without(network: Network, lost: frozenset[str]) -> dict[str, int]:
    """Returns the number of each node's connected component, once these links are lost."""
    left = (link.ends for name, link in network.links.items() if name not in lost)
    return {node: i for i, part in enumerate(islands(network.nodes, left)) for node in part}


def _minimal(cuts: Iterable[Iterable[str]]) -> list[frozenset[str]]:
    distinct = list(dict.fromkeys(map(frozenset, cuts)))
    return [cut for cut in distinct if not any(other < cut for other in distinct)]
