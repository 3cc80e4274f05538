"""Says what of a scenario a live lab cannot apply. `check`, `up`, `show` and results share this."""

from collections.abc import Container, Iterable, Iterator

from agents.radios import clear_sky_radios, impairments
from datapath.resolution import DELAY_TICK_S, is_too_short
from testbed.scenario.scenario import Scenario
from topologies.errors import some
from topologies.impairments import Impairment
from topologies.network import DirectedLink, Network


def unmanaged_queues(network: Network, has_fq_codel: bool | None) -> Iterator[str]:
    """`has_fq_codel` is None if nobody could ask the kernel."""
    managed = [name for name, link in network.links.items() if link.queue.fq_codel]
    if managed and not has_fq_codel:
        outcome = f"a lab gives a plain FIFO to {some(managed)}"
        if has_fq_codel is None:
            yield f"if this kernel has no fq_codel, {outcome}; only root can ask it"
        else:
            yield f"this kernel has no fq_codel, so {outcome}"


def short_delays(impaired: Iterable[tuple[DirectedLink, Impairment]]) -> Iterator[str]:
    links = {
        dlink.link: None
        for dlink, each in impaired
        if each.longest_delay_s and is_too_short(each.longest_delay_s)
    }
    if links:
        limit_ms = DELAY_TICK_S / 2 * 1e3
        yield f"a lab applies no delay under {limit_ms:g} ms, such as that of {some(list(links))}"


def short_delays_of(scenario: Scenario) -> Iterator[str]:
    return short_delays(impairments(clear_sky_radios(scenario.network), scenario.script))


def missing_ipv6(ip_versions: Container[int]) -> Iterator[str]:
    if 6 not in ip_versions:
        yield "this kernel has no IPv6, so a lab carries only IPv4"
