/*
 * LSPs with reservations. The ingress meters them, and protected ones use replication and
 * elimination on each hybrid link: a frame is sent on both the FSO link and the RF link.
 *
 * A control word beneath the labels numbers the frames, as in DetNet (RFC 8964 s4.2.1). Each node
 * keeps the first copy of a sequence number and drops the second.
 */
#pragma once

#define SEQUENCE_BITS 28
#define SEQUENCE_MASK ((1 << SEQUENCE_BITS) - 1)

/* Returns whether the path's token bucket admits the frame, and if so takes its tokens. */
static __always_inline int conforms(struct role_path *path, __u32 length, __u64 now_ns)
{
	__u64 due_ns = path->due_ns > now_ns - path->burst_ns ? path->due_ns : now_ns - path->burst_ns;

	if (due_ns > now_ns)
		return 0;
	path->due_ns = due_ns + length * path->ps_per_byte / 1000;
	return 1;
}

/* Returns the first metered role whose meter admits the frame, or else the role after them. */
static __always_inline __u32 meter(struct end *end, __u32 length)
{
	__u64 now_ns = bpf_ktime_get_ns();
	__u32 role;

	for (role = 0; role < ROLES - 1 && role < end->metered; role++) {
		struct role_path *path = &end->paths[role];

		if (path->ps_per_byte && conforms(path, length, now_ns))
			break;
	}
	return role;
}

/*
 * Returns whether the frame's sequence number has already arrived. A copy that is over a window
 * late finds a later number in its slot, and counts as a duplicate too.
 */
static __always_inline int is_duplicate(struct __sk_buff *skb, struct label *label, __u32 entry)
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

/* Sends a replica on the RF link. The frame must already have the segment's label. */
static __always_inline void send_replica(struct __sk_buff *skb, struct segment *out, __u32 class)
{
	struct ethhdr *eth = head(skb, ETH_HLEN);

	if (!eth)
		return;
	address(eth, out->replica_ifindex, ETH_P_MPLS_UC);
	classify(skb, out->replica_ifindex, class);
	bpf_clone_redirect(skb, out->replica_ifindex, 0);
}
