"""Waits for a user's own controller to forward, so that a run does not measure how it starts.

Such a controller must first discover the links and learn where the hosts are.
"""

import subprocess
import time
from collections.abc import Mapping

from datapath.layout import Layout, ServiceEnd
from datapath.netns import Namespace

_WITHIN_S = 10.0


def await_forwarding(layout: Layout, hosts: Mapping[str, Namespace]) -> None:
    """Pings over each service until it answers. After some seconds the lab starts regardless."""
    until_s = time.monotonic() + _WITHIN_S
    for service in layout.services.values():
        address = layout.addresses[ServiceEnd(service.dst, service.name)]
        ping = [*hosts[service.src].nsenter_prefix, "ping", "-c1", "-W0.3", address]
        while time.monotonic() < until_s:
            if not subprocess.run(ping, capture_output=True, timeout=_WITHIN_S).returncode:
                break
