"""The OpenFlow datapath. It also writes the eBPF tables, but only for counters and OAM."""

from collections.abc import Hashable

from datapath.label_switch import LabelSwitch
from datapath.layout import Layout, ServiceEnd
from datapath.openflow import flows
from datapath.openflow.application import Application
from routing.fib import Fib
from routing.forwarding import ForwardingState
from routing.notifications import Notification
from routing.updates import FibUpdatePlanner


class OpenFlowDatapath:
    _application: Application

    def __init__(self, layout: Layout, fib: Fib, switch: LabelSwitch) -> None:
        self._fib = fib
        self._layout = layout
        self._switch = switch
        self._planner = FibUpdatePlanner()

    def connect(self) -> None:
        self._application = Application.launch()
        self._application.await_switches(len(self._layout.nodes))
        for node in self._layout.nodes:
            self._replace(node, "router", flows.router_flows(self._layout, node))
        self._write(ForwardingState({}), self._fib.state)
        self._fib.subscribe(self._write)

    def _replace(self, node: str, name: Hashable, new: flows.Flows) -> None:
        self._application.replace(self._layout.nodes[node] + 1, name, new)

    def _write(self, old: ForwardingState, state: ForwardingState) -> None:
        layout, update = self._layout, self._planner.plan(old, state)
        self._switch.write_labels(update)
        for lsp in update.erased:
            for dlink, label in lsp.labels.items():
                self._replace(dlink.dst, label, {})
        for lsp in update.made:
            for node, label, new in flows.label_flows(layout, lsp):
                self._replace(node, label, new)
        self._application.confirm()
        for changes in update.route_rounds:
            for change in changes:
                name = change.plane, change.dst
                self._replace(change.node, name, flows.route_flows(layout, change))
            self._application.confirm()
        for connection in update.connections:
            for node in connection.ends:
                self.on_selection(ServiceEnd(node, connection.service))
        self._application.confirm()

    def on_selection(self, end: ServiceEnd) -> None:
        connection = self._fib.state.connections[end.service]
        position = self._switch.selected(end), bool(self._switch.end(end).bridge_both)
        self._replace(end.node, end, flows.end_flows(self._layout, connection, end.node, *position))

    def on_notification(self, notification: Notification) -> None:
        """Does nothing, since a switch keeps its flows while a link is down."""
