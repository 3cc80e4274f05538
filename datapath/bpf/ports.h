/*
 * The programs at a node's ports when the kernel is the datapath.
 *
 * from_customer() finds a frame's service and path, and then pushes labels or marks a plane.
 * from_link() switches labelled frames, and leaves IP to the node's own stack.
 */
#pragma once

#define SAMPLES_PER_SECOND 50
#define NETWORK_CONTROL 0xc0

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
		if (port->sampled++ >= SAMPLES_PER_SECOND)
			return;
	}
	if (record_frame(skb, &captures, CAPTURED, skb->ifindex))
		__sync_fetch_and_add(&this_lab->lost_captures, 1);
}

static __always_inline int is_control(struct __sk_buff *skb)
{
	struct iphdr *ip = ip_header(skb);

	return ip && ip->tos == NETWORK_CONTROL && ip->protocol != IPPROTO_ICMP;
}

/*
 * Handles what ends at the link: bandwidth notifications, frames that a cut loses, and hellos.
 * Returns CONTINUE for every other frame.
 */
static __always_inline int receive(struct __sk_buff *skb, struct port *port)
{
	__u32 type = ethertype(skb), entry = word(skb, 0);

	if (type == ETH_P_CFM) { /* the node's own radio sent it, so a cut cannot lose it */
		capture(skb, port, 1);
		return punt(skb, FROM_RADIO, skb->ifindex);
	}
	if (port->cut) {
		__sync_fetch_and_add(&port->lost_packets, 1);
		return TC_ACT_STOLEN;
	}
	__sync_fetch_and_add(&port->received_bytes, skb->len);
	capture(skb, port, type == ETH_P_MPLS_UC ? CLASS(entry) == OAM_CLASS : is_control(skb));
	if (type != ETH_P_MPLS_UC || LABEL(entry) != GAL)
		return CONTINUE;
	__sync_fetch_and_add(&port->hellos, 1);
	return TC_ACT_STOLEN;
}

SEC("tc")
int from_link(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	struct lab *this_lab = ENTRY(lab, 0);

	if (!port || !this_lab)
		return TC_ACT_SHOT;
	int verdict = receive(skb, port);

	if (verdict != CONTINUE)
		return verdict;
	if (ethertype(skb) == ETH_P_MPLS_UC)
		return switch_label(skb, port->node);
	struct iphdr *ip = ip_header(skb);

	if (!ip)
		return TC_ACT_OK;
	count_arrival(skb, this_lab, port->node, ip);
	return hand_to_stack(skb, this_lab, port->node, ip);
}

/* A frame that belongs to no service is left to the node's own IP stack. */
SEC("tc")
int from_customer(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	__u32 *index, ttl = 255;

	if (!port)
		return TC_ACT_SHOT;
	if (skb->vlan_present) {
		index = FIND(vlans, port->node, skb->vlan_tci & 0xfff);
		if (!index || pop_outer_tag(skb))
			return TC_ACT_SHOT;
	} else {
		struct iphdr *ip = ip_header(skb);

		if (!ip)
			return TC_ACT_OK;
		ttl = ip->ttl ? ip->ttl - 1 : 0;
		index = FIND(addresses, port->node, bpf_ntohl(ip->daddr));
		if (!index)
			return TC_ACT_OK;
	}
	struct end *end = ENTRY(ends, *index);

	if (!end)
		return TC_ACT_SHOT;
	__u32 length = wrapped_length(skb, end), role = choose_role(skb, end, *index, length);

	count(&end->sent, length);
	meter_departure(skb, *index);
	if (role >= REFUSED)
		return drop(port->node, NOT_ADMITTED);
	if (end->routed)
		return enter_plane(skb, port->node, role);
	return ttl ? push(skb, end, role, ttl) : drop(port->node, TTL_EXPIRED);
}

/* Runs at egress if nodes run a routing protocol, and gives a node's own packets OAM priority. */
SEC("tc")
int to_link(struct __sk_buff *skb)
{
	if (!skb->ingress_ifindex)
		classify(skb, skb->ifindex, OAM_CLASS);
	return TC_ACT_OK;
}
