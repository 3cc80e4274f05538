"""The report of a study, which has the layout of a sweep's."""

from testbed.pages.bars import estimate_bars
from testbed.pages.templates import render
from testbed.results.wording import counted
from testbed.studies.tables import Study
from testbed.sweeps import wording
from testbed.sweeps.page import TEMPLATE


def render_study(study: Study) -> str:
    headline = study.headline_figures
    return render(
        TEMPLATE,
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
