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
	struct iphdr *ip = ipv4_header(skb);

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
	int is_oam = type == ETH_P_MPLS_UC ? CLASS(entry) == OAM_CLASS : is_control(skb);

	note_forwarding(is_oam);
	__sync_fetch_and_add(&port->received_bytes, skb->len);
	capture(skb, port, is_oam);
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
	struct packet packet;

	if (!read_ip(skb, &packet))
		return TC_ACT_OK;
	count_arrival(skb, this_lab, port->node, &packet);
	return hand_to_stack(skb, this_lab, port->node, &packet);
}

/* A frame that belongs to no service is left to the node's own IP stack. */
SEC("tc")
int from_customer(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	struct packet packet = {};
	__u32 *index;

	if (!port)
		return TC_ACT_SHOT;
	if (skb->vlan_present) {
		index = FIND(vlans, port->node, skb->vlan_tci & 0xfff);
		if (!index || pop_outer_tag(skb))
			return TC_ACT_SHOT;
	} else {
		index = read_ip(skb, &packet) ? find_end(port->node, packet.destination) : NULL;
		if (!index)
			return TC_ACT_OK;
	}
	struct end *end = ENTRY(ends, *index);

	if (!end)
		return TC_ACT_SHOT;
	if (!end->routed && !end->vlan && packet.ttl <= 1)
		return expire(skb, port->node);
	__u32 length = wrapped_length(skb, end), role = choose_role(skb, end, *index, length);

	count(&end->sent, length);
	meter_departure(skb, *index);
	if (role >= REFUSED)
		return drop(port->node, NOT_ADMITTED);
	if (end->routed)
		return enter_plane(skb, port->node, role, &packet);
	return push(skb, end, role, end->vlan ? 255 : packet.ttl - 1);
}

/* Runs at egress if nodes run a routing protocol, and gives a node's own packets OAM priority. */
SEC("tc")
int to_link(struct __sk_buff *skb)
{
	if (!skb->ingress_ifindex)
		classify(skb, skb->ifindex, OAM_CLASS);
	return TC_ACT_OK;
}

/*
 * Runs at egress before fq_codel, which cannot see beneath labels. It tells flows apart by their
 * last label, and by the word after an IP header, which has the ports.
 */
SEC("tc")
int hash_flow(struct __sk_buff *skb)
{
	const __u32 golden_ratio = 0x9e3779b1;
	__u32 n = 0;

	if (ethertype(skb) != ETH_P_MPLS_UC)
		return TC_ACT_OK;
	__u32 entry = 0, start[11] = {};

	for (int i = 0; i < 4 && !BOTTOM(entry); i++, n++) {
		bpf_skb_load_bytes(skb, ETH_HLEN + i * ENTRY_LENGTH, &entry, sizeof(entry));
		entry = bpf_ntohl(entry);
	}
	__u32 offset = ETH_HLEN + n * ENTRY_LENGTH, hash = LABEL(entry);

	bpf_skb_load_bytes(skb, offset, start, 6 * sizeof(*start));
	if (bpf_ntohl(start[0]) >> 28 == 4)
		hash += start[5];
	else if (bpf_ntohl(start[0]) >> 28 == 6 && !bpf_skb_load_bytes(skb, offset, start, sizeof(start)))
		hash += start[10];
	bpf_set_hash(skb, hash * golden_ratio | 1);
	return TC_ACT_OK;
}
