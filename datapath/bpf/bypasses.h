/* Fast reroute (RFC 4090 s3). The last node of a bypass is spared its label, as by PHP. */
#pragma once

/* One word says it for all the LSPs of a port, so their number costs no time. */
static __always_inline int needs_repair(struct segment *out)
{
	struct port *port = out->leg.ifindex ? ENTRY(ports, out->ifindex) : NULL;

	return port && port->repairing;
}

/* Readies a labelled frame for the leg, and gives the port to send it on, or 0. */
static __always_inline __u32 take_leg(struct __sk_buff *skb, struct leg *leg, __u32 class,
				      __u32 bottom, __u32 ttl)
{
	__u32 label = leg->label;

	if (!label) {
		__u32 beneath = word(skb, 1);

		if (bottom || cut_out(skb, ENTRY_LENGTH))
			return 0;
		label = LABEL(beneath);
		bottom = BOTTOM(beneath);
	}
	if (leg->push && bpf_skb_change_head(skb, ENTRY_LENGTH, 0))
		return 0;
	struct ethhdr *eth = head(skb, ETH_HLEN + 2 * ENTRY_LENGTH);

	if (!eth)
		return 0;
	__be32 *stack = (void *)(eth + 1);

	if (leg->push)
		*stack++ = stack_entry(leg->push, class, 0, ttl);
	*stack = stack_entry(label, class, bottom, ttl);
	address(eth, leg->ifindex, ETH_P_MPLS_UC);
	classify(skb, leg->ifindex, class);
	return leg->ifindex;
}
