"""Commands for a lab that stays up between commands.

`up` starts a lab daemon, which owns the lab. Every other command here connects to that daemon by
the lab's name, makes its calls and exits. `down` saves any results, and ends the daemon.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from datapath.kinds import Kind
from testbed.cli.arguments import (
    AsJson,
    ControllerFile,
    DatapathName,
    LabName,
    OutFolder,
    Overrides,
    PluginFiles,
    ScenarioName,
    SchemeName,
)
from testbed.cli.interrupts import uninterrupted
from topologies.errors import BadInput

if TYPE_CHECKING:
    from testbed.lab.status import LabStatus, ServiceStatus


def up(
    source: ScenarioName,
    name: Annotated[
        str | None, Option(metavar="LAB", help="The lab's name. Default: the scenario's.")
    ] = None,
    scheme: SchemeName = None,
    datapath: DatapathName = Kind.KERNEL,
    overrides: Overrides = None,
    plugins: PluginFiles = None,
    controller: ControllerFile = None,
) -> None:
    """Build a lab that stays up. Its traffic and weather wait for `play`."""
    from testbed import load
    from testbed.cli import terminal
    from testbed.lab import daemon
    from testbed.lab.host_limits import overloads
    from testbed.scenario.application import under_application

    scenario = load(source, scheme=scheme, overrides=overrides or (), plugins=plugins or ())
    if controller:
        scenario, datapath = under_application(scenario, controller), Kind.OPENFLOW
    name = name or scenario.name
    terminal.notes([*scenario.notes, *overloads(scenario)])
    daemon.up(scenario, name, datapath)
    terminal.notes(daemon.connect(name).show().not_applied)
    terminal.out.print(
        f"The lab {name} is up. Next: watch, show, exec, link, protect, prompt, play or down."
    )


def play(
    lab: LabName,
    wait: Annotated[
        bool, Option("--wait", help="Wait for the run to end, and save the results.")
    ] = False,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> None:
    """Start a lab's traffic, weather and events."""
    from testbed.cli import playing, terminal
    from testbed.folders import claim, claim_new
    from testbed.lab.daemon import connect

    scenario = connect(lab).scenario()
    folder = claim(out) if out else None
    connect(lab).play()
    if not (wait or out or as_json):
        terminal.out.print(
            f"Playing for {scenario.duration_s:g} s. `rainfade down {lab}` saves the results."
        )
        return
    with suppress(KeyboardInterrupt):
        playing.follow(scenario.duration_s, connect(lab).progress)
    with uninterrupted():
        if not (outcome := connect(lab).finish()):
            raise BadInput(f"another command has already saved the results of the lab {lab}")
        status = playing.conclude(outcome, folder or claim_new(scenario.name), as_json)
        connect(lab).saved()
    raise Exit(status)


def down(lab: LabName, out: OutFolder = None) -> None:
    """Remove a lab, and save the results of what it has played."""
    from testbed.cli import playing, terminal
    from testbed.folders import claim, claim_new
    from testbed.lab.calls import CallFailed
    from testbed.lab.daemon import connect

    with uninterrupted():
        # The lab outlives any failure to save, so that its results are not lost with it.
        try:
            outcome = connect(lab).finish(out is not None)
        except CallFailed as error:
            connect(lab).saved()  # otherwise the same error could block every later `down`
            raise CallFailed(
                f"{error}. The lab is still up: `rainfade down {lab} --out DIR` tries again, "
                f"and `rainfade down {lab}` removes it without its results"
            ) from error
        if outcome:
            playing.conclude(
                outcome, claim(out) if out else claim_new(outcome.results.scenario), False
            )
        elif out:
            terminal.out.print(
                f"The lab {lab} was never played, so it has no results, "
                f"and nothing was written to {out}."
            )
        connect(lab).down()
    terminal.out.print(f"The lab {lab} is down.")


def show(lab: LabName, as_json: AsJson = False) -> None:
    """Show a lab's services and links as they are now."""
    from testbed.lab.daemon import connect

    status = connect(lab).show()
    if as_json:
        print(status.model_dump_json(indent=1, by_alias=True))
    else:
        _print_status(status)


def _shares_text(service: "ServiceStatus") -> str:
    if service.shares[service.path] == 1:
        return service.path
    parts = [f"{role} {100 * share:.0f} %" for role, share in service.shares.items() if share]
    return ", ".join(parts) or "not admitted"


def _delay_text(delay_ms: float, jitter_ms: float) -> str:
    return f"{delay_ms:g}" + f" \N{PLUS-MINUS SIGN} {jitter_ms:g}" * bool(jitter_ms)


def _print_status(status: "LabStatus") -> None:
    from testbed.cli.terminal import out, table

    def both(values: list[str]) -> str:
        return " / ".join(dict.fromkeys(values)) or "-"

    playing = "not playing" if status.t is None else f"playing, at {status.t:.1f} s"
    out.print(f"{status.scenario}, with {status.scheme}: {playing}\n")
    headings = ["Service", "From", "To", "On", "PSC", "BFD working", "BFD protection"]
    columns = len(headings) if any(each.ends for each in status.services.values()) else 4
    table(
        headings[:columns],
        (
            [
                name,
                f"{each.src} {each.src_address}",
                f"{each.dst} {each.dst_address}",
                _shares_text(each),
                both([end.psc for end in each.ends.values()]),
                *(
                    both([end.bfd[role] for end in each.ends.values()])
                    for role in ("working", "protection")
                ),
            ][:columns]
            for name, each in status.services.items()
        ),
    )
    out.print()
    links = status.links.values()
    impaired = any(
        any(by_end.values()) for x in links for by_end in (x.delay_ms, x.jitter_ms, x.loss)
    )
    columns = 6 if impaired else 4
    table(
        ["Link", "Interfaces", "State", "Mbit/s", "Delay, ms", "Loss"][:columns],
        (
            [
                name,
                "  ".join(f"{node}:{interface}" for node, interface in each.interfaces.items()),
                both(list(each.state.values())),
                both([f"{mbit:g}" for mbit in each.mbit.values()]),
                both([_delay_text(each.delay_ms[src], each.jitter_ms[src]) for src in each.mbit]),
                both([f"{100 * loss:g} %" for loss in each.loss.values()]),
            ][:columns]
            for name, each in status.links.items()
        ),
    )
    for node, attached in status.attached.items():
        within = f" in the namespace {attached.netns}" if attached.netns else ""
        out.print(f"Attached at {node}: {attached.interface}{within}")
    for text in status.not_applied:
        out.print(f"Not applied: {text}", style="yellow")
    for name, service in status.services.items():
        for node, end in service.ends.items():
            for alarm in end.alarms:
                out.print(f"Alarm for {name} at {node}: {alarm}", style="red")
    for node, state in status.nodes.items():
        if state.dropped:
            out.print(
                f"{node} has dropped: {', '.join(f'{n} {why}' for why, n in state.dropped.items())}"
            )


def exec_in(
    lab: LabName,
    node: Annotated[str, Argument(metavar="NODE")],
    command: Annotated[list[str], Argument(metavar="-- COMMAND...")],
    host: Annotated[bool, Option("--host", help="Run it in the node's customer host.")] = False,
) -> None:
    """Run a command in a node of a lab, and pass its exit status on."""
    import signal

    from testbed.lab.daemon import connect

    nsenter_prefix = connect(lab).nsenter_prefix(node, host)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and the command would too
    os.execvp(nsenter_prefix[0], [*nsenter_prefix, "env", f"--chdir={Path.cwd()}", "--", *command])


def link(
    lab: LabName,
    name: Annotated[str | None, Argument(metavar="[LINK]", show_default=False)] = None,
    node: Annotated[
        str | None, Option("--node", metavar="NODE", help="All links of this node, not one LINK.")
    ] = None,
    capacity: Annotated[str | None, Option(metavar="RATE", help="Such as 70Mbit, or 0.")] = None,
    state: Annotated[
        str | None, Option(metavar="up|down|cut", help="Down loses the carrier; cut is silent.")
    ] = None,
    delay: Annotated[str | None, Option(metavar="TIME", help="One way, such as 20ms.")] = None,
    jitter: Annotated[str | None, Option(metavar="TIME", help="Either side of the delay.")] = None,
    loss: Annotated[str | None, Option(metavar="SHARE", help="Such as 1%, or 0.")] = None,
    loss_burst: Annotated[
        float | None, Option(metavar="FRAMES", help="The mean number lost in a row.")
    ] = None,
    src: Annotated[
        str | None, Option("--from", metavar="NODE", help="Only the direction from this node.")
    ] = None,
) -> None:
    """Change a link of a lab by hand, or fail a node."""
    from testbed.cli import terminal
    from testbed.lab.daemon import connect

    if (name is None) == (node is None):
        raise BadInput("name either a LINK or a --node")
    if all(each is None for each in (capacity, state, delay, jitter, loss, loss_burst)):
        raise BadInput("say what to change, with --capacity or --state, or --delay or --loss")
    said_before = connect(lab).show().not_applied if delay or jitter else []
    connect(lab).link(
        name,
        node=node,
        src=src,
        capacity=capacity,
        state=state,
        delay=delay,
        jitter=jitter,
        loss=loss,
        loss_burst=loss_burst,
    )
    if delay or jitter:
        terminal.notes([x for x in connect(lab).show().not_applied if x not in said_before])


def protect(
    lab: LabName,
    service: Annotated[str, Argument(metavar="SERVICE")],
    command: Annotated[
        str,
        Argument(
            metavar="force|manual|lockout|clear",
            help="In APS mode also manual-working or exercise.",
        ),
    ],
) -> None:
    """Give a PSC operator command for a service of a lab."""
    from testbed.lab.daemon import connect

    connect(lab).protect(service, command)


def prompt(lab: LabName) -> None:
    """Open Mininet's prompt on a lab."""
    from testbed.lab import prompt as mininet
    from testbed.lab.daemon import connect

    mininet.prompt(connect(lab).scenario(), connect(lab))
