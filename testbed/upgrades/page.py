"""The report of a piece of advice."""

from testbed.availability import wording as availability_wording
from testbed.availability.page import outage_map
from testbed.pages.bars import estimate_bars
from testbed.pages.maps import Mark
from testbed.pages.templates import FOLDER, render
from testbed.results.estimates import Estimate
from testbed.results.wording import counted
from testbed.upgrades import wording
from testbed.upgrades.format import Advice

_MAX_SERVICES = 200
_LEGEND = {
    "link key refitted": "upgraded",
    "link key added": "new",
    "link key": "as it is",
    "node key missed": "a service still misses its target",
}


def render_advice(advice: Advice) -> str:
    study = advice.confirmation
    marks = {
        each.link: Mark("added" if each.kind == "link" else "refitted", each.text)
        for each in advice.upgrades
        if each.link
    }
    bars = {
        wording.money(advice, step.cost): Estimate(mean=step.total_minutes_a_year, margin=None)
        for step in advice.steps
    }
    return render(
        FOLDER / "advice.html.jinja",
        advice=advice,
        subtitle=f"upgrades, from {counted(advice.trials, 'simulated design')}",
        answer=wording.answer(advice),
        simulated=True,
        command=advice.command,
        text=wording,
        assumptions=f"{availability_wording.rule(study)} {availability_wording.UNCHECKED}",
        map=outage_map(study, study.schemes[0], marks, _LEGEND),
        bars=estimate_bars(bars)._replace(keys=()) if len(bars) > 1 else None,
        doubt=availability_wording.doubt(study.schemes[0]),
        services=availability_wording.services_table(study.schemes[0], _MAX_SERVICES),
    )
