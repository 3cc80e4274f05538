"""Finds the rates that a live lab cannot play, although the simulator can.

The check runs while the scenario loads, so that a lab's refusal can name the line in the file.
"""

from collections.abc import Iterator, Mapping, Sequence

from testbed.scenario.document import Document
from testbed.scenario.format import ScenarioFile
from topologies.network import Network
from topologies.units import rate_text
from traffic.services import Service

MIN_CAPACITY_BPS = 64
"""The guaranteed rate of each HTB leaf. Below 44 bit/s, HTB's 32-bit burst time overflows."""
MAX_CAPACITY_BPS = (2**32 - 1) * 1e6
"""ETH-BN gives a capacity in 32 bits of Mbit/s."""
_SURELY_FITS_BYTES = 2**28


def capacity_fault(capacity_bps: float | None, scale: float) -> str | None:
    """Returns why a lab cannot give a link this scaled capacity, or None if it can."""
    if not capacity_bps or MIN_CAPACITY_BPS <= capacity_bps <= MAX_CAPACITY_BPS:
        return None
    played = _as_played(capacity_bps, scale)
    if capacity_bps < MIN_CAPACITY_BPS:
        return f"{played}, but a live lab cannot shape a link below {MIN_CAPACITY_BPS} bit/s"
    return f"{played}, but a live lab cannot signal more than {rate_text(MAX_CAPACITY_BPS)}"


def _as_played(rate_bps: float, scale: float) -> str:
    return f"at `scale: {scale:g}`, {rate_text(rate_bps / scale)} is played as {rate_bps:g} bit/s"


def _sender_fault(stream: Service, scale: float, duration_s: float) -> str | None:
    if not stream.rate_bps or not stream.sender.generates:
        return None
    if stream.rate_bps / stream.flows < (min_bps := stream.sender.min_flow_bps):
        played = _as_played(stream.rate_bps, scale)
        return f"{played}, but {stream.sender.program} needs at least {min_bps} bit/s for each flow"
    if not stream.sender.numbers_packets:
        return None
    packets = stream.peak_bps * duration_s / 8 / stream.packet_bytes
    if packets / 8 > _SURELY_FITS_BYTES and packets / 8 > _memory_bytes():
        return (
            f"{_as_played(stream.rate_bps, scale)} for {duration_s:g} s, but this machine lacks "
            f"the memory to meter {packets:.2g} packets"
        )
    return None


def _memory_bytes() -> int:
    """Returns the most memory that Linux grants. The steady sender needs one bit per packet."""
    import psutil  # here, as few scenarios come near the limit

    return int(psutil.virtual_memory().total + psutil.swap_memory().total)


def lab_faults(
    document: Document,
    file: ScenarioFile,
    network: Network,
    services: Sequence[Service],
    duration_s: float,
    link_numbers: Mapping[str, int],
) -> Iterator[str]:
    """Yields each reason why a live lab must refuse the scenario, with its place in the file."""
    for link in network.links.values():
        i = link_numbers[link.name]
        of_modes_bps = (mode.capacity_bps for mode in link.modes)
        for capacity_bps in (link.capacity_bps, link.reverse_capacity_bps, *of_modes_bps):
            if cause := capacity_fault(capacity_bps, file.scale):
                yield str(document.fault(("network", "links", i), cause))
    for i, event in enumerate(file.events):
        played_bps = event.capacity and event.capacity * file.scale
        if event.at < duration_s and (cause := capacity_fault(played_bps, file.scale)):
            yield str(document.fault(("events", i, "capacity"), cause))
    numbers = {entry.name: i for i, entry in enumerate(file.traffic)}
    for service in services:
        for stream in service.streams if service.reverse_rate_bps else [service]:
            if cause := _sender_fault(stream, file.scale, duration_s):
                yield str(document.fault(("traffic", numbers[service.name]), cause))
