/*
 * Label switching: push at the customer port, swap and pop at the links.
 *
 * IP follows the uniform TTL model (RFC 3443), so ping shows how many nodes a path has.
 * Ethernet travels as a raw-mode pseudowire with an unsequenced control word (RFC 4448).
 */
#pragma once

#define PSEUDOWIRE_HEADERS (ETH_HLEN + 3 * ENTRY_LENGTH)
#define SAMPLES_A_SECOND 50

/* Makes the top label the segment's. */
static __always_inline void relabel(struct __sk_buff *skb, struct segment *out, __u32 class,
				    __u32 bottom, __u32 ttl)
{
	struct ethhdr *eth = head(skb, ETH_HLEN + ENTRY_LENGTH);

	if (!eth)
		return;
	address(eth, out->ifindex, ETH_P_MPLS_UC);
	*(__be32 *)(eth + 1) = stack_entry(out->label, class, bottom, ttl);
	classify(skb, out->ifindex, class);
	if (class != OAM_CLASS)
		count(&out->traffic, skb->len);
}

/*
 * Sends a clone. The original still belongs to the customer's socket, which would be slowed
 * by every queue that held it, as no customer of a real network is.
 */
static __always_inline void push_onto(struct __sk_buff *skb, struct end *end, int role, __u32 ttl)
{
	struct segment *out = ENTRY(segments, end->segments[role]);

	if (out) {
		relabel(skb, out, end->traffic_class, !end->vlan, ttl);
		bpf_clone_redirect(skb, out->ifindex, 0);
	}
}

static __always_inline int push(struct __sk_buff *skb, __u32 end_index, __u32 ttl)
{
	struct end *end = ENTRY(ends, end_index);
	__u64 *selector = ENTRY(selectors, end_index);

	if (!end || !selector ||
	    bpf_skb_change_head(skb, end->vlan ? PSEUDOWIRE_HEADERS : ENTRY_LENGTH, 0))
		return TC_ACT_SHOT;
	if (end->vlan) {
		__be32 inner[2] = {stack_entry(end->pseudowire_out, end->traffic_class, 1, 255), 0};

		bpf_skb_store_bytes(skb, ETH_HLEN + ENTRY_LENGTH, inner, sizeof(inner), 0);
	}
	count(&end->sent, skb->len);
	int on_protection = *selector != 0;

	if (end->bridge_both || !on_protection)
		push_onto(skb, end, 0, ttl);
	if (end->bridge_both || on_protection)
		push_onto(skb, end, 1, ttl);
	return TC_ACT_STOLEN;
}

/* What belongs to no service is left to the node's own IP stack. */
SEC("tc")
int from_customer(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	struct iphdr ip;
	__u32 *end;

	if (!port)
		return TC_ACT_SHOT;
	if (skb->vlan_present) {
		end = FIND(vlans, port->node, skb->vlan_tci & 0xfff);
		if (!end || bpf_skb_vlan_pop(skb))
			return TC_ACT_SHOT;
		return push(skb, *end, 255);
	}
	if (ethertype(skb) != ETH_P_IP || bpf_skb_load_bytes(skb, ETH_HLEN, &ip, sizeof(ip)))
		return TC_ACT_OK;
	end = FIND(addresses, port->node, bpf_ntohl(ip.daddr));
	if (!end)
		return TC_ACT_OK;
	return ip.ttl > 1 ? push(skb, *end, ip.ttl - 1) : drop(port->node, TTL_EXPIRED);
}

static __always_inline int unwrap_ip(struct __sk_buff *skb, struct end *end, __u32 entry)
{
	if (!BOTTOM(entry) || cut_out(skb, ENTRY_LENGTH))
		return -1;
	struct ethhdr *eth = head(skb, ETH_HLEN + sizeof(struct iphdr));

	if (!eth)
		return -1;
	struct iphdr *ip = (void *)(eth + 1);
	/* RFC 1624: the checksum follows the change. The TTL is the high byte of its word. */
	__u32 sum = (__u16)~bpf_ntohs(ip->check) + (__u16)~(ip->ttl << 8) + ((TTL(entry) - 1) << 8);

	sum = (sum & 0xffff) + (sum >> 16);
	ip->check = bpf_htons(~(sum + (sum >> 16)));
	ip->ttl = TTL(entry) - 1;
	address(eth, end->customer_ifindex, ETH_P_IP);
	return 0;
}

static __always_inline int unwrap_ethernet(struct __sk_buff *skb, struct end *end, __u32 entry)
{
	__u32 inner = word(skb, 1), control_word = word(skb, 2);
	struct ethhdr theirs;

	if (BOTTOM(entry) || !BOTTOM(inner) || LABEL(inner) != end->pseudowire_in ||
	    control_word >> 28 || bpf_skb_load_bytes(skb, PSEUDOWIRE_HEADERS, &theirs, ETH_HLEN) ||
	    cut_out(skb, PSEUDOWIRE_HEADERS) || bpf_skb_store_bytes(skb, 0, &theirs, ETH_HLEN, 0))
		return -1;
	return bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), end->vlan);
}

static __always_inline int pop(struct __sk_buff *skb, __u32 node, struct label *label, __u32 entry)
{
	struct end *end = ENTRY(ends, label->end);
	__u64 *selector = ENTRY(selectors, label->end);
	struct session *session = ENTRY(sessions, label->session);
	__u32 length = skb->len;

	if (!end || !selector)
		return TC_ACT_SHOT;
	if (session && session->misconnected) /* RFC 6428 s3.7.3 */
		return drop(node, MISCONNECTED);
	if (!end->merging && *selector != label->role)
		return drop(node, NOT_SELECTED);
	if (end->vlan ? unwrap_ethernet(skb, end, entry) : unwrap_ip(skb, end, entry))
		return drop(node, MALFORMED);
	count(&end->delivered, length);
	return bpf_redirect(end->customer_ifindex, 0);
}

static __always_inline int swap(struct __sk_buff *skb, struct segment *out, __u32 entry)
{
	if (out->checks_stopped && is_continuity_check(skb))
		return TC_ACT_STOLEN;
	relabel(skb, out, CLASS(entry), BOTTOM(entry), TTL(entry) - 1);
	return bpf_redirect(out->ifindex, 0);
}

static __always_inline struct label *look_up(__u32 node_index, __u32 label)
{
	struct node *node = ENTRY(nodes, node_index);

	if (!node || label - node->first_label >= node->labels)
		return NULL;
	return ENTRY(labels, node->label_slot + label - node->first_label);
}

/* A capture holds all OAM, and the first few other frames of each second. */
static __always_inline void capture(struct __sk_buff *skb, struct port *port, int is_oam)
{
	struct lab *this_lab = ENTRY(lab, 0);

	if (!this_lab || !this_lab->capturing)
		return;
	if (!is_oam) {
		__u32 second = bpf_ktime_get_ns() / 1000000000;

		if (port->sample_second != second) {
			port->sample_second = second;
			port->sampled = 0;
		}
		if (port->sampled++ >= SAMPLES_A_SECOND)
			return;
	}
	if (record_frame(skb, &captures, CAPTURED, skb->ifindex))
		__sync_fetch_and_add(&this_lab->lost_captures, 1);
}

SEC("tc")
int from_link(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	__u32 type = ethertype(skb), entry = word(skb, 0);

	if (!port)
		return TC_ACT_SHOT;
	if (type == ETH_P_CFM) { /* from the node's own radio, so it has not crossed the air */
		capture(skb, port, 1);
		return punt(skb, FROM_RADIO, skb->ifindex);
	}
	if (port->cut) {
		__sync_fetch_and_add(&port->lost_packets, 1);
		return TC_ACT_STOLEN;
	}
	__sync_fetch_and_add(&port->received_bytes, skb->len);
	capture(skb, port, type == ETH_P_MPLS_UC && CLASS(entry) == OAM_CLASS);
	if (type != ETH_P_MPLS_UC)
		return TC_ACT_OK;
	struct label *label = look_up(port->node, LABEL(entry));
	struct segment *segment = label && label->action ? ENTRY(segments, label->segment) : NULL;

	if (!segment)
		return drop(port->node, UNKNOWN_LABEL);
	if (TTL(entry) <= 1) /* RFC 3032 s2.4.2 */
		return drop(port->node, TTL_EXPIRED);
	if (label->action == SWAP)
		return swap(skb, segment, entry);
	if (!BOTTOM(entry) && LABEL(word(skb, 1)) == GAL)
		return receive_oam(skb, label->session);
	count(&segment->traffic, skb->len);
	return pop(skb, port->node, label, entry);
}
