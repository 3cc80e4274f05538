"""Notes on settings that a scenario may have, but whose effect is likely to surprise."""

import math
from collections.abc import Iterator, Sequence

from agents.protocols.bfd import SLOW_US
from agents.radios import clear_sky_radios, impairments
from routing.forwarding import ForwardingState, Protected
from testbed.scenario.format import ScenarioFile
from topologies.errors import some
from topologies.network import Network
from topologies.timeline import Change
from topologies.units import rate_text

MAX_CC_SHARE = 0.25
_MAX_MULTIPLIER = 255
_LIKELY_TIMEOUTS = 0.1


def advise(
    file: ScenarioFile,
    network: Network,
    state: ForwardingState,
    script: Sequence[Change],
    duration_s: float,
) -> Iterator[str]:
    if unbudgeted := [
        entry.name or "-".join(entry.between)
        for entry in file.network.links
        if (radio := entry.radio) and not radio.frequency
        if radio.tx_power is not None or radio.antenna_gain is not None
    ]:
        yield f"with no `frequency`, these radios have no link budget: {some(unbudgeted)}"
    if unsplit := [
        entry.name
        for entry in file.traffic
        if entry.split == "packets" and entry.name in state.connections
        if not state.connections[entry.name].selection.depends_on_rate
    ]:
        yield f"{file.scheme.name} ignores the `split` of {some(unsplit)}"
    yield from _cc_load_notes(network, state, script, file.scheme.name)
    if lossy := false_alarm_links(network, state, script, duration_s):
        yield (
            f"the loss of {some(lossy)} is likely to make BFD time out in a lab; "
            "a higher bfd.multiplier rides it out"
        )
    for protection in dict.fromkeys(state.protection_groups.values()):
        if protection.hold_off_s:
            yield _hold_off_note(protection)


def false_alarm_links(
    network: Network, state: ForwardingState, script: Sequence[Change], duration_s: float
) -> list[str]:
    """Returns the links that are likely to lose a detection time's CC packets in a row.

    It takes the worst case for bursts, in which a link carries nothing but one session's packets.
    """
    lossy: dict[str, None] = {}
    for dlink, impairment in impairments(clear_sky_radios(network), script):
        after_loss = impairment.loss_chances[1]
        timers = (state.bfd_sessions[target].timers for target in state.bfd_over(dlink))
        timeouts = sum(
            duration_s / each.interval_s * impairment.loss * after_loss ** (each.multiplier - 1)
            for each in timers
        )
        if timeouts > _LIKELY_TIMEOUTS:
            lossy[dlink.link] = None
    return list(lossy)


def _hold_off_note(protection: Protected) -> str:
    """Returns a note on which failures the hold-off can ride out, with a BFD setting to use.

    A BFD session that is down sends slowly (RFC 5880 s6.8.3), so a failure seems to last longer
    than it does.
    """
    hold_off_s, slow_s = protection.hold_off_s, max(SLOW_US / 1e6, protection.bfd.interval_s)
    if hold_off_s > slow_s:
        limit = f"is sure to ride out only failures shorter than {hold_off_s - slow_s:g} s"
    else:
        limit = "cannot be relied on to ride out any failure that BFD detects"
    # Silence starts up to one interval before a failure, and ends up to one interval after it.
    interval_ms = max(
        protection.bfd.interval_s * 1e3, math.ceil(hold_off_s * 1e3 / (_MAX_MULTIPLIER - 2))
    )
    multiplier = min(math.ceil(hold_off_s * 1e3 / interval_ms) + 2, _MAX_MULTIPLIER)
    return (
        f"a hold_off of {hold_off_s:g} s {limit}, since BFD takes up to {slow_s:g} s to come up "
        f"again; to ride out {hold_off_s:g} s, replace it with "
        f"bfd: {{interval: {interval_ms:g}ms, multiplier: {multiplier}}}"
    )


def less_cc_remedy(state: ForwardingState, scheme: str) -> str:
    """Says how to send fewer CC packets: in tunnels, if that would at least halve the sessions."""
    pairs = {
        frozenset(tuple(lsp.leaving(end) for lsp in each.lsps.values()) for end in each.ends)
        for each in map(state.connections.__getitem__, state.protection_groups)
    }
    sessions, in_tunnels = len(state.bfd_sessions), 2 * len(pairs)
    if scheme == "linear-protection" and 0 < 2 * in_tunnels <= sessions:
        return f"`monitoring: per-tunnel` needs {in_tunnels} BFD sessions instead of {sessions:,}"
    return "a longer bfd.interval takes less"


def _cc_load_notes(
    network: Network, state: ForwardingState, script: Sequence[Change], scheme: str
) -> Iterator[str]:
    lowest_bps = {
        name: min(
            [mode.capacity_bps for mode in link.modes]
            or [network.clear_sky_bps[dlink] for dlink in link.directed_links]
        )
        for name, link in network.links.items()
    }
    for change in script:
        if change.capacity_bps:
            lowest_bps[change.dlink.link] = min(lowest_bps[change.dlink.link], change.capacity_bps)
    remedy = ""
    for name, link in network.links.items():
        oam_bps = state.cc_bps(link.directed_links[0])
        if oam_bps > MAX_CC_SHARE * lowest_bps[name]:
            remedy = remedy or less_cc_remedy(state, scheme)
            yield (
                f"BFD CC packets take {rate_text(oam_bps)} of link {name}, whose capacity can "
                f"be as low as {rate_text(lowest_bps[name])}; {remedy}"
            )
