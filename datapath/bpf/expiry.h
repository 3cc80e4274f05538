/*
 * A TTL that expires on an LSP. The node's control plane, datapath/time_exceeded.py, answers it.
 *
 * A transit node has no route to the packet's source. So its ICMP message goes on to the end of the
 * LSP, which sends it back (RFC 3032 s2.3.2).
 */
#pragma once

#define EXPIRIES_PER_SECOND 1000 /* for the whole lab, as the answers come from one process */

static __always_inline int expire(struct __sk_buff *skb, __u32 node)
{
	struct lab *this_lab = ENTRY(lab, 0);
	__u64 second = bpf_ktime_get_ns() / 1000000000;

	if (this_lab && this_lab->expiry_second != second) {
		this_lab->expiry_second = second;
		this_lab->expiries = 0;
	}
	if (this_lab && this_lab->expiries++ < EXPIRIES_PER_SECOND)
		record_frame(skb, &expired, EXPIRED, skb->ifindex);
	return drop(node, TTL_EXPIRED);
}

/* datapath/addressing.py gives out these parts of a service's /24. */
static __always_inline int is_at_source(__u32 address)
{
	return (address & 0xff) == 1 || (address & 0xc0) == 0x40;
}

/* Returns whether a packet that has left an LSP is addressed to where that LSP came from. */
static __always_inline int must_turn_back(__u32 node, const struct packet *packet)
{
	__u32 *index = is_icmp(packet) ? find_end(node, packet->destination) : NULL;
	struct end *end = index ? ENTRY(ends, *index) : NULL;

	return end && !end->routed && is_at_source(packet->destination) != end->is_source;
}
