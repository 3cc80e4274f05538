"""Derives a copy of a scenario in which the weather plays at true speed.

Speeding up the weather does not speed up protocol timers, so their delays are exaggerated by the
same factor. The copy sets the speed to 1. It also stretches every run time in the scenario (the
duration, events, starts, stops, rates and calls), so that each still meets the same weather.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from testbed.results import wording
from testbed.scenario.format import ScenarioFile
from testbed.scenario.loading import load, read
from testbed.scenario.rate_tables import expand_rate_tables
from testbed.scenario.scenario import Scenario
from testbed.scenario.traffic_format import ServiceEntry
from topologies.errors import BadInput
from traffic.classes import PROFILES, Application


@dataclass(frozen=True)
class TrueSpeed:
    scenario: Scenario
    note: str
    """A sentence for the user on what was stretched."""


def weather_speed(file: ScenarioFile) -> float:
    """Returns the weather's speed, or 1 if the scenario has no weather for it to act on."""
    weather = file.weather
    has_sources = weather and any(
        each for key, each in weather if key not in ("speed", "step", "wet_antennas")
    )
    return weather.speed if weather and has_sources else 1


def speed_text(speed: float) -> str:
    return f"{speed:,.10g} times true speed"


def distortion_text(speed: float) -> str:
    weight = f"{speed:,.10g} times too much" if speed > 1 else f"{1 / speed:,.4g} times too little"
    return f"The weather plays at {speed_text(speed)}, so protocol timers weigh {weight}."


def at_true_speed(source: str, played: Scenario, overrides: Sequence[str]) -> TrueSpeed:
    """Reloads `played` at true speed. Raises BadInput if a stretched time is out of range."""
    path, document, file, _ = read(source, played.scheme, overrides)
    file = expand_rate_tables(document, file, path.parent)
    speed = played.weather_speed
    changes: dict[str, Any] = {"weather.speed": 1}
    stretched = list(_what_stretches(file))
    if file.duration or not (file.weather and (file.weather.measured or file.weather.radar)):
        changes["duration"] = _time(played.duration_s * speed)
    if file.events:
        changes["events"] = [
            written | {"at": _time(event.at * speed)}
            for written, event in zip(document.data["events"], file.events, strict=True)
        ]
    if any(each.start or each.stop or each.calls or each.rates for each in file.traffic):
        changes["traffic"] = [
            _stretch_service(written, entry, speed)
            for written, entry in zip(document.data["traffic"], file.traffic, strict=True)
        ]
    added = {key: f"{key}={json.dumps(each, ensure_ascii=False)}" for key, each in changes.items()}
    try:
        scenario = load(source, scheme=played.scheme, overrides=[*overrides, *added.values()])
    except BadInput as error:
        cause = str(error)
        for assignment in added.values():  # the user did not type these
            cause = cause.replace(f"--set {assignment}: ", "")
        raise BadInput(cause) from error
    lengths = f"{wording.duration(scenario.duration_s)} instead of "
    note = f"At true speed the run lasts {lengths}{wording.duration(played.duration_s)}."
    if stretched:
        note += f" To meet the same weather, these are stretched too: {', '.join(stretched)}."
    return TrueSpeed(scenario, note)


def _time(seconds: float) -> str:
    return f"{seconds:.15g}s"


def _stretch_service(written: dict[str, Any], entry: ServiceEntry, speed: float) -> dict[str, Any]:
    """Returns the service's entry with its times stretched.

    Calls are drawn in units of their holding time, so a longer holding time gives the same calls.
    """
    times = {"start": entry.start, "stop": entry.stop}
    stretched = written | {key: _time(at_s * speed) for key, at_s in times.items() if at_s}
    if entry.rates:
        steps = zip(written["rates"], entry.rates, strict=True)
        stretched["rates"] = [row | {"at": _time(step.at * speed)} for row, step in steps]
    if entry.calls:
        usual_s = PROFILES[entry.application or Application.BEST_EFFORT].mean_duration_s
        holding = _time((entry.calls.holding or usual_s) * speed)
        stretched["calls"] = written["calls"] | {"holding": holding}
    return stretched


def _what_stretches(file: ScenarioFile) -> Iterator[str]:
    if file.duration:
        yield "the duration"
    if file.events:
        yield "the times of events"
    if any(each.start or each.stop for each in file.traffic):
        yield "the starts and stops of services"
    if any(each.rates for each in file.traffic):
        yield "the tables of rates"
    if any(each.calls for each in file.traffic):
        yield "the arrivals and lengths of calls"
