"""Lays out the runs of a sweep, and defines the figures that each run returns.

A `Run` holds all that a worker needs to load and play one scenario, and calling it does so. It
returns only a small `RunFigures`, not a results folder. Its `key` is a hash of the scenario file,
the data files, the plug-ins and the overrides, so a run whose inputs change is played again.
A run whose files differ by the time that it plays, or on its worker, fails.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate, product
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from agents.balancers.base import BALANCERS
from routing.schemes import Scheme
from testbed.comparison import merit
from testbed.comparison.metric import common_metric
from testbed.comparison.true_speed import weather_speed
from testbed.plugins.files import PluginFile, PluginSet
from testbed.results.causes import Causes
from testbed.results.format import ServiceResult
from testbed.scenario.bundled import bundled, locate
from testbed.scenario.format import ScenarioFile
from testbed.scenario.loading import load, read, seed_keys, split_label
from testbed.sweeps.code import plugin_digests
from testbed.sweeps.journal import key_of
from testbed.sweeps.playing import play_to_the_end
from topologies.errors import BadInput
from topologies.network import LinkMetric
from topologies.options import Choice
from topologies.tables import MAX_BYTES
from topologies.text import read_bytes

MAX_RUNS = 100_000
_LOG_LINES = 200  # the plug-in output kept per run, as the journal holds that of every run


class ServiceFigures(BaseModel):
    delivered: float | None
    outage_s: float | None
    longest_gap_ms: float | None
    switches: int
    goodput_mbit: float | None = None

    @classmethod
    def of(cls, service: ServiceResult) -> "ServiceFigures":
        """Returns a service's figures, by its worse direction. An outage of either one counts."""
        streams = service.streams
        gaps_ms = [each.longest_gap_ms for each in streams if each.longest_gap_ms is not None]
        goodputs = [each.goodput_mbit for each in streams if each.goodput_mbit is not None]
        outage_s, until_s = 0.0, -math.inf
        for start_s, gap_ms in sorted((o.t, o.gap_ms) for each in streams for o in each.outages):
            outage_s += max(gap_ms / 1e3 - max(until_s - start_s, 0), 0)
            until_s = max(until_s, start_s + gap_ms / 1e3)
        return cls(
            delivered=min((s.delivered for s in streams if s.delivered is not None), default=None),
            outage_s=outage_s if gaps_ms else None,
            longest_gap_ms=max(gaps_ms, default=None),
            switches=service.switches,
            goodput_mbit=round(sum(goodputs), 3) if goodputs else None,
        )


class RunFigures(BaseModel):
    played_s: float
    weather_s: float
    delivered: float | None
    goodput_mbit: float | None = None
    ranked_by: merit.RankedBy = "delivered"
    services: dict[str, ServiceFigures]
    lost_by_link: dict[str, int]
    outage_s_by_link: dict[str, float]
    warnings: list[str]
    plugin_log: str = ""


@dataclass(frozen=True)
class Run:
    plugins: tuple[PluginFile, ...]
    """The plug-in files. Unpickling loads them, so this field must precede `planner`."""
    source: str
    scheme: str
    values: Mapping[str, str]
    seed: int
    overrides: tuple[str, ...]
    """Every `--set` of the run, including those that its label, values and seed stand for."""
    datapath: str | None
    """The datapath of a live run, or None to simulate."""
    key: str
    planner: Scheme
    metric: LinkMetric
    metric_was_chosen: bool
    """Whether the scenario or the command chose the metric, and not the sweep."""
    weather_speed: float
    file_digests: Mapping[str, str]
    """The digests of the scenario and its data files, by their paths from its folder."""
    plugins_in_use: PluginSet

    def __call__(self) -> dict[str, Any]:
        scheme = split_label(self.scheme)[0]
        scenario = load(self.source, scheme=scheme, overrides=self.overrides)
        self._require_its_inputs(scenario.planner)
        outcome = play_to_the_end(scenario, self.datapath)
        results, lines = outcome.results, (outcome.plugin_log or "").splitlines(keepends=True)
        packets, seconds = Causes(results).blame()
        return RunFigures(
            played_s=results.played_s,
            weather_s=results.played_s * scenario.weather_speed,
            delivered=results.delivered,
            goodput_mbit=results.goodput_mbit,
            ranked_by=merit.ranked_by(scenario),
            services={name: ServiceFigures.of(each) for name, each in results.services.items()},
            lost_by_link=packets,
            outage_s_by_link={link: each for link, each in seconds.items() if each},
            warnings=results.fidelity.warnings,
            plugin_log="".join(lines[-_LOG_LINES:]),
        ).model_dump()

    def _require_its_inputs(self, planner: Scheme) -> None:
        """Raises BadInput if what has just been loaded is not what the key stands for."""
        folder = locate(self.source).parent
        for name, digest in self.file_digests.items():
            if _digest(folder / name) != digest:
                raise BadInput(f"{folder / name} differs from the file that the sweep began with")
        if plugin_digests(_plugins_of(planner)) != plugin_digests(self.plugins_in_use):
            raise BadInput(
                "another sweep has given its worker another plug-in of the same name; "
                "rename one, or restart the workers"
            )


def parse_axes(assignments: Sequence[str]) -> dict[str, list[str]]:
    """Parses each KEY=A,B into a key and its values. A comma in brackets is part of a value."""
    axes = {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        depths = accumulate((each in "[{") - (each in "]}") for each in text)
        marked = (
            "\0" if (c, depth) == (",", 0) else c for c, depth in zip(text, depths, strict=True)
        )
        values = [value.strip() for value in "".join(marked).split("\0")]
        if not key or not all(values):
            raise BadInput(
                f"--vary {assignment}: write KEY.PATH=A,B, such as scheme.reaction=1s,5s"
            )
        if key in axes or len(set(values)) < len(values):
            raise BadInput(f"--vary {assignment}: name each key, and each of its values, once")
        axes[key] = values
    return axes


def lay_out(
    source: str,
    schemes: Sequence[str | None],
    axes: Mapping[str, list[str]],
    overrides: Sequence[str],
    seeds: int,
    datapath: str | None,
    plugins: tuple[PluginFile, ...] = (),
) -> Iterator[Run]:
    """Checks every point, and yields its runs. Points that choose no link metric share one."""
    runs = list(_as_written(source, schemes, axes, overrides, seeds, datapath, plugins))
    metric = common_metric(run.planner for run in runs if not run.metric_was_chosen)
    for run in runs:
        if run.metric_was_chosen:
            yield run
        else:
            given = (*run.overrides, f"metric={metric}")
            yield replace(run, metric=metric, overrides=given, key=key_of(run.key, metric))


def _as_written(
    source: str,
    schemes: Sequence[str | None],
    axes: Mapping[str, list[str]],
    overrides: Sequence[str],
    seeds: int,
    datapath: str | None,
    plugins: tuple[PluginFile, ...],
) -> Iterator[Run]:
    """Yields the runs before they get a common metric.

    A point in which nothing is random is simulated only once, however many seeds are asked for.
    """
    if len(schemes) * math.prod(map(len, axes.values())) * seeds > MAX_RUNS:
        raise BadInput(f"that would make over {MAX_RUNS:,} runs")
    digest = cache(_digest)
    for label, chosen in product(schemes, product(*axes.values())):
        values = dict(zip(axes, chosen, strict=True))
        name, label_overrides = split_label(label) if label else (None, [])
        given = [*overrides, *label_overrides, *(f"{key}={value}" for key, value in values.items())]
        path, _, file, scheme = read(source, name, given)
        digests = {each: digest(path.parent / each) for each in (path.name, *_data_files(file))}
        in_use = _plugins_of(scheme)
        contents = [*digests.values(), *plugin_digests(PluginSet(plugins)), *plugin_digests(in_use)]
        random_keys = [key for key in seed_keys(file, scheme) if key not in axes]
        for seed in range(1, 1 + (seeds if random_keys or datapath else 1)):
            seeded = (*given, *(f"{key}={seed}" for key in random_keys))
            yield Run(
                plugins,
                source if path == bundled().get(source) else str(path.absolute()),
                label or file.scheme.name,
                values,
                seed,
                seeded,
                datapath,
                key_of(contents, label, seeded, seed, datapath),
                scheme,
                file.metric or common_metric([scheme]),
                bool(file.metric),
                weather_speed(file),
                digests,
                in_use,
            )


def _digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path, 8 * MAX_BYTES)).hexdigest()


def _plugins_of(scheme: Scheme) -> PluginSet:
    """Returns the plug-ins behind a scheme, and behind the balancer that its options name."""
    names = (option.name for _, option in scheme if isinstance(option, Choice))
    return PluginSet.of(type(scheme), *(BALANCERS[name] for name in names if name in BALANCERS))


def _data_files(file: ScenarioFile) -> list[str]:
    measured, radar = (file.weather.measured, file.weather.radar) if file.weather else (None, None)
    names = [measured and measured.file, radar and radar.file, radar and radar.grid]
    names += [entry.rate_table for entry in file.traffic]
    return [name for name in names if name]
