/*
 * A node's backplane joins it to the lab's own namespace. It carries ticks, frames that the node's
 * agents send, and its radios' bandwidth notifications, which enter a port like any outside frame.
 */
#pragma once

SEC("tc")
int from_backplane(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);

	switch (ethertype(skb)) {
	case ETH_P_MPLS_UC:
		classify(skb, source_port(skb), OAM_CLASS);
		return bpf_redirect(source_port(skb), 0);
	case ETH_P_CFM:
		return bpf_redirect(source_port(skb), BPF_F_INGRESS);
	case ETH_P_RELEASE:
		release_frames(skb);
		break;
	case ETH_P_802_EX1:
		if (port)
			serve_sessions(skb, port->node);
	}
	return TC_ACT_STOLEN;
}
