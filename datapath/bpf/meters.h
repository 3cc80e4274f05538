/*
 * Meters goodput and gaps at the customer ports, for senders that do not number their packets.
 *
 * A meter has the same index as the service end that receives its stream, and the indexes of a
 * service's two ends differ in the last bit. TCP's goodput is read from the receiver's
 * acknowledgements, so retransmitted data counts once. datapath/meters.py defines a gap.
 */
#pragma once

#define STEADY_PORT 19000
#define TCP_SYN 0x02
#define TCP_ACK 0x10
#define SENDER_PAUSE_NS 1500000000ULL
/* iperf3's control messages are shorter than these, which tells them from its data. */
#define SHORTEST_TCP_DATA 300
#define SHORTEST_UDP_DATA 16

struct tcp_start {
	__be16 source, destination;
	__be32 sequence, acknowledged;
	__u8 offset, flags;
} __attribute__((packed));

static __always_inline struct meter *running_meter(__u32 index, __u64 now_ns)
{
	struct meter *meter = ENTRY(meters, index);

	return meter && now_ns >= meter->start_ns && now_ns < meter->until_ns ? meter : NULL;
}

/* Reads the TCP header. Returns the length of the payload, or -1 if this is not TCP. */
static __always_inline int read_tcp(struct __sk_buff *skb, struct tcp_start *tcp)
{
	struct packet packet;

	if (!read_ip(skb, &packet) || packet.protocol != IPPROTO_TCP || packet.fragment ||
	    bpf_skb_load_bytes(skb, ETH_HLEN + packet.header_bytes, tcp, sizeof(*tcp)))
		return -1;
	return packet.payload_bytes - 4 * (tcp->offset >> 4);
}

static __always_inline void end_gap(struct meter *meter, __u32 index, __u64 end_ns)
{
	__u64 since_ns = meter->silent_since_ns;
	__s64 missing = meter->sent_packets - meter->arrived_packets;
	struct outage outage = {since_ns, end_ns - since_ns, missing - meter->missing_packets, index};

	meter->missing_packets = missing;
	if (!since_ns || end_ns < since_ns)
		return;
	if (outage.length_ns > meter->longest_gap_ns)
		meter->longest_gap_ns = outage.length_ns;
	if (outage.length_ns > (outage.lost > 0 ? meter->shortest_outage_ns : meter->shortest_stall_ns))
		bpf_ringbuf_output(&outages, &outage, sizeof(outage), BPF_RB_NO_WAKEUP);
}

static __always_inline void meter_acknowledgement(struct __sk_buff *skb, struct meter *meter,
						  __u32 index)
{
	struct tcp_start tcp;

	if (read_tcp(skb, &tcp) < 0)
		return;
	struct key flow = {index, (__u32)tcp.source << 16 | tcp.destination};
	struct acknowledgement now = {bpf_ntohl(tcp.acknowledged), meter->start_ns};
	struct acknowledgement *before = bpf_map_lookup_elem(&acknowledged, &flow);

	if (!(tcp.flags & TCP_ACK)) {
		bpf_map_delete_elem(&acknowledged, &flow);
	} else if (!before || before->run_id != now.run_id || tcp.flags & TCP_SYN) {
		bpf_map_update_elem(&acknowledged, &flow, &now, BPF_ANY);
	} else if ((__s32)(now.number - before->number) > 0) {
		__sync_fetch_and_add(&meter->payload_bytes, now.number - before->number);
		before->number = now.number;
	}
}

/* Meters a frame that a customer has sent into the service end with this index. */
static __always_inline void meter_departure(struct __sk_buff *skb, __u32 index)
{
	__u64 now_ns = bpf_ktime_get_ns();
	struct meter *inward = running_meter(index, now_ns), *meter = running_meter(index ^ 1, now_ns);

	if (inward)
		meter_acknowledgement(skb, inward, index);
	if (!meter)
		return;
	if (!meter->protocol) {
		__u64 since_ns = meter->silent_since_ns, last_ns = meter->last_sent_ns;

		/* A retransmission timeout only doubles, so a longer pause is not an outage. */
		if (since_ns && now_ns > last_ns + 2 * (last_ns - since_ns) + SENDER_PAUSE_NS) {
			end_gap(meter, index ^ 1, last_ns);
			since_ns = 0;
		}
		if (!since_ns)
			meter->silent_since_ns = now_ns;
	}
	meter->last_sent_ns = now_ns;
	__sync_fetch_and_add(&meter->sent_packets, 1);
}

/* Counts UDP's payload, and returns whether the frame carries iperf3 data that is new. */
static __always_inline int meter_payload(struct __sk_buff *skb, struct meter *meter, __u32 index)
{
	struct tcp_start tcp;
	int payload = read_tcp(skb, &tcp);

	if (payload >= 0) {
		__u32 ports = (__u32)tcp.destination << 16 | tcp.source;
		struct acknowledgement *acked = FIND(acknowledged, index, ports);

		return meter->protocol == IPPROTO_TCP && payload >= SHORTEST_TCP_DATA && acked &&
		       (__s32)(bpf_ntohl(tcp.sequence) + payload - acked->number) > 0;
	}
	struct packet packet;

	if (!read_ip(skb, &packet) || packet.protocol != IPPROTO_UDP)
		return 0;
	payload = packet.payload_bytes - (packet.fragment & FRAGMENT_OFFSET ? 0 : 8);
	if (payload > 0)
		__sync_fetch_and_add(&meter->payload_bytes, payload);
	return meter->protocol == IPPROTO_UDP && payload >= SHORTEST_UDP_DATA;
}

/* Runs at the egress of a customer port, which every delivered frame passes on either datapath. */
SEC("tc")
int to_customer(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);
	__u64 now_ns = bpf_ktime_get_ns();
	struct packet packet;
	__u32 *found = NULL;

	if (port && skb->vlan_present) {
		found = FIND(vlans, port->node, skb->vlan_tci & 0xfff);
	} else if (port && read_ip(skb, &packet)) {
		if (must_turn_back(port->node, &packet))
			return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
		found = find_end(port->node, packet.source);
	}
	if (!found)
		return TC_ACT_OK;
	__u32 index = *found;
	struct meter *meter = running_meter(index, now_ns);

	if (!meter)
		return TC_ACT_OK;
	__sync_fetch_and_add(&meter->arrived_packets, 1);
	__sync_fetch_and_add(&meter->arrived_bytes, skb->len - ETH_HLEN);
	if (!meter_payload(skb, meter, index) && meter->protocol)
		return TC_ACT_OK;
	/* iperf3 takes a moment to start and to connect, and so ends that much later. */
	if (meter->silent_since_ns == meter->start_ns && now_ns < meter->start_ns + meter->startup_ns)
		meter->until_ns += now_ns - meter->start_ns;
	else
		end_gap(meter, index, now_ns);
	meter->silent_since_ns = meter->protocol ? now_ns : 0;
	return TC_ACT_OK;
}

/*
 * Runs in a customer host. The steady sender's reverse direction goes to a different UDP port for
 * each flow, since that port chooses the flow's path. Swapping the source and destination ports
 * delivers all the flows to one socket, in order.
 */
static __always_inline void gather_reverse_flows(struct __sk_buff *skb)
{
	struct packet packet;

	if (!read_ip(skb, &packet) || packet.protocol != IPPROTO_UDP ||
	    packet.header_bytes != sizeof(struct iphdr) || packet.fragment)
		return;
	void *frame = head(skb, ETH_HLEN + sizeof(struct iphdr) + 4);
	__be16 *ports = frame + ETH_HLEN + sizeof(struct iphdr);

	if (frame && ports[0] == bpf_htons(STEADY_PORT)) {
		ports[0] = ports[1];
		ports[1] = bpf_htons(STEADY_PORT);
	}
}
