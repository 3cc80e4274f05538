"""A sweep in words and tables, for the terminal and for the report alike.

The functions return plain text: a label for each point, a few sentences on the best point
(`answer`), and tables of the points, their worst services and the links most to blame.
"""

from collections.abc import Iterator, Mapping, Sequence

from testbed.comparison import merit
from testbed.comparison.metric import departure_notes, metric_note
from testbed.comparison.true_speed import distortion_text
from testbed.results import wording
from testbed.results.estimates import Estimate
from testbed.results.wording import Table
from testbed.sweeps.format import Failure, Point, Sweep
from testbed.sweeps.grid import Run, RunFigures
from topologies.errors import some

_MAX_SERVICES, _MAX_LINKS, _MAX_DEPARTURES = 8, 3, 4


def label(point: Point | Failure | Run) -> str:
    """Returns a point's scheme and values. Keys are cut to their last part if that is unique."""
    keys = [key.rpartition(".")[2] for key in point.values]
    keys = keys if len(set(keys)) == len(keys) else list(point.values)
    return ", ".join([point.scheme, *map("{}={}".format, keys, point.values.values())])


def lost_percent(delivered: Estimate | None) -> Estimate | None:
    return delivered.times(-100, plus=100) if delivered else None


def _text(value: object) -> str:
    return "-" if value is None else str(value)


def notes(runs: Sequence[Run]) -> list[str]:
    """Says which link metric the runs have, and warns of weather that is not at true speed."""
    lines = []
    for metric, was_chosen in dict.fromkeys((run.metric, run.metric_was_chosen) for run in runs):
        same = [run for run in runs if (run.metric, run.metric_was_chosen) == (metric, was_chosen)]
        note = metric_note(metric, was_chosen, ((r.scheme, r.planner) for r in same))
        departures = departure_notes(metric, {label(r): r.planner for r in same})
        if len(same) < len(runs):
            names = [f"({name})" for name in dict.fromkeys(map(label, same))]
            note = f"The link metric is {metric} for {some(names, 4)}."
        lines += [note, *departures[:_MAX_DEPARTURES]]
        if more := departures[_MAX_DEPARTURES:]:
            lines.append(f"The same holds for {wording.counted(len(more), 'more point')}.")
    if speeds := sorted({run.weather_speed for run in runs} - {1}):
        lines += map(distortion_text, speeds)
        lines.append(
            "The ranking may differ at true speed. `compare` shows both; to sweep at true speed, "
            "set weather.speed=1, and stretch any duration and other run times to match."
        )
    return lines


def _most_delivered(sweep: Sweep) -> tuple[Point, str] | None:
    shares = [(each.delivered.mean, each) for each in sweep.points if each.delivered]
    if not shares:
        return None
    (highest, best), (lowest, worst) = (pick(shares, key=lambda s: s[0]) for pick in (max, min))
    if highest == lowest:
        subject = label(best) if len(shares) == 1 else "every point"
        return best, f"With {subject}, {wording.percent(highest)} of packets are delivered."
    return best, (
        f"Most is delivered with {label(best)}: {wording.percent(highest)}, "
        f"against {wording.percent(lowest)} with {label(worst)}."
    )


def _most_goodput(sweep: Sweep) -> tuple[Point, str] | None:
    goodputs = [(each.goodput_mbit.mean, each) for each in sweep.points if each.goodput_mbit]
    if not goodputs:
        return None
    goodputs.sort(key=lambda each: each[0], reverse=True)
    ranks = merit.ranks([mbit for mbit, _ in goodputs], "goodput_mbit", sweep.mode == "live")
    winners = goodputs[: ranks.count(1)]
    (highest, best), (lowest, worst) = goodputs[0], goodputs[-1]
    if len(winners) == len(goodputs):
        subject = label(best) if len(goodputs) == 1 else "every point"
        sentences = [f"With {subject}, the goodput is {merit.goodput_text(highest)}."]
    else:
        sentences = [
            f"The goodput is highest with {some([label(each) for _, each in winners], 4)}: "
            f"{merit.goodput_text(highest)}, "
            f"against {merit.goodput_text(lowest)} with {label(worst)}.",
            merit.WHY_GOODPUT,
        ]
    if winners[-1][0] != highest:
        sentences.append(merit.WHY_A_TIE)
    return best, " ".join(sentences)


def answer(sweep: Sweep) -> str:
    found = (_most_goodput if sweep.ranked_by == "goodput_mbit" else _most_delivered)(sweep)
    if not found:
        return "No run that sent traffic has finished."
    best, sentences = found[0], [found[1]]
    outage_minutes = {
        name: each.outage_minutes_a_year.mean
        for name, each in best.services.items()
        if each.outage_minutes_a_year
    }
    if any(outage_minutes.values()):
        name = max(outage_minutes, key=outage_minutes.__getitem__)
        minutes = f"{outage_minutes[name]:,.1f}" if outage_minutes[name] >= 0.1 else "under 0.1"
        sentences.append(f"Its worst service, {name}, is out {minutes} minutes a year.")
    if best.blame:
        link = best.blame[0]
        sentences.append(
            f"The link {link.link} is to blame for {100 * link.share:.0f} % of its loss."
        )
    return " ".join(sentences)


def failures(sweep: Sweep) -> list[str]:
    return [f"{label(each)}, seed {each.seed}: {each.cause}" for each in sweep.failures]


def tables(sweep: Sweep) -> Iterator[Table]:
    rows = []
    for p in sweep.points:
        figures = p.runs, lost_percent(p.delivered), p.goodput_mbit, p.longest_gap_ms, p.switches
        rows.append([label(p), *map(_text, figures)])
    headings = ["", "Runs", "Lost, %", "Goodput, Mbit/s", "Longest gap, ms", "Switches"]
    yield Table("points", "All services together", headings, rows, 1)

    yearly = any(each.availability for point in sweep.points for each in point.services.values())
    rows = []
    for point in sweep.points:
        worst = sorted(
            point.services.items(), key=lambda s: s[1].delivered.mean if s[1].delivered else 2
        )
        for name, each in worst[:_MAX_SERVICES]:
            rows.append([label(point), name, _text(lost_percent(each.delivered))])
            if yearly:
                share = wording.percent(each.availability.mean if each.availability else None)
                rows[-1] += [share, _text(each.nines), _text(each.outage_minutes_a_year)]
    headings = ["", "Service", "Lost, %"] + ["Available", "Nines", "Out, min a year"] * yearly
    yield Table("services", "The services that lose most", headings, rows, 2)

    rows = [
        [label(point), each.link, f"{100 * each.share:.1f}"]
        + [f"{each.outage_minutes_a_year or 0:.1f}"] * yearly
        for point in sweep.points
        for each in point.blame[:_MAX_LINKS]
    ]
    headings = ["", "Link", "Share of the loss, %"] + ["Outages, service-min a year"] * yearly
    if rows:
        yield Table("links", "The links most to blame", headings, rows, 2)


def plugin_logs(runs: Sequence[Run], figures: Mapping[str, RunFigures]) -> str:
    """Joins what the plug-ins printed, under a heading for each run."""
    return "".join(
        f"# {', '.join([run.scheme, *map('='.join, run.values.items())])}, seed {run.seed}\n{log}"
        for run in runs
        if run.key in figures and (log := figures[run.key].plugin_log)
    )
