"""The report of a comparison."""

from collections.abc import Mapping

import numpy as np

from testbed.comparison import ranking
from testbed.pages.bars import gap_bars
from testbed.pages.lanes import Lane, keys
from testbed.pages.templates import FOLDER, render
from testbed.results import wording
from testbed.results.format import Results
from testbed.results.series import Series, SeriesKey


def render_comparison(
    comparison: ranking.Comparison, runs: Mapping[str, tuple[Results, Series]]
) -> str:
    entries, end_s = comparison.schemes, max(results.played_s for results, _ in runs.values())
    lanes = [
        _lane(entry.scheme, *runs[entry.scheme], end_s)
        for entry in entries
        if runs[entry.scheme][1].times_s.size and entry.delivered is not None
    ]
    legend = {"role0": "received", "lost": "lost or waiting"}
    if best := comparison.best_possible_mbit:
        legend["capacity"] = "best possible, as computed"
        starts_s, mbits = zip(*best, strict=True)
        for lane in lanes:
            lane.draw("capacity", "best possible", starts_s, mbits, filled=False)
    return render(
        FOLDER / "comparison.html.jinja",
        comparison=comparison,
        answer=ranking.verdict(comparison),
        simulated=comparison.mode == "simulated",
        command=comparison.command,
        headings=ranking.HEADINGS,
        rows=[(entry, ranking.cells(entry)) for entry in entries],
        gaps=gap_bars(
            {each.scheme: each.longest_gap_ms for each in entries if each.longest_gap_ms}
        ),
        lanes=lanes,
        keys=keys(legend),
    )


def _lane(label: str, results: Results, series: Series, end_s: float) -> Lane:
    sent, received = (
        np.sum(
            [series.values[SeriesKey("service", name, "", metric)] for name in results.services], 0
        )
        for metric in ("sent_mbit", "received_mbit")
    )
    lane = Lane(label, wording.percent(results.delivered), end_s, 1.25 * max(sent.max(), 0.001))
    starts_s = [0.0, *series.times_s]
    if results.delivered != 1:
        lane.draw("lost", "sent", starts_s, [*sent, 0])
    lane.draw("role0", "received", starts_s, [*received, 0])
    return lane
