/*
 * The programs at a node's ports when an OpenFlow switch is the datapath.
 *
 * A veth pair, the patch, wires each port to the switch. These programs make no forwarding
 * decision: like a line card, they count frames and terminate OAM.
 */
#pragma once

/* A switch sends no ICMP, so a router's own IP stack gets what it must answer. */
static __always_inline int is_for_stack(__u32 node_index, struct packet *packet)
{
	struct node *node = ENTRY(nodes, node_index);

	return node && node->address && (packet->ttl <= 1 || packet->destination == node->address);
}

/*
 * Open vSwitch does not copy a popped label's TTL into the packet, as RFC 3443's uniform model
 * asks. Only IPv6 has a second label.
 */
static __always_inline void copy_ttl_inwards(struct __sk_buff *skb, __u32 entry)
{
	__u8 ttl = TTL(entry);

	if (!BOTTOM(entry)) {
		__u32 at = ETH_HLEN + 2 * ENTRY_LENGTH + offsetof(struct ipv6hdr, hop_limit);

		bpf_skb_store_bytes(skb, at, &ttl, sizeof(ttl), 0);
		return;
	}
	void *label = header(skb, ETH_P_MPLS_UC, ENTRY_LENGTH + sizeof(struct iphdr));

	if (label)
		set_ipv4_ttl(label + ENTRY_LENGTH, ttl);
}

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

		if (label && label->action && TTL(entry) <= 1)
			return expire(skb, port->node);
		if (label && label->action == POP) {
			verdict = end_lsp(skb, port->node, label, entry);
			if (verdict == CONTINUE)
				copy_ttl_inwards(skb, entry);
		}
	}
	if (verdict != CONTINUE)
		return verdict;
	struct packet packet;

	/* A user's controller may flood or drop a packet, so it arrives only at the customer port. */
	if (!this_lab->transparent && read_ip(skb, &packet)) {
		count_arrival(skb, this_lab, port->node, &packet);
		count_expiry(port->node, &packet);
		if (is_for_stack(port->node, &packet))
			return TC_ACT_OK;
	}
	return bpf_redirect(port->patch, 0);
}

SEC("tc")
int card_from_customer(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	struct packet packet;

	if (!port)
		return TC_ACT_SHOT;
	if (!read_ip(skb, &packet))
		return bpf_redirect(port->patch, 0);
	if (is_for_stack(port->node, &packet))
		return TC_ACT_OK;
	__u32 *index = find_end(port->node, packet.destination);
	struct end *end = index ? ENTRY(ends, *index) : NULL;

	if (end && !end->routed && packet.ttl <= 1)
		return expire(skb, port->node);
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
	struct lab *this_lab = ENTRY(lab, 0);
	struct ethhdr *eth = head(skb, ETH_HLEN);

	if (!port || !this_lab || !eth)
		return TC_ACT_SHOT;
	if (!this_lab->transparent)
		address(eth, port->patch, bpf_ntohs(eth->h_proto));
	if (!port->to_customer)
		return card_to_link(skb, port->patch);
	struct packet packet;
	__u32 *index = read_ip(skb, &packet) ? find_end(port->node, packet.source) : NULL;
	struct end *end = index ? ENTRY(ends, *index) : NULL;

	if (end && this_lab->transparent)
		count_arrival(skb, this_lab, port->node, &packet);
	else if (end && !end->routed)
		count(&end->delivered, wrapped_length(skb, end));
	return bpf_redirect(port->patch, 0);
}
