/*
 * Routed services. The node's own IP stack forwards them, so these functions only mark and count.
 *
 * The low three bits of the DSCP name the plane. The next bit says that the packet has yet to pass
 * the gateway. IPv4's routing rules see only the low three, so that bit is copied to the packet's
 * mark.
 */
#pragma once

#define TO_GATEWAY ROLES

static __always_inline int is_to_gateway(struct lab *this_lab, __u32 node, struct packet *packet)
{
	return this_lab->marking && packet->dscp & TO_GATEWAY && node != this_lab->gateway;
}

/*
 * Counts a packet whose TTL expires at this node. The IP stack drops it, and answers it.
 * Only services' packets count, since a routing protocol sends its own with a TTL of 1.
 */
static __always_inline void count_expiry(__u32 node, struct packet *packet)
{
	__u32 *index = packet->ttl <= 1 ? FIND(addresses, NO_NODE, packet->destination) : NULL;
	struct end *sender = index ? ENTRY(ends, *index) : NULL;

	if (sender) {
		__sync_fetch_and_add(&sender->expired_packets, 1);
		drop(node, TTL_EXPIRED);
	}
}

static __always_inline int hand_to_stack(struct __sk_buff *skb, struct lab *this_lab, __u32 node,
					 struct packet *packet)
{
	skb->mark = is_to_gateway(this_lab, node, packet);
	if (this_lab->marking && node == this_lab->gateway)
		set_dscp(skb, packet, packet->dscp & ~TO_GATEWAY);
	count_expiry(node, packet);
	return TC_ACT_OK;
}

static __always_inline int enter_plane(struct __sk_buff *skb, __u32 node, __u32 plane,
				       struct packet *packet)
{
	struct lab *this_lab = ENTRY(lab, 0);

	if (!this_lab)
		return TC_ACT_SHOT;
	if (this_lab->marking)
		set_dscp(skb, packet, plane | (this_lab->gateway == NO_NODE ? 0 : TO_GATEWAY));
	return hand_to_stack(skb, this_lab, node, packet);
}

static __always_inline void count_arrival(struct __sk_buff *skb, struct lab *this_lab, __u32 node,
					  struct packet *packet)
{
	__u32 *index = FIND(addresses, node, packet->source);
	struct end *end = index ? ENTRY(ends, *index) : NULL;

	if (end && end->routed && packet->ttl > 1 && !is_to_gateway(this_lab, node, packet)) {
		count(&path_of(end, this_lab->marking ? packet->dscp : 0)->arrived, skb->len);
		count(&end->delivered, skb->len);
	}
}
