/*
 * Primitives that read and rewrite frames, and that punt them to user space.
 *
 * The kernel's helpers were made for IP and VLANs, not for MPLS, so several functions here work
 * around their limits.
 */
#pragma once

#define ENTRY_LENGTH 4
#define GAL 13
#define CONTINUE TC_ACT_UNSPEC /* a step returns this if it has reached no verdict */

/* These read the fields of a label stack entry in host order (RFC 3032 s2.1). */
#define LABEL(entry) ((entry) >> 12)
#define CLASS(entry) ((entry) >> 9 & 7)
#define BOTTOM(entry) ((entry) >> 8 & 1)
#define TTL(entry) ((entry) & 0xff)

static __always_inline __be32 stack_entry(__u32 label, __u32 class, __u32 bottom, __u32 ttl)
{
	return bpf_htonl(label << 12 | class << 9 | bottom << 8 | ttl);
}

/*
 * Loads a packet pointer. It is in assembly because clang may otherwise keep the field's address
 * for later, which the verifier forbids.
 */
#define POINTER(skb, field)                                                       \
	({                                                                        \
		void *pointer;                                                    \
		asm volatile("%0 = *(u32 *)(%1 + %2)"                             \
			     : "=r"(pointer)                                      \
			     : "r"(skb), "i"(offsetof(struct __sk_buff, field))); \
		pointer;                                                          \
	})

/*
 * Returns the first `length` bytes of the frame, or NULL if it is shorter. They can be read and
 * written in place until the next helper call changes the frame.
 */
static __always_inline void *head(struct __sk_buff *skb, __u32 length)
{
	if (POINTER(skb, data) + length > POINTER(skb, data_end))
		bpf_skb_pull_data(skb, length);
	void *data = POINTER(skb, data);

	return data + length <= POINTER(skb, data_end) ? data : NULL;
}

/* Returns the n-th 32-bit word after the Ethernet header, or 0 beyond the end of the frame. */
static __always_inline __u32 word(struct __sk_buff *skb, int n)
{
	void *frame = head(skb, ETH_HLEN + (n + 1) * ENTRY_LENGTH);

	return frame ? bpf_ntohl(((__be32 *)(frame + ETH_HLEN))[n]) : 0;
}

/* Reads the type from the frame itself, since a push or a pop leaves skb->protocol stale. */
static __always_inline __u16 ethertype(struct __sk_buff *skb)
{
	struct ethhdr *eth = head(skb, ETH_HLEN);

	return eth ? bpf_ntohs(eth->h_proto) : 0;
}

/*
 * Writes the Ethernet header for an egress port. A MAC address ends in its port's ifindex, and the
 * ifindexes of a veth's two ends differ in the last bit.
 */
static __always_inline void address(struct ethhdr *eth, __u32 ifindex, __u16 type)
{
	*eth = (struct ethhdr){
		.h_dest = {2, 0, 0, 0, ifindex >> 8, ifindex ^ 1},
		.h_source = {2, 0, 0, 0, ifindex >> 8, ifindex},
		.h_proto = bpf_htons(type),
	};
}

static __always_inline __u32 source_port(struct __sk_buff *skb)
{
	struct ethhdr *eth = head(skb, ETH_HLEN);

	return eth ? eth->h_source[4] << 8 | eth->h_source[5] : 0;
}

/* Chooses the priority band in which a frame will queue at a port, and counts OAM bytes. */
static __always_inline void classify(struct __sk_buff *skb, __u32 ifindex, __u32 class)
{
	struct port *port = ENTRY(ports, ifindex);

	if (!port)
		return;
	skb->priority = port->band[class & 7];
	note_load(port, skb->len);
	if (class != OAM_CLASS)
		return;
	__sync_fetch_and_add(&port->oam_sent_bytes, skb->len);
	if (port->rider_oam_band && LABEL(word(skb, 1)) != GAL)
		skb->priority = port->rider_oam_band;
}

static __always_inline int is_vlan(__u16 type)
{
	return type == ETH_P_8021Q || type == ETH_P_8021AD;
}

static __always_inline int push_tag(struct __sk_buff *skb)
{
	return bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), 0);
}

/*
 * Removes the VLAN tag that is kept beside the frame, and makes both the frame's type and
 * skb->protocol say IP.
 *
 * A program cannot write skb->protocol. But the kernel reads it anew from the frame when a tag
 * comes out of the frame, so a second tag pushes the first one in, and both are then popped.
 */
static __always_inline int pop_tag_as_ip(struct __sk_buff *skb)
{
	struct ethhdr *eth = head(skb, ETH_HLEN);

	if (!eth)
		return -1;
	eth->h_proto = bpf_htons(ETH_P_IP);
	return push_tag(skb) || bpf_skb_vlan_pop(skb) || bpf_skb_vlan_pop(skb);
}

/*
 * Removes the VLAN tag that is kept beside the frame, and leaves any others in the frame.
 *
 * A plain pop would move the next tag beside the frame, where it would tag the link's own header.
 */
static __always_inline int pop_outer_tag(struct __sk_buff *skb)
{
	__be16 type = bpf_htons(ethertype(skb));

	if (!is_vlan(bpf_ntohs(type)))
		return bpf_skb_vlan_pop(skb);
	return pop_tag_as_ip(skb) ||
	       bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &type, sizeof(type), 0);
}

/*
 * Removes `length` bytes after the Ethernet header.
 *
 * bpf_skb_adjust_room() works only if skb->protocol says IP, and only if at least the length of an
 * IP header remains. A shorter frame is padded first, and trimmed afterwards.
 */
static __always_inline int strip_bytes(struct __sk_buff *skb, __u32 length)
{
	const __u32 min_length = ETH_HLEN + sizeof(struct iphdr);
	__u32 remaining = skb->len - length;

	if (skb->len < ETH_HLEN + length)
		return -1;
	if (remaining < min_length && bpf_skb_change_tail(skb, min_length + length, 0))
		return -1;
	if (push_tag(skb) || pop_tag_as_ip(skb) ||
	    bpf_skb_adjust_room(skb, -length, BPF_ADJ_ROOM_MAC, 0))
		return -1;
	return remaining < min_length ? bpf_skb_change_tail(skb, remaining, 0) : 0;
}

/*
 * Returns the length, cut to a constant. Linux 6.1's verifier learns that a length is not 0 only
 * from an addition, and loses the bounds if clang rearranges this or keeps the value on the stack.
 */
static __always_inline __u64 bounded(__u64 length, const int longest)
{
	asm volatile("%0 -= 1; if %0 < %1 goto +1; %0 = %1 - 1; %0 += 1"
		     : "+r"(length) : "i"(longest));
	return length;
}

static __always_inline int record_frame(struct __sk_buff *skb, void *ring, __u32 kind, __u32 index)
{
	struct record *record = ENTRY(scratch, 0);

	if (!record || bpf_skb_load_bytes(skb, 0, record->frame, bounded(skb->len, MAX_FRAME)))
		return -1;
	record->time_ns = bpf_ktime_get_ns();
	record->kind = kind;
	record->index = index;
	record->length = skb->len;
	return bpf_ringbuf_output(ring, record,
				  offsetof(struct record, frame) + bounded(skb->len, MAX_FRAME), 0);
}

/* Passes a frame up to the agents in user space. */
static __always_inline int punt(struct __sk_buff *skb, __u32 kind, __u32 index)
{
	struct lab *this_lab = ENTRY(lab, 0);

	if (record_frame(skb, &punts, kind, index) && this_lab)
		__sync_fetch_and_add(&this_lab->lost_punts, 1);
	return TC_ACT_STOLEN;
}
