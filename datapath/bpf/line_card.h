/*
 * The programs at a node's ports when an OpenFlow switch is the datapath.
 *
 * A veth pair, the patch, wires each port to the switch. These programs make no forwarding
 * decision: like a line card, they count frames and terminate OAM.
 */
#pragma once

SEC("tc")
int card_from_link(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	struct lab *this_lab = ENTRY(lab, 0);

	if (!port || !this_lab)
		return TC_ACT_SHOT;
	int verdict = receive(skb, port);

	if (verdict == CONTINUE && ethertype(skb) == ETH_P_MPLS_UC) {
		__u32 entry = word(skb, 0);
		struct label *label = ENTRY(labels, slot_of(port->node, LABEL(entry)));

		if (label && label->action == POP)
			verdict = end_lsp(skb, port->node, label, entry);
	}
	if (verdict != CONTINUE)
		return verdict;
	struct iphdr *ip = ip_header(skb);

	if (ip) {
		count_arrival(skb, this_lab, port->node, ip);
		count_expiry(port->node, ip);
	}
	return bpf_redirect(port->patch, 0);
}

SEC("tc")
int card_from_customer(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	struct iphdr *ip = ip_header(skb);

	if (!port || !ip)
		return TC_ACT_SHOT;
	__u32 *index = FIND(addresses, port->node, bpf_ntohl(ip->daddr));
	struct end *end = index ? ENTRY(ends, *index) : NULL;

	if (end) {
		count(&end->sent, wrapped_length(skb, end));
		meter_departure(skb, *index);
	}
	return bpf_redirect(port->patch, 0);
}

static __always_inline int card_to_link(struct __sk_buff *skb, __u32 ifindex)
{
	struct port *far = ENTRY(ports, ifindex ^ 1);
	__u32 entry = word(skb, 0), class = 0;

	if (far && ethertype(skb) == ETH_P_MPLS_UC) {
		struct segment *out = ENTRY(segments, slot_of(far->node, LABEL(entry)));

		class = CLASS(entry);
		if (out && out->cc_suppressed && is_continuity_check(skb))
			return TC_ACT_STOLEN;
		if (out && class != OAM_CLASS)
			count(&out->traffic, skb->len);
	}
	classify(skb, ifindex, class);
	/*
	 * In user space the switch sends on all ports through one socket. Frames in one link's
	 * queue would stay charged to that socket and fill its buffer, and the switch would then
	 * drop for every link. A clone is charged to no socket.
	 */
	bpf_clone_redirect(skb, ifindex, 0);
	return TC_ACT_STOLEN;
}

SEC("tc")
int card_from_switch(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	struct ethhdr *eth = head(skb, ETH_HLEN);

	if (!port || !eth)
		return TC_ACT_SHOT;
	address(eth, port->patch, bpf_ntohs(eth->h_proto));
	if (!port->to_customer)
		return card_to_link(skb, port->patch);
	struct iphdr *ip = ip_header(skb);
	struct end *end = ip ? end_reached(port->node, ip) : NULL;

	if (end && !end->routed)
		count(&end->delivered, wrapped_length(skb, end));
	return bpf_redirect(port->patch, 0);
}
