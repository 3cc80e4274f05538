"""Follows the routes that FRR installs: IPv6 gets the same, and each move becomes an event."""

import time
from collections.abc import Callable
from dataclasses import replace

from agents.events import Event, decision_event
from agents.live.context import DatapathContext
from datapath.ip_router import IpRouter
from datapath.route_watch import RouteWatch
from routing.control import reroutes
from routing.fib import Fib
from routing.forwarding import Routes
from routing.reasons import Explanation, Reason
from topologies.errors import some


class RouteMonitor:
    """Mirrors the nodes' routes in a FIB. FRR must already have converged on the planned ones."""

    def __init__(
        self,
        context: DatapathContext,
        router: IpRouter,
        fib: Fib,
        on_events: Callable[[list[Event]], None],
    ) -> None:
        self._watch = RouteWatch(context.layout, context.namespaces)
        self._on_events = on_events
        self._layout = context.layout
        self._router = router
        self._fib = fib
        self.receive()

    def fileno(self) -> int:
        return self._watch.fileno()

    def receive(self) -> None:
        now_s, old = time.monotonic(), self._fib.state
        trees = {dst: dict(tree) for dst, tree in old.routes.planes[0].items()}
        routers = []
        for change in self._watch.take():
            self._router.mirror(change)
            node, _, dst, next_hops = change
            if dst in trees and set(next_hops) != set(trees[dst].get(node, ())):
                trees[dst][node] = next_hops
                routers.append(node)
        if not routers:
            return
        self._fib.install(replace(old, routes=Routes((trees,))))
        why = Explanation(
            Reason.CONVERGENCE, f"routes have changed at {some(list(dict.fromkeys(routers)), 3)}"
        )
        moves = reroutes(self._layout.network, old, self._fib.state, why)
        self._on_events([decision_event(now_s, each, self._layout.services) for each in moves])
