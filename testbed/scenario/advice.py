"""What is allowed in a scenario, but is likely to surprise."""

from collections.abc import Iterator, Sequence

from routing.forwarding import ForwardingState
from topologies.network import Network
from topologies.timeline import Change
from topologies.units import rate_text

CROWDING = 0.25


def advise(network: Network, state: ForwardingState, script: Sequence[Change]) -> Iterator[str]:
    lowest_bps = {
        name: link.modem.modes[0].capacity_bps if link.modem else link.capacity_bps
        for name, link in network.links.items()
    }
    for change in script:
        if change.capacity_bps:
            lowest_bps[change.hop.link] = min(lowest_bps[change.hop.link], change.capacity_bps)
    for name, link in network.links.items():
        oam_bps = state.checks_bps(link.hops[0])
        if oam_bps > CROWDING * lowest_bps[name]:
            yield (
                f"continuity checks take {rate_text(oam_bps)} of link {name}, whose capacity can "
                f"be as low as {rate_text(lowest_bps[name])}; a longer bfd.interval takes less"
            )
