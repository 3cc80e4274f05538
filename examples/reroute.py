"""An os-ken application that routes round a fade: `rainfade run fading-hop --controller FILE`.

It knows nothing of Rainfade. LLDP gives it the links, port status messages give it their speeds,
and it learns where each host is from the first frame that the host sends.
"""

import networkx as nx
from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet import ether_types, ethernet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.topology import event as topology

ARP = {"eth_type": ether_types.ETH_TYPE_ARP}
NEIGHBOUR_ADVERTISEMENT = {
    "eth_type": ether_types.ETH_TYPE_IPV6,
    "ip_proto": 58,
    "icmpv6_type": 136,
}


class Reroute(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.switches = {}  # by datapath id
        self.neighbours = {}  # (switch, port) -> the switch at the far end
        self.kbits = {}  # (switch, port) -> the speed; only radio ports have one
        self.hosts = {}  # MAC address -> (switch, port)

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def on_switch(self, event):
        self.switches[event.datapath.id] = event.datapath
        self.add_flow(event.datapath.id, 0, ofp.OFPP_CONTROLLER)
        for answer in (ARP, NEIGHBOUR_ADVERTISEMENT):  # a host may be first heard in its answer
            self.add_flow(event.datapath.id, 2, ofp.OFPP_CONTROLLER, **answer)

    @set_ev_cls(topology.EventLinkAdd)
    def on_link(self, event):
        self.neighbours[event.link.src.dpid, event.link.src.port_no] = event.link.dst.dpid
        self.route()

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def on_port_status(self, event):
        switch, port = event.msg.datapath.id, event.msg.desc
        kbit = 0 if port.state & ofp.OFPPS_LINK_DOWN else port.curr_speed
        self.logger.info("port %d of switch %d has %d kbit/s", port.port_no, switch, kbit)
        self.kbits[switch, port.port_no] = kbit
        self.route()

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet(self, event):
        """Learns a host, and hands its frame straight to all other hosts, so that none loops."""
        frame, _, _ = ethernet.ethernet.parser(event.msg.data)
        entry = event.msg.datapath.id, event.msg.match["in_port"]
        if frame.ethertype == ether_types.ETH_TYPE_LLDP or entry in self.kbits:
            return
        if self.hosts.get(frame.src) != entry:
            self.hosts[frame.src] = entry
            self.route()
        for number, switch in self.switches.items():
            ports = {(number, port) for port in switch.ports if port < ofp.OFPP_MAX}
            out = [parser.OFPActionOutput(port) for _, port in ports - {entry, *self.kbits}]
            fields = ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, out, event.msg.data
            switch.send_msg(parser.OFPPacketOut(switch, *fields))

    def route(self):
        """Takes the paths on which a bit spends the least time being sent."""
        graph = nx.DiGraph()
        graph.add_nodes_from(self.switches)
        slowest_first = sorted(self.neighbours, key=lambda port: self.kbits.get(port, 0))
        for switch, port in slowest_first:  # so the fastest of parallel links stays
            if kbit := self.kbits.get((switch, port)):
                graph.add_edge(switch, self.neighbours[switch, port], weight=1 / kbit, port=port)
        for address, (home, home_port) in self.hosts.items():
            for switch, path in nx.shortest_path(graph, target=home, weight="weight").items():
                port = graph.edges[path[:2]]["port"] if switch != home else home_port
                self.add_flow(switch, 1, port, eth_dst=address)

    def add_flow(self, number, priority, port, **match):
        output = parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)
        flow = parser.OFPFlowMod(
            self.switches[number],
            priority=priority,
            match=parser.OFPMatch(**match),
            instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [output])],
        )
        self.switches[number].send_msg(flow)
