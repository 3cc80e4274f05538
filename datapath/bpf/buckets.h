/*
 * Chooses the role, and so the path, of a customer's frame: by meters, by hash bucket or by the
 * selector. `Hashed` in routing/forwarding/selections.py explains the buckets.
 */
#pragma once

/* An odd step visits every bucket, and this one keeps successive packets far apart among 256. */
#define BUCKET_STEP 159

/* Returns the flow's TCP or UDP port at the service's source, or 0 if it has none. */
static __always_inline __u32 flow_port(struct __sk_buff *skb, struct end *end)
{
	struct packet packet;
	__be16 ports[2];

	if (!read_ip(skb, &packet) || packet.fragment ||
	    (packet.protocol != IPPROTO_UDP && packet.protocol != IPPROTO_TCP) ||
	    bpf_skb_load_bytes(skb, ETH_HLEN + packet.header_bytes, ports, sizeof(ports)))
		return 0;
	return bpf_ntohs(end->is_source ? ports[0] : ports[1]);
}

/* Returns the role of the frame's bucket, or REFUSED if that role's policer drops the frame. */
static __always_inline __u32 role_of_bucket(struct __sk_buff *skb, struct end *end, __u32 length)
{
	__u32 number = end->by_packet ? end->sent.packets * BUCKET_STEP : flow_port(skb, end) >> 1;
	__u64 *entry = ENTRY(buckets, end->first_bucket + (number & (end->buckets - 1)));
	__u64 role = entry ? *entry : REFUSED;
	struct role_path *path = path_of(end, role);

	if (role < REFUSED && path->ps_per_byte && !conforms(path, length, bpf_ktime_get_ns()))
		return REFUSED;
	return role;
}

static __always_inline __u32 choose_role(struct __sk_buff *skb, struct end *end, __u32 end_index,
					 __u32 length)
{
	if (end->metered)
		return meter(end, length);
	if (end->buckets)
		return role_of_bucket(skb, end, length);
	return selected_role(end, end_index);
}
