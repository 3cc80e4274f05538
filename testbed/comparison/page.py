"""The report of a comparison."""

from collections.abc import Iterator, Mapping

import numpy as np

from testbed.comparison import wording
from testbed.comparison.ranking import Comparison
from testbed.pages.bars import gap_bars, loss_bars
from testbed.pages.lanes import Lane, keys
from testbed.pages.templates import FOLDER, render
from testbed.results.format import Results
from testbed.results.series import Series, SeriesKey

Runs = Mapping[str, tuple[Results, Series]]
"""The results and the series of each run, by the name of its folder."""


def render_comparison(comparison: Comparison, runs: Runs) -> str:
    legend = {"role0": "received", "lost": "lost or waiting"}
    if comparison.best_possible_mbit:
        legend["capacity"] = "best possible, as computed"
    return render(
        FOLDER / "comparison.html.jinja",
        comparison=comparison,
        answer=wording.verdict(comparison),
        difference=wording.difference(comparison),
        cautions=wording.cautions(comparison),
        simulated=comparison.mode == "simulated",
        command=comparison.command,
        headings=wording.HEADINGS,
        loss_headings=wording.LOSS_HEADINGS,
        loss_method=wording.LOSS_METHOD,
        sections=[_section(comparison, each, runs) for each in wording.rankings(comparison)],
        keys=keys(legend),
    )


def _section(comparison: Comparison, ranking: wording.Ranking, runs: Runs) -> dict[str, object]:
    entries = ranking.entries
    end_s = max(runs[entry.folder][0].played_s for entry in entries)
    lanes = [
        _lane(entry.scheme, wording.figure(comparison, entry), *runs[entry.folder], end_s)
        for entry in entries
        if runs[entry.folder][1].times_s.size and entry.delivered is not None
    ]
    if best := comparison.best_possible_mbit:
        starts_s, mbits = [t * ranking.stretch for t, _ in best], [mbit for _, mbit in best]
        for lane in lanes:
            lane.draw("capacity", "best possible", starts_s, mbits, filled=False)
    return {
        "title": ranking.title,
        "suffix": "" if ranking.stretch == 1 else "-at-true-speed",
        "rows": [(entry, wording.cells(entry)) for entry in entries],
        "loss_rows": wording.loss_rows(entries),
        "losses": loss_bars({e.scheme: e.loss.model_dump() for e in entries if e.loss}),
        "gaps": gap_bars({e.scheme: e.longest_gap_ms for e in entries if e.longest_gap_ms}),
        "lanes": lanes,
        "clock": runs[entries[0].folder][0].weather,
    }


def _traffic_keys(results: Results, metric: str) -> Iterator[SeriesKey]:
    """Yields a key for each direction that carries traffic. Acknowledgements do not count."""
    for name, service in results.services.items():
        for stream in service.streams:
            yield SeriesKey("service", name, "" if stream is service else "reverse", metric)


def _lane(label: str, figure: str, results: Results, series: Series, end_s: float) -> Lane:
    zeros = np.zeros_like(series.times_s)
    sent, received = (
        sum((series.values.get(key, zeros) for key in _traffic_keys(results, metric)), zeros)
        for metric in ("sent_mbit", "received_mbit")
    )
    lane = Lane(label, figure, end_s, 1.25 * max(sent.max(), 0.001))
    starts_s = [0.0, *series.times_s]
    if results.delivered != 1:
        lane.draw("lost", "sent", starts_s, [*sent, 0])
    lane.draw("role0", "received", starts_s, [*received, 0])
    return lane
