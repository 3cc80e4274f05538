/* Reading and rewriting frames. */
#pragma once

#define ENTRY_LENGTH 4
#define GAL 13

/* A label stack entry in host order (RFC 3032 s2.1). */
#define LABEL(entry) ((entry) >> 12)
#define CLASS(entry) ((entry) >> 9 & 7)
#define BOTTOM(entry) ((entry) >> 8 & 1)
#define TTL(entry) ((entry) & 0xff)

static __always_inline __be32 stack_entry(__u32 label, __u32 class, __u32 bottom, __u32 ttl)
{
	return bpf_htonl(label << 12 | class << 9 | bottom << 8 | ttl);
}

/* The n-th 32-bit word after the Ethernet header, or 0 beyond the end of the frame. */
static __always_inline __u32 word(struct __sk_buff *skb, int n)
{
	__be32 value = 0;

	bpf_skb_load_bytes(skb, ETH_HLEN + n * ENTRY_LENGTH, &value, sizeof(value));
	return bpf_ntohl(value);
}

/* From the frame itself, since skb->protocol does not follow a push or a pop. */
static __always_inline __u16 ethertype(struct __sk_buff *skb)
{
	__be16 value = 0;

	bpf_skb_load_bytes(skb, 2 * ETH_ALEN, &value, sizeof(value));
	return bpf_ntohs(value);
}

/* A MAC address ends in its port's ifindex, and the two ends of a veth differ in the last bit. */
static __always_inline void address(struct __sk_buff *skb, __u32 ifindex, __u16 type)
{
	struct ethhdr eth = {
		.h_dest = {2, 0, 0, 0, ifindex >> 8, ifindex ^ 1},
		.h_source = {2, 0, 0, 0, ifindex >> 8, ifindex},
		.h_proto = bpf_htons(type),
	};

	bpf_skb_store_bytes(skb, 0, &eth, sizeof(eth), 0);
}

static __always_inline __u32 source_port(struct __sk_buff *skb)
{
	__be16 ifindex = 0;

	bpf_skb_load_bytes(skb, 2 * ETH_ALEN - 2, &ifindex, sizeof(ifindex));
	return bpf_ntohs(ifindex);
}

/* Copies the frame from `offset` on into this CPU's record. Returns the length, or 0. */
static __always_inline __u64 copy_out(struct __sk_buff *skb, __u32 offset, struct record *record)
{
	__u64 length = (__u64)skb->len - offset;

	/* Keeps clang from folding the two bounds into one test that the verifier cannot follow. */
	asm volatile("" : "+r"(length));
	if (length < 1)
		return 0;
	asm volatile("" : "+r"(length));
	if (length > MAX_FRAME || bpf_skb_load_bytes(skb, offset, record->frame, length))
		return 0;
	return length;
}

/*
 * Removes `length` bytes at `offset` by sliding the rest of the frame over them.
 * bpf_skb_adjust_room() would be the obvious way, but it takes nothing except IP.
 */
static __always_inline int cut_out(struct __sk_buff *skb, __u32 offset, __u32 length)
{
	struct record *record = ENTRY(scratch, 0);
	__u64 rest = record ? copy_out(skb, offset + length, record) : 0;

	if (!rest || bpf_skb_store_bytes(skb, offset, record->frame, rest, 0))
		return -1;
	/* This may decline on the shortest frames, and what it leaves is then Ethernet padding. */
	bpf_skb_change_tail(skb, skb->len - length, 0);
	return 0;
}

static __always_inline int record_frame(struct __sk_buff *skb, void *ring, __u32 kind, __u32 index)
{
	struct record *record = ENTRY(scratch, 0);
	__u64 length = record ? copy_out(skb, 0, record) : 0;

	if (!length)
		return -1;
	record->time_ns = bpf_ktime_get_ns();
	record->kind = kind;
	record->index = index;
	return bpf_ringbuf_output(ring, record, offsetof(struct record, frame) + length, 0);
}

/* Hands a frame to the agents. */
static __always_inline int punt(struct __sk_buff *skb, __u32 kind, __u32 index)
{
	struct lab *this_lab = ENTRY(lab, 0);

	if (record_frame(skb, &punts, kind, index) && this_lab)
		__sync_fetch_and_add(&this_lab->lost_punts, 1);
	return TC_ACT_STOLEN;
}
