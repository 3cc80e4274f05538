/*
 * Sends numbered UDP packets at steady rates and meters what arrives, for all services at once.
 *
 * One loop works in rounds. A round reads the sinks if that is due, applies the flow events that
 * are due, sends each stream's due packets, and sleeps until the next packet.
 *
 * steady.py opens the sockets inside the customer hosts, describes the streams in shared memory and
 * reads the meters from there. It mirrors the shared structs. Usage: steady SHARED_MEMORY_FD
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/udp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <time.h>

#define SECOND 1000000000LL
#define ROUND_NS 200000 /* packets that fall due this close together share one wake-up */
#define MIN_SLEEP_NS 20000 /* the minimum sleep after a round, even if the sender is behind */
#define ROUND_PACKETS 256 /* a stream's limit per round, so that it cannot starve the others */
#define DRAIN_NS 2000000 /* sinks can wait, since the kernel stamps each arrival */
#define LINGER_NS (10 * SECOND)

/* A stalled sender catches up gently. A burst would fill queues that the weather did not. */
#define BURST_NS 1000000
#define CATCH_UP 1.05

#define IP_HEADER 20
#define FIRST_SOURCE_PORT 16384 /* flows use every second port: one to each hash bucket */
#define BATCH 64
#define OUTAGES 256
#define SHORTEST_OUTAGE_NS 2000000

struct stamp {
	uint64_t number;
	int64_t sent_ns;
};

struct outage {
	int64_t start_ns, length_ns, lost;
};

struct stream {
	int64_t tx_fd, rx_fd, address, port, flows, size, start_ns;
	int64_t at_once; /* whether the flows are on before any flow event */
	int64_t reverse; /* whether it is a reverse direction, which swaps the two UDP ports */
	double period_ns, shortest_period_ns;
	int64_t sent, refused, last_sent_ns;
	int64_t received, expected, duplicates, reordered;
	int64_t total_delay_ns, longest_delay_ns, last_arrival_ns, longest_gap_ns;
	int64_t outage_count;
	struct outage outages[OUTAGES]; /* a ring */
};

/*
 * A flow event starts or stops one flow of a stream, or all of them if `flow` is -1. If it has a
 * period, it changes the stream's rate instead.
 */
struct flow_event {
	int64_t at_ns, stream, flow, on;
	double period_ns;
};

/* Times in shared memory count from start_ns, which is on the monotonic clock. */
struct shared {
	int64_t start_ns;
	volatile int64_t duration_ns;
	int64_t worst_stall_ns, count, flow_events;
	struct stream streams[]; /* the flow events follow these, in time order */
};

struct pace {
	double due_ns, allowed_ns;
	int64_t flow; /* the flow that has the next time slot, which it leaves unused if off */
	uint8_t *on; /* whether each flow is on */
	uint8_t *seen; /* one bit for each packet, set when it arrives */
};

static struct shared *shared;
static struct pace *paces;

static void require(int ok, const char *what)
{
	if (!ok) {
		perror(what);
		exit(1);
	}
}

static int64_t nanoseconds(struct timespec t)
{
	return t.tv_sec * SECOND + t.tv_nsec;
}

static int64_t read_clock(clockid_t clock)
{
	struct timespec t;

	clock_gettime(clock, &t);
	return nanoseconds(t);
}

static int64_t run_time(void)
{
	return read_clock(CLOCK_MONOTONIC) - shared->start_ns;
}

static void sleep_until(int64_t run_time_ns)
{
	int64_t ns = shared->start_ns + run_time_ns;
	struct timespec t = {ns / SECOND, ns % SECOND};

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &t, NULL);
}

static int64_t max(int64_t a, int64_t b)
{
	return a > b ? a : b;
}

/* A raw socket lets one sender use many source ports. IPv4 lets UDP go without a checksum. */
static void send_one(struct stream *s, int64_t flow)
{
	static struct {
		struct udphdr udp;
		struct stamp stamp;
		char padding[9000];
	} packet;
	struct sockaddr_in to = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(s->address)};
	size_t length = s->size - IP_HEADER;
	uint16_t flow_port = htons(FIRST_SOURCE_PORT + 2 * flow);

	packet.udp.source = s->reverse ? htons(s->port) : flow_port;
	packet.udp.dest = s->reverse ? flow_port : htons(s->port);
	packet.udp.len = htons(length);
	packet.stamp = (struct stamp){s->sent, run_time()};
	if (sendto(s->tx_fd, &packet, length, MSG_DONTWAIT, (void *)&to, sizeof(to)) < 0) {
		s->refused++;
		return;
	}
	s->last_sent_ns = packet.stamp.sent_ns;
	s->sent++;
}

/* Sends the stream's packets that are due, and returns the time of its next one. */
static int64_t send_due(struct stream *s, struct pace *p, int64_t now)
{
	int64_t limit = s->sent + s->refused + ROUND_PACKETS;

	if (p->allowed_ns < now - BURST_NS)
		p->allowed_ns = now - BURST_NS;
	while (p->due_ns <= now && p->allowed_ns <= now && s->sent + s->refused < limit) {
		if (p->on[p->flow])
			send_one(s, p->flow);
		p->flow = (p->flow + 1) % s->flows;
		p->due_ns += s->period_ns;
		p->allowed_ns += s->period_ns / CATCH_UP;
	}
	return max(p->due_ns, p->allowed_ns);
}

/* The packet that is partly due keeps that part, so that the total is exact. */
static void change_rate(struct stream *s, struct pace *p, struct flow_event *e)
{
	p->due_ns = e->at_ns + (p->due_ns - e->at_ns) / s->period_ns * e->period_ns;
	p->allowed_ns = e->at_ns;
	s->period_ns = e->period_ns;
}

static void apply_flow_events(int64_t now)
{
	static int64_t applied;
	struct flow_event *events = (void *)&shared->streams[shared->count];

	for (; applied < shared->flow_events && events[applied].at_ns <= now; applied++) {
		struct flow_event *e = &events[applied];

		if (e->period_ns)
			change_rate(&shared->streams[e->stream], &paces[e->stream], e);
		else if (e->flow < 0)
			memset(paces[e->stream].on, e->on, shared->streams[e->stream].flows);
		else
			paces[e->stream].on[e->flow] = e->on;
	}
}

static void meter(struct stream *s, uint8_t *seen, struct stamp stamp, int64_t arrival_ns)
{
	int64_t number = stamp.number, delay = max(arrival_ns - stamp.sent_ns, 0);
	/* The time that the first packet takes to cross is no gap. */
	int64_t gap = (s->received ? arrival_ns : stamp.sent_ns) - s->last_arrival_ns;

	if (stamp.number >= (uint64_t)s->sent)
		return; /* this sender never sent that number */
	if (seen[number / 8] & 1 << number % 8) {
		s->duplicates++;
		return;
	}
	seen[number / 8] |= 1 << number % 8;
	if (number < s->expected)
		s->reordered++;
	if (number > s->expected && gap > SHORTEST_OUTAGE_NS + 2 * s->period_ns) {
		s->outages[s->outage_count % OUTAGES] =
			(struct outage){s->last_arrival_ns, gap, number - s->expected};
		__atomic_fetch_add(&s->outage_count, 1, __ATOMIC_RELEASE);
	}
	s->received++;
	s->expected = max(s->expected, number + 1);
	s->total_delay_ns += delay;
	s->longest_delay_ns = max(s->longest_delay_ns, delay);
	s->longest_gap_ns = max(s->longest_gap_ns, gap);
	s->last_arrival_ns = max(s->last_arrival_ns, arrival_ns);
}

static void drain(int index, int64_t wall_to_run_ns)
{
	struct stream *s = &shared->streams[index];
	struct mmsghdr messages[BATCH];
	struct iovec vectors[BATCH];
	struct stamp stamps[BATCH];
	_Alignas(struct cmsghdr) char controls[BATCH][CMSG_SPACE(sizeof(struct timespec))];
	int count;

	do {
		for (int i = 0; i < BATCH; i++) {
			vectors[i] = (struct iovec){&stamps[i], sizeof(stamps[i])};
			messages[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i],
							      .msg_iovlen = 1,
							      .msg_control = controls[i],
							      .msg_controllen = sizeof(controls[i])};
		}
		count = recvmmsg(s->rx_fd, messages, BATCH, MSG_DONTWAIT, NULL);
		for (int i = 0; i < count; i++) {
			struct cmsghdr *control = CMSG_FIRSTHDR(&messages[i].msg_hdr);
			struct timespec arrival;

			if (!control || messages[i].msg_len < sizeof(struct stamp))
				continue;
			memcpy(&arrival, CMSG_DATA(control), sizeof(arrival));
			meter(s, paces[index].seen, stamps[i], nanoseconds(arrival) + wall_to_run_ns);
		}
	} while (count == BATCH);
}

/*
 * Returns the offset from the wall clock, by which the kernel stamps arrivals, to run time. The
 * clocks are read again if the process was preempted between the readings.
 */
static int64_t wall_to_run(void)
{
	int64_t before, wall, after;

	do {
		before = run_time();
		wall = read_clock(CLOCK_REALTIME);
		after = run_time();
	} while (after - before > MIN_SLEEP_NS);
	return after - wall;
}

static void drain_all(int poller, struct epoll_event *ready)
{
	int count = epoll_wait(poller, ready, shared->count, 0);
	int64_t offset = wall_to_run();

	for (int i = 0; i < count; i++)
		drain(ready[i].data.u32, offset);
}

static int prepare(int memory_fd)
{
	int poller = epoll_create1(0);
	struct stat status;

	require(fstat(memory_fd, &status) == 0, "shared memory");
	shared = mmap(NULL, status.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, memory_fd, 0);
	require(shared != MAP_FAILED, "shared memory");
	require(status.st_size == (off_t)(sizeof(*shared) + shared->count * sizeof(struct stream) +
					  shared->flow_events * sizeof(struct flow_event)),
		"shared memory has another layout");
	paces = calloc(shared->count, sizeof(*paces));
	require(paces != NULL, "memory");
	for (int i = 0; i < shared->count; i++) {
		struct stream *s = &shared->streams[i];
		struct epoll_event event = {EPOLLIN, {.u32 = i}};

		/* Streams are staggered, as those of independent customers would be. */
		s->last_arrival_ns = s->start_ns;
		paces[i].due_ns = s->start_ns + s->period_ns * i / shared->count;
		paces[i].seen = calloc(shared->duration_ns / s->shortest_period_ns / 8 + 2, 1);
		paces[i].on = malloc(s->flows);
		require(paces[i].seen && paces[i].on, "memory");
		memset(paces[i].on, s->at_once, s->flows);
		require(epoll_ctl(poller, EPOLL_CTL_ADD, s->rx_fd, &event) == 0, "sink");
	}
	return poller;
}

int main(int argc, char **argv)
{
	require(argc == 2, "usage");
	int poller = prepare(atoi(argv[1]));
	struct epoll_event *ready = calloc(shared->count, sizeof(*ready));
	int64_t wake = 0, next_drain = 0;

	while (wake < shared->duration_ns + LINGER_NS) {
		sleep_until(wake);
		int64_t now = run_time();

		if (now >= next_drain) {
			drain_all(poller, ready);
			next_drain = now + DRAIN_NS;
		}
		int64_t next = next_drain;

		if (now < shared->duration_ns) {
			apply_flow_events(now);
			shared->worst_stall_ns = max(shared->worst_stall_ns, now - wake);
			for (int i = 0; i < shared->count; i++) {
				int64_t due = send_due(&shared->streams[i], &paces[i], now);

				next = due < next ? due : next;
			}
		}
		wake = max(max(next, now + ROUND_NS), run_time() + MIN_SLEEP_NS);
	}
	return 0;
}
