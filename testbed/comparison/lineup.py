"""Loads the scenario of a comparison once for each scheme, on equal terms."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from routing.schemes import SCHEMES, Scheme
from testbed.comparison.metric import common_metric, departure_notes, metric_note
from testbed.comparison.true_speed import at_true_speed, distortion_text, weather_speed
from testbed.scenario.loading import load, read, scheme_labels, split_label
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput, MachineFault
from topologies.network import LinkMetric

T = TypeVar("T")


@dataclass(frozen=True)
class Lineup:
    scenarios: Mapping[str, Scenario]
    """The scenario for each scheme, by the scheme's label."""
    at_true_speed: Mapping[str, Scenario]
    """The same scenarios at true speed.

    It is empty if the weather is at true speed already, or cannot be stretched to it.
    """
    unprotected: Scenario | None
    """The scenario under the scheme `none`, whose loss shows how much there is to avoid."""
    metric: LinkMetric
    weather_speed: float
    notes: list[str]

    @property
    def first(self) -> Scenario:
        return next(iter(self.scenarios.values()))


def line_up(
    source: str,
    schemes: str | None,
    overrides: Sequence[str],
    require_playable: Callable[[Scenario], object] | None = None,
) -> Lineup:
    """Loads every scheme's scenario first, so that any mistake is found before one is played.

    If neither `schemes` nor the scenario names any, it takes all schemes that suit the scenario.
    """
    general = [each for each in overrides if not re.match(r"\s*scheme\s*[.=]", each)]
    file = read(source, "none", general)[2]
    named = scheme_labels(schemes.split(",") if schemes else file.compare)
    left_out: dict[str, BadInput | MachineFault] = {}

    def attempt(label: str, step: Callable[[str], T]) -> dict[str, T]:
        try:
            return {label: step(label)}
        except (BadInput, MachineFault) as error:
            if named:
                raise
            left_out[label] = error
            return {}

    planners: dict[str, Scheme] = {}
    for label in named or SCHEMES.names():
        planners |= attempt(label, lambda label: read(source, *_choice(label, overrides))[3])
    metric = file.metric or common_metric(planners.values())
    to_metric = [] if file.metric else [f"metric={metric}"]
    shared = [*overrides, *to_metric]

    def loaded(label: str) -> Scenario:
        name, given = _choice(label, shared)
        scenario = load(source, scheme=name, overrides=given)
        if not named and (cause := scenario.planner.unsuited_to(scenario.network)):
            raise BadInput(cause)
        if require_playable:
            require_playable(scenario)
        return scenario

    scenarios: dict[str, Scenario] = {}
    for label in planners:
        scenarios |= attempt(label, loaded)
    if not scenarios:
        raise next(iter(left_out.values()))
    unprotected = scenarios.get("none")
    with suppress(BadInput):  # `none` refuses the disconnected services that others set aside
        unprotected = unprotected or load(source, scheme="none", overrides=[*general, *to_metric])
    planners = {label: planners[label] for label in scenarios}
    notes = [_left_out_note(label, error) for label, error in left_out.items()]
    notes += [metric_note(metric, bool(file.metric), planners.items())]
    notes += departure_notes(metric, planners)
    true_speed: dict[str, Scenario] = {}
    if (speed := weather_speed(file)) != 1:
        true_speed, note = _at_true_speed(source, scenarios, shared)
        notes += [distortion_text(speed), note]
    return Lineup(scenarios, true_speed, unprotected, metric, speed, notes)


def _left_out_note(name: str, error: Exception) -> str:
    """The note omits the flag that the error blames, since the user gave none."""
    return f"{name} is left out: {str(error).removeprefix(f'--scheme {name}: scheme: ')}."


def _choice(label: str, overrides: Sequence[str]) -> tuple[str, list[str]]:
    """Returns the scheme's name, and the overrides with those of its label last."""
    name, own = split_label(label)
    return name, [*overrides, *own]


def _at_true_speed(
    source: str, scenarios: Mapping[str, Scenario], overrides: Sequence[str]
) -> tuple[dict[str, Scenario], str]:
    """Returns the scenarios at true speed, or none, and a note on that."""
    try:
        stretched = {
            label: at_true_speed(source, each, _choice(label, overrides)[1])
            for label, each in scenarios.items()
        }
    except BadInput as error:
        return {}, f"The scenario cannot be stretched to true speed: {error}."
    note = next(iter(stretched.values())).note
    return {label: each.scenario for label, each in stretched.items()}, note
