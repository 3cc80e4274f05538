/*
 * LSPs with reservations: metered at the ingress, and if protected, sent on both twins of each hop.
 *
 * A control word beneath the labels numbers their frames, as in DetNet (RFC 8964 s4.2.1). Each node
 * keeps the first copy of a number and drops the second.
 */
#pragma once

#define SEQUENCE_BITS 28
#define SEQUENCE_MASK ((1 << SEQUENCE_BITS) - 1)

/* The first of the end's metered roles that has room for the frame, or else the one after them. */
static __always_inline __u32 meter(struct end *end, __u32 length)
{
	__u64 now_ns = bpf_ktime_get_ns();
	__u32 role;

	for (role = 0; role < ROLES - 1 && role < end->metered; role++) {
		struct way *way = &end->ways[role];
		__u64 due_ns = way->due_ns > now_ns - way->burst_ns ? way->due_ns : now_ns - way->burst_ns;

		if (way->ps_a_byte && due_ns <= now_ns) {
			way->due_ns = due_ns + length * way->ps_a_byte / 1000;
			break;
		}
	}
	return role;
}

/* A copy that comes over a window late finds a later number in its place, and is dropped too. */
static __always_inline int is_repeat(struct __sk_buff *skb, struct label *label, __u32 entry)
{
	if (!label->window)
		return 0;
	__u32 number = BOTTOM(entry) ? word(skb, 1) : word(skb, 2);
	__u64 *seen = ENTRY(windows, (label->window - 1) * WINDOW + number % WINDOW);

	if (!seen)
		return 0;
	__u64 before = *seen;
	__u32 ahead = (number - before) & SEQUENCE_MASK;

	return !ahead || ahead >> (SEQUENCE_BITS - 1) ||
	       __sync_val_compare_and_swap(seen, before, number) != before;
}

/* Sends a copy of a frame that already has the segment's label. */
static __always_inline void send_twin(struct __sk_buff *skb, struct segment *out, __u32 class)
{
	struct ethhdr *eth = head(skb, ETH_HLEN);

	if (!eth)
		return;
	address(eth, out->twin, ETH_P_MPLS_UC);
	classify(skb, out->twin, class);
	bpf_clone_redirect(skb, out->twin, 0);
}
