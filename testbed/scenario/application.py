"""Puts a user's own OpenFlow application in the place of a scenario's scheme.

Only the command line or the API can do this, since it runs the user's file. Nothing is known of the
paths that the application will choose, so the planned state has addresses and no routes.
"""

import os
from dataclasses import replace
from pathlib import Path

from datapath.openflow.user_file import ApplicationFile
from routing.forwarding import Connection, ForwardingState, IpTransport, Routes
from routing.igp.sites import sites_of
from testbed.plugins.files import PluginSet
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput
from topologies.text import read_bytes

_ROLE = "any path"
_MAX_BYTES = 4 << 20


def under_application(scenario: Scenario, path: str | os.PathLike[str]) -> Scenario:
    source = read_bytes(Path(path), _MAX_BYTES)
    try:
        compile(source, path, "exec", dont_inherit=True)
    except (SyntaxError, ValueError, RecursionError) as error:
        line, cause = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
        raise BadInput(f"{path}:{line}: this is not valid Python: {cause}") from error
    services = scenario.services
    state = ForwardingState(
        {s.name: Connection(s.name, (s.src, s.dst), IpTransport((_ROLE,))) for s in services},
        routes=Routes(({site: {} for site in sites_of(services)},), external=True),
    )
    return replace(
        scenario,
        scheme=Path(path).name,
        planned=state,
        balancer=None,
        controller=None,
        plugins=PluginSet(),
        plugin_output="",
        notes=tuple(note for note in scenario.notes if note not in scenario.scheme_notes),
        application=ApplicationFile(Path(path).resolve(), source),
    )
