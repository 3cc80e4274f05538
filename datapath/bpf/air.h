/*
 * What the air does to a link's frames: it cuts, loses and delays them. datapath/air.py has the
 * reasons for this design.
 *
 * in_the_air() runs at the far port, before its packet taps. It copies a frame that must wait into
 * the directed link's delay line, and consumes the original. On each tick of the delay clock, the
 * frames that are due are rebuilt in the tick's own buffer, and enter the port above its driver.
 *
 * A delay line has one writer, the port's NAPI instance, and one reader, the clock's CPU.
 */
#pragma once

#define ETH_P_RELEASE 0x88b6 /* the second local experimental EtherType of IEEE 802 */
#define RELEASES_PER_TICK 256 /* they wait in the CPU's backlog, which holds 1,000 by default */

/* A frame in a delay line. Its bytes follow. */
struct flight {
	__u64 due_ns;
	__u32 length, cuts;
};

static __always_inline __u32 flight_bytes(__u32 length)
{
	return sizeof(struct flight) + (length + 7) / 8 * 8;
}

/* Returns the place of a position in one of a line's rings, or NULL. */
static __always_inline struct flight *flight_at(__u32 line, __u32 side, struct ring *ring,
						__u64 position)
{
	void *pages = ENTRY(ring_pages, 2 * line + side);
	__u32 number = position / PAGE_BYTES % ring->pages;
	struct page *page = pages ? bpf_map_lookup_elem(pages, &number) : NULL;

	return page ? (void *)&page->bytes[position & (PAGE_BYTES - 8)] : NULL;
}

/* Draws from Gilbert's model, in which the chance of a loss depends on the frame before. */
static __always_inline int is_lost(struct air *air)
{
	__u64 chance = air->was_lost ? air->loss_after_loss : air->loss_after_arrival;

	return air->was_lost = chance && bpf_get_prandom_u32() < chance;
}

static __always_inline int hold(struct xdp_md *frame, struct air *air, __u32 line)
{
	__u64 length = bpf_xdp_get_buff_len(frame);
	__u32 side = air->side & 1, bytes = flight_bytes(length);
	struct ring *ring = side ? &air->rings[1] : &air->rings[0];

	if (length > LONGEST_FRAME || ring->tail + bytes - ring->head > ring->pages * PAGE_BYTES)
		return -1;
	struct flight *flight = flight_at(line, side, ring, ring->tail);

	if (!flight || bpf_xdp_load_bytes(frame, 0, flight + 1, bounded(length, LONGEST_FRAME)))
		return -1;
	flight->due_ns = bpf_ktime_get_ns() + air->shortest_ns +
			 (air->spread_ns * (bpf_get_prandom_u32() >> 16) >> 16);
	flight->length = length;
	flight->cuts = air->cuts;
	/* An exchange is a full barrier, so the reader never sees a frame that is half written. */
	__sync_lock_test_and_set(&ring->tail, ring->tail + bytes);
	return 0;
}

static __always_inline int is_empty(struct ring *ring)
{
	return ring->head == ring->tail;
}

SEC("xdp.frags")
int in_the_air(struct xdp_md *frame)
{
	struct port *port = ENTRY(ports, frame->ingress_ifindex);
	struct air *air = port ? ENTRY(airs, port->air) : NULL;
	struct lab *this_lab = ENTRY(lab, 0);

	if (!port || !air || !this_lab)
		return XDP_PASS;
	if (port->cut || is_lost(air)) {
		__sync_fetch_and_add(&port->lost_packets, 1);
		return XDP_DROP;
	}
	/* When a delay has just been taken away, frames still wait behind those in flight. */
	if (!air->shortest_ns && !air->spread_ns && is_empty(&air->rings[0]) &&
	    is_empty(&air->rings[1]))
		return XDP_PASS;
	if (hold(frame, air, port->air))
		__sync_fetch_and_add(&this_lab->lost_in_delay_lines, 1);
	return XDP_DROP;
}

/* Returns the side with a line's oldest frames. The side that is no longer written drains first. */
static __always_inline __u32 oldest_side(struct air *air)
{
	return air->side & 1 ? is_empty(&air->rings[0]) : !is_empty(&air->rings[1]);
}

static __always_inline struct flight *due_flight(__u32 line, __u32 side, struct ring *ring,
						 __u64 now_ns)
{
	struct flight *flight = is_empty(ring) ? NULL : flight_at(line, side, ring, ring->head);

	return flight && flight->due_ns <= now_ns ? flight : NULL;
}

struct release {
	struct __sk_buff *skb;
	__u64 now_ns;
	__u32 line;
};

static long release_frame(__u32 i, struct release *release)
{
	struct air *air = ENTRY(airs, release->line);
	struct port *port = air ? ENTRY(ports, air->ifindex) : NULL;
	struct __sk_buff *skb = release->skb;

	if (!air || !port)
		return 1;
	__u32 side = oldest_side(air);
	struct ring *ring = side ? &air->rings[1] : &air->rings[0];
	struct flight *flight = due_flight(release->line, side, ring, release->now_ns);

	if (!flight)
		return 1;
	if (flight->cuts != air->cuts)
		__sync_fetch_and_add(&port->lost_packets, 1);
	else if (bpf_skb_change_tail(skb, flight->length, 0) ||
		 bpf_skb_store_bytes(skb, 0, flight + 1, bounded(flight->length, LONGEST_FRAME), 0))
		return 1; /* memory is short, and the next tick tries again */
	else
		bpf_clone_redirect(skb, air->ifindex, BPF_F_INGRESS);
	__sync_lock_test_and_set(&ring->head, ring->head + flight_bytes(flight->length));
	return 0;
}

/* Runs in the far node, on a tick whose source address names the delay line. */
static __always_inline void release_frames(struct __sk_buff *skb)
{
	struct release release = {skb, bpf_ktime_get_ns(), source_port(skb)};

	bpf_loop(RELEASES_PER_TICK, release_frame, &release, 0);
}

static long pass_tick_if_due(__u32 i, struct release *tick)
{
	__u64 *line = ENTRY(delay_lines, i);
	struct air *air = line ? ENTRY(airs, *line) : NULL;

	if (!line || !air)
		return 1;
	__u32 side = oldest_side(air);

	if (!due_flight(*line, side, side ? &air->rings[1] : &air->rings[0], tick->now_ns))
		return 0;
	struct ethhdr *eth = head(tick->skb, ETH_HLEN);

	if (eth) {
		address(eth, *line, ETH_P_RELEASE);
		bpf_clone_redirect(tick->skb, air->backplane, 0);
	}
	return 0;
}

SEC("tc")
int on_delay_clock(struct __sk_buff *skb)
{
	struct release tick = {.skb = skb, .now_ns = bpf_ktime_get_ns()};
	struct lab *this_lab = ENTRY(lab, 0);

	if (!this_lab)
		return TC_ACT_SHOT;
	if (tick.now_ns - this_lab->last_delay_tick_ns > this_lab->longest_delay_step_ns)
		this_lab->longest_delay_step_ns = tick.now_ns - this_lab->last_delay_tick_ns;
	this_lab->last_delay_tick_ns = tick.now_ns;
	bpf_loop(this_lab->delay_lines, pass_tick_if_due, &tick, 0);
	return recirculate(skb);
}
