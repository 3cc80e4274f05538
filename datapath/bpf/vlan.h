/*
 * VLAN interfaces for customer hosts, which need no 802.1Q driver in the kernel. Each is a veth
 * pair inside the host, whose ifindex encodes the VLAN. The host uses one end, and the other end
 * adds the tag.
 */
#pragma once

#define HOST_IFINDEX 2
#define FIRST_VLAN_IFINDEX 100

SEC("tc")
int tag(struct __sk_buff *skb)
{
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
	if (bpf_skb_vlan_pop(skb))
		return TC_ACT_SHOT;
	return bpf_redirect(FIRST_VLAN_IFINDEX + 2 * vlan + 1, 0);
}
