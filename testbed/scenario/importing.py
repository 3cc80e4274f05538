"""Imports a network, with its sites, levels, modems and traffic, and saves it as a scenario.

`topologies.importers` reads the files, and `imported_text` writes the result. This module takes the
steps in order. The scenario is built once, as a check, before it is copied into place. It is not
planned, since that takes time that grows faster than the network.
"""

import math
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from testbed.held_folder import Folder
from testbed.scenario.imported_text import ImportedText
from testbed.scenario.loading import Draft, build
from topologies.errors import BadInput
from topologies.importers.demands import GATEWAY, read_demands
from topologies.importers.equipment import BudgetedRadio, Equipment, FixedLink, Outfitter
from topologies.importers.formats import read_inventory
from topologies.importers.gazetteer import SiteFinder
from topologies.importers.hints import Hints
from topologies.importers.levels import MatchedLevels, match_levels
from topologies.importers.notes import Tally, how_many
from topologies.importers.survey import Survey
from topologies.importers.surveying import survey_of
from topologies.importers.vendor_modems import read_modems
from topologies.network import Link, Network, Node
from topologies.outline import gateways_of
from topologies.weather.idle import dark_stretch_s


@dataclass(frozen=True)
class Sources:
    network: Path
    sites: Path | None = None
    levels: Sequence[Path] = ()
    tx_levels: Sequence[Path] = ()
    modems: Path | None = None
    traffic: Path | None = None


@dataclass(frozen=True)
class Imported:
    format: str
    draft: Draft
    gateway: str | None
    notes: list[str]


def import_network(
    sources: Sources,
    target: Path,
    hints: Hints,
    largest_only: bool = False,
    gateway: str | None = None,
) -> Imported:
    refuse_existing(target)
    inventory = read_inventory(sources.network, hints)
    own_sites = read_inventory(sources.sites, hints, sites_only=True) if sources.sites else None
    survey = survey_of(inventory, own_sites, hints)
    gateway = _named_gateway(survey, gateway)
    if sources.traffic:
        if survey.demands:
            survey.notes.append(f"replaced the file's {how_many(survey.demands, 'demand')}")
        survey.demands = read_demands(
            sources.traffic, SiteFinder(survey.sites), gateway, hints, survey.notes
        )
    survey.tidy(largest_only)
    matched = match_levels(survey, sources.levels, sources.tx_levels, hints)
    equipment = _equip(survey, matched, sources.modems, hints)
    if unused := hints.columns.unused:
        raise BadInput(
            f"--column {unused[0]}: no table has that heading, or it takes no such field; "
            "the fields are in the manual's page on networks"
        )
    _take_out_of_service(survey, equipment, matched)
    linked = {end for span in survey.spans if not span.out_of_service for end in span.ends}
    if gateway and gateway not in linked:
        raise BadInput(f"--gateway: {gateway} has no link in service, or --largest drops its group")
    gateway = gateway or _marked_gateway(survey, linked)
    _settle_demands(survey, gateway, sources.traffic)
    levels_path = target.with_name(f"{target.stem}-levels.csv")
    text = ImportedText(survey, equipment, matched, levels_path.name, gateway)
    beside = {levels_path.name: partial(matched.levels.save, mark_end=False)} if matched else {}
    draft = save_checked(str(text), survey.path, target, beside)
    return Imported(inventory.format, draft, gateway, survey.notes)


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise BadInput(f"{path} exists, and is never overwritten; choose another name with -o")


def _equip(
    survey: Survey, matched: MatchedLevels | None, modems: Path | None, hints: Hints
) -> dict[str, Equipment]:
    catalogue = read_modems(modems, hints, survey.notes) if modems else None
    outfitter, equipment = Outfitter(catalogue, hints.frequency_hz), {}
    for span in survey.spans:
        lengths_m = (each for each in (span.length_m, survey.apart_m(span)) if each and each >= 1)
        measured = matched.links.get(span.label) if matched else None
        equipment[span.label] = outfitter.equip(span, next(lengths_m, None), measured)
    survey.notes += outfitter.notes()
    return equipment


def _take_out_of_service(
    survey: Survey, equipment: dict[str, Equipment], matched: MatchedLevels | None
) -> None:
    spans, tally = [], Tally()
    for span in survey.spans:
        own = equipment[span.label]
        if span.out_of_service:
            note = (
                "put {count} out of service because of the status, so no path goes there: {names}"
            )
            tally.add(note, f"{span.label} ({span.out_of_service.removeprefix('its status is ')})")
        elif _cannot_close(own):
            span = replace(span, out_of_service="its budget does not close")
        elif matched and _is_never_up(span.label, own, matched):
            span = replace(span, out_of_service="it is never up in the levels")
            tally.add(
                "put {count} out of service that the levels never show to be up, so no path goes "
                "there: {names}",
                span.label,
            )
        spans.append(span)
    if any(not span.out_of_service for span in spans):
        survey.spans = spans
        survey.notes += tally.notes()
    elif all(map(_cannot_close, equipment.values())):
        length_m = spans[0].length_m or survey.apart_m(spans[0]) or 0
        raise BadInput(
            f"{survey.path}: no link receives enough even under a "
            f"clear sky: {spans[0].label}, for one, is {length_m / 1e3:,.1f} km long; check the "
            "positions, and the units of length, power and gain, or give --modems"
        )
    else:
        survey.spans = [
            new if _cannot_close(own) else replace(new, out_of_service=None)
            for new, own in zip(spans, equipment.values(), strict=True)
        ]
        survey.notes.append("kept the links in service, although by status or levels none is up")


def _cannot_close(equipment: Equipment) -> bool:
    return isinstance(equipment, BudgetedRadio) and not equipment.closes


def _is_never_up(label: str, equipment: Equipment, matched: MatchedLevels) -> bool:
    if isinstance(equipment, FixedLink) or label not in matched.links:
        return False
    levels, lowest_dbm = matched.levels, equipment.modem.modes[0].threshold_dbm
    whole_s = float(levels.times_s[0]), levels.end_s
    return any(
        math.isinf(dark_stretch_s(levels.times_s, levels.columns_dbm[name], lowest_dbm, whole_s))
        for name in matched.links[label].columns
    )


def _named_gateway(survey: Survey, name: str | None) -> str | None:
    try:
        return name and SiteFinder(survey.sites)(name)
    except ValueError as error:
        raise BadInput(f"--gateway: {error}") from error


def _marked_gateway(survey: Survey, linked: set[str]) -> str | None:
    marked = [key for key, site in survey.sites.items() if site.is_gateway and key in linked]
    if len(marked) > 1:
        survey.notes.append(
            f"took the first of the file's {len(marked)} gateways; --gateway names another: "
            + ", ".join(marked)
        )
    return next(iter(marked), None)


def _settle_demands(survey: Survey, gateway: str | None, traffic: Path | None) -> None:
    if any(each.dst == GATEWAY for each in survey.demands):
        links = {x.label: Link(x.label, x.ends, 1) for x in survey.spans if not x.out_of_service}
        network = Network({name: Node(name) for name in survey.sites}, links)
        hubs = zip(network.islands, gateways_of(network, gateway), strict=True)
        hub_of = {site: gateway or hub for island, hub in hubs for site in island}
        survey.demands = [
            replace(each, dst=each.dst or hub_of.get(each.src, "")) for each in survey.demands
        ]
        if not gateway:
            survey.notes.append("led the sites' demands to the best-connected one (--gateway)")
    survey.drop_demands_without_path()
    if survey.demands:
        total_bps = sum(each.rate_bps + each.reverse_rate_bps for each in survey.demands)
        survey.notes.append(
            f"the demands add up to {total_bps / 1e6:,.0f} Mbit/s; a live lab may need a `scale`"
        )
    elif traffic:
        raise BadInput(f"{traffic}: none of its demands has both a rate and a path in service")
    else:
        hub = gateway or "the best-connected one (--gateway)"
        survey.notes.append(f"assumed 1 Mbit/s (--traffic) from every node to {hub}")


def save_checked(
    text: str, source: Path, target: Path, beside: Mapping[str, Callable[[Path], None]] = {}
) -> Draft:
    """Saves a scenario if it is valid. `beside` has the writer of each data file, by its name."""
    outputs = [target, *map(target.with_name, beside)]
    for path in outputs:
        refuse_existing(path)
    try:
        folder = Folder.hold(target.parent)
        # The scenario is checked in a private folder, so that a failure leaves nothing behind.
        with tempfile.TemporaryDirectory() as staging:
            Path(staging, target.name).write_text(text, encoding="utf-8")
            for name, write in beside.items():
                write(Path(staging, name))
            try:
                draft = build(Path(staging, target.name))
            except BadInput as error:
                cause = str(error).replace(f"{staging}{os.sep}", "")
                raise BadInput(f"{source} does not make a valid scenario: {cause}") from error
            _copy_all([Path(staging, path.name) for path in outputs], folder)
    except OSError as error:
        raise BadInput(f"{target}: cannot write it: {error.strerror}") from error
    return draft


def _copy_all(sources: list[Path], folder: Folder) -> None:
    """Copies the files into the folder. If one copy fails, the earlier ones are removed."""
    with ExitStack() as undo:
        for source in sources:
            folder.copy_in(source)
            undo.callback(folder.remove, source.name)
        undo.pop_all()
