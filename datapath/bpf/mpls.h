/*
 * Label switching: push at the customer port, swap and pop at the links.
 *
 * IP follows the uniform TTL model (RFC 3443), so ping shows how many nodes a path has.
 * Ethernet travels as a raw-mode pseudowire with an unsequenced control word (RFC 4448).
 */
#pragma once

#define PSEUDOWIRE_HEADERS (ETH_HLEN + 3 * ENTRY_LENGTH)
#define SAMPLES_A_SECOND 50

/*
 * Sends a clone. The original still belongs to the customer's socket, which would be slowed
 * by every queue that held it, as no customer of a real network is.
 */
static __always_inline void push_onto(struct __sk_buff *skb, struct end *end, struct next *next,
				      __u32 ttl)
{
	__be32 entry = stack_entry(next->label, end->traffic_class, !end->vlan, ttl);

	address(skb, next->ifindex, ETH_P_MPLS_UC);
	bpf_skb_store_bytes(skb, ETH_HLEN, &entry, sizeof(entry), 0);
	count(ENTRY(counters, next->counter), skb->len);
	bpf_clone_redirect(skb, next->ifindex, 0);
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
		push_onto(skb, end, &end->push[0], ttl);
	if (end->bridge_both || on_protection)
		push_onto(skb, end, &end->push[1], ttl);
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
	const int at = ETH_HLEN + offsetof(struct iphdr, ttl);
	union {
		__u8 ttl;
		__be16 with_protocol;
	} old, new;

	if (!BOTTOM(entry) || cut_out(skb, ETH_HLEN, ENTRY_LENGTH) ||
	    bpf_skb_load_bytes(skb, at, &old, sizeof(old)))
		return -1;
	new = old;
	new.ttl = TTL(entry) - 1;
	bpf_skb_store_bytes(skb, at, &new, sizeof(new), 0);
	address(skb, end->customer_ifindex, ETH_P_IP);
	return bpf_l3_csum_replace(skb, ETH_HLEN + offsetof(struct iphdr, check), old.with_protocol,
				   new.with_protocol, sizeof(new));
}

static __always_inline int unwrap_ethernet(struct __sk_buff *skb, struct end *end, __u32 entry)
{
	__u32 inner = word(skb, 1), control_word = word(skb, 2);

	if (BOTTOM(entry) || !BOTTOM(inner) || LABEL(inner) != end->pseudowire_in ||
	    control_word >> 28 || skb->len < PSEUDOWIRE_HEADERS + ETH_HLEN ||
	    cut_out(skb, 0, PSEUDOWIRE_HEADERS))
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
	if (!BOTTOM(entry) && LABEL(word(skb, 1)) == GAL)
		return receive_oam(skb, label->session);
	count(ENTRY(counters, label->next.counter), length);
	if (session && session->misconnected) /* RFC 6428 s3.7.3 */
		return drop(node, MISCONNECTED);
	if (!end->merging && *selector != label->role)
		return drop(node, NOT_SELECTED);
	if (end->vlan ? unwrap_ethernet(skb, end, entry) : unwrap_ip(skb, end, entry))
		return drop(node, MALFORMED);
	count(&end->delivered, length);
	return bpf_redirect(end->customer_ifindex, 0);
}

static __always_inline int swap(struct __sk_buff *skb, struct next *next, __u32 entry)
{
	__be32 swapped = stack_entry(next->label, CLASS(entry), BOTTOM(entry), TTL(entry) - 1);

	address(skb, next->ifindex, ETH_P_MPLS_UC);
	bpf_skb_store_bytes(skb, ETH_HLEN, &swapped, sizeof(swapped), 0);
	if (CLASS(entry) != OAM_CLASS)
		count(ENTRY(counters, next->counter), skb->len);
	return bpf_redirect(next->ifindex, 0);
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
		count(&port->lost, skb->len);
		return TC_ACT_STOLEN;
	}
	count(&port->received, skb->len);
	capture(skb, port, type == ETH_P_MPLS_UC && CLASS(entry) == OAM_CLASS);
	if (type != ETH_P_MPLS_UC)
		return TC_ACT_OK;
	struct label *label = FIND(labels, port->node, LABEL(entry));

	if (!label)
		return drop(port->node, UNKNOWN_LABEL);
	if (TTL(entry) <= 1) /* RFC 3032 s2.4.2 */
		return drop(port->node, TTL_EXPIRED);
	return label->next.ifindex ? swap(skb, &label->next, entry) : pop(skb, port->node, label, entry);
}

/* Chooses the band of the link's queue by traffic class. */
SEC("tc")
int to_link(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	__u32 entry = ethertype(skb) == ETH_P_MPLS_UC ? word(skb, 0) : 0;

	if (!port)
		return TC_ACT_SHOT;
	if (CLASS(entry) == OAM_CLASS) {
		if (FIND(stopped, skb->ifindex, LABEL(entry)) && is_continuity_check(skb))
			return TC_ACT_STOLEN;
		count(&port->oam_sent, skb->len);
	}
	skb->priority = port->band[CLASS(entry)];
	return TC_ACT_OK;
}
