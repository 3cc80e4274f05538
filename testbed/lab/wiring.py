"""Builds a lab's network, from inside the lab's own namespaces.

`wire` loads the eBPF datapath, and creates a namespace for each node and customer host. It joins
them with shaped veth pairs, attaches the programs, and sets up the chosen datapath and the BFD
clock. The supervisor's workers are forked afterwards, and so inherit the resulting `Wiring`.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass

import psutil

from agents.live.context import DatapathContext
from agents.live.management import Management
from datapath.air import preload_xdp
from datapath.backplane import Backplane
from datapath.clock import Clock
from datapath.customers import CustomerHosts
from datapath.fast_path import FastPath
from datapath.frr import Frr
from datapath.ip_router import IpRouter, route_through_switch
from datapath.kernel import KernelDatapath
from datapath.kinds import Datapath, Kind
from datapath.label_switch import LabelSwitch
from datapath.layout import Layout
from datapath.logs import trim_log
from datapath.names import install_names
from datapath.netns import Namespace
from datapath.openflow.switches import Switches, mount_run_folder
from datapath.openflow.user_file import ApplicationFile
from datapath.shaping import RIDER_OAM, Qdiscs, Shaper
from routing.fib import Fib
from testbed.lab.cpus import Cpus, choose_cpus, has_much_bfd
from testbed.lab.namespaces import add_boxes, empty_net
from topologies.network import DirectedLink


@dataclass(frozen=True)
class Wiring:
    context: DatapathContext
    fib: Fib
    """The datapath follows this FIB. Only the controller's process installs states in it."""
    datapath: Datapath
    switches: Switches | None
    frr: Frr | None
    router: IpRouter | None
    customers: CustomerHosts
    hosts: Mapping[str, Namespace]
    clock: Clock
    qdiscs: Qdiscs
    cpus: Cpus
    net: object
    """Mininet's shells last as long as this does."""

    def trim_logs(self) -> None:
        for daemons in (self.switches, self.frr):
            for log in daemons.logs if daemons else ():
                trim_log(log)

    def require_alive(self) -> None:
        for daemons in (self.switches, self.frr):
            if daemons:
                daemons.require_alive()


def wire(
    layout: Layout,
    kind: Kind,
    controlled: bool,
    capturing: bool,
    application: ApplicationFile | None,
) -> Wiring:
    psutil.cpu_percent(percpu=True)
    switch = LabelSwitch(layout, capturing)
    program = switch.tables.bpf.program_fd
    card = "card_" if kind is Kind.OPENFLOW else ""
    home = Namespace(os.getpid())
    home.prepare()
    qdiscs = Qdiscs.probe(home)
    preload_xdp(layout, switch, home)

    if kind is Kind.OPENFLOW:
        mount_run_folder()
    net = empty_net()
    names = [f"n{i}" for i in layout.nodes.values()]
    boxes = dict(zip(layout.nodes, add_boxes(net, names), strict=True))
    nodes: dict[str, Namespace] = {node: box.namespace for node, box in boxes.items()}
    routes = layout.planned.routes
    for node, pair in layout.backplanes.items():
        nodes[node].add_veth(pair, home, layout.core_mtu)
        nodes[node].attach(pair.near, program("from_backplane"))
        if routes.planes and not routes.external:
            nodes[node].enable_ipv6()

    # The shortcut must see all of a link's load, and the kernel's own routing would bypass that.
    express = (
        kind is Kind.KERNEL and not routes.planes and has_much_bfd(layout.planned.cc_frames_per_s)
    )
    shapers = {}
    for link in layout.network.links.values():
        net.addLink(*(boxes[end] for end in link.ends), pair=layout.pair(link), mtu=layout.core_mtu)
        for dlink in link.directed_links:
            shapers[dlink] = _shape(layout, switch, dlink, nodes[dlink.src], qdiscs, express)
            nodes[dlink.src].attach(layout.ports[dlink], program(f"{card}from_link"))
            if link.queue.fq_codel and qdiscs.fq_codel and not layout.planned.igp:
                nodes[dlink.src].attach(layout.ports[dlink], program("hash_flow"), egress=True)

    hosts = {}
    host_boxes = add_boxes(net, [f"h{layout.nodes[node]}" for node in layout.customers])
    for (node, pair), host in zip(layout.customers.items(), host_boxes, strict=True):
        host.namespace.enable_ipv6()
        net.addLink(boxes[node], host, pair=pair, mtu=layout.network.mtu)
        nodes[node].attach(pair.near, program(f"{card}from_customer"))
        nodes[node].attach(pair.near, program("to_customer"), egress=True)
        hosts[node] = host.namespace
    customers = CustomerHosts(layout, hosts, switch.tables.bpf)
    install_names(layout, nodes, hosts)

    fib = Fib(layout.planned)
    datapath: Datapath
    if kind is Kind.OPENFLOW:
        # os-ken is slow to import.
        from datapath.openflow.datapath import OpenFlowDatapath
        from datapath.openflow.user_datapath import UserDatapath

        for node, pair in layout.patches.values():
            nodes[node].add_veth(pair, home, layout.core_mtu)
            nodes[node].attach(pair.near, program("card_from_switch"))
        for node in () if routes.external else layout.prefixes:
            route_through_switch(layout, node, nodes[node])
        switches, frr, router = Switches(layout), None, None
        if application:
            datapath = UserDatapath(layout, application)
        else:
            datapath = OpenFlowDatapath(layout, fib, switch)
    else:
        datapath = kernel = KernelDatapath(layout, fib, switch, nodes)
        switches, frr, router = None, kernel.frr, kernel.router

    cpus = choose_cpus(_least_busy_cpus(), layout.planned.cc_frames_per_s)
    fast_path = FastPath(layout, switch.tables, cpus.clock_of_node)
    clock = Clock(layout, switch.tables, home, fast_path.tick_s, cpus.clock, cpus.all)
    management = Management() if controlled or switches else None
    context = DatapathContext(
        layout, switch, fast_path, Backplane(layout), nodes, shapers, management, not switches
    )
    return Wiring(
        context,
        fib,
        datapath,
        switches,
        frr,
        router,
        customers,
        hosts,
        clock,
        qdiscs,
        cpus,
        net,
    )


def _least_busy_cpus() -> list[int]:
    loads = dict(enumerate(psutil.cpu_percent(percpu=True)))
    return sorted(os.sched_getaffinity(0), key=lambda cpu: loads.get(cpu, 100))


def _shape(
    layout: Layout,
    switch: LabelSwitch,
    dlink: DirectedLink,
    node: Namespace,
    qdiscs: Qdiscs,
    express: bool,
) -> Shaper:
    state = layout.planned
    classes: set[float] = {
        state.connections[lsp.id.service].class_of(lsp.id.role, end)
        for lsp in state.lsps_over.get(dlink, [])
        for end in state.connections[lsp.id.service].ends
    }
    if state.reserved_labels:  # any LSP may move here
        classes |= {each.traffic_class for each in state.connections.values()}
    if has_tunnel := any(lsp.tunnel for lsp in state.lsps_over.get(dlink, [])):
        classes.add(RIDER_OAM)
    shaper = Shaper(node, layout, dlink, classes, qdiscs, switch.port(dlink) if express else None)
    shaper.install()
    switch.port(dlink).band[:] = [shaper.band(traffic_class) for traffic_class in range(8)]
    switch.port(dlink).rider_oam_band = shaper.band(RIDER_OAM) if has_tunnel else 0
    return shaper
