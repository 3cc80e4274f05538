"""Settles which climate a scenario has: the one that it states, ITU's map, or the default.

Whatever a map gave is written into the document, so that a saved copy plays the same on a
machine without the maps.
"""

from collections.abc import Mapping
from dataclasses import replace
from statistics import median

from testbed.scenario.climate_format import MultipathEntry
from testbed.scenario.document import Document
from testbed.scenario.format import ScenarioFile
from topologies.budgets import Radio
from topologies.climate import maps
from topologies.climate.multipath import SHORTEST_M, Terrain
from topologies.climate.statistics import DEFAULT_ALTITUDE_M, Climate
from topologies.errors import some
from topologies.network import Network, Point, unproject

_ASSUMED_TERRAIN = Terrain(gradient=-300, roughness_m=50, latitude=45)


def settle_climate(
    document: Document,
    file: ScenarioFile,
    network: Network,
    numbers: Mapping[str, int],
    notes: list[str],
) -> Climate:
    """`numbers` has the position of each link's entry in the file."""
    radios = [
        name
        for name, link in network.links.items()
        if isinstance(link.budget, Radio) and network.length_m(name)
    ]
    climate = _rain(document, file, network, {name: numbers[name] for name in radios})
    if not file.multipath:
        return climate
    hops = [name for name in radios if (network.length_m(name) or 0) >= SHORTEST_M]
    terrain = _terrain(document, file.multipath, network, notes)
    ends = dict.fromkeys(end for name in hops for end in network.links[name].ends)
    nodes = file.network.nodes
    altitudes_m = {name: node.altitude for name, node in nodes.items() if node.altitude is not None}
    if unknown := [end for end in ends if end not in altitudes_m]:
        notes.append(
            f"multipath takes a hop as level, and {DEFAULT_ALTITUDE_M:g} m above the sea if "
            f"neither end has an `altitude`; these have none: {some(unknown)}"
        )
    return replace(climate, terrain=terrain, altitudes_m=altitudes_m)


def _rain(
    document: Document, file: ScenarioFile, network: Network, radios: Mapping[str, int]
) -> Climate:
    entries = file.network.links
    stated = {name: rate for name, i in radios.items() if (rate := entries[i].rain_climate)}
    if file.rain_climate or (stated and len(stated) == len(radios)):
        return Climate(file.rain_climate or median(stated.values()), "scenario", stated)
    if not (file.weather and file.weather.climate):
        remedy = "Set `rain_climate`, or let `weather.climate` read it from ITU's map."
    elif not network.origin:
        remedy = "Set `rain_climate`, or give the nodes `lat` and `lon`."
    elif not maps.are_installed():
        remedy = "Set `rain_climate`, or install ITU's maps: pip install itur"
    else:
        places = [unproject(_middle(network, name), network.origin) for name in radios]
        typical, *rates = maps.rain_mm_h([network.origin, *places])
        by_link = dict(zip(radios, rates, strict=True)) | stated
        document.data["rain_climate"] = f"{typical:g}mm/h"
        for name, rate in by_link.items():
            document.data["network"]["links"][radios[name]]["rain_climate"] = f"{rate:g}mm/h"
        return Climate(typical, "ITU-R P.837", by_link)
    return Climate(rain_by_link=stated, remedy=remedy)


def _middle(network: Network, link: str) -> Point:
    ends = [at for end in network.links[link].ends if (at := network.nodes[end].position)]
    a, b = (ends[0], ends[-1]) if ends else (Point(0, 0), Point(0, 0))
    return Point((a.x_m + b.x_m) / 2, (a.y_m + b.y_m) / 2)


def _terrain(
    document: Document, entry: MultipathEntry, network: Network, notes: list[str]
) -> Terrain:
    found = _ASSUMED_TERRAIN
    is_stated = entry.gradient is not None and entry.roughness is not None
    if not is_stated and network.origin and maps.are_installed():
        found = maps.terrain(network.origin)
    terrain = Terrain(
        found.gradient if entry.gradient is None else entry.gradient,
        found.roughness_m if entry.roughness is None else entry.roughness,
        network.origin[0] if network.origin else found.latitude,
    )
    if not is_stated:
        written = {"gradient": f"{terrain.gradient:g}", "roughness": f"{terrain.roughness_m:g}m"}
        document.data["multipath"] = written
        notes.append(
            f"multipath has a `gradient` of {written['gradient']} and a `roughness` of "
            f"{written['roughness']}, "
            + ("only by DEFAULT" if found is _ASSUMED_TERRAIN else "by ITU's maps")
        )
    return terrain
