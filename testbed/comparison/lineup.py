"""Loads the scenario of a comparison once for each scheme, on equal terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from testbed.comparison.metric import common_metric, departure_notes, metric_note
from testbed.comparison.true_speed import at_true_speed, distortion_text, weather_speed
from testbed.scenario.loading import load, read, scheme_labels, split_label
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput
from topologies.network import LinkMetric


@dataclass(frozen=True)
class Lineup:
    scenarios: Mapping[str, Scenario]
    """The scenario for each scheme, by the scheme's label."""
    at_true_speed: Mapping[str, Scenario]
    """The same scenarios at true speed.

    It is empty if the weather is at true speed already, or cannot be stretched to it.
    """
    metric: LinkMetric
    weather_speed: float
    notes: list[str]

    @property
    def first(self) -> Scenario:
        return next(iter(self.scenarios.values()))


def line_up(source: str, schemes: str | None, overrides: Sequence[str]) -> Lineup:
    """Loads every scheme's scenario first, so that any mistake is found before one is played."""
    labels = schemes.split(",") if schemes else read(source, "none", overrides)[2].compare
    if not labels:
        raise BadInput("name the schemes, with --schemes A,B or the scenario's `compare`")
    names, given, planners = {}, {}, {}
    for label in scheme_labels(labels):
        names[label], label_overrides = split_label(label)
        given[label] = [*overrides, *label_overrides]
        _, _, file, planners[label] = read(source, names[label], given[label])
    metric = file.metric or common_metric(planners.values())
    if not file.metric:
        given = {label: [*each, f"metric={metric}"] for label, each in given.items()}
    notes = [metric_note(metric, bool(file.metric), planners.items())]
    notes += departure_notes(metric, planners)
    scenarios = {
        label: load(source, scheme=names[label], overrides=given[label]) for label in given
    }
    stretched = {}
    if (speed := weather_speed(file)) != 1:
        notes.append(distortion_text(speed))
        try:
            stretched = {
                label: at_true_speed(source, each, given[label])
                for label, each in scenarios.items()
            }
            notes.append(next(iter(stretched.values())).note)
        except BadInput as error:
            notes.append(f"The scenario cannot be stretched to true speed: {error}.")
    true_speed = {label: each.scenario for label, each in stretched.items()}
    return Lineup(scenarios, true_speed, metric, speed, notes)
