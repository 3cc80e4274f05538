"""Turns a scenario into a case: the same network and scheme, ready to be played for any year.

Whatever belongs to one short run is set aside, with a note: its weather and events, and the times
at which services start and stop. The climate takes their place.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from routing.forwarding.packets import EVENLY
from testbed.availability.demand import Demand, demand_of
from testbed.availability.failures import Equipment
from testbed.comparison.metric import common_metric, departure_notes, metric_note
from testbed.scenario.climate_format import ClimateEntry
from testbed.scenario.document import Document
from testbed.scenario.format import ScenarioFile
from testbed.scenario.loading import Draft, draft_of, read, scenario_of, validate
from testbed.scenario.modelled_weather import ModelledWeather
from testbed.scenario.scenario import Scenario
from testbed.scenario.services import video_rates_bps
from testbed.scenario.weather_format import WeatherEntry
from topologies.budgets import Optics, Radio
from topologies.climate.statistics import Climate
from topologies.errors import some
from topologies.network import Network
from topologies.timeline import Change
from topologies.units import YEAR_S
from traffic.senders import SENDERS, VIDEO

STEP = "1min"
_PROBE_RATE = "10kbit"
_MULTIPATH_MATTERS_M, _MULTIPATH_MATTERS_HZ = 10e3, 20e9
"""On a hop that is longer and lower in frequency than this, multipath may rival rain."""


@dataclass(frozen=True)
class Years:
    """The endless weather of a case."""

    document: Document
    entry: WeatherEntry

    @property
    def climate(self) -> ClimateEntry:
        assert self.entry.climate
        return self.entry.climate

    def numbers(self, count: int, skipped: int = 0) -> range:
        return range(self.climate.year + skipped, self.climate.year + skipped + count)

    def changes(
        self, network: Network, climate: Climate, year: int, with_levels: bool
    ) -> list[Change]:
        updates: dict[str, Any] = {"climate": self.climate.model_copy(update={"year": year})}
        if banks := self.entry.fog_banks:
            updates["fog_banks"] = banks.model_copy(update={"seed": self.fog_seed(year)})
        entry = self.entry.model_copy(update=updates)
        weather = ModelledWeather(self.document, entry, network, climate, YEAR_S)
        return list(weather.changes(with_levels))

    def fog_seed(self, year: int) -> int:
        assert self.entry.fog_banks
        return self.entry.fog_banks.seed * 1_000_000 + year


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    """The planned scenario, whose duration and script each year replaces."""
    link_numbers: Mapping[str, int]
    """The position of each link's entry in the file."""
    years: Years
    equipment: tuple[Equipment, ...]
    targets: Mapping[str, float]
    """The share of the time for which each service should be available."""
    demands: Mapping[str, Demand]
    probes: frozenset[str]
    """The services that have no rate, and so only show whether anything gets through."""
    severe_loss: float
    notes: tuple[str, ...]

    @property
    def needs_levels(self) -> bool:
        return bool(self.scenario.balancer and self.scenario.balancer.needs_levels)

    def weather(self, year: int) -> list[Change]:
        scenario = self.scenario
        return self.years.changes(scenario.network, scenario.climate, year, self.needs_levels)


def load_cases(
    source: str, labels: Sequence[str | None], overrides: Sequence[str], target: float | None
) -> tuple[dict[str, Case], list[str]]:
    """Returns a case for each scheme, on one link metric as in `compare`, and notes on that."""
    files = {label: read(source, label, overrides) for label in labels}
    planners = {label or file.scheme.name: planner for label, (*_, file, planner) in files.items()}
    chosen = next(iter(files.values()))[2].metric
    metric, cases = chosen or common_metric(planners.values()), {}
    for name, (path, document, *_) in zip(planners, files.values(), strict=True):
        document.data["metric"] = metric
        cases[name] = case_of(path, document, target)
    notes = [metric_note(metric, bool(chosen), planners.items())] if len(cases) > 1 else []
    return cases, [*notes, *departure_notes(metric, planners)]


def case_of(path: Path, written: Document, target: float | None) -> Case:
    """A `target` replaces `availability.target`, but not that of a single service."""
    document, (file, _) = copy.deepcopy(written), validate(written)
    probes = frozenset(_make_steady(document, file))
    notes = [*_use_climate(document, file), *_traffic_notes(file, probes)]
    draft = draft_of(path, document, *validate(document))
    scenario, settings = scenario_of(draft), draft.file.availability
    if not scenario.services:
        raise document.fault((), "there is no service to judge; add `traffic` or a `matrix`")
    assert draft.file.weather
    names = {service.name for service in scenario.services}
    return Case(
        scenario,
        draft.link_numbers,
        Years(document, draft.file.weather),
        tuple(_equipment(draft)),
        {
            x.name: x.target or target or settings.target
            for x in draft.file.traffic
            if x.name in names
        },
        dict(_demands(draft, probes)),
        probes,
        settings.severe_loss,
        (*notes, *_omissions(draft), *_hash_notes(scenario), *scenario.notes),
    )


def _use_climate(document: Document, file: ScenarioFile) -> Iterator[str]:
    """Replaces what belongs to one run, and yields a note on what that was."""
    data, old = document.data, document.data.get("weather") or {}
    climate = {key: each for key, each in (old.get("climate") or {}).items() if key != "from"}
    step = old.get("step") if file.weather and file.weather.climate else None
    data["weather"] = {"climate": climate, "step": step or STEP}
    if old.get("fog_banks"):
        data["weather"]["fog_banks"] = old["fog_banks"]
    replaced = ("measured", "radar", "rain", "storms", "fog", "obscurations")
    unused = [f"`weather.{key}`" for key in replaced if getattr(file.weather, key, None)]
    unused += ["`events`"] * bool(file.events) + ["`scale`"] * (file.scale != 1)
    for key in ("events", "expect", "scale", "samples"):
        data.pop(key, None)
    data["duration"] = "1s"
    if unused:
        yield f"the years play the climate, and leave out the file's {some(unused)}"


def _make_steady(document: Document, file: ScenarioFile) -> Iterator[str]:
    """Has each service send at its rate for ever, and yields the names of those that have none."""
    for written, entry in zip(document.data.get("traffic") or (), file.traffic, strict=True):
        if entry.sender == VIDEO.name:
            written["rate"] = f"{video_rates_bps(entry)[-1]:.0f}bit"
        for key in ("start", "stop", "calls", "rates", "rate_table", "congestion_control", "video"):
            written.pop(key, None)
        if entry.calls:
            written["flows"] = "64"
        if not SENDERS[entry.sender].keeps_rate:
            del written["sender"]
            if written.get("rate") is None and not entry.application:
                written["rate"] = _PROBE_RATE
                yield entry.name


def _traffic_notes(file: ScenarioFile, probes: frozenset[str]) -> Iterator[str]:
    if unsteady := [
        each.name
        for each in file.traffic
        if any((each.start, each.stop, each.calls, each.rates, each.rate_table))
        or not SENDERS[each.sender].keeps_rate
        if each.name not in probes
    ]:
        yield f"these services are played as steady, at their rate and all year: {some(unsteady)}"
    if probes:
        yield (
            "these services have no rate, so they take no capacity, and count as available while "
            f"a trickle gets through: {some(sorted(probes))}"
        )


def _hash_notes(scenario: Scenario) -> Iterator[str]:
    paths = scenario.planned.path_shares
    if hashed := [
        each.name
        for each in scenario.services
        if len(list(paths(each, min(each.flows, EVENLY)))) < len(list(paths(each)))
    ]:
        yield (
            "these services have fewer `flows` than equal-cost paths, so a router's hash may pick "
            f"another path than the simulator, with other figures: {some(hashed)}"
        )


def _omissions(draft: Draft) -> Iterator[str]:
    """Yields a note on each cause of outage that this network has, and the years leave out."""
    network, weather = draft.network, draft.file.weather
    long_hops = [
        name
        for name, link in network.links.items()
        if (network.length_m(name) or 0) > _MULTIPATH_MATTERS_M
        if any(
            isinstance(x, Radio) and x.frequency_hz < _MULTIPATH_MATTERS_HZ
            for _, x in link.carriers
        )
    ]
    if long_hops and not draft.climate.terrain:
        yield f"multipath may matter on {some(long_hops)}; `multipath: {{}}` adds it"
    if optical := [name for name, link in network.links.items() if isinstance(link.budget, Optics)]:
        fog = (
            "`weather.fog_banks`, which fit no climate"
            if weather and weather.fog_banks
            else "no fog"
        )
        yield f"these optical links meet {fog}: {some(optical)}"


def _equipment(draft: Draft) -> Iterator[Equipment]:
    settings, entries = draft.file.availability, draft.file.network
    for name in draft.network.links:
        if failures := entries.links[draft.link_numbers[name]].failures or settings.link_failures:
            yield Equipment("link", name, failures.mtbf, failures.repair)
    for name, node in entries.nodes.items():
        if failures := node.failures or settings.node_failures:
            yield Equipment("node", name, failures.mtbf, failures.repair)


def _demands(draft: Draft, probes: frozenset[str]) -> Iterator[tuple[str, Demand]]:
    peaks_bps = {each.name: each.rate_bps or each.reverse_rate_bps for each in draft.services}
    for i, service in enumerate(draft.file.traffic):
        entry = service.demand or draft.file.availability.demand
        if entry and service.name in peaks_bps and service.name not in probes:
            with draft.document.blaming(
                *("traffic", i) if service.demand else ["availability"], "demand"
            ):
                demand = demand_of(entry, peaks_bps[service.name])
            yield service.name, demand
