"""The reports of sweeps and studies."""

from testbed.pages.bars import estimate_bars
from testbed.pages.templates import FOLDER, render
from testbed.results.wording import counted
from testbed.studies.tables import Study
from testbed.sweeps import wording
from testbed.sweeps.format import Sweep

_TEMPLATE = FOLDER / "sweep.html.jinja"
_MOST_BARS = 60


def render_sweep(sweep: Sweep) -> str:
    lost = {
        wording.label(point): share
        for point in sweep.points[:_MOST_BARS]
        if (share := wording.lost_percent(point.delivered))
    }
    charts = {"Packets lost, %": lost}
    if sweep.ranked_by == "goodput_mbit":
        points = sweep.points[:_MOST_BARS]
        goodputs = {wording.label(p): p.goodput_mbit for p in points if p.goodput_mbit}
        charts = {"Goodput, Mbit/s": goodputs}
    warnings = [f"{wording.label(p)}: {each}" for p in sweep.points for each in p.warnings]
    simulated = sweep.mode == "simulated"
    return render(
        _TEMPLATE,
        title=sweep.scenario,
        subtitle=f"a sweep of {counted(sweep.runs, 'run')}, "
        + ("simulated" if simulated else "measured on real packets"),
        answer=wording.answer(sweep),
        simulated=simulated,
        command=sweep.command,
        unfinished=sweep.runs - sweep.finished,
        failures=wording.failures(sweep),
        warnings=warnings,
        notes=sweep.notes,
        charts={title: estimate_bars(bars) for title, bars in charts.items() if bars},
        tables=list(wording.tables(sweep)),
        footnote="A link is blamed for what its queues dropped, and for what was lost while it "
        "was down.",
    )


def render_study(study: Study) -> str:
    headline = study.headline_figures
    return render(
        _TEMPLATE,
        title=f"Study: {study.study}",
        subtitle=f"{counted(study.seeds, 'seed')}, simulated",
        answer=study.answer,
        simulated=True,
        command=study.command,
        unfinished=len(study.failures),
        failures=study.failures,
        warnings=[],
        notes=[],
        charts={study.headline.subject: estimate_bars(headline)} if headline else {},
        tables=[
            wording.Table(f"table-{i}", title[:1].upper() + title[1:], *study.cells(title), 1)
            for i, title in enumerate(study.tables, start=1)
        ],
        footnote="Published figures are in brackets.",
    )
