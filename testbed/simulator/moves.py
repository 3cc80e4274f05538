"""Finds where along their paths the flows' traffic has just been moved, which decides its delay."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from testbed.results.recording import StreamRole
from testbed.simulator.fluid import Flags, Floats
from testbed.simulator.traffic import Traffic
from topologies.network import Path


class Moves(NamedTuple):
    """Each array has a value for each flow."""

    head_start_s: Floats
    """The delay from the source to the node that has moved the traffic."""
    turned_back_s: Floats
    """The time's worth of traffic that had passed that node, and that later routers still save."""
    seamless: Flags
    """Whether the new path has copies of all that is in flight on the old one."""


def find_moves(traffic: Traffic, rises_bps: Floats) -> Moves:
    """Looks at each role whose traffic has left some of its flows for others."""
    roles = traffic.flow_roles
    moves = Moves(np.zeros(len(roles)), np.zeros(len(roles)), np.zeros(len(roles), bool))
    for number in np.intersect1d(roles[rises_bps > 0], roles[rises_bps < 0]).tolist():
        role = traffic.roles[number]
        transport = traffic.state.connections[role.stream.service].transport
        (moved,) = ((roles == number) & (rises_bps != 0)).nonzero()
        if transport.replicas(role.role):
            moves.seamless[moved] = True
        elif transport.can_loop or any(lsp.bypasses for lsp in transport.lsps.values()):
            shared = _shared_start([traffic.flow_paths[flow] for flow in moved])
            moves.head_start_s[moved] = traffic.delay_s(shared)
            if transport.can_loop:
                left = [flow for flow in moved if rises_bps[flow] < 0]
                saved_s = [
                    traffic.delay_s(_to_avoided_cut(traffic, role, flow)[len(shared) :])
                    for flow in left
                ]
                moves.turned_back_s[moved] = np.average(saved_s, weights=-rises_bps[left])
    return moves


def _shared_start(paths: Sequence[Path]) -> Path:
    hops = takewhile(lambda dlinks: len(set(dlinks)) == 1, zip(*paths, strict=False))
    return tuple(dlinks[0] for dlinks in hops)


def _to_avoided_cut(traffic: Traffic, role: StreamRole, flow: int) -> Path:
    """Returns a routed flow's path as far as its first cut, if the router there now avoids that."""
    path, routes = traffic.flow_paths[flow], traffic.state.routes
    plane = traffic.state.connections[role.stream.service].roles.index(role.role)
    trees = [routes.planes[plane].get(goal or "", {}) for goal in (path[-1].dst, routes.gateway)]
    for i, dlink in enumerate(path):
        if not traffic.fluid.pass_ratio[traffic.dlinks[dlink]]:
            return () if any(dlink in tree.get(dlink.src, ()) for tree in trees) else path[:i]
    return ()
