"""Builds the services from a scenario's entries, and checks every name and path.

A service's rates are converted to IP bit/s and multiplied by `scale`. Its explicit paths are
resolved from node names to directed links, and its calls are drawn in advance for the whole run.
"""

import math
from dataclasses import replace

from testbed.scenario.document import Document, Key
from testbed.scenario.format import EventEntry, ScenarioFile
from testbed.scenario.traffic_format import CallsEntry, RateStepEntry, ServiceEntry, VideoEntry
from topologies.errors import BadInput, unknown
from topologies.network import DirectedLink, Network, Path
from traffic.calls import draw_calls
from traffic.classes import PROFILES, Application
from traffic.senders import SENDERS, VIDEO
from traffic.services import RateStep, Service
from traffic.video import Video

_VIDEO_BPS = 8e6
_LADDER = 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1
_BUFFERED_SEGMENTS = 5


def build_services(
    document: Document,
    file: ScenarioFile,
    network: Network,
    duration_s: float,
    may_be_unreachable: bool,
) -> tuple[Service, ...]:
    """Returns the services. If `may_be_unreachable`, those with disconnected ends are skipped."""
    island = {node: i for i, nodes in enumerate(network.islands) for node in nodes}
    services: dict[str, Service] = {}
    names: dict[str, int] = {}
    vlans: dict[tuple[str, int], str] = {}
    for i, entry in enumerate(file.traffic):
        if names.setdefault(entry.name, i) != i:
            raise document.fault(("traffic", i, "name"), f"another service is named {entry.name!r}")
        for key, node in (("from", entry.src), ("to", entry.dst)):
            with document.blaming("traffic", i, key):
                network.node(node)
            if entry.vlan and vlans.setdefault((node, entry.vlan), entry.name) != entry.name:
                cause = f"{vlans[node, entry.vlan]} already has VLAN {entry.vlan} at {node}"
                raise document.fault(("traffic", i, "vlan"), cause)
        if entry.src == entry.dst:
            raise document.fault(("traffic", i, "to"), "a service joins two different nodes")
        if island[entry.src] != island[entry.dst]:
            if may_be_unreachable:
                continue
            some_are_out = any(link.in_service is False for link in file.network.links)
            links = "links in service" if some_are_out else "links"
            raise document.fault(("traffic", i), f"no {links} join {entry.src} to {entry.dst}")
        with document.blaming("traffic", i, "working"):
            working = _path(network, entry, entry.working, ())
        with document.blaming("traffic", i, "protection"):
            protection = _path(network, entry, entry.protection, working or ())
        rate_bps, sender = _forward_bps(entry), SENDERS[entry.sender]
        if entry.packet_size > network.mtu and "packet_size" in entry.model_fields_set:
            cause = f"it must be at most {network.mtu}, unless `network.mtu` is raised"
            raise document.fault(("traffic", i, "packet_size"), cause)
        packet_bytes = sender.packet_bytes(min(entry.packet_size, network.mtu), network.mtu)
        to_ip = file.scale * (1 / sender.rate_share(packet_bytes))
        services[entry.name] = Service(
            name=entry.name,
            src=entry.src,
            dst=entry.dst,
            rate_bps=rate_bps and rate_bps * to_ip,
            reverse_rate_bps=(entry.reverse_rate or 0) * to_ip,
            criticality=entry.criticality,
            packet_bytes=packet_bytes,
            flows=entry.flows,
            splits_packets=entry.split == "packets",
            sender=sender,
            vlan=entry.vlan,
            working=working,
            protection=protection,
            application=entry.application or Application.BEST_EFFORT,
            start_s=entry.start,
            stop_s=entry.stop or math.inf,
            congestion_control=entry.congestion_control,
            video=_video(entry, file.scale) if sender is VIDEO else None,
        )
        if entry.calls:
            with document.blaming("traffic", i, "calls"):
                services[entry.name] = _with_calls(
                    services[entry.name], entry.calls, file.scale, duration_s
                )
    for name, changes in _rate_changes(document, file).items():
        if name in services:
            services[name] = _with_rate_steps(document, services[name], changes, file.scale)
    return tuple(services.values())


_RateChanges = list[tuple[Key, RateStepEntry | EventEntry]]


def _rate_changes(document: Document, file: ScenarioFile) -> dict[str, _RateChanges]:
    """Returns the rows of each service's table, and then its events, each with its place."""
    changes: dict[str, _RateChanges] = {
        entry.name: [(("traffic", i, "rates", k), row) for k, row in enumerate(entry.rates)]
        for i, entry in enumerate(file.traffic)
    }
    for i, event in enumerate(file.events):
        if event.service:
            if event.service not in changes:
                cause = unknown("service", event.service, changes)
                raise document.fault(("events", i, "service"), cause)
            changes[event.service].append((("events", i), event))
    return {name: each for name, each in changes.items() if each}


def _with_rate_steps(
    document: Document, service: Service, changes: _RateChanges, scale: float
) -> Service:
    if service.calls or not service.sender.varies_rate:
        cause = "only a steady sender without `calls` can change its rate"
        raise document.fault(changes[0][0], cause)
    steps: list[tuple[RateStep, ...]] = []
    for key, stream in zip(("rate", "reverse_rate"), service.streams, strict=True):
        given = [(at, each) for at, each in changes if getattr(each, key) is not None]
        if given and not stream.rate_bps:
            cause = f"{service.name} needs a `{key}` of its own, which schemes plan for"
            raise document.fault((*given[0][0], key), cause)
        by_time = {each.at: getattr(each, key) * scale for _, each in given}  # the last one wins
        steps.append(tuple(RateStep(*each) for each in sorted(by_time.items())))
    return replace(service, rate_steps=steps[0], reverse_rate_steps=steps[1])


def video_rates_bps(entry: ServiceEntry) -> list[float]:
    if entry.video and entry.video.rates:
        return sorted(set(entry.video.rates))
    return [share * (entry.rate or _VIDEO_BPS) for share in _LADDER]


def _video(entry: ServiceEntry, scale: float) -> Video:
    given = entry.video or VideoEntry()
    rates_bps = tuple(each * scale for each in video_rates_bps(entry))
    return Video(rates_bps, given.segment, given.buffer or _BUFFERED_SEGMENTS * given.segment)


def _forward_bps(entry: ServiceEntry) -> float | None:
    """Returns the forward rate, or None for no limit. UDP with only a `reverse_rate` gets 0."""
    if entry.sender == VIDEO.name:
        return video_rates_bps(entry)[-1]
    if entry.rate is not None:
        return entry.rate
    if entry.application:
        return PROFILES[entry.application].rate_bps * entry.flows
    return 0.0 if SENDERS[entry.sender].keeps_rate else None


def _with_calls(service: Service, entry: CallsEntry, scale: float, duration_s: float) -> Service:
    profile = PROFILES[service.application]
    calls = draw_calls(
        service.rate_bps or 0,
        (entry.rate or profile.rate_bps) * scale,
        entry.holding or profile.mean_duration_s,
        min(service.start_s, duration_s),
        min(service.stop_s, duration_s),
        f"{entry.seed} {service.name}",
    )
    return replace(service, calls=calls, flows=calls.flows)


def _path(
    network: Network, service: ServiceEntry, names: list[str] | None, taken: Path
) -> Path | None:
    """Resolves a list of node and link names to a path.

    Between parallel links it takes the one that is named, or else the cheapest that is not in
    `taken`.
    """
    if names is None:
        return None
    if names[:1] != [service.src] or names[-1:] != [service.dst]:
        raise BadInput(f"the path must lead from {service.src} to {service.dst}")
    dlinks: list[DirectedLink] = []
    here, via, costs = service.src, None, network.costs("hops")
    for name in names[1:]:
        if name in network.links and name not in network.nodes and via is None:
            via = name
            continue
        network.node(name)
        choices = [
            dlink
            for dlink in network.outgoing[here]
            if dlink.dst == name and via in (None, dlink.link)
        ]
        if not choices:
            raise BadInput(
                f"{f'the link {via} does not join' if via else 'no link joins'} {here} and {name}"
            )
        if name == service.src or any(dlink.dst == name for dlink in dlinks):
            raise BadInput(f"the path visits {name} twice")
        dlinks.append(min(choices, key=lambda dlink: (dlink in taken, costs[dlink.link])))
        here, via = name, None
    if tuple(dlinks) == taken:
        raise BadInput("this is the working path again")
    return tuple(dlinks)
