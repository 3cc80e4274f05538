/*
 * The clock of the BFD fast path, and the heartbeats that show whether other CPUs are running.
 *
 * An eBPF program cannot send from a timer, so the clock is one frame that circulates through a
 * rate-limited veth pair. Each time it passes, a tick goes down the backplane of every node that
 * has BFD sessions. datapath/clock.py starts the frames.
 */
#pragma once

struct ticker {
	struct __sk_buff *skb;
	__u32 cpu;
};

static long pass_tick(__u32 i, struct ticker *ticker)
{
	struct bfd_backplane *backplane = ENTRY(bfd_backplanes, i);

	if (backplane && backplane->cpu == ticker->cpu)
		bpf_clone_redirect(ticker->skb, backplane->ifindex, 0);
	return 0;
}

/* The source address of a clock or heartbeat frame names its CPU. */
static __always_inline void pass_ticks(struct __sk_buff *skb, struct lab *this_lab)
{
	struct ticker ticker = {skb, source_port(skb)};

	bpf_loop(this_lab->bfd_nodes, pass_tick, &ticker, 0);
}

static long find_oldest_heartbeat(__u32 i, __u64 *oldest_ns)
{
	struct cpu *cpu = ENTRY(cpus, i);

	if (cpu && cpu->watched && cpu->heartbeat_ns < *oldest_ns)
		*oldest_ns = cpu->heartbeat_ns;
	return 0;
}

static __always_inline void note_forwarding(int is_oam)
{
	struct cpu *cpu = ENTRY(cpus, bpf_get_smp_processor_id());

	if (cpu) {
		cpu->has_forwarded = 1;
		cpu->oam_frames += is_oam;
	}
}

/*
 * Returns whether this CPU's backlog is free of OAM frames. Until it is, the caller sends its frame
 * to the back of the backlog again, and the frame's mark shows whether any have passed meanwhile.
 *
 * A frame crosses one link in each pass through the backlog. On a busy CPU, lab time would otherwise
 * outrun the CC packets of a long path.
 */
static __always_inline int has_drained(struct __sk_buff *skb)
{
	struct cpu *cpu = ENTRY(cpus, bpf_get_smp_processor_id());
	__u32 mark = cpu ? cpu->oam_frames | 1u << 31 : 0, before = skb->mark;

	skb->mark = mark == before ? 0 : mark;
	return mark == before;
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

/*
 * A heartbeat frame circulates on each watched CPU, to show that the CPU is running. Where one CPU
 * cannot send all the CC packets, the heartbeat is also the clock of some nodes.
 */
SEC("tc")
int on_heartbeat(struct __sk_buff *skb)
{
	struct cpu *cpu = ENTRY(cpus, source_port(skb));
	struct lab *this_lab = ENTRY(lab, 0);

	if (!cpu || !cpu->watched || !this_lab)
		return TC_ACT_SHOT;
	if (!has_drained(skb))
		return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
	cpu->heartbeat_ns = bpf_ktime_get_ns();
	if (cpu->ticks)
		pass_ticks(skb, this_lab);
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
 * while a watched CPU is stalled. A hypervisor may stall a CPU for many milliseconds, and that CPU
 * may be holding a link's queue with all its BFD CC packets.
 *
 * The CC timers skip a stall of the clock too. Otherwise all sessions would send at once after it,
 * and overflow the CPU's backlog, which by default holds 1,000 frames.
 */
SEC("tc")
int on_clock(struct __sk_buff *skb)
{
	struct lab *this_lab = ENTRY(lab, 0);
	__u64 now_ns = bpf_ktime_get_ns(), oldest_ns = now_ns;

	if (!this_lab)
		return TC_ACT_SHOT;
	if (!has_drained(skb))
		return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
	__u64 step = now_ns - this_lab->last_tick_ns, max_step = this_lab->longest_step_ns;

	bpf_loop(this_lab->cpus, find_oldest_heartbeat, &oldest_ns, 0);
	__u64 unstalled = step < max_step ? step : max_step;
	__u64 counted = now_ns - oldest_ns > 2 * max_step ? 0 : unstalled;

	this_lab->time_ns += counted;
	this_lab->send_time_ns += unstalled;
	this_lab->last_tick_ns = now_ns;
	this_lab->stall_ns = counted < step ? this_lab->stall_ns + step - counted : 0;
	if (this_lab->stall_ns > this_lab->longest_stall_ns)
		this_lab->longest_stall_ns = this_lab->stall_ns;
	expect_echo(this_lab);
	pass_ticks(skb, this_lab);
	return recirculate(skb);
}
