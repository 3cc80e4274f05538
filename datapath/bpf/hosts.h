/*
 * The programs of a customer host: its VLAN interfaces, and tagged frames of attached equipment.
 *
 * The VLAN interfaces need no 802.1Q driver in the kernel. Each is a veth pair inside the host,
 * whose ifindex encodes the VLAN. The host uses one end, and the other end adds the tag.
 */
#pragma once

#define HOST_IFINDEX 2
#define ATTACHED_IFINDEX 3
#define FIRST_VLAN_IFINDEX 100
#define VLAN_MAC_START 0x02000200 /* a VLAN interface's MAC address is of kind 2 */

/*
 * Linux reports the multicast groups of each new IPv6 address (RFC 3810), from no address if it has
 * no link-local one. Nothing in a lab listens, and the reports would count as a service's traffic.
 */
static __always_inline int is_anonymous_mld(struct __sk_buff *skb)
{
	struct ipv6hdr *ip6 = ipv6_header(skb);

	return ip6 && ip6->nexthdr == IPPROTO_HOPOPTS && !ip6->saddr.in6_u.u6_addr32[0];
}

SEC("tc")
int tag(struct __sk_buff *skb)
{
	if (is_anonymous_mld(skb))
		return TC_ACT_STOLEN;
	if (bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), (skb->ifindex - FIRST_VLAN_IFINDEX) / 2))
		return TC_ACT_SHOT;
	return bpf_redirect(HOST_IFINDEX, 0);
}

/* Runs at the ingress of a host's uplink, and passes each tagged frame to its VLAN interface. */
SEC("tc")
int from_uplink(struct __sk_buff *skb)
{
	__u32 vlan = skb->vlan_tci & 0xfff;

	gather_reverse_flows(skb);
	if (!skb->vlan_present)
		return TC_ACT_OK;
	struct ethhdr *eth = head(skb, ETH_HLEN);

	/* Where nothing is attached, there is no such interface and no clone. */
	if (eth && *(__be32 *)eth->h_dest != bpf_htonl(VLAN_MAC_START))
		bpf_clone_redirect(skb, ATTACHED_IFINDEX, 0);
	if (bpf_skb_vlan_pop(skb))
		return TC_ACT_SHOT;
	return bpf_redirect(FIRST_VLAN_IFINDEX + 2 * vlan + 1, 0);
}

/* The host routes what attached equipment sends, but bridges its tagged frames to the node. */
SEC("tc")
int from_attached(struct __sk_buff *skb)
{
	return skb->vlan_present ? bpf_redirect(HOST_IFINDEX, 0) : TC_ACT_OK;
}
