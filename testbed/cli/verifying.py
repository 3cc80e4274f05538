"""`verify`: the property tests of the built-in schemes, run on a plug-in's."""

import shlex
from typing import Annotated

from typer import Exit, Option

from testbed.cli.arguments import PluginFiles, Schemes
from topologies.errors import BadInput


def verify(
    plugins: PluginFiles = None,
    schemes: Schemes = None,
    cases: Annotated[int, Option(min=1, metavar="N", help="How many random networks.")] = 25,
    seed: Annotated[int, Option(min=0, metavar="N", help="The seed of the first one.")] = 0,
    reroutes: Annotated[
        bool, Option("--reroutes", help="Also require all traffic to recover from a single cut.")
    ] = False,
) -> None:
    """Test schemes and balancers on random networks. Default: all that the plug-ins register."""
    from testbed.cli.terminal import out
    from testbed.folders import claim_new, write_files
    from testbed.plugins.files import load_plugins
    from testbed.properties.verification import find_counterexample
    from testbed.results.wording import counted
    from testbed.scenario.loading import scheme_labels

    loaded, failed = load_plugins(plugins or ()), False
    labels = scheme_labels(schemes.split(",")) if schemes else []
    if not schemes:
        labels += [name for each in loaded for name in each.schemes]
        labels += [f"linear-protection:balancer={n}" for each in loaded for n in each.balancers]
    if not labels:
        raise BadInput("say what to verify, with --plugin FILE.py or --schemes A,B")
    for label in labels:
        if not (found := find_counterexample(label, cases, seed, reroutes)):
            out.print(f"{label} passed on {counted(cases, 'random network')}, simulated.")
            continue
        failed, folder = True, claim_new("counterexample")
        write_files(folder, {"scenario.yaml": found.scenario})
        flags = [word for plugin in plugins or () for word in ("--plugin", str(plugin))]
        again = shlex.join(["rainfade", "simulate", str(folder.path / "scenario.yaml"), *flags])
        out.print(f"{label} failed with seed {found.seed}: {found.fault}", style="red")
        out.print(f"To play that scenario: {again}", soft_wrap=True)
    raise Exit(int(failed))
