"""The kernel datapath: eBPF for labels and hash buckets, and Linux routing tables for routes."""

from collections.abc import Mapping

from datapath.frr import Frr
from datapath.ip_router import IpRouter
from datapath.label_switch import LabelSwitch
from datapath.layout import Layout, ServiceEnd
from datapath.netns import Namespace
from routing.fib import Fib
from routing.forwarding import ForwardingState
from routing.notifications import FaultNotification, Notification
from routing.updates import FibUpdatePlanner


class KernelDatapath:
    def __init__(
        self, layout: Layout, fib: Fib, switch: LabelSwitch, nodes: Mapping[str, Namespace]
    ) -> None:
        self._fib = fib
        self._switch = switch
        routes = layout.planned.routes
        self.router = IpRouter(layout, routes, nodes) if routes.planes else None
        self._planner = FibUpdatePlanner()
        self.frr: Frr | None = None
        self._write(ForwardingState({}), fib.state)
        fib.subscribe(self._write)
        if layout.planned.igp:
            for dlink, port in layout.ports.items():
                nodes[dlink.src].attach(port, switch.tables.bpf.program_fd("to_link"), egress=True)
            self.frr = Frr(layout, layout.planned.igp, nodes)

    def connect(self) -> None:
        """Does nothing, since any process of the lab can write the kernel's tables."""

    def _write(self, old: ForwardingState, state: ForwardingState) -> None:
        update = self._planner.plan(old, state)
        self._switch.write_labels(update)
        for changes in () if state.igp else update.route_rounds:
            assert self.router
            for change in changes:
                self.router.write(change)
        self._switch.write_ends(update)
        if self.frr and state.igp:
            self.frr.set_costs(state.igp.costs)

    def on_selection(self, end: ServiceEnd) -> None:
        """Does nothing, since the eBPF programs read the selector that the agent has written."""

    def on_notification(self, notification: Notification) -> None:
        match notification:
            case FaultNotification(dlink, "carrier", failed=False) if self.router and not self.frr:
                self.router.restore(dlink.link, self._fib.state.routes)
