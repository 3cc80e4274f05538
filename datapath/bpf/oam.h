/*
 * The BFD fast path. Python builds the frames and runs the state machine. The kernel sends those
 * frames periodically, absorbs received packets that change nothing, and tells Python when a
 * detection time expires.
 *
 * An eBPF program cannot send from a timer, so the clock is one frame that circulates through a
 * rate-limited veth pair. Each time it passes, a tick goes down the backplane of every node that
 * has BFD sessions. datapath/clock.py starts the frame.
 */
#pragma once

#define CHANNEL_CC 0x10000022
#define CHANNEL_CV 0x10000023
#define ACH(word) ((word) & 0xff00ffff) /* RFC 5586 s2.1: the second byte is not checked */
#define BFD_OFFSET (ETH_HLEN + 3 * ENTRY_LENGTH)
#define CV_PERIOD_NS 1000000000ULL
#define REPUNT_NS 50000000ULL

struct tick {
	struct __sk_buff *skb;
	__u64 now_ns, lab_ns, echo_ns;
	__u32 first_session;
};

static long pass_tick(__u32 i, struct tick *tick)
{
	__u64 *backplane = ENTRY(bfd_backplanes, i);

	if (backplane)
		bpf_clone_redirect(tick->skb, *backplane, 0);
	return 0;
}

static long find_oldest_heartbeat(__u32 i, __u64 *oldest_ns)
{
	__u64 *seen_ns = ENTRY(heartbeats, i);

	if (seen_ns && *seen_ns < *oldest_ns)
		*oldest_ns = *seen_ns;
	return 0;
}

/*
 * Sends a clock or heartbeat frame round again. A frame holds a reference to the socket that sent
 * it, and a socket to its namespace, so the original frame would keep its own veth pair alive for
 * ever. A clone holds no reference, and is freed with the lab.
 */
static __always_inline int recirculate(struct __sk_buff *skb)
{
	if (!skb->sk)
		return bpf_redirect(skb->ifindex ^ 1, 0);
	bpf_clone_redirect(skb, skb->ifindex ^ 1, 0);
	return TC_ACT_STOLEN;
}

/* A slower heartbeat frame circulates on each other CPU, to show that the CPU is running. */
SEC("tc")
int on_heartbeat(struct __sk_buff *skb)
{
	__u64 *seen_ns = ENTRY(heartbeats, source_port(skb));

	if (seen_ns)
		*seen_ns = bpf_ktime_get_ns();
	return recirculate(skb);
}

/*
 * No CC packets are sent during a stall, and on a path with delay that silence reaches the far end
 * only when lab time runs again. Until then, detection times are longer by the length of the stall.
 */
static __always_inline void expect_echo(struct lab *this_lab)
{
	__u64 silence_ns =
		this_lab->stall_ns < this_lab->flight_ns ? this_lab->stall_ns : this_lab->flight_ns;

	if (silence_ns > this_lab->next_echo_ns)
		this_lab->next_echo_ns = silence_ns;
	if (this_lab->next_echo_ns > this_lab->echo_ns || this_lab->time_ns > this_lab->echo_until_ns) {
		this_lab->echo_ns = this_lab->next_echo_ns;
		this_lab->next_echo_ns = 0;
		this_lab->echo_until_ns =
			this_lab->time_ns + this_lab->flight_ns + 4 * this_lab->longest_step_ns;
	}
}

/*
 * Advances lab time, and sends the ticks. Detection times are measured in lab time, which stops
 * while any CPU is stalled. A hypervisor may stall a CPU for many milliseconds, and that CPU may be
 * holding a link's queue with all its BFD CC packets.
 */
SEC("tc")
int on_clock(struct __sk_buff *skb)
{
	struct tick tick = {.skb = skb, .now_ns = bpf_ktime_get_ns()};
	struct lab *this_lab = ENTRY(lab, 0);
	__u64 oldest_ns = tick.now_ns;

	if (!this_lab)
		return TC_ACT_SHOT;
	__u64 step = tick.now_ns - this_lab->last_tick_ns, max_step = this_lab->longest_step_ns;

	bpf_loop(this_lab->heartbeat_cpus, find_oldest_heartbeat, &oldest_ns, 0);
	__u64 counted =
		tick.now_ns - oldest_ns > 2 * max_step ? 0 : step < max_step ? step : max_step;

	this_lab->time_ns += counted;
	this_lab->last_tick_ns = tick.now_ns;
	this_lab->stall_ns = counted < step ? this_lab->stall_ns + step - counted : 0;
	if (this_lab->stall_ns > this_lab->longest_stall_ns)
		this_lab->longest_stall_ns = this_lab->stall_ns;
	expect_echo(this_lab);
	bpf_loop(this_lab->bfd_nodes, pass_tick, &tick, 0);
	return recirculate(skb);
}

static __always_inline void send_copy(struct __sk_buff *skb, struct cc_settings *settings,
				      __u8 *frame, __u32 length)
{
	struct segment *out = ENTRY(segments, settings->segment);

	if (!out || out->cc_suppressed || (skb->len != length && bpf_skb_change_tail(skb, length, 0)) ||
	    bpf_skb_store_bytes(skb, 0, frame, length, 0))
		return;
	classify(skb, out->ifindex, OAM_CLASS);
	bpf_clone_redirect(skb, out->ifindex, 0);
}

static long serve_session(__u32 i, struct tick *tick)
{
	__u32 index = tick->first_session + i;
	struct session *session = ENTRY(sessions, index);
	__u64 now = tick->now_ns;

	if (!session)
		return 1;
	if (session->deadline_ns && tick->lab_ns >= session->deadline_ns + tick->echo_ns) {
		__u64 silence[3] = {now};

		((struct record *)silence)->kind = SILENCE;
		((struct record *)silence)->index = index;
		if (!bpf_ringbuf_output(&punts, silence, sizeof(silence), 0))
			session->deadline_ns = 0;
	}
	if (now < session->next_cc_ns && now < session->next_cv_ns)
		return 0;
	struct cc_settings *settings = ENTRY(cc_settings, session->cc_settings);

	if (!settings || !settings->shortest_gap_ns)
		return 0;
	if (now >= session->next_cc_ns) {
		/* RFC 5880 s6.8.7: each gap is shortened by a fresh random amount. */
		session->next_cc_ns = now + settings->shortest_gap_ns +
				      bpf_get_prandom_u32() % settings->jitter_ns;
		send_copy(tick->skb, settings, settings->cc, CC_FRAME);
	}
	if (now >= session->next_cv_ns) {
		session->next_cv_ns = now + CV_PERIOD_NS;
		send_copy(tick->skb, settings, settings->cv, CV_FRAME);
	}
	return 0;
}

static __always_inline void serve_sessions(struct __sk_buff *skb, __u32 node_index)
{
	struct node *node = ENTRY(nodes, node_index);
	struct lab *this_lab = ENTRY(lab, 0);

	if (node && this_lab) {
		struct tick tick = {skb, bpf_ktime_get_ns(), this_lab->time_ns, this_lab->echo_ns,
				    node->first_session};

		bpf_loop(node->sessions, serve_session, &tick, 0);
	}
}

static __always_inline int bytes_equal(const void *a, const void *b, int length)
{
	__u64 difference = 0;

	for (int i = 0; i < length / 8; i++)
		difference |= ((const __u64 *)a)[i] ^ ((const __u64 *)b)[i];
	return !difference;
}

/* Applies the reception checks of RFC 5880 s6.8.6, and accepts only the session's known peer. */
static __always_inline int from_known_peer(const __u8 *bfd, const struct cc_settings *settings)
{
	const __u32 *theirs = (const __u32 *)(bfd + 4);
	const __u32 *known = (const __u32 *)settings->discriminators;
	const __u8 authenticated_or_multipoint = 0x05;

	return bfd[0] >> 5 == 1 && !(bfd[1] & authenticated_or_multipoint) && bfd[2] &&
	       bfd[3] == BFD_LENGTH && known[0] && theirs[0] == known[0] && theirs[1] == known[1];
}

/* Handles a G-ACh frame at the end of its LSP: absorbs a routine BFD packet, punts the rest. */
static __always_inline int receive_oam(struct __sk_buff *skb, __u32 index)
{
	__u8 bfd[BFD_LENGTH + MEP_ID_LENGTH] __attribute__((aligned(8)));
	struct session *session = ENTRY(sessions, index);
	struct cc_settings *settings = session ? ENTRY(cc_settings, session->cc_settings) : NULL;
	struct lab *this_lab = ENTRY(lab, 0);
	__u32 channel = ACH(word(skb, 2));

	if (!session || !settings || !this_lab)
		return TC_ACT_SHOT;
	if (channel == CHANNEL_CV && !bpf_skb_load_bytes(skb, BFD_OFFSET, bfd, sizeof(bfd)) &&
	    from_known_peer(bfd, settings) &&
	    bytes_equal(bfd + BFD_LENGTH, settings->mep_id, MEP_ID_LENGTH))
		return TC_ACT_STOLEN;
	if (channel != CHANNEL_CC || bpf_skb_load_bytes(skb, BFD_OFFSET, bfd, BFD_LENGTH) ||
	    !from_known_peer(bfd, settings))
		return punt(skb, FROM_LSP, index);

	/* Any valid CC packet shows continuity, however long Python takes to read it. */
	if (settings->detection_ns)
		session->deadline_ns = this_lab->time_ns + settings->detection_ns;
	int up_and_not_polling = (bfd[1] & 0xe0) == 0xc0;

	if (bytes_equal(bfd, session->punted, BFD_LENGTH) &&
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
