"""Reads a scenario and plans it, so that all bad input is found before anything is built.

`read` only parses and validates the file. Comparisons and sweeps use it to check many variants
quickly. `build` goes on to the network, the services and the weather's data, in time that is
proportional to their size. `load` then plans the forwarding state and computes the script.
"""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from agents.balancers.base import BALANCERS
from routing.schemes import SCHEMES, Scheme
from testbed.plugins.files import load_plugins
from testbed.scenario.advice import advise
from testbed.scenario.bundled import locate
from testbed.scenario.climate import settle_climate
from testbed.scenario.document import Document
from testbed.scenario.events import event_changes
from testbed.scenario.format import EventEntry, ScenarioFile
from testbed.scenario.lab_limits import lab_faults
from testbed.scenario.networks import build_network, entry_numbers
from testbed.scenario.out_of_service import keep_in_service
from testbed.scenario.patterns import expand_matrix, expand_network
from testbed.scenario.planning import options_of, plan
from testbed.scenario.rate_tables import expand_rate_tables
from testbed.scenario.scenario import Record, Scenario
from testbed.scenario.scripts import Weather
from testbed.scenario.services import build_services
from testbed.scenario.traffic_format import RateStepEntry
from testbed.scenario.weather_format import WeatherEntry
from topologies.climate.statistics import Climate
from topologies.errors import BadInput, some, unknown
from topologies.network import Link, Network
from topologies.timeline import in_order
from topologies.weather.clouds import heaviest
from traffic.services import Service

_AFTER_LAST_EVENT_S = 5.0
_DEFAULT_DURATION_S = 10.0


def read(
    source: str | os.PathLike[str], scheme: str | None, overrides: Iterable[str]
) -> tuple[Path, Document, ScenarioFile, Scheme]:
    """Parses and validates a scenario. This is the quick part of loading, and finds most errors."""
    if scheme:
        scheme, options = split_label(scheme)
        overrides = [*options, *overrides]
    path = locate(source)
    document = Document.read(path)
    written = document.data.get("scheme")
    if scheme and scheme != (written.get("name") if isinstance(written, dict) else written):
        document.put(("scheme",), scheme, f"--scheme {scheme}")
    elif written is None:
        document.put(("scheme",), ScenarioFile.model_fields["scheme"].default.name, str(path))
    for assignment in overrides:
        document.override(assignment)
    return path, document, *validate(document)


def validate(document: Document) -> tuple[ScenarioFile, Scheme]:
    file = document.validate(ScenarioFile, document.data)
    with document.blaming("scheme"):
        name = file.scheme.name
        if name not in SCHEMES and name in BALANCERS:
            raise BadInput(f"{name} is a balancer: choose it with --set scheme.balancer={name}")
        scheme_type = SCHEMES[name]
    return file, options_of(document, scheme_type, file.scheme, "scheme")


def scheme_labels(texts: Iterable[str]) -> list[str]:
    labels = [text.strip() for text in texts]
    if len(set(labels)) < len(labels) or not all(split_label(label)[0] for label in labels):
        raise BadInput(f"{','.join(labels)}: name each scheme once, with commas between")
    return labels


def split_label(label: str) -> tuple[str, list[str]]:
    """Returns the scheme and the overrides that a label such as ecmp:reaction=2s stands for."""
    name, *options = re.split(r":(?=[\w.]+=)", label)
    return name, [f"scheme.{option}" for option in options]


def seed_keys(file: ScenarioFile, scheme: Scheme) -> list[str]:
    """Returns the keys of the seeds for everything that is random while a scenario plays.

    The seeds of a generated network or traffic matrix are not among them.
    """
    kinds = ("climate", "storms", "fog_banks", "obscurations")
    return [
        *(f"weather.{kind}.seed" for kind in kinds if getattr(file.weather, kind, None)),
        *(f"traffic.{i}.calls.seed" for i, entry in enumerate(file.traffic) if entry.calls),
        *(["scheme.seed"] if "seed" in type(scheme).model_fields else []),
    ]


class Draft(NamedTuple):
    """A scenario whose every name and file is checked, but which is not planned yet."""

    path: Path
    document: Document
    file: ScenarioFile
    options: Scheme
    network: Network
    weather: Weather
    services: tuple[Service, ...]
    duration_s: float
    out_of_service: tuple[Link, ...]
    link_numbers: dict[str, int]
    """The position of each link's entry in the file."""
    climate: Climate
    notes: list[str]


def build(
    source: str | os.PathLike[str], scheme: str | None = None, overrides: Iterable[str] = ()
) -> Draft:
    return draft_of(*read(source, scheme, overrides))


def draft_of(path: Path, document: Document, file: ScenarioFile, options: Scheme) -> Draft:
    file = expand_network(document, file)
    network = build_network(document, file)
    weather = Weather(document, file.weather or WeatherEntry(), network, path.parent)
    numbers = entry_numbers(file, network)
    network, out_of_service, notes = keep_in_service(
        document, file, network, numbers, weather.dark_s
    )
    file = expand_matrix(document, file, network)
    file = expand_rate_tables(document, file, path.parent)
    timed: list[EventEntry | RateStepEntry] = [
        *file.events,
        *(step for entry in file.traffic for step in entry.rates),
    ]
    after_events_s = max((each.at + _AFTER_LAST_EVENT_S for each in timed), default=None)
    duration_s = file.duration or weather.duration_s or after_events_s or _DEFAULT_DURATION_S
    services = build_services(document, file, network, duration_s, options.skips_unreachable)
    names = [entry.name for entry in file.traffic]
    for i, expectation in enumerate(file.expect):
        if expectation.service is not None and expectation.service not in names:
            raise document.fault(
                ("expect", i, "service"), unknown("service", expectation.service, names)
            )
    return Draft(
        path,
        document,
        file,
        options,
        network,
        weather,
        services,
        duration_s,
        out_of_service,
        numbers,
        settle_climate(document, file, network, numbers, notes),
        notes,
    )


def load(
    source: str | os.PathLike[str],
    *,
    scheme: str | None = None,
    overrides: Iterable[str] = (),
    plugins: Iterable[str | os.PathLike[str]] = (),
) -> Scenario:
    """Loads a file or a bundled scenario, as `--scheme`, `--set` and `--plugin` would.

    Raises BadInput if the scenario or a plug-in is wrong.
    """
    load_plugins(plugins)
    return scenario_of(build(source, scheme, overrides))


def scenario_of(draft: Draft) -> Scenario:
    path, document, file, options, network, weather, services, duration_s, *_ = draft
    state, balancer, controller, plugin_set, output = plan(document, options, network, services)

    with_levels = any(each and each.needs_levels for each in (balancer, controller))
    changes = weather.changes(network, draft.climate, duration_s, with_levels)
    for i, event in enumerate(file.events):
        with document.blaming("events", i):
            changes += event_changes(event, network, file.scale, live=False)
    script = in_order(change for change in changes if change.at_s < duration_s)

    scheme_notes = (*state.notes, *advise(file, network, state, script, duration_s))
    notes = [*draft.notes, *weather.notes, *scheme_notes]
    if skipped := [each.name for each in file.traffic if each.name not in state.connections]:
        notes.append(f"no links join the ends of {some(skipped)}: set aside, and not played")
    if any(event.cost for event in file.events) and not (controller and controller.obeys_costs):
        notes.append(f"{file.scheme.name} does not reroute for costs, so `cost` events do nothing")
    if file.scale != 1:
        notes.append(f"every rate is played, and reported, at {file.scale:g} times what is written")
    if late := sum(event.at >= duration_s for event in file.events):
        notes.append(f"the run ends at {duration_s:g} s, before {late} of the events")
    if idle := [service.name for service in services if service.start_s >= duration_s]:
        notes.append(f"the run ends at {duration_s:g} s, before the start of {some(idle)}")
    return Scenario(
        plugins=plugin_set,
        plugin_output=output,
        name=path.stem,
        description=file.description,
        duration_s=duration_s,
        network=network,
        services=services,
        script=script,
        clouds=heaviest(weather.clouds),
        weather_speed=file.weather.speed if file.weather else 1,
        scheme=file.scheme.name,
        planner=options,
        planned=state,
        balancer=balancer,
        controller=controller,
        expectations=tuple(file.expect),
        notes=tuple(notes),
        scheme_notes=scheme_notes,
        scale=file.scale,
        samples=file.samples,
        climate=draft.climate,
        record=Record(document.data, weather.data_files),
        out_of_service=draft.out_of_service,
        weather_start_s=weather.start_s,
        lab_fault=next(
            lab_faults(document, file, network, services, duration_s, draft.link_numbers), None
        ),
    )
