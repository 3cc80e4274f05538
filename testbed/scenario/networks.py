"""Builds the `Network` from a scenario's entries, and checks every name.

Positions in latitude and longitude are projected onto a plane, and capacities and queues are
multiplied by `scale`. A hybrid entry becomes two links, FSO and RF. An FSO link is modelled as a
modem with a single mode, so fog and rain act on links in the same way.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from testbed.scenario.document import Document, Key
from testbed.scenario.format import ScenarioFile
from testbed.scenario.network_format import LinkEntry, ModeEntry, OpticalEntry, RadioEntry
from testbed.scenario.weather_format import Position
from topologies.budgets import Atpc, Carrier, Optics, Radio
from topologies.errors import BadInput, unknown
from topologies.modems import BUNDLED, AcmMode, Modem
from topologies.names import unused
from topologies.network import (
    Link,
    Network,
    Node,
    Point,
    QueueSize,
    distance_m,
    origin_of,
    project,
    shortest_queue_bytes,
)
from topologies.units import rate_text

_LIGHT_M_PER_S = 299_792_458
_MAX_STRETCH = 0.002


def build_network(document: Document, file: ScenarioFile) -> Network:
    modems = modems_of(document, file)
    with document.blaming("network", "nodes"):
        nodes, origin = _nodes(file.network.nodes)
    links: dict[str, Link] = {}
    measured = file.weather.measured.columns if file.weather and file.weather.measured else {}
    named = {entry.name for entry in file.network.links}
    for i, entry in enumerate(file.network.links):
        at = ("network", "links", i)
        for end, node in enumerate(entry.between):
            if node not in nodes:
                raise document.fault((*at, "between", end), unknown("node", node, nodes))
        if entry.between[0] == entry.between[1]:
            raise document.fault((*at, "between"), "a link joins two different nodes")
        for k, radio in enumerate(entry.radios):
            _check_radio(
                document, (*at, "radio") if entry.radio else (*at, "carriers", k), radio, modems
            )
        if entry.name in links:
            raise document.fault((*at, "name"), f"another link is named {entry.name!r}")
        name = entry.name or unused("-".join(entry.between), links, named)
        entry = _with_true_length(entry, file.network.nodes, nodes)
        sides = {name: entry}
        if entry.hybrid:
            sides = dict(
                zip((name, unused(f"{name}-rf", links, named)), _sides(entry), strict=True)
            )
        for side, kind in sides.items():
            with document.blaming(*at, "delay"):
                link = links[side] = _link(side, kind, modems, file.scale, nodes, file.network.mtu)
            # The optical side of a hybrid link needs a length only if there is fog.
            is_exempt = side in measured or entry.in_service is False
            if link.budget and not is_exempt and not (entry.hybrid and kind.optical):
                with document.blaming(*at):
                    links[side] = _with_clear_sky_capacity(link, nodes)
        if entry.hybrid:
            links[name] = replace(links[name], rf_link=side)
    return Network(nodes, links, origin, file.metric, file.network.mtu)


def modems_of(document: Document, file: ScenarioFile) -> dict[str, Modem]:
    modems = dict(BUNDLED)
    for name, modes in file.modems.items():
        with document.blaming("modems", name):
            modems[name] = _modem(name, modes)
    return modems


def radio_link(name: str, entry: LinkEntry, modems: Mapping[str, Modem], network: Network) -> Link:
    """Returns a link that could join the network. Raises BadInput if its budget does not close."""
    link = _link(name, entry, modems, 1, network.nodes, network.mtu)
    return _with_clear_sky_capacity(link, network.nodes)


def _check_radio(
    document: Document, at: Key, radio: RadioEntry, modems: Mapping[str, Modem]
) -> None:
    if radio.modem not in modems:
        raise document.fault((*at, "modem"), unknown("modem", radio.modem, modems))
    best = modems[radio.modem].modes[-1]
    if radio.atpc and radio.atpc.target < (needed_dbm := best.threshold_dbm + radio.hysteresis):
        cause = f"the modem would never step up to {best.name}, which needs {needed_dbm:g} dBm"
        raise document.fault((*at, "atpc", "target"), cause)


def _with_true_length(
    entry: LinkEntry, positions: Mapping[str, Position], nodes: Mapping[str, Node]
) -> LinkEntry:
    """Gives a link its great-circle length where the plane stretches it, far from the origin."""
    ends = [positions[end] for end in entry.between]
    places = [(end.lat, end.lon) for end in ends if end.lat is not None and end.lon is not None]
    a, b = (nodes[end].position for end in entry.between)
    if entry.length or len(places) < 2 or not (a and b):
        return entry
    true_m = distance_m(places[0], places[1])
    is_stretched = not math.isclose(math.dist(a, b), true_m, rel_tol=_MAX_STRETCH, abs_tol=1)
    return entry.model_copy(update={"length": true_m}) if is_stretched else entry


def entry_numbers(file: ScenarioFile, network: Network) -> dict[str, int]:
    """Returns the position in the file of each link that `build_network` has made."""
    numbers = (
        i for i, entry in enumerate(file.network.links) for _ in range(1 + bool(entry.hybrid))
    )
    return dict(zip(network.links, numbers, strict=True))


def _sides(entry: LinkEntry) -> tuple[LinkEntry, LinkEntry]:
    """Returns the entries for the FSO link and the RF link of a hybrid pair."""
    assert entry.hybrid
    optical = entry.optical or OpticalEntry.model_validate({"margin": "20dB"})
    return (
        entry.model_copy(
            update={
                "capacity": entry.hybrid.fso,
                "optical": optical,
                "radio": None,
                "carriers": None,
            }
        ),
        entry.model_copy(update={"capacity": entry.hybrid.rf, "optical": None}),
    )


def _modem(name: str, entries: list[ModeEntry]) -> Modem:
    modes = sorted(
        (
            AcmMode(entry.name or rate_text(entry.capacity), entry.threshold, entry.capacity)
            for entry in entries
        ),
        key=lambda mode: mode.threshold_dbm,
    )
    for low, high in pairwise(modes):
        if high.threshold_dbm == low.threshold_dbm or high.capacity_bps <= low.capacity_bps:
            raise BadInput(
                f"a higher threshold must bring a higher capacity: see {low.name} and {high.name}"
            )
    return Modem(name, tuple(modes))


def _nodes(entries: Mapping[str, Position]) -> tuple[dict[str, Node], tuple[float, float] | None]:
    places = {
        name: (e.lat, e.lon)
        for name, e in entries.items()
        if e.lat is not None and e.lon is not None
    }
    origin = origin_of(places.values()) if places else None
    nodes = {name: Node(name, locate(entry, origin, name)) for name, entry in entries.items()}
    return nodes, origin


def locate(position: Position, origin: tuple[float, float] | None, what: str) -> Point | None:
    if position.lat is not None and position.lon is not None:
        if not origin:
            raise BadInput(f"{what} has lat and lon, but the nodes do not")
        return project(position.lat, position.lon, origin)
    if position.x is not None and position.y is not None:
        if origin:
            raise BadInput(f"{what} has x and y, but there are nodes with lat and lon")
        return Point(position.x, position.y)
    return None


def _radio(
    entry: RadioEntry, modems: Mapping[str, Modem], scale: float
) -> tuple[Modem, Radio | None]:
    modem = replace(modems[entry.modem], hysteresis_db=entry.hysteresis).scaled(scale)
    if not entry.frequency or entry.tx_power is None or entry.antenna_gain is None:
        return modem, None
    atpc = Atpc(entry.atpc.target, entry.tx_power - entry.atpc.min_power) if entry.atpc else None
    return modem, Radio(
        entry.frequency, entry.polarization, entry.tx_power, entry.antenna_gain, entry.losses, atpc
    )


def _queue(queue: QueueSize, scale: float, mtu: int) -> QueueSize:
    if queue.unit == "microseconds":  # the capacity is scaled already
        return queue
    shortest = shortest_queue_bytes(mtu) if queue.unit == "bytes" else 1
    return replace(queue, limit=min(max(round(queue.limit * scale), shortest), 10**9))


def _delay_s(entry: LinkEntry, nodes: Mapping[str, Node]) -> float:
    if entry.delay != "distance":
        return entry.delay
    a, b = (nodes[end].position for end in entry.between)
    if not (length_m := entry.length or (a and b and math.dist(a, b))):
        raise BadInput("this needs a `length`, or different positions for the link's two nodes")
    return length_m / _LIGHT_M_PER_S


def _link(
    name: str,
    entry: LinkEntry,
    modems: Mapping[str, Modem],
    scale: float,
    nodes: Mapping[str, Node],
    mtu: int,
) -> Link:
    modem: Modem | None = None
    budget: Radio | Optics | None = None
    if radios := [_radio(each, modems, scale) for each in entry.radios]:
        modem, budget = radios[0]
    elif entry.optical and entry.capacity:
        only_mode = AcmMode("light", -entry.optical.margin, entry.capacity)
        modem = Modem("optical", (only_mode,)).scaled(scale)
        budget = Optics(entry.optical.wavelength)
    return Link(
        name=name,
        ends=entry.between,
        capacity_bps=modem.best_bps if modem else (entry.capacity or 0) * scale,
        reverse_capacity_bps=entry.reverse_capacity and entry.reverse_capacity * scale,
        queue=_queue(entry.queue, scale, mtu),
        delay_s=_delay_s(entry, nodes),
        jitter_s=entry.jitter,
        loss=entry.loss,
        loss_burst=entry.loss_burst,
        cost=entry.cost,
        srlgs=tuple(dict.fromkeys(entry.risks)),
        modem=modem,
        budget=budget,
        length_m=entry.length,
        added_carriers=tuple(Carrier(modem, radio) for modem, radio in radios[1:] if radio),
    )


def _with_clear_sky_capacity(link: Link, nodes: Mapping[str, Node]) -> Link:
    """Returns the link with its clear-sky capacity. A long link may not reach its best ACM mode."""
    alone = Network(nodes, {link.name: link})
    if not alone.length_m(link.name):
        raise BadInput("this link needs a `length`, or different positions for its two nodes")
    levels_dbm = alone.full_power_levels_dbm(link.name)
    for i, ((modem, _), level_dbm) in enumerate(zip(link.carriers, levels_dbm, strict=True)):
        if not modem.capacity_bps(level_dbm):
            which = f"carrier {i}" if link.added_carriers else "it"
            raise BadInput(
                f"even under a clear sky {which} receives only {level_dbm:.1f} dBm, "
                f"and its lowest mode needs {modem.modes[0].threshold_dbm:g}"
            )
    return replace(link, capacity_bps=sum(link.capacities_bps(levels_dbm)))
