"""The kernel as the datapath: eBPF for labels and groups, and its routing tables for routes."""

from collections.abc import Mapping

from datapath.frr import Frr
from datapath.ip_router import IpRouter
from datapath.label_switch import LabelSwitch
from datapath.layout import Layout, ServiceEnd
from datapath.netns import Namespace
from routing.forwarding import ForwardingState
from routing.updates import FibUpdatePlanner


class KernelDatapath:
    def __init__(self, layout: Layout, switch: LabelSwitch, nodes: Mapping[str, Namespace]) -> None:
        self._switch = switch
        routes = layout.state.routes
        self._router = routes and IpRouter(layout, routes, nodes)
        self._planner = FibUpdatePlanner()
        self.frr: Frr | None = None
        self.push(layout.state)
        if layout.state.igp:
            for dlink, port in layout.ports.items():
                nodes[dlink.src].attach(port, switch.tables.bpf.program_fd("to_link"), egress=True)
            self.frr = Frr(layout, layout.state.igp, nodes)

    def connect(self) -> None:
        """Any process of the lab can write the kernel's tables."""

    def push(self, state: ForwardingState) -> None:
        update = self._planner.advance(state)
        self._switch.write_labels(update)
        for changes in () if state.igp else update.route_rounds:
            assert self._router
            for change in changes:
                self._router.write(change)
        self._switch.write_ends(update)
        if self.frr and state.igp:
            self.frr.set_costs(state.igp.costs)

    def on_selection(self, end: ServiceEnd) -> None:
        """The selector that the node's agent wrote is the one that forwards."""

    def on_carrier(self, link: str) -> None:
        if self._router and not self.frr and (routes := self._planner.state.routes):
            self._router.restore(link, routes)
