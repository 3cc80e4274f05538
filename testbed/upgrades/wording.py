"""The sentences and tables of a piece of advice, for the terminal and the report alike."""

from testbed.availability import wording
from testbed.results.wording import Table, counted
from testbed.upgrades.format import Advice, Upgrade
from topologies.errors import some

LINE_OF_SIGHT = (
    "Line of sight has not been checked, nor spectrum, interference or the load on the masts. "
    "Survey every path before you buy."
)


def money(advice: Advice, amount: float) -> str:
    return f"{amount:,.{0 if amount == round(amount) else 2}f} {advice.currency}"


def answer(advice: Advice) -> str:
    what = f"{counted(len(advice.upgrades), 'upgrade')} for {money(advice, advice.cost)}"
    if not advice.target_met:
        left = counted(advice.steps[-1].services_missing, "service")
        best = f"The best that was found, {what}," if advice.upgrades else "The present network"
        return f"The target cannot be met with these options. {best} leaves {left} short of it."
    if not advice.upgrades:
        return "Every service meets its target already, so there is nothing to buy."
    verb = "brings" if len(advice.upgrades) == 1 else "bring"
    proof = (
        "No cheaper set of these options does."
        if advice.is_cheapest
        else "A cheaper set may exist."
    )
    return f"{what} {verb} every service to its target. {proof}"


def confirmation(advice: Advice) -> str:
    study = advice.confirmation
    scheme, years = study.schemes[0], counted(study.years, "year")
    name, worst = wording.worst_first(scheme)[0]
    minutes = wording.minutes_with_margin(worst.unavailable_minutes_a_year)
    figure = (
        f"At worst, {name} is unavailable for {minutes} minutes a year, and "
        f"{wording.target(worst.target_percent)} allows {wording.minutes(worst.allowed_minutes)}."
    )
    unseen = f"{years} that the search did not see"
    if advice.confirmed:
        close = [name for name, each in scheme.services.items() if not each.is_certain]
        doubt = f", though for {some(close, 5)} the target is within the margin" if close else ""
        return f"This is confirmed in {unseen}{doubt}. {figure}"
    if not scheme.missing:
        return f"Yet every service meets it in {unseen}, so it is a close call. {figure}"
    is_sure = any(scheme.services[name].is_certain for name in scheme.missing)
    lead = "This is NOT confirmed: in" if advice.target_met else "In"
    doubt = "" if is_sure else ", though within the margin"
    return f"{lead} {unseen}, the target is missed by {some(scheme.missing, 5)}{doubt}. {figure}"


def _text(upgrade: Upgrade) -> str:
    return f"{upgrade.link}: {upgrade.text}" if upgrade.link else upgrade.text


def steps_table(advice: Advice) -> Table:
    rows = []
    for step in advice.steps:
        figures = [
            f"{step.cost:,.10g}",
            str(step.services_missing),
            wording.minutes(step.worst_minutes_a_year),
            wording.minutes(step.total_minutes_a_year),
        ]
        *first, last = [[_text(x), f"{x.price:,.10g}"] for x in step.upgrades] or [["As it is", ""]]
        rows += [*([*each, *[""] * len(figures)] for each in first), [*last, *figures]]
    headings = ["Upgrade", advice.currency, "So far", "Services that miss"]
    headings += ["Worst service, min a year", "All services"]
    title = f"Cost against outage, in the search's {counted(advice.search_years, 'year')}"
    return Table("steps", title, headings, rows, 1)
