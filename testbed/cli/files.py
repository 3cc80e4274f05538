"""`check`, `list`, `schema` and `doctor`: commands that describe scenarios and this machine.

None of them saves results. Only `doctor` builds a lab, which it plays for one second as a trial.
"""

import json
import os
import sys
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from testbed.cli.arguments import Overrides, PluginFiles, ScenarioName, SchemeName

if TYPE_CHECKING:
    from testbed.results.format import Fidelity


def check(
    source: ScenarioName,
    scheme: SchemeName = None,
    overrides: Overrides = None,
    plugins: PluginFiles = None,
) -> None:
    """Check a scenario, and show the paths that it will use."""
    from testbed import load
    from testbed.cli import terminal
    from testbed.lab.host_limits import overloads
    from testbed.lab.machine import not_applied
    from testbed.results.wording import counted

    scenario = load(source, scheme=scheme, overrides=overrides or (), plugins=plugins or ())
    print(scenario.plugin_output, end="", file=sys.stderr)
    network = scenario.network
    changes = sum(
        change.capacity_bps is not None or bool(change.state or change.impairment)
        for change in scenario.script
    )
    parts = [
        counted(len(network.nodes), "node"),
        counted(len(network.links), "link"),
        counted(len(scenario.services), "service"),
        f"{counted(changes, 'change')} to link directions in {scenario.duration_s:g} s",
    ]
    terminal.out.print(f"{scenario.name} is valid: {', '.join(parts)}; scheme {scenario.scheme}")
    if scenario.services:
        terminal.table(
            ["Service", "Path", "Nodes"],
            (
                [service.name, share.role, network.path_text(share.path)]
                for service in scenario.services
                for share in scenario.planned.path_shares(service)
            ),
        )
    notes = [*scenario.notes, *not_applied(scenario), *overloads(scenario)]
    terminal.notes(notes, terminal.out, limit=None)


def list_all(plugins: PluginFiles = None) -> None:
    """List the bundled scenarios, the schemes, the balancers, and the labs that are up."""
    from agents.balancers.base import BALANCERS
    from routing.schemes import SCHEMES
    from testbed.cli import terminal
    from testbed.lab import daemon
    from testbed.plugins.files import load_plugins
    from testbed.scenario.bundled import bundled
    from testbed.scenario.document import Document

    load_plugins(plugins or ())
    scenarios = (
        [name, Document.read(path).data["description"]] for name, path in bundled().items()
    )
    terminal.table(["Scenario", ""], scenarios)
    for heading, registry in (("Scheme", SCHEMES), ("Balancer", BALANCERS)):
        terminal.out.print()
        terminal.table(
            [heading, ""],
            ([name, (registry[name].__doc__ or "").split("\n")[0]] for name in registry.names()),
        )
    if labs := daemon.names() if os.geteuid() == 0 else []:
        terminal.out.print()
        terminal.table(["Lab"], ([name] for name in labs))


def schema(
    markdown: Annotated[bool, Option("--markdown", help="As a reference page.")] = False,
    plugins: PluginFiles = None,
) -> None:
    """Print the JSON Schema of scenario files."""
    from testbed.plugins.files import load_plugins
    from testbed.scenario.reference import reference
    from testbed.scenario.schema import scenario_schema

    load_plugins(plugins or ())
    print(reference() if markdown else json.dumps(scenario_schema(), indent=1) + "\n", end="")


def doctor() -> None:
    """Say whether this machine can run a live lab, by running a small one."""
    from testbed import MachineFault
    from testbed.cli import terminal
    from testbed.lab.host_limits import limit_findings
    from testbed.lab.machine import findings

    found = [*findings(), *limit_findings()]
    rows = [
        ["ok", each.what]
        if each.ok
        else ["MISSING" if each.needed else "optional", f"{each.what}: {each.remedy}"]
        for each in found
    ]
    can_run = all(each.ok for each in found if each.needed)
    if can_run:
        try:
            rows += _trial_rows(_trial())
        except MachineFault as fault:
            rows.append(["FAILED", f"a trial lab: {fault}"])
            can_run = False
    terminal.table(["", ""], rows)
    terminal.out.print(f"This machine can{'' if can_run else 'not yet'} run live labs.")
    raise Exit(0 if can_run else 3)


def _trial() -> "Fidelity":
    from testbed import Lab, MachineFault, load

    with Lab(load("fading-hop", overrides=["duration=1s", "events=[]"])) as lab:
        lab.play()
        results = lab.wait(60)
    if not results.delivered:
        raise MachineFault("it forwarded nothing")
    return results.fidelity


def _trial_rows(fidelity: "Fidelity") -> list[list[str]]:
    from testbed.lab.machine import has_qdisc

    return [
        ["ok", "a trial lab: namespaces, HTB, eBPF label switching and BFD"],
        ["ok", "PRIO"]
        if fidelity.priority == "prio"
        else ["optional", "PRIO: HTB priorities stand in for it"],
        ["ok", "fq_codel"]
        if has_qdisc("fq_codel")
        else ["optional", "fq_codel: without it, `queue: fq_codel` is a plain FIFO"],
        *([["ok", "timing"]] if fidelity.ok else [["warning", each] for each in fidelity.warnings]),
    ]
