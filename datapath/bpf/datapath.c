/*
 * The eBPF datapath: one object, loaded once for a whole lab, whose programs attach to ports.
 *
 * The programs keep no policy of their own. They forward, count and send BFD packets as the maps of
 * tables.h direct, and Python writes those maps. ports.h has the entry points of the kernel
 * datapath, and line_card.h has those that are used under OpenFlow.
 */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

/* Each header builds on those before it. */
#include "tables.h"
#include "express.h"
#include "frames.h"
#include "packets.h"
#include "expiry.h"
#include "clock.h"
#include "oam.h"
#include "selectors.h"
#include "air.h"
#include "backplane.h"
#include "reservations.h"
#include "buckets.h"
#include "bypasses.h"
#include "meters.h"
#include "mpls.h"
#include "ip.h"
#include "ports.h"
#include "line_card.h"
#include "hosts.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";
