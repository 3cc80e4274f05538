"""`new`, which writes a scenario file to start from."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from topologies.errors import BadInput


def new(target: Annotated[Path, Argument(metavar="[FILE]")] = Path("scenario.yaml")) -> None:
    """Write a commented scenario to start from."""
    from testbed.held_folder import Folder
    from testbed.scenario.bundled import bundled

    try:
        with Folder.hold(target.parent).create(target.name or ".") as file:
            file.write(bundled()["starter"].read_bytes())
    except OSError as error:
        raise BadInput(f"{target}: {error.strerror}; choose another name") from error
    print(
        f"Wrote {target}. Next: edit it, "
        f"then `rainfade plan {target}` or `rainfade simulate {target}`."
    )
