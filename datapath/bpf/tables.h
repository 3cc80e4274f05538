/*
 * The tables that Python and the kernel share. tables.py mirrors each struct, and sizes each map.
 *
 * One set serves a whole lab: an ifindex is unique across its namespaces, and names its node.
 */
#pragma once

#define OAM_CLASS 7
#define MAX_FRAME 2048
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
	__u64 time_ns; /* stands still while any CPU does */
	__u64 last_tick_ns, longest_step_ns, stall_ns, longest_stall_ns;
	__u64 lost_punts, lost_captures;
	__u32 watching_nodes, witnesses;
	__u32 marking, gateway; /* whether the DSCP names a plane; the node to pass, or NO_NODE */
	__u64 capturing;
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
	__u32 first_label, label_slot, labels; /* its stretch of the label table */
	__u64 drops[DROP_REASONS];
};

struct port {
	__u32 node;
	__u32 cut; /* what arrives here is lost in the air */
	__u32 band[8]; /* the tc class of each MPLS traffic class */
	__u64 received_bytes, oam_sent_bytes, lost_packets, hellos;
	__u32 sample_second, sampled;
	__u64 repairing; /* what would leave here takes its bypass */
	__u32 patch, to_customer; /* under OpenFlow: the port that this one is wired to; its kind */
};

/* A destination address or a VLAN, at a node; or a TCP connection's two ports, at an end. */
struct key {
	__u32 node, value;
};

/* A hop of a bypass. Label 0 pops, and `push`, unless it is 0, goes on top. */
struct leg {
	__u32 ifindex, label, push, padding;
};

/* An LSP on one hop. It has the same index as its label has in the table of the next node. */
struct segment {
	__u32 ifindex, label;
	__u32 twin, cc_suppressed; /* the ifindex on which a copy is sent, if any */
	struct counter traffic;
	struct leg leg; /* the first of its bypass; or, for a label ON_BYPASS, the next */
};

enum action { NO_ACTION, SWAP, POP, ON_BYPASS };

/* A SWAP has the segment that it leads to. A POP has the way back, and what it ends. */
struct label {
	__u32 action, segment;
	__u32 end, role, session;
	__u32 window; /* counted from 1, if copies arrive */
};

/* A role of a service, at one end. */
struct way {
	__u32 segment, traffic_class;
	__u64 ps_a_byte, burst_ns, due_ns; /* its meter */
	__u64 offered_packets;
	struct counter arrived;
};

/* One end of a service. Its selector is in a map of its own, so one write switches it. */
struct end {
	struct way ways[ROLES];
	__u32 first_bucket, buckets; /* its group, which it has instead of a selector */
	__u32 is_source, routed;
	__u32 metered, numbered; /* how many of its ways have meters; whether it has reservations */
	__u32 customer_ifindex;
	__u32 vlan, pseudowire_out, pseudowire_in;
	__u32 bridge_both, merging;
	struct counter sent, delivered;
	__u64 expired_packets;
};

/* Of the stream that an end receives, between two moments. Times are monotonic. */
struct meter {
	__u64 start_ns, until_ns;
	__u64 shortest_outage_ns, shortest_stall_ns; /* of a gap in which packets are lost, or none */
	__u64 protocol; /* iperf3's, or 0 for a user's own programs */
	__u64 sent_packets, arrived_packets, arrived_bytes, payload_bytes;
	__u64 last_sent_ns, silent_since_ns, longest_gap_ns;
	__s64 missing_packets; /* sent and not arrived, when the last gap ended */
};

struct outage {
	__u64 start_ns, length_ns;
	__s64 lost;
	__u64 meter;
};

/* How far a TCP receiver has acknowledged, and the low bits of its meter's start then. */
struct acknowledgement {
	__u32 number, playing;
};

/* What a BFD session is to repeat and to expect. Python fills a spare one, and then swaps. */
struct checks {
	__u64 detection_ns, shortest_gap_ns;
	__u32 jitter_ns, segment;
	__u8 discriminators[8]; /* as the peer sends them */
	__u8 mep_id[MEP_ID_LENGTH];
	__u8 cc[CC_FRAME], cv[CV_FRAME];
};

/* The running state of a session. deadline_ns is lab time, and 0 while nothing is awaited. */
struct session {
	__u64 next_cc_ns, next_cv_ns, deadline_ns, punted_ns;
	__u8 punted[BFD_LENGTH];
	__u32 misconnected, checks;
};

enum record_kind { FROM_RADIO, FROM_LSP, SILENCE, CAPTURED, FROM_UNMONITORED };

/* `index` is an ifindex, a session or a label's slot. */
struct record {
	__u64 time_ns;
	__u32 kind, index;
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
ARRAY(selectors, __u64);
ARRAY(buckets, __u64); /* a role, or REFUSED */
ARRAY(windows, __u64); /* the latest sequence number to have fallen on each place */
ARRAY(labels, struct label);
ARRAY(segments, struct segment);
ARRAY(checks, struct checks);
ARRAY(sessions, struct session);
ARRAY(witnessed, __u64); /* when each witness last came round */
ARRAY(watching, __u64); /* the backplane of each node that has sessions */
HASH(addresses, struct key, __u32); /* from its far address to an end: here, or at NO_NODE */
HASH(vlans, struct key, __u32); /* to an end */
ARRAY(meters, struct meter);
MAP(acknowledged, BPF_MAP_TYPE_LRU_HASH, 0, struct key, struct acknowledgement);
RING(outages);
RING(punts);
RING(captures);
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
