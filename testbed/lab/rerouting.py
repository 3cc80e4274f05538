"""Where the nodes find their own routes: follows them, and records the services that they move."""

import time
from collections.abc import Callable
from dataclasses import replace

from agents.events import Event, decision_event
from agents.live.kit import Kit
from datapath.route_watch import RouteWatch
from routing.control import reroutes
from routing.forwarding import Routes
from topologies.errors import some


class Rerouting:
    """It starts from the planned routes, which FRR must have found by now."""

    def __init__(self, kit: Kit, on_events: Callable[[list[Event]], None]) -> None:
        self._watch = RouteWatch(kit.layout, kit.namespaces)
        self._on_events = on_events
        self._layout = kit.layout
        self.state = kit.layout.state

    def fileno(self) -> int:
        return self._watch.fileno()

    def receive(self) -> None:
        now_s, old = time.monotonic(), self.state
        assert old.routes
        trees = {dst: dict(tree) for dst, tree in old.routes.planes[0].items()}
        routers = []
        for node, _, dst, hops in self._watch.take():
            if dst in trees and set(hops) != set(trees[dst].get(node, ())):
                trees[dst][node] = hops
                routers.append(node)
        if not routers:
            return
        self.state = replace(old, routes=Routes((trees,)))
        why = f"routes have changed at {some(list(dict.fromkeys(routers)), 3)}"
        moves = reroutes(self._layout.network, old, self.state, why)
        self._on_events([decision_event(now_s, each, self._layout.services) for each in moves])
