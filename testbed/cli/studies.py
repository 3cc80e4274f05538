"""`study`: a paper's experiment, repeated over seeds."""

from importlib import import_module
from typing import Annotated

from typer import Argument, Option

from testbed.cli.arguments import AsJson
from topologies import progress
from topologies.errors import BadInput, unknown

STUDIES = {
    "backup-routes": "testbed.studies.backup_routes",
    "multi-plane": "testbed.studies.multi_plane",
    "hybrid": "testbed.studies.hybrid",
    "convergence": "testbed.studies.convergence",
    "lsa-storm": "testbed.studies.lsa_storm",
    "fast-reroute": "testbed.studies.fast_reroute",
}
"""Each module has `trial(seed)`, its usual number of `SEEDS`, and the figures `PUBLISHED`."""


def study(
    name: Annotated[str, Argument(metavar="NAME", help=", ".join(STUDIES))],
    seeds: Annotated[
        int | None, Option(min=1, metavar="N", help="How many. Default: enough for the study.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Repeat a paper's comparison, with confidence intervals, beside its published figures."""
    from rich.progress import track

    from testbed.cli.terminal import err, out, table
    from testbed.studies.tables import tabulate

    if name not in STUDIES:
        raise BadInput(unknown("study", name, STUDIES))
    module = import_module(STUDIES[name])
    numbers = range(1, 1 + (seeds or module.SEEDS))
    shown = track(numbers, name, console=err, transient=True, disable=not err.is_terminal)
    progress.LISTENER.set(None)  # the seeds are the progress
    found = tabulate(name, [module.trial(seed) for seed in shown], module.PUBLISHED)
    if as_json:
        print(found.model_dump_json(indent=1))
        return
    for title, rows in found.tables.items():
        out.print(title, style="bold")
        columns = next(iter(rows.values()))
        table(["", *columns], ([label, *map(str, row.values())] for label, row in rows.items()))
        out.print()
    out.print(
        f"Simulated, with seeds 1 to {found.seeds}: means and their 95 % confidence intervals. "
        "Published figures are in brackets."
    )
