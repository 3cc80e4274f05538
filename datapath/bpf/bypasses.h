/*
 * Fast reroute (RFC 4090 s3): forwarding on a bypass, from the point of local repair (PLR) to the
 * merge point. The node before the merge point pops the bypass's label (penultimate hop popping).
 */
#pragma once

/*
 * One flag per port activates all its bypasses, so repair time does not grow with the number of
 * LSPs.
 */
static __always_inline int needs_repair(struct segment *out)
{
	struct port *port = out->bypass.ifindex ? ENTRY(ports, out->ifindex) : NULL;

	return port && port->repairing;
}

/* Relabels a frame for a bypass's next hop. Returns the egress ifindex, or 0 on failure. */
static __always_inline __u32 take_bypass(struct __sk_buff *skb, struct next_hop *bypass,
					 __u32 class, __u32 bottom, __u32 ttl)
{
	__u32 label = bypass->label;

	if (!label) {
		__u32 beneath = word(skb, 1);

		if (bottom || strip_bytes(skb, ENTRY_LENGTH))
			return 0;
		label = LABEL(beneath);
		bottom = BOTTOM(beneath);
	}
	if (bypass->push && bpf_skb_change_head(skb, ENTRY_LENGTH, 0))
		return 0;
	struct ethhdr *eth = head(skb, ETH_HLEN + 2 * ENTRY_LENGTH);

	if (!eth)
		return 0;
	__be32 *stack = (void *)(eth + 1);

	if (bypass->push)
		*stack++ = stack_entry(bypass->push, class, 0, ttl);
	*stack = stack_entry(label, class, bottom, ttl);
	address(eth, bypass->ifindex, ETH_P_MPLS_UC);
	classify(skb, bypass->ifindex, class);
	return bypass->ifindex;
}
