"""`watch`: the dashboard of a lab that is up."""

import time
from contextlib import suppress

from testbed.cli.arguments import LabName, Port


def watch(lab: LabName, port: Port = None) -> None:
    """Serve the dashboard, on which to watch a lab and put rain on its links."""
    from testbed.cli.terminal import out
    from testbed.dashboard.server import serving
    from testbed.lab import daemon

    remote = daemon.connect(lab)
    with serving(remote.scenario(), remote, port) as dashboard, suppress(KeyboardInterrupt):
        out.print(f"Open {dashboard.url}\nCtrl-C closes the page, and leaves the lab up.")
        while lab in daemon.names():
            time.sleep(1)
        out.print(f"The lab {lab} is down.")
