/*
 * Routed services. The node's own IP stack forwards them, so these functions only mark and count.
 *
 * The low three bits of the DSCP name the plane. The next bit says that the packet has yet to pass
 * the gateway. Routing rules on older kernels see only the low three, so that bit is copied to the
 * packet's mark.
 */
#pragma once

#define TO_GATEWAY ROLES
#define DSCP(ip) ((ip)->tos >> 2)

static __always_inline void set_dscp(struct iphdr *ip, __u8 dscp)
{
	__u8 tos = dscp << 2 | (ip->tos & 3);

	update_checksum(ip, ip->tos, tos);
	ip->tos = tos;
}

static __always_inline int is_to_gateway(struct lab *this_lab, __u32 node, struct iphdr *ip)
{
	return this_lab->marking && DSCP(ip) & TO_GATEWAY && node != this_lab->gateway;
}

/*
 * Counts a packet whose TTL expires at this node. The IP stack or the OpenFlow switch drops it.
 * Only services' packets count, since a routing protocol sends its own with a TTL of 1.
 */
static __always_inline void count_expiry(__u32 node, struct iphdr *ip)
{
	__u32 *index = ip->ttl <= 1 ? FIND(addresses, NO_NODE, bpf_ntohl(ip->daddr)) : NULL;
	struct end *sender = index ? ENTRY(ends, *index) : NULL;

	if (sender) {
		__sync_fetch_and_add(&sender->expired_packets, 1);
		drop(node, TTL_EXPIRED);
	}
}

static __always_inline int hand_to_stack(struct __sk_buff *skb, struct lab *this_lab, __u32 node,
					 struct iphdr *ip)
{
	int to_gateway = is_to_gateway(this_lab, node, ip);

	if (this_lab->marking && node == this_lab->gateway)
		set_dscp(ip, DSCP(ip) & ~TO_GATEWAY);
	count_expiry(node, ip);
	skb->mark = to_gateway;
	return TC_ACT_OK;
}

static __always_inline int enter_plane(struct __sk_buff *skb, __u32 node, __u32 plane)
{
	struct lab *this_lab = ENTRY(lab, 0);
	struct iphdr *ip = ip_header(skb);

	if (!this_lab || !ip)
		return TC_ACT_SHOT;
	if (this_lab->marking)
		set_dscp(ip, plane | (this_lab->gateway == NO_NODE ? 0 : TO_GATEWAY));
	return hand_to_stack(skb, this_lab, node, ip);
}

/* Returns the service end at this node whose far end sent the packet, or NULL. */
static __always_inline struct end *end_reached(__u32 node, struct iphdr *ip)
{
	__u32 *index = FIND(addresses, node, bpf_ntohl(ip->saddr));

	return index ? ENTRY(ends, *index) : NULL;
}

static __always_inline void count_arrival(struct __sk_buff *skb, struct lab *this_lab, __u32 node,
					  struct iphdr *ip)
{
	struct end *end = end_reached(node, ip);

	if (end && end->routed && ip->ttl > 1 && !is_to_gateway(this_lab, node, ip)) {
		count(&path_of(end, this_lab->marking ? DSCP(ip) : 0)->arrived, skb->len);
		count(&end->delivered, skb->len);
	}
}
