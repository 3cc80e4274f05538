/*
 * A node's backplane joins it to the lab's own namespace. It carries ticks, and the frames of the
 * node's agents and radios. A frame's source address names a port, and says whether the frame
 * leaves by that port or enters it like any frame from outside.
 */
#pragma once

#define ENTERING 1 /* the kind of MAC address, as in datapath/layout.py */

SEC("tc")
int from_backplane(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	struct ethhdr *eth = head(skb, ETH_HLEN);

	if (!port || !eth)
		return TC_ACT_SHOT;
	if (eth->h_source[2] == ENTERING)
		return bpf_redirect(source_port(skb), BPF_F_INGRESS);
	switch (ethertype(skb)) {
	case ETH_P_MPLS_UC:
		classify(skb, source_port(skb), OAM_CLASS);
		return send_oam(source_port(skb));
	case ETH_P_IP:
	case ETH_P_IPV6:
		return bpf_redirect(source_port(skb), 0);
	case ETH_P_RELEASE:
		release_frames(skb);
		break;
	case ETH_P_802_EX1:
		serve_sessions(skb, port->node);
	}
	return TC_ACT_STOLEN;
}
