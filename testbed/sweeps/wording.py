"""A sweep in words and tables, for the terminal and for the report alike."""

from collections.abc import Iterator
from typing import NamedTuple

from testbed.results import wording
from testbed.results.estimates import Estimate
from testbed.sweeps.format import Failure, Point, Sweep

_MOST_SERVICES, _MOST_LINKS = 8, 3


class Table(NamedTuple):
    name: str
    title: str
    headings: list[str]
    rows: list[list[str]]
    words: int
    """How many of the columns are not numbers."""


def label(point: Point | Failure) -> str:
    """Keys go by their last parts, if those tell them apart."""
    keys = [key.rpartition(".")[2] for key in point.values]
    keys = keys if len(set(keys)) == len(keys) else list(point.values)
    return ", ".join([point.scheme, *map("{}={}".format, keys, point.values.values())])


def lost_percent(delivered: Estimate | None) -> Estimate | None:
    return delivered.times(-100, plus=100) if delivered else None


def _text(value: object) -> str:
    return "-" if value is None else str(value)


def answer(sweep: Sweep) -> str:
    shares = [(each.delivered.mean, each) for each in sweep.points if each.delivered]
    if not shares:
        return "No run that sent traffic has finished."
    (most, best), (least, worst) = (pick(shares, key=lambda s: s[0]) for pick in (max, min))
    if most == least:
        subject = label(best) if len(shares) == 1 else "every point"
        sentences = [f"With {subject}, {wording.percent(most)} of packets are delivered."]
    else:
        sentences = [
            f"Most is delivered with {label(best)}: {wording.percent(most)}, "
            f"against {wording.percent(least)} with {label(worst)}."
        ]
    out = {
        name: each.outage_minutes_a_year.mean
        for name, each in best.services.items()
        if each.outage_minutes_a_year
    }
    if any(out.values()):
        name = max(out, key=out.__getitem__)
        minutes = f"{out[name]:,.1f}" if out[name] >= 0.1 else "under 0.1"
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
    rows = [
        [label(p), *map(_text, (p.runs, lost_percent(p.delivered), p.longest_gap_ms, p.switches))]
        for p in sweep.points
    ]
    headings = ["", "Runs", "Lost, %", "Longest gap, ms", "Switches"]
    yield Table("points", "All services together", headings, rows, 1)

    long = any(each.availability for point in sweep.points for each in point.services.values())
    rows = []
    for point in sweep.points:
        worst = sorted(
            point.services.items(), key=lambda s: s[1].delivered.mean if s[1].delivered else 2
        )
        for name, each in worst[:_MOST_SERVICES]:
            rows.append([label(point), name, _text(lost_percent(each.delivered))])
            if long:
                share = wording.percent(each.availability.mean if each.availability else None)
                rows[-1] += [share, _text(each.nines), _text(each.outage_minutes_a_year)]
    headings = ["", "Service", "Lost, %"] + ["Available", "Nines", "Out, min a year"] * long
    yield Table("services", "The services that lose most", headings, rows, 2)

    rows = [
        [label(point), each.link, f"{100 * each.share:.1f}"]
        + [f"{each.outage_minutes_a_year or 0:.1f}"] * long
        for point in sweep.points
        for each in point.blame[:_MOST_LINKS]
    ]
    headings = ["", "Link", "Share of the loss, %"] + ["Outages, service-min a year"] * long
    if rows:
        yield Table("links", "The links most to blame", headings, rows, 2)
