/*
 * The BFD fast path. Python crafts the frames and runs the state machine. The kernel repeats
 * them, absorbs those that say nothing new, and reports silence.
 *
 * A program cannot send from a timer, so one frame circling a shaped veth pair is the clock.
 * Each round sends a tick down the backplane of every node that has sessions.
 */
#pragma once

#define CHANNEL_CC 0x10000022
#define CHANNEL_CV 0x10000023
#define ACH(word) ((word) & 0xff00ffff) /* RFC 5586 s2.1: the second byte is not checked */
#define BFD_OFFSET (ETH_HLEN + 3 * ENTRY_LENGTH)
#define CV_PERIOD_NS 1000000000ULL
#define REPUNT_NS 50000000ULL

struct round {
	struct __sk_buff *skb;
	__u64 now_ns, lab_ns;
	__u32 first_session;
};

static long pass_tick(__u32 i, struct round *round)
{
	__u64 *backplane = ENTRY(watching, i);

	if (backplane)
		bpf_clone_redirect(round->skb, *backplane, 0);
	return 0;
}

static long hear_witness(__u32 i, __u64 *oldest_ns)
{
	__u64 *seen_ns = ENTRY(witnessed, i);

	if (seen_ns && *seen_ns < *oldest_ns)
		*oldest_ns = *seen_ns;
	return 0;
}

/*
 * A frame holds the socket that sent it, and a socket its namespace, so the first round's frame
 * would keep its own veth pair alive for ever. A clone holds nothing, and goes with the lab.
 */
static __always_inline int go_round(struct __sk_buff *skb)
{
	if (!skb->sk)
		return bpf_redirect(skb->ifindex ^ 1, 0);
	bpf_clone_redirect(skb, skb->ifindex ^ 1, 0);
	return TC_ACT_STOLEN;
}

/* A slower frame circles on each of the other CPUs, to show that it is running. */
SEC("tc")
int on_witness(struct __sk_buff *skb)
{
	__u64 *seen_ns = ENTRY(witnessed, source_port(skb));

	if (seen_ns)
		*seen_ns = bpf_ktime_get_ns();
	return go_round(skb);
}

/*
 * Silence is measured in lab time, which stands still while any CPU does. A hypervisor may stop
 * one for many milliseconds, and it may be holding a link's queue with every check in it.
 */
SEC("tc")
int on_clock(struct __sk_buff *skb)
{
	struct round round = {.skb = skb, .now_ns = bpf_ktime_get_ns()};
	struct lab *this_lab = ENTRY(lab, 0);
	__u64 oldest_ns = round.now_ns;

	if (!this_lab)
		return TC_ACT_SHOT;
	__u64 step = round.now_ns - this_lab->last_tick_ns, most = this_lab->longest_step_ns;

	bpf_loop(this_lab->witnesses, hear_witness, &oldest_ns, 0);
	__u64 counted = round.now_ns - oldest_ns > 2 * most ? 0 : step < most ? step : most;

	this_lab->time_ns += counted;
	this_lab->last_tick_ns = round.now_ns;
	this_lab->stall_ns = counted < step ? this_lab->stall_ns + step - counted : 0;
	if (this_lab->stall_ns > this_lab->longest_stall_ns)
		this_lab->longest_stall_ns = this_lab->stall_ns;
	bpf_loop(this_lab->watching_nodes, pass_tick, &round, 0);
	return go_round(skb);
}

static __always_inline void send_copy(struct __sk_buff *skb, struct checks *wanted, __u8 *frame,
				      __u32 length)
{
	struct segment *out = ENTRY(segments, wanted->segment);

	if (!out || out->cc_suppressed || (skb->len != length && bpf_skb_change_tail(skb, length, 0)) ||
	    bpf_skb_store_bytes(skb, 0, frame, length, 0))
		return;
	classify(skb, out->ifindex, OAM_CLASS);
	bpf_clone_redirect(skb, out->ifindex, 0);
}

static long serve_session(__u32 i, struct round *round)
{
	__u32 index = round->first_session + i;
	struct session *session = ENTRY(sessions, index);
	__u64 now = round->now_ns;

	if (!session)
		return 1;
	if (session->deadline_ns && round->lab_ns >= session->deadline_ns) {
		__u64 silence[2] = {now};

		((struct record *)silence)->kind = SILENCE;
		((struct record *)silence)->index = index;
		if (!bpf_ringbuf_output(&punts, silence, sizeof(silence), 0))
			session->deadline_ns = 0;
	}
	if (now < session->next_cc_ns && now < session->next_cv_ns)
		return 0;
	struct checks *wanted = ENTRY(checks, session->checks);

	if (!wanted || !wanted->shortest_gap_ns)
		return 0;
	if (now >= session->next_cc_ns) {
		/* RFC 5880 s6.8.7: each gap is shortened by a fresh random amount. */
		session->next_cc_ns =
			now + wanted->shortest_gap_ns + bpf_get_prandom_u32() % wanted->jitter_ns;
		send_copy(round->skb, wanted, wanted->cc, CC_FRAME);
	}
	if (now >= session->next_cv_ns) {
		session->next_cv_ns = now + CV_PERIOD_NS;
		send_copy(round->skb, wanted, wanted->cv, CV_FRAME);
	}
	return 0;
}

static __always_inline void serve_sessions(struct __sk_buff *skb, __u32 node_index)
{
	struct node *node = ENTRY(nodes, node_index);
	struct lab *this_lab = ENTRY(lab, 0);

	if (node && this_lab) {
		struct round round = {skb, bpf_ktime_get_ns(), this_lab->time_ns, node->first_session};

		bpf_loop(node->sessions, serve_session, &round, 0);
	}
}

/*
 * A node's backplane joins it to the lab. It brings ticks, frames that the node's agents send,
 * and notifications from its radios, which arrive at their ports like any frame from outside.
 */
SEC("tc")
int from_backplane(struct __sk_buff *skb)
{
	struct port *port = ENTRY(ports, skb->ifindex);

	switch (ethertype(skb)) {
	case ETH_P_MPLS_UC:
		classify(skb, source_port(skb), OAM_CLASS);
		return bpf_redirect(source_port(skb), 0);
	case ETH_P_CFM:
		return bpf_redirect(source_port(skb), BPF_F_INGRESS);
	case ETH_P_802_EX1:
		if (port)
			serve_sessions(skb, port->node);
	}
	return TC_ACT_STOLEN;
}

static __always_inline int same(const void *a, const void *b, int length)
{
	__u64 difference = 0;

	for (int i = 0; i < length / 8; i++)
		difference |= ((const __u64 *)a)[i] ^ ((const __u64 *)b)[i];
	return !difference;
}

/* The reception checks of RFC 5880 s6.8.6, for a packet from the peer that we already know. */
static __always_inline int from_known_peer(const __u8 *bfd, const struct checks *wanted)
{
	const __u32 *theirs = (const __u32 *)(bfd + 4), *known = (const __u32 *)wanted->discriminators;
	const __u8 authenticated_or_multipoint = 0x05;

	return bfd[0] >> 5 == 1 && !(bfd[1] & authenticated_or_multipoint) && bfd[2] &&
	       bfd[3] == BFD_LENGTH && known[0] && theirs[0] == known[0] && theirs[1] == known[1];
}

/* A G-ACh frame has reached the end of its LSP. */
static __always_inline int receive_oam(struct __sk_buff *skb, __u32 index)
{
	__u8 bfd[BFD_LENGTH + MEP_ID_LENGTH] __attribute__((aligned(8)));
	struct session *session = ENTRY(sessions, index);
	struct checks *wanted = session ? ENTRY(checks, session->checks) : NULL;
	struct lab *this_lab = ENTRY(lab, 0);
	__u32 channel = ACH(word(skb, 2));

	if (!session || !wanted || !this_lab)
		return TC_ACT_SHOT;
	if (channel == CHANNEL_CV && !bpf_skb_load_bytes(skb, BFD_OFFSET, bfd, sizeof(bfd)) &&
	    from_known_peer(bfd, wanted) && same(bfd + BFD_LENGTH, wanted->mep_id, MEP_ID_LENGTH))
		return TC_ACT_STOLEN;
	if (channel != CHANNEL_CC || bpf_skb_load_bytes(skb, BFD_OFFSET, bfd, BFD_LENGTH) ||
	    !from_known_peer(bfd, wanted))
		return punt(skb, FROM_LSP, index);

	/* Whatever its news, the packet shows continuity, however long Python takes to read it. */
	if (wanted->detection_ns)
		session->deadline_ns = this_lab->time_ns + wanted->detection_ns;
	int up_and_not_polling = (bfd[1] & 0xe0) == 0xc0;

	if (same(bfd, session->punted, BFD_LENGTH) &&
	    (up_and_not_polling || this_lab->time_ns < session->punted_ns + REPUNT_NS))
		return TC_ACT_STOLEN;
	__builtin_memcpy(session->punted, bfd, BFD_LENGTH);
	session->punted_ns = this_lab->time_ns;
	return punt(skb, FROM_LSP, index);
}

static __always_inline int is_continuity_check(struct __sk_buff *skb)
{
	__u32 channel = ACH(word(skb, 2));

	return LABEL(word(skb, 1)) == GAL && (channel == CHANNEL_CC || channel == CHANNEL_CV);
}
