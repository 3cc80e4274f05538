/*
 * Label switching: push at the customer port, swap and pop at the links.
 *
 * IP follows the uniform TTL model (RFC 3443), so ping shows how many nodes a path has.
 * Ethernet travels as a raw-mode pseudowire with an unsequenced control word (RFC 4448).
 * A tunnel adds one label on top of either, which then has the TTL.
 */
#pragma once

#define PSEUDOWIRE_HEADERS (ETH_HLEN + 3 * ENTRY_LENGTH)

/* Counts a frame for its segment and, in a tunnel, for the LSP that its second label names. */
static __always_inline void count_traffic(struct __sk_buff *skb, struct segment *out)
{
	count(&out->traffic, skb->len);
	if (!out->riders.count)
		return;
	__u32 number = LABEL(word(skb, 1)) - out->riders.first_label;
	struct segment *rider = ENTRY(segments, out->riders.first_segment + number);

	if (rider && number < out->riders.count)
		count(&rider->traffic, skb->len);
}

/*
 * Writes the segment's label on top, or diverts the frame into its bypass during local repair.
 * Returns the egress ifindex, or 0 on failure.
 */
static __always_inline __u32 relabel(struct __sk_buff *skb, struct segment *out, __u32 class,
				     __u32 bottom, __u32 ttl)
{
	if (class != OAM_CLASS)
		count_traffic(skb, out);
	if (needs_repair(out))
		return take_bypass(skb, &out->bypass, class, bottom, ttl);
	struct ethhdr *eth = head(skb, ETH_HLEN + ENTRY_LENGTH);

	if (!eth)
		return 0;
	*(__be32 *)(eth + 1) = stack_entry(out->label, class, bottom, ttl);
	if (out->replica_ifindex) {
		send_replica(skb, out, class);
		if (!(eth = head(skb, ETH_HLEN)))
			return 0;
	}
	address(eth, out->ifindex, ETH_P_MPLS_UC);
	classify(skb, out->ifindex, class);
	return out->ifindex;
}

/*
 * Sends a clone on the path. The original is still charged to the customer's socket, so each queue
 * that held it would slow the sender down, which no real network does.
 */
static __always_inline void push_onto(struct __sk_buff *skb, struct end *end,
				      struct role_path *path, __u32 ttl)
{
	struct segment *out = ENTRY(segments, path->segment);
	__u32 class = path->traffic_class, bottom = !end->vlan;

	if (!out)
		return;
	if (end->tunnelled) {
		__be32 beneath = stack_entry(path->rider_label, class, bottom, ttl);

		bpf_skb_store_bytes(skb, ETH_HLEN + ENTRY_LENGTH, &beneath, sizeof(beneath), 0);
		bottom = 0;
	}
	bpf_clone_redirect(skb, relabel(skb, out, class, bottom, ttl), 0);
}

static __always_inline __u32 tunnel_bytes(struct end *end)
{
	return end->tunnelled ? ENTRY_LENGTH : 0;
}

/* Returns the bytes that the service's own LSP adds to a customer's frame. */
static __always_inline __u32 wrapping(struct end *end)
{
	return end->vlan ? PSEUDOWIRE_HEADERS : end->numbered ? 2 * ENTRY_LENGTH : ENTRY_LENGTH;
}

/* Returns the length that a customer's frame will have on a link. */
static __always_inline __u32 wrapped_length(struct __sk_buff *skb, struct end *end)
{
	return skb->len + (end->routed ? 0 : wrapping(end) + tunnel_bytes(end));
}

static __always_inline int push(struct __sk_buff *skb, struct end *end, __u32 role, __u32 ttl)
{
	struct role_path *path = path_of(end, role);
	__u32 number = __sync_fetch_and_add(&path->offered_packets, 1) + 1;
	__u32 inner_offset = ETH_HLEN + tunnel_bytes(end) + ENTRY_LENGTH;
	__be32 inner[2] = {stack_entry(end->pseudowire_out, path->traffic_class, 1, 255),
			   end->numbered ? bpf_htonl(number & SEQUENCE_MASK) : 0};

	if (bpf_skb_change_head(skb, wrapping(end) + tunnel_bytes(end), 0))
		return TC_ACT_SHOT;
	if (end->vlan)
		bpf_skb_store_bytes(skb, inner_offset, inner, sizeof(inner), 0);
	else if (end->numbered)
		bpf_skb_store_bytes(skb, inner_offset, &inner[1], ENTRY_LENGTH, 0);
	push_onto(skb, end, path, ttl);
	if (end->bridge_both)
		push_onto(skb, end, path_of(end, !role), ttl);
	return TC_ACT_STOLEN;
}

static __always_inline int unwrap_ip(struct __sk_buff *skb, struct end *end, __u32 entry)
{
	if (!BOTTOM(entry) || strip_bytes(skb, wrapping(end)))
		return -1;
	__u32 version = word(skb, 0) >> 28;
	struct ethhdr *eth = head(skb, ETH_HLEN);

	if (!eth)
		return -1;
	address(eth, end->customer_ifindex, version == 6 ? ETH_P_IPV6 : ETH_P_IP);
	return set_ttl(skb, TTL(entry) - 1);
}

static __always_inline int unwrap_ethernet(struct __sk_buff *skb, struct end *end, __u32 entry)
{
	__u32 inner = word(skb, 1), control_word = word(skb, 2);
	struct ethhdr theirs;

	if (BOTTOM(entry) || !BOTTOM(inner) || LABEL(inner) != end->pseudowire_in ||
	    control_word >> 28 || bpf_skb_load_bytes(skb, PSEUDOWIRE_HEADERS, &theirs, ETH_HLEN) ||
	    strip_bytes(skb, PSEUDOWIRE_HEADERS) ||
	    bpf_skb_store_bytes(skb, 0, &theirs, ETH_HLEN, 0))
		return -1;
	return bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), end->vlan);
}

static __always_inline int pop(struct __sk_buff *skb, __u32 node, struct label *label, __u32 entry)
{
	struct end *end = ENTRY(ends, label->end);
	__u32 length = skb->len;

	if (!end)
		return TC_ACT_SHOT;
	if (!end->merging && selected_role(end, label->end) != label->role)
		return drop(node, NOT_SELECTED);
	if (end->vlan ? unwrap_ethernet(skb, end, entry) : unwrap_ip(skb, end, entry))
		return drop(node, MALFORMED);
	count(&end->delivered, length + tunnel_bytes(end));
	return bpf_redirect(end->customer_ifindex, 0);
}

static __always_inline int swap(struct __sk_buff *skb, struct label *label, __u32 entry)
{
	struct segment *out = ENTRY(segments, label->segment);

	if (!out || (out->cc_suppressed && is_continuity_check(skb)))
		return TC_ACT_STOLEN;
	if (label->action == ON_BYPASS)
		return bpf_redirect(take_bypass(skb, &out->bypass, CLASS(entry), BOTTOM(entry),
						TTL(entry) - 1), 0);
	__u32 ifindex = relabel(skb, out, CLASS(entry), BOTTOM(entry), TTL(entry) - 1);

	return CLASS(entry) == OAM_CLASS ? send_oam(ifindex) : bpf_redirect(ifindex, 0);
}

/* Returns the slot of a node's label in `labels` and `segments`, or an index outside both. */
static __always_inline __u32 slot_of(__u32 node_index, __u32 label)
{
	struct node *node = ENTRY(nodes, node_index);

	if (!node || label - node->first_label >= node->labels)
		return -1;
	return node->label_slot + label - node->first_label;
}

/* Terminates the OAM of an LSP that ends here. Counts user traffic, and returns CONTINUE for it. */
static __always_inline int end_lsp(struct __sk_buff *skb, __u32 node, struct label *label,
				   __u32 entry)
{
	struct end *end = ENTRY(ends, label->end);
	struct session *session = ENTRY(sessions, label->session);

	if (!BOTTOM(entry) && LABEL(word(skb, 1)) == GAL)
		return session ? receive_oam(skb, label->session) :
				 punt(skb, FROM_UNMONITORED, slot_of(node, LABEL(entry)));
	if (end)
		count(&path_of(end, label->role)->arrived, skb->len + tunnel_bytes(end));
	/* Mis-connectivity blocks the LSP's traffic (RFC 6428 s3.7.3). */
	return session && session->misconnected ? drop(node, MISCONNECTED) : CONTINUE;
}

/*
 * Terminates a tunnel's OAM. From any other frame it pops the tunnel's label, whose TTL the label
 * beneath takes over, and returns CONTINUE.
 */
static __always_inline int end_tunnel(struct __sk_buff *skb, __u32 node, struct label *label,
				      __u32 entry)
{
	struct session *session = ENTRY(sessions, label->session);
	__u8 ttl = TTL(entry);

	if (!session || BOTTOM(entry))
		return drop(node, MALFORMED);
	if (LABEL(word(skb, 1)) == GAL)
		return receive_oam(skb, label->session);
	if (session->misconnected)
		return drop(node, MISCONNECTED);
	if (strip_bytes(skb, ENTRY_LENGTH) ||
	    bpf_skb_store_bytes(skb, ETH_HLEN + ENTRY_LENGTH - sizeof(ttl), &ttl, sizeof(ttl), 0))
		return drop(node, MALFORMED);
	return CONTINUE;
}

static __always_inline int switch_label(struct __sk_buff *skb, __u32 node)
{
	__u32 entry = word(skb, 0);
	struct label *label = ENTRY(labels, slot_of(node, LABEL(entry)));

	if (!label || !label->action)
		return drop(node, UNKNOWN_LABEL);
	if (TTL(entry) <= 1) /* RFC 3032 s2.4.2 */
		return expire(skb, node);
	if (label->action == END_TUNNEL) {
		int verdict = end_tunnel(skb, node, label, entry);

		if (verdict != CONTINUE)
			return verdict;
		entry = word(skb, 0);
		label = ENTRY(labels, slot_of(node, LABEL(entry)));
		if (!label || label->action != POP)
			return drop(node, UNKNOWN_LABEL);
	}
	if (is_duplicate(skb, label, entry))
		return TC_ACT_STOLEN;
	if (label->action != POP)
		return swap(skb, label, entry);
	int verdict = end_lsp(skb, node, label, entry);

	return verdict == CONTINUE ? pop(skb, node, label, entry) : verdict;
}
