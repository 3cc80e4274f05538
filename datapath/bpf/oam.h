/*
 * The BFD fast path. Python builds the frames and runs the state machine. The kernel sends those
 * frames periodically, absorbs received packets that change nothing, and reports failures.
 *
 * A failure is a timeout, or a Down packet from the peer of a session that is Up. It is *pending*
 * from its report until Python has handled it. Meanwhile the session sends nothing that would say
 * that it is Up, and armed selectors avoid its path (selectors.h).
 */
#pragma once

#define CHANNEL_CC 0x10000022
#define CHANNEL_CV 0x10000023
#define ACH(word) ((word) & 0xff00ffff) /* RFC 5586 s2.1: the second byte is not checked */
#define BFD_OFFSET (ETH_HLEN + 3 * ENTRY_LENGTH)
#define BFD_STATE(bfd) ((bfd)[1] >> 6)
#define BFD_DOWN 1
#define BFD_UP 3
#define CV_PERIOD_NS 1000000000ULL
#define SLOW_GAP_NS 750000000ULL /* a session that is Down leaves this gap, and up to the jitter more */
#define SLOW_JITTER_NS 200000000
#define REPUNT_NS 50000000ULL

struct tick {
	struct __sk_buff *skb;
	__u64 send_ns, lab_ns, echo_ns;
	__u32 first_session;
};

static __always_inline int has_pending_failure(const struct session *session)
{
	return session && session->failures > session->failures_handled;
}

static __always_inline void send_copy(struct __sk_buff *skb, struct cc_settings *settings,
				      __u8 *frame, __u32 length)
{
	struct segment *out = ENTRY(segments, settings->segment);

	if (!out || out->cc_suppressed || (skb->len != length && bpf_skb_change_tail(skb, length, 0)) ||
	    bpf_skb_store_bytes(skb, 0, frame, length, 0))
		return;
	/* It is volatile, or clang would merge the two calls and keep a pointer into the context. */
	volatile __u32 backplane = skb->ifindex;

	if (is_express(out->ifindex)) { /* a clone can take the shortcut only from the backplane */
		bpf_clone_redirect(skb, backplane, BPF_F_INGRESS);
		return;
	}
	classify(skb, out->ifindex, OAM_CLASS);
	bpf_clone_redirect(skb, out->ifindex, 0);
}

/* Reports a timeout to Python, and to the peer. If the ring is full, the next tick tries again. */
static __always_inline void time_out(struct tick *tick, struct session *session, __u32 index)
{
	struct cc_settings *settings = ENTRY(cc_settings, session->cc_settings);
	__u64 silence[3] = {bpf_ktime_get_ns()};

	((struct record *)silence)->kind = SILENCE;
	((struct record *)silence)->index = index;
	if (!settings || bpf_ringbuf_output(&punts, silence, sizeof(silence), 0))
		return;
	__sync_fetch_and_add(&session->failures, 1);
	session->deadline_ns = 0;
	session->next_cc_ns = tick->send_ns + bpf_get_prandom_u32() % SLOW_JITTER_NS +
			      (settings->shortest_gap_ns > SLOW_GAP_NS ? settings->shortest_gap_ns : SLOW_GAP_NS);
	send_copy(tick->skb, settings, settings->rdi, CC_FRAME);
}

static long serve_session(__u32 i, struct tick *tick)
{
	__u32 index = tick->first_session + i;
	struct session *session = ENTRY(sessions, index);
	__u64 now = tick->send_ns;

	if (!session)
		return 1;
	if (has_pending_failure(session))
		return 0;
	if (session->deadline_ns && tick->lab_ns >= session->deadline_ns + tick->echo_ns) {
		time_out(tick, session, index);
		return 0;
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
		struct tick tick = {skb, this_lab->send_time_ns, this_lab->time_ns, this_lab->echo_ns,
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

static __always_inline int takes_session_down(const __u8 *bfd, const struct cc_settings *settings)
{
	return BFD_STATE(bfd) == BFD_DOWN && BFD_STATE(settings->cc + BFD_OFFSET) == BFD_UP;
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
	if (!takes_session_down(bfd, settings) || has_pending_failure(session) ||
	    !BOTTOM(word(skb, 1)) || record_frame(skb, &punts, PEER_DOWN, index))
		return punt(skb, FROM_LSP, index);
	__sync_fetch_and_add(&session->failures, 1);
	return TC_ACT_STOLEN;
}

static __always_inline int is_continuity_check(struct __sk_buff *skb)
{
	__u32 channel = ACH(word(skb, 2));

	return LABEL(word(skb, 1)) == GAL && (channel == CHANNEL_CC || channel == CHANNEL_CV);
}
