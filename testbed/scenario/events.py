"""Turns a scenario's events into changes of the script that the radios play."""

from testbed.scenario.format import EventEntry
from testbed.scenario.lab_limits import capacity_fault
from topologies.budgets import Optics
from topologies.errors import BadInput, unknown
from topologies.network import Network
from topologies.timeline import Change, LinkState


def event_changes(
    event: EventEntry, network: Network, scale: float, live: bool = True
) -> list[Change]:
    """Returns the event's change to each directed link that it affects.

    If `live`, a capacity that a lab cannot play raises BadInput.
    """
    if event.service:
        return []
    if event.node:
        links = [dlink.link for dlink in network.outgoing[network.node(event.node).name]]
    elif event.risk and event.risk not in network.srlg_links:
        raise BadInput(unknown("shared-risk group", event.risk, network.srlg_links))
    else:
        links = network.srlg_links[event.risk] if event.risk else [event.link or ""]
    for link in links if event.state is LinkState.OBSCURED else ():
        if not isinstance(network.link(link).budget, Optics):
            raise BadInput(f"only an optical link can be obscured, and {link} is not one")
    capacity_bps = event.capacity and event.capacity * scale
    if live and (fault := capacity_fault(capacity_bps, scale)):
        raise BadInput(fault)
    costed_out = None if event.cost is None else event.cost == "out"
    impairment = event.impairment
    return [
        Change(event.at, dlink, capacity_bps, event.state, None, costed_out, impairment=impairment)
        for link in links
        for dlink in network.directions_of(link, event.src)
    ]
