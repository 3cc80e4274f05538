/*
 * Reads and rewrites IP headers, so that no other file has to tell IPv4 from IPv6.
 *
 * Each IPv6 address of a lab is fd00::/96 followed by an IPv4 address. So the tables hold only the
 * IPv4 addresses, and any other IPv6 address is read as 0.
 */
#pragma once

#define IPV6_PREFIX 0xfd000000
#define MORE_FRAGMENTS 0x2000
#define FRAGMENT_OFFSET 0x1fff

struct packet {
	__u32 source, destination; /* in host order */
	__u32 header_bytes, payload_bytes;
	__u16 fragment; /* IPv4's offset and "more fragments" flag */
	__u8 protocol, ttl, dscp;
};

/* Returns what follows the Ethernet header of a frame of this type, or NULL. */
static __always_inline void *header(struct __sk_buff *skb, __u16 type, __u32 length)
{
	struct ethhdr *eth = head(skb, ETH_HLEN + length);

	return eth && eth->h_proto == bpf_htons(type) ? eth + 1 : NULL;
}

static __always_inline struct iphdr *ipv4_header(struct __sk_buff *skb)
{
	return header(skb, ETH_P_IP, sizeof(struct iphdr));
}

static __always_inline struct ipv6hdr *ipv6_header(struct __sk_buff *skb)
{
	return header(skb, ETH_P_IPV6, sizeof(struct ipv6hdr));
}

static __always_inline __u32 embedded_ipv4(const struct in6_addr *address)
{
	const __be32 *words = address->in6_u.u6_addr32;

	return words[0] == bpf_htonl(IPV6_PREFIX) && !(words[1] | words[2]) ? bpf_ntohl(words[3]) : 0;
}

/* Returns whether the frame is IP. */
static __always_inline int read_ip(struct __sk_buff *skb, struct packet *packet)
{
	struct iphdr *ip = ipv4_header(skb);

	if (ip) {
		*packet = (struct packet){
			bpf_ntohl(ip->saddr), bpf_ntohl(ip->daddr),
			4 * ip->ihl, bpf_ntohs(ip->tot_len) - 4 * ip->ihl,
			bpf_ntohs(ip->frag_off) & (MORE_FRAGMENTS | FRAGMENT_OFFSET),
			ip->protocol, ip->ttl, ip->tos >> 2,
		};
		return 1;
	}
	struct ipv6hdr *ip6 = ipv6_header(skb);

	if (!ip6)
		return 0;
	*packet = (struct packet){
		embedded_ipv4(&ip6->saddr), embedded_ipv4(&ip6->daddr),
		sizeof(*ip6), bpf_ntohs(ip6->payload_len),
		0,
		ip6->nexthdr, ip6->hop_limit, ip6->priority << 2 | ip6->flow_lbl[0] >> 6,
	};
	return 1;
}

static __always_inline int is_icmp(const struct packet *packet)
{
	return packet->protocol == IPPROTO_ICMP || packet->protocol == IPPROTO_ICMPV6;
}

/* Updates the IP checksum incrementally for a change in one 16-bit word (RFC 1624). */
static __always_inline void update_checksum(struct iphdr *ip, __u16 old, __u16 new)
{
	__u32 sum = (__u16)~bpf_ntohs(ip->check) + (__u16)~old + new;

	sum = (sum & 0xffff) + (sum >> 16);
	ip->check = bpf_htons(~(sum + (sum >> 16)));
}

static __always_inline void set_ipv4_ttl(struct iphdr *ip, __u8 ttl)
{
	update_checksum(ip, ip->ttl << 8, ttl << 8); /* the high byte of its word */
	ip->ttl = ttl;
}

/* Returns 0 if the frame is IP. */
static __always_inline int set_ttl(struct __sk_buff *skb, __u8 ttl)
{
	struct iphdr *ip = ipv4_header(skb);

	if (ip) {
		set_ipv4_ttl(ip, ttl);
		return 0;
	}
	struct ipv6hdr *ip6 = ipv6_header(skb);

	if (ip6)
		ip6->hop_limit = ttl;
	return !ip6;
}

static __always_inline void set_dscp(struct __sk_buff *skb, struct packet *packet, __u8 dscp)
{
	struct iphdr *ip = ipv4_header(skb);

	packet->dscp = dscp;
	if (ip) {
		__u8 tos = dscp << 2 | (ip->tos & 3);

		update_checksum(ip, ip->tos, tos);
		ip->tos = tos;
		return;
	}
	struct ipv6hdr *ip6 = ipv6_header(skb);

	if (ip6) {
		ip6->priority = dscp >> 2;
		ip6->flow_lbl[0] = dscp << 6 | (ip6->flow_lbl[0] & 0x3f);
	}
}

/*
 * Returns the index of the service end at this node whose far end has the address. A service over
 * LSPs has a whole /24, so that attached equipment can use it too.
 */
static __always_inline __u32 *find_end(__u32 node, __u32 address)
{
	return FIND(addresses, node, address) ?: FIND(addresses, node, address >> 8);
}
