"""`attach` and `detach`, which join a user's own equipment to a site of a lab, and give it back."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from testbed.cli.arguments import AsJson, LabName
from topologies.errors import BadInput

_Node = Annotated[str, Argument(metavar="NODE")]


def attach(
    lab: LabName,
    node: _Node,
    interface: Annotated[
        str | None, Option(metavar="IF", help="An interface of this machine, or a VM's tap.")
    ] = None,
    netns: Annotated[
        str | None,
        Option(metavar="NAME|PID|PATH", help="A network namespace, such as a container's."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Join a real interface, a container or a VM to a site of a lab."""
    from testbed.cli.terminal import out, table
    from testbed.lab.daemon import connect

    if (interface is None) == (netns is None):
        raise BadInput("say what to attach, with either --interface or --netns")
    if netns and "/" in netns:
        netns = str(Path(netns).absolute())  # the lab's daemon has another working folder
    attached = connect(lab).attach(node, interface=interface, netns=netns)
    if as_json:
        print(attached.model_dump_json(indent=1))
        return
    if attached.netns:
        out.print(f"{attached.netns} is attached at {node}. Its {attached.interface} has:")
    else:
        out.print(
            f"{interface} is attached at {node}. Give the equipment an MTU of {attached.mtu}, and:"
        )
    if attached.subnets:
        table(
            ["Address", "Route to", "Via"],
            (
                row
                for each in attached.subnets
                for row in (
                    [each.address, each.reaches, each.gateway],
                    [each.address6, each.reaches6, each.gateway6],
                )
            ),
        )
    for vlan in attached.vlans:
        out.print(f"VLAN {vlan}, which is bridged to the far end of its pseudowire")


def detach(lab: LabName, node: _Node) -> None:
    """Give back what is attached at a site of a lab."""
    from testbed.lab.daemon import connect

    connect(lab).detach(node)
