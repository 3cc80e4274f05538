"""Equipment failures, which come as a Poisson process and take a fixed time to repair."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from topologies.climate.draws import Draws
from topologies.network import Network
from topologies.periods import Period, union
from topologies.timeline import Change, LinkState
from topologies.units import YEAR_S


class Equipment(NamedTuple):
    kind: Literal["link", "node"]
    name: str
    mtbf_s: float
    repair_s: float

    def links(self, network: Network) -> list[str]:
        """Returns the links that its failure takes down."""
        if self.kind == "link":
            return [self.name]
        return [dlink.link for dlink in network.outgoing[self.name]]

    def periods(self, seed: int, year: int) -> list[Period]:
        """Returns when it is down in a year. A repair may last from one year into the next."""
        starts_s = [
            (each - year) * YEAR_S + arrival * self.mtbf_s
            for each in (year - 1, year)
            for draws in [Draws("failures", seed, self.kind, self.name, each)]
            for arrival in draws.arrivals(YEAR_S / self.mtbf_s).tolist()
        ]
        periods = ((max(at_s, 0), min(at_s + self.repair_s, YEAR_S)) for at_s in starts_s)
        return union(each for each in periods if each[1] > 0)


class Failure(NamedTuple):
    equipment: Equipment
    start_s: float
    end_s: float


def failures_in(equipment: Iterable[Equipment], seed: int, year: int) -> list[Failure]:
    return [Failure(each, *period) for each in equipment for period in each.periods(seed, year)]


def down_periods(network: Network, failures: Iterable[Failure]) -> dict[str, list[Period]]:
    """Returns when each link is down, so that one repair does not end another's failure."""
    periods = defaultdict(list)
    for equipment, start_s, end_s in failures:
        for link in equipment.links(network):
            periods[link].append((start_s, end_s))
    return {link: union(each) for link, each in periods.items()}


def failure_changes(network: Network, failures: Iterable[Failure]) -> Iterator[Change]:
    for link, periods in down_periods(network, failures).items():
        for start_s, end_s in periods:
            for dlink in network.links[link].directed_links:
                yield Change(start_s, dlink, state=LinkState.DOWN)
                yield Change(end_s, dlink, state=LinkState.UP)
