"""The report of a study: the paper's claims, its figures drawn from our data, and the tables."""

from typing import NamedTuple

from testbed.pages.bars import Bars, estimate_bars, gap_bars, stacked_bars
from testbed.pages.curves import Curves, curve_panels
from testbed.pages.templates import FOLDER, render
from testbed.results.wording import Table, counted
from testbed.studies.format import BarChart, Finding, Plot, Study


class _Figure(NamedTuple):
    title: str
    caption: str
    bars: Bars | None = None
    curves: Curves | None = None


def render_study(study: Study) -> str:
    headline = study.headline
    leading = BarChart(title=headline.subject, table=headline.table, columns=[headline.column])
    figures = [_figure(study, each) for each in study.figures or [leading]]
    tables = {
        title: Table(f"table-{i}", title[:1].upper() + title[1:], *study.cells(title), 1)
        for i, title in enumerate(study.tables, start=1)
    }
    return render(
        FOLDER / "study.html.jinja",
        title=f"Study: {study.study}",
        subtitle=f"{study.paper}, " * bool(study.paper) + provenance(study),
        answer=study.answer,
        simulated=study.mode == "simulated",
        command=study.command,
        study=study,
        this_run=this_run,
        charts=[each for each in figures if each.bars or each.curves],
        tables=tables,
    )


def provenance(study: Study) -> str:
    if study.mode == "live":
        return f"{counted(study.seeds, 'repetition')}, measured on real packets"
    return f"{counted(study.seeds, 'seed')}, simulated"


def this_run(finding: Finding) -> str:
    """Returns this run's figures for a claim, with a remark if they go against its verdict."""
    if finding.holds == finding.verdict.is_reproduced:
        return finding.ours
    remark = "as claimed, in this run" if finding.holds else "NOT as claimed, in this run"
    return f"{finding.ours}: {remark}"


def _figure(study: Study, figure: Plot | BarChart) -> _Figure:
    if isinstance(figure, Plot):
        return _Figure(figure.title, figure.caption, curves=curve_panels(figure, figure.panels))
    columns = {column: study.column(figure.table, column) for column in figure.columns}
    first, *others = columns.values()
    if figure.log_ms:
        gaps_ms = {label: each.mean for label, each in first.items() if each.mean > 0}
        return _Figure(figure.title, figure.caption, gap_bars(gaps_ms))
    bars = (stacked_bars(columns) if others else estimate_bars(first)) if first else None
    return _Figure(figure.title, figure.caption, bars)
