/*
 * A shortcut for OAM frames across a link that is idle, in labs with much BFD.
 *
 * Most of a CC packet's cost is its way through HTB and the veth. While a link is under half full,
 * HTB would send the frame at once, and the tokens that it took would be missed by no one. The frame
 * then goes straight to the far port. On a fuller link it queues, and takes its share of capacity.
 */
#pragma once

#define IDLE_WITHIN_NS 1000000 /* at half the rate, the burst that a shaper lets through at once */
#define BUSY_AT_MOST_NS 2000000000

/* Counts a frame against the port as if the link had half its capacity. */
static __always_inline void note_load(struct port *port, __u32 length)
{
	struct lab *this_lab = port->express_ps_per_byte ? ENTRY(lab, 0) : NULL;

	if (!this_lab)
		return;
	__u64 now_ns = this_lab->last_tick_ns, until_ns = port->busy_until_ns;

	if (until_ns < now_ns + BUSY_AT_MOST_NS)
		port->busy_until_ns =
			(until_ns > now_ns ? until_ns : now_ns) + length * port->express_ps_per_byte / 1000;
}

/* Returns whether the port's link is idle, and would neither lose nor delay a frame. */
static __always_inline int is_express(__u32 ifindex)
{
	struct port *port = ENTRY(ports, ifindex), *far = ENTRY(ports, ifindex ^ 1);
	struct lab *this_lab = ENTRY(lab, 0);

	if (!port || !port->express_ps_per_byte || !far || far->cut || !this_lab)
		return 0;
	struct air *air = ENTRY(airs, far->air);

	return port->busy_until_ns < this_lab->last_tick_ns + IDLE_WITHIN_NS && air &&
	       !(air->shortest_ns | air->spread_ns | air->loss_after_arrival | air->loss_after_loss);
}

/* Returns the verdict that sends an OAM frame out of a port. */
static __always_inline int send_oam(__u32 ifindex)
{
	return is_express(ifindex) ? bpf_redirect_peer(ifindex, 0) : bpf_redirect(ifindex, 0);
}
