// Links without Ethernet headers. Some leave other headers in front of the IP header, and some want one.
#pragma once

#include <linux/pkt_cls.h>

#include "packet.h"

#define AF_INET 2
#define AF_INET6 10

// Results of arrival_offset.
#define UNUSABLE_OFFSET -1
#define NOT_MULTICAST -2

// As much as both families' headers have. In IPv4 it ends with the destination.
union header_start {
	__u32 words[IPV4_HEADER_LEN / 4];
	__u16 halves[IPV4_HEADER_LEN / 2];
};

static __always_inline bool is_tunnel(struct link *link)
{
	return link->port.framing == BARE || link->port.framing == MULTIPOINT;
}

static __always_inline bool is_ipv6(struct __sk_buff *skb)
{
	return skb->protocol == bpf_htons(ETH_P_IPV6);
}

// The kernel knows where the IP header is, and lets a program read from there, but does not tell.
static __always_inline bool load_from_ip_header(struct __sk_buff *skb, __u32 offset, void *to, const __u32 length)
{
	return !bpf_skb_load_bytes_relative(skb, offset, to, length, BPF_HDR_START_NET);
}

static __always_inline bool starts_at(struct __sk_buff *skb, __u32 offset, union header_start *header)
{
	union header_start found;

	return !bpf_skb_load_bytes(skb, offset, &found, sizeof(found)) &&
	       !((found.words[0] ^ header->words[0]) | (found.words[1] ^ header->words[1]) | (found.words[2] ^ header->words[2]) |
		 (found.words[3] ^ header->words[3]) | (found.words[4] ^ header->words[4]));
}

// arrival_offset finds the IP header of a packet from a tunnel. IPsec leaves the outer link header in
// front of it, and multipoint GRE the outer IP and GRE headers. A copy can be made only with nothing
// there, or with as much as an Ethernet header.
static __noinline int arrival_offset(struct __sk_buff *skb)
{
	union header_start header;
	__u8 first;

	// A tunnel that leaves something in front has also made the header readable in this way.
	if (!load_from_ip_header(skb, 0, &header, sizeof(header)) ||
	    !load_from_ip_header(skb, is_ipv6(skb) ? 24 : 16, &first, sizeof(first)))
		return 0;
	if (is_ipv6(skb) ? first != 0xff : first >> 4 != 0xe)
		return NOT_MULTICAST;
	if (starts_at(skb, 0, &header))
		return 0;
	return starts_at(skb, ETH_HLEN, &header) ? ETH_HLEN : UNUSABLE_OFFSET;
}

// No helper shortens a link header, but the kernel removes it from a copy that is sent to a tunnel.
static __always_inline void arrive_again_stripped(struct __sk_buff *skb)
{
	__u32 mark = skb->mark;

	skb->mark = STRIPPED_MARK;
	bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
	skb->mark = mark;
}

// departure_offset finds the IP header of a packet of the host's own, which has no padding behind it.
static __always_inline __u32 departure_offset(struct __sk_buff *skb)
{
	union header_start header;

	if (!load_from_ip_header(skb, 0, &header, sizeof(header)))
		return 0;
	__u32 length = is_ipv6(skb) ? IPV6_HEADER_LEN + bpf_ntohs(header.halves[2]) : bpf_ntohs(header.halves[1]);

	return length < skb->len ? skb->len - length : 0;
}

// send_to_neighbor has the kernel put the link's header on a copy, with the group as the next hop, as
// its own multicast routing does. The helper wants an Ethernet header, which it takes off.
static __noinline int send_to_neighbor(struct __sk_buff *skb)
{
	struct bpf_redir_neigh next = {.nh_family = is_ipv6(skb) ? AF_INET6 : AF_INET};
	long failed = is_ipv6(skb) ? bpf_skb_load_bytes(skb, 24, next.ipv6_nh, sizeof(next.ipv6_nh))
				   : bpf_skb_load_bytes(skb, 16, &next.ipv4_nh, sizeof(next.ipv4_nh));

	skb->mark = skb->ingress_ifindex ? 0 : OWN_MARK;
	if (failed || bpf_skb_change_head(skb, ETH_HLEN, 0))
		return TC_ACT_SHOT;
	return bpf_redirect_neigh(skb->ifindex, &next, sizeof(next), 0);
}
