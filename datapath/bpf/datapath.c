/* The kernel's half of a lab: one object, loaded once, whose programs attach to tc. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

/* Each header builds on those before it. */
#include "tables.h"
#include "frames.h"
#include "oam.h"
#include "reservations.h"
#include "groups.h"
#include "bypasses.h"
#include "meters.h"
#include "mpls.h"
#include "ip.h"
#include "ports.h"
#include "line_card.h"
#include "vlan.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";
