/* Chooses the role by which a customer's frame goes. routing/groups.py explains the buckets. */
#pragma once

#define FRAGMENT 0x3fff

/* Hides from clang that the role is in range already, since the verifier may not know it. */
static __always_inline struct way *way_of(struct end *end, __u64 role)
{
	asm volatile("" : "+r"(role));
	return &end->ways[role % ROLES];
}

/* The port that the flow has at the service's source, or 0 if it has none. */
static __always_inline __u32 flow_port(struct __sk_buff *skb, struct end *end)
{
	struct iphdr *ip = ip_header(skb);
	__be16 ports[2];

	if (!ip || (ip->protocol != IPPROTO_UDP && ip->protocol != IPPROTO_TCP) ||
	    ip->frag_off & bpf_htons(FRAGMENT) ||
	    bpf_skb_load_bytes(skb, ETH_HLEN + 4 * ip->ihl, ports, sizeof(ports)))
		return 0;
	return bpf_ntohs(end->is_source ? ports[0] : ports[1]);
}

static __always_inline __u32 choose_role(struct __sk_buff *skb, struct end *end, __u32 end_index,
					 __u32 length)
{
	__u64 *role;

	if (end->metered)
		return meter(end, length);
	if (end->buckets)
		role = ENTRY(buckets, end->first_bucket + (flow_port(skb, end) >> 1 & (end->buckets - 1)));
	else
		role = ENTRY(selectors, end_index);
	return role ? *role : REFUSED;
}
