/*
 * The maps that Python and the eBPF programs share. tables.py mirrors each struct field for field,
 * and label_switch.py sizes each map.
 *
 * One set of maps serves a whole lab. An ifindex is unique across the lab's namespaces, so it
 * identifies both a port and its node.
 */
#pragma once

#define OAM_CLASS 7
#define MAX_FRAME 2048 /* a record holds the start of a longer frame */
#define LONGEST_FRAME 9216
#define PAGE_BYTES 65536
#define BFD_LENGTH 24
#define MEP_ID_LENGTH 16
#define CC_FRAME 60
#define CV_FRAME 66
#define NO_SESSION 0xffffffff
#define NO_NODE 0xffffffff
#define ROLES 8
#define REFUSED ROLES
#define WINDOW 4096

struct counter {
	__u64 packets, bytes;
};

struct lab {
	__u64 time_ns; /* lab time, which stops while a watched CPU is stalled */
	__u64 send_time_ns; /* the time of the CC timers, which stops only with the clock's own CPU */
	__u64 last_tick_ns, longest_step_ns, stall_ns, longest_stall_ns;
	__u64 lost_punts, lost_captures;
	__u32 bfd_nodes, cpus;
	__u32 marking, gateway; /* whether the DSCP names a plane; the node to pass, or NO_NODE */
	__u64 capturing;
	__u64 delay_lines, lost_in_delay_lines, last_delay_tick_ns, longest_delay_step_ns;
	__u64 flight_ns; /* no path's delay exceeds this */
	__u64 echo_ns, next_echo_ns, echo_until_ns; /* see expect_echo() */
	__u64 expiry_second, expiries;
	__u64 transparent; /* whether line cards leave MAC addresses alone, for a user's controller */
};

/* datapath/clock.py watches a CPU for stalls while that CPU forwards the lab's frames. */
struct cpu {
	__u64 heartbeat_ns; /* when its heartbeat frame last passed */
	__u32 watched, has_forwarded;
	__u64 oam_frames; /* how many it has taken from links */
	__u64 ticks; /* whether it sends the CC packets of some nodes */
	__u64 padding[4]; /* gives each CPU a cache line of its own */
};

/* The backplane of a node that has BFD sessions, and the CPU that sends its ticks. */
struct bfd_backplane {
	__u32 ifindex, cpu;
};

enum drop {
	UNKNOWN_LABEL,
	TTL_EXPIRED,
	MALFORMED,
	NOT_SELECTED,
	MISCONNECTED,
	NOT_ADMITTED,
	DROP_REASONS
};

struct node {
	__u32 first_session, sessions;
	__u32 first_label, label_slot, labels; /* the node's range in the label table */
	__u32 address; /* under OpenFlow, the address at which the node's own stack answers, or 0 */
	__u64 drops[DROP_REASONS];
};

struct port {
	__u32 node;
	__u32 cut; /* whether the link loses every frame that would arrive here */
	__u32 band[8]; /* the tc class of each MPLS traffic class */
	__u64 received_bytes, oam_sent_bytes, lost_packets, hellos;
	__u32 sample_second, sampled;
	__u64 repairing; /* whether LSPs that would leave here take their bypasses */
	__u32 patch; /* under OpenFlow, the port that this one is wired to */
	__u32 to_customer; /* whether that port is a customer port */
	__u32 air; /* the index in `airs` of the directed link that arrives here */
	__u32 rider_oam_band; /* the tc class of the OAM of LSPs in tunnels, or 0 if it has no tunnel */
	__u64 express_ps_per_byte, busy_until_ns; /* see express.h; the first is 0 if that is off */
};

/*
 * A ring of frames. `head` and `tail` count bytes, and never wrap. A frame that starts near the end
 * of a page runs on into that page's margin.
 */
struct ring {
	__u64 head, tail, pages;
};

struct page {
	__u8 bytes[PAGE_BYTES + 16 + LONGEST_FRAME];
};

/* A directed link between its two ports. Its delay line grows by moving to the other ring. */
struct air {
	__u64 shortest_ns, spread_ns; /* a delay is uniform from shortest_ns to the sum of the two */
	__u64 loss_after_arrival, loss_after_loss; /* chances, out of 2^32 */
	__u32 ifindex, backplane; /* the far port, and the lab's end of its node's backplane */
	__u32 was_lost, side;
	__u64 cuts; /* a frame is lost if this has changed while it was in flight */
	struct ring rings[2];
};

/* A hash key: a node with an address or a VLAN, or a service end with a TCP connection's ports. */
struct key {
	__u32 node, value;
};

/* The next hop of a bypass. A `label` of 0 pops. A `push` other than 0 goes on top of the stack. */
struct next_hop {
	__u32 ifindex, label, push, padding;
};

/* The LSPs in a tunnel on one directed link. Their labels and their segments are consecutive. */
struct riders {
	__u32 first_label, first_segment, count, padding;
};

/*
 * An LSP or a tunnel on one directed link. Its index is the slot of its label at the receiving node.
 * The segments of LSPs in tunnels come after all the slots, and only count traffic.
 */
struct segment {
	__u32 ifindex, label;
	__u32 replica_ifindex; /* the port on which a replica is sent, or 0 */
	__u32 cc_suppressed; /* whether BFD packets are withheld from this segment */
	struct counter traffic;
	struct next_hop bypass; /* where its bypass starts or, for ON_BYPASS, continues */
	struct riders riders;
};

enum action { NO_ACTION, SWAP, POP, ON_BYPASS, END_TUNNEL };

/*
 * The entry of an incoming label. For SWAP, `segment` is the outgoing segment. For POP, it is the
 * first segment of any reverse direction, and `end`, `role` and `session` say what ends here.
 * END_TUNNEL needs only `session`.
 */
struct label {
	__u32 action, segment;
	__u32 end, role, session;
	__u32 window; /* the elimination window, counted from 1, or 0 if no replicas arrive */
};

/* The path of one role of a service, as one end sees it. */
struct role_path {
	__u32 segment, traffic_class;
	__u32 session; /* the BFD session that monitors the path, or NO_SESSION */
	__u32 rider_label; /* if `segment` is a tunnel's, the LSP's own label beneath it */
	__u64 ps_per_byte, burst_ns, due_ns; /* the path's ingress meter, or its policer */
	__u64 offered_packets;
	struct counter arrived;
};

/* One end of a service. Its selector is in a map of its own, so one write switches it. */
struct end {
	struct role_path paths[ROLES];
	__u32 first_bucket, buckets; /* hash buckets, which replace the selector */
	__u32 by_packet; /* whether packets take the buckets in turn, whatever their flow */
	__u32 is_source, routed;
	__u32 metered; /* how many of the paths have meters */
	__u32 numbered; /* whether frames carry sequence numbers, as with reservations */
	__u32 customer_ifindex;
	__u32 vlan, pseudowire_out, pseudowire_in;
	__u32 bridge_both, merging, tunnelled;
	struct counter sent, delivered;
	__u64 expired_packets;
};

/* Measures the stream that an end receives, from start_ns to until_ns on the monotonic clock. */
struct meter {
	__u64 start_ns, until_ns;
	__u64 shortest_outage_ns; /* a longer gap is an outage if packets were lost in it */
	__u64 shortest_stall_ns; /* a longer gap is an outage even without loss */
	__u64 startup_ns; /* how long iperf3 may take to connect */
	__u64 protocol; /* the IP protocol that iperf3 uses, or 0 for a user's own programs */
	__u64 sent_packets, arrived_packets, arrived_bytes, payload_bytes;
	__u64 last_sent_ns, silent_since_ns, longest_gap_ns;
	__s64 missing_packets; /* packets sent but not arrived when the last gap ended */
};

struct outage {
	__u64 start_ns, length_ns;
	__s64 lost;
	__u64 meter;
};

/*
 * A TCP receiver's highest acknowledgement number. run_id is the low bits of the meter's start_ns,
 * and so reveals an entry that an earlier run left.
 */
struct acknowledgement {
	__u32 number, run_id;
};

/* What a BFD session sends and expects. Python fills a spare entry, and then swaps the two. */
struct cc_settings {
	__u64 detection_ns, shortest_gap_ns;
	__u32 jitter_ns, segment;
	__u8 discriminators[8]; /* as the peer sends them */
	__u8 mep_id[MEP_ID_LENGTH];
	__u8 cc[CC_FRAME], cv[CV_FRAME];
	__u8 rdi[CC_FRAME]; /* the CC packet that tells the peer of a timeout */
};

/* The running state of a session. deadline_ns is lab time, and 0 while nothing is awaited. */
struct session {
	__u64 next_cc_ns, next_cv_ns, deadline_ns, punted_ns;
	__u64 failures, failures_handled; /* the kernel counts the first, and Python the second */
	__u8 punted[BFD_LENGTH];
	__u32 misconnected, cc_settings;
};

enum record_kind { FROM_RADIO, FROM_LSP, SILENCE, CAPTURED, FROM_UNMONITORED, EXPIRED, PEER_DOWN };

/* `index` is an ifindex, a session or a label's slot. */
struct record {
	__u64 time_ns;
	__u32 kind, index;
	__u64 length; /* that of the whole frame */
	__u8 frame[MAX_FRAME];
};

#define MAP(name, kind, flags, key_type, value_type) \
	struct {                                     \
		__uint(type, kind);                  \
		__uint(map_flags, flags);            \
		__uint(max_entries, 1);              \
		__uint(key_size, sizeof(key_type));  \
		__uint(value_size, sizeof(value_type)); \
	} name SEC(".maps")
#define ARRAY(name, value) MAP(name, BPF_MAP_TYPE_ARRAY, BPF_F_MMAPABLE, __u32, value)
#define HASH(name, key, value) MAP(name, BPF_MAP_TYPE_HASH, 0, key, value)
#define RING(name)                                  \
	struct {                                    \
		__uint(type, BPF_MAP_TYPE_RINGBUF); \
		__uint(max_entries, 1 << 16);       \
	} name SEC(".maps")

ARRAY(lab, struct lab);
ARRAY(nodes, struct node);
ARRAY(ports, struct port);
ARRAY(ends, struct end);
ARRAY(selectors, __u64); /* see selectors.h */
ARRAY(buckets, __u64); /* a role, or REFUSED */
ARRAY(windows, __u64); /* the latest sequence number seen in each slot of a window */
ARRAY(labels, struct label);
ARRAY(segments, struct segment);
ARRAY(cc_settings, struct cc_settings);
ARRAY(sessions, struct session);
ARRAY(cpus, struct cpu);
ARRAY(bfd_backplanes, struct bfd_backplane);
HASH(addresses, struct key, __u32); /* far address to service end, at a node or at NO_NODE */
HASH(vlans, struct key, __u32); /* VLAN to service end */
ARRAY(meters, struct meter);
MAP(acknowledged, BPF_MAP_TYPE_LRU_HASH, 0, struct key, struct acknowledgement);
ARRAY(airs, struct air);
ARRAY(delay_lines, __u64); /* the index of each air that has rings */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__array(values, struct {
		__uint(type, BPF_MAP_TYPE_ARRAY);
		__uint(map_flags, BPF_F_INNER_MAP);
		__uint(max_entries, 1);
		__uint(key_size, sizeof(__u32));
		__uint(value_size, sizeof(struct page));
	});
} ring_pages SEC(".maps"); /* the pages of each side of each air */
RING(outages);
RING(punts);
RING(captures);
RING(expired);
MAP(scratch, BPF_MAP_TYPE_PERCPU_ARRAY, 0, __u32, struct record);

#define ENTRY(map, index) bpf_map_lookup_elem(&map, &(__u32){index})
#define FIND(map, node, value) bpf_map_lookup_elem(&map, &(struct key){node, value})

static __always_inline void count(struct counter *counter, __u32 bytes)
{
	__sync_fetch_and_add(&counter->packets, 1);
	__sync_fetch_and_add(&counter->bytes, bytes);
}

static __always_inline int drop(__u32 node_index, enum drop reason)
{
	struct node *node = ENTRY(nodes, node_index);

	if (node)
		__sync_fetch_and_add(&node->drops[reason], 1);
	return TC_ACT_SHOT;
}
