// Reading a packet's IP header.
#pragma once

#include <stdbool.h>

#include <linux/if_ether.h>
#include <linux/in.h>

#include <bpf/bpf_endian.h>

#include "maps.h"

#define IPV4_HEADER_LEN 20
#define IPV6_HEADER_LEN 40
#define UDP_HEADER_LEN 8
#define DONT_FRAGMENT 0x4000

struct packet {
	struct __sk_buff *skb;
	struct flow_key key;
	// The rule being applied, and its page that is being read.
	struct page_key page;
	__u32 link;
	// Where the IP header starts, and how long it and the whole IP packet are.
	__u32 offset;
	__u32 header_len;
	__u32 length;
	// The length on the wire, which is less for a train of UDP segments.
	__u32 wire_length;
	__u32 ttl;
	__u32 ipv6;
	__u32 accepted;
	// How many copies were too long for their link, how many it refused, and the last such link.
	__u32 oversize;
	__u32 refused;
	__u32 drop_link;
	__u32 may_fragment;
	// The aligned word that holds the TTL: with the checksum in IPv4, with the length in IPv6.
	union ttl_word {
		__u32 all;
		__u16 halves[2];
		__u8 bytes[4];
	} ttl_word;
};

// load reads from one to room bytes. The verifier of Linux 6.1 learns nothing from a test for zero.
static __always_inline bool load(struct __sk_buff *skb, __u32 offset, void *to, __u64 length, const __u64 room)
{
	__u64 last = length - 1;

	barrier_var(last);
	if (last >= room)
		return false;
	barrier_var(last);
	return !bpf_skb_load_bytes(skb, offset, to, last + 1);
}

static __always_inline bool ipv4_checksum_holds(struct packet *p, __u32 *header)
{
	__u64 sum = (__u64)header[0] + header[1] + header[2] + header[3] + header[4];

	if (p->header_len > IPV4_HEADER_LEN) {
		__u32 options[10] = {};

		if (!load(p->skb, p->offset + IPV4_HEADER_LEN, options, p->header_len - IPV4_HEADER_LEN, sizeof(options)))
			return false;
		sum += (__u32)bpf_csum_diff(NULL, 0, options, sizeof(options), 0);
	}
	return sum % 0xffff == 0;
}

// The two parsers accept what datagram.Parse and Header.Routable do.
static __always_inline bool parse_ipv4(struct packet *p)
{
	__u32 header[5];

	if (bpf_skb_load_bytes(p->skb, p->offset, header, sizeof(header)))
		return false;
	__u32 first = bpf_ntohl(header[0]), source = bpf_ntohl(header[3]), group = bpf_ntohl(header[4]);

	if (group >> 28 != 0xe || group >> 8 == 0xe00000 || first >> 28 != 4)
		return false;
	if (source == 0 || source == 0xffffffff || source >> 24 == 127 || source >> 28 == 0xe)
		return false;
	p->key.flow.source[0] = header[3];
	p->key.flow.group[0] = header[4];
	p->header_len = (first >> 24 & 0xf) * 4;
	p->length = first & 0xffff;
	p->may_fragment = !(header[1] & bpf_htonl(DONT_FRAGMENT));
	p->ttl_word.all = header[2];
	p->ttl = p->ttl_word.bytes[0];
	return p->ttl_word.bytes[1] != IPPROTO_IGMP && p->header_len >= IPV4_HEADER_LEN &&
	       p->header_len <= p->length && ipv4_checksum_holds(p, header);
}

static __always_inline bool parse_ipv6(struct packet *p)
{
	struct {
		__u32 first;
		union ttl_word ttl_word;
		struct flow flow;
	} header;

	if (bpf_skb_load_bytes(p->skb, p->offset, &header, sizeof(header)))
		return false;
	__u32 *words = header.flow.source;
	__u32 source = bpf_ntohl(words[0]), group = bpf_ntohl(header.flow.group[0]);

	if (group >> 24 != 0xff || (group >> 16 & 0xf) <= 2 || bpf_ntohl(header.first) >> 28 != 6)
		return false;
	if (source >> 24 == 0xff || source >> 22 == 0xfe80 >> 6)
		return false;
	if (!source && !words[1] && (words[2] == bpf_htonl(0xffff) || (!words[2] && bpf_ntohl(words[3]) <= 1)))
		return false;
	p->key.flow = header.flow;
	p->header_len = IPV6_HEADER_LEN;
	p->length = IPV6_HEADER_LEN + bpf_ntohs(header.ttl_word.halves[0]);
	p->ttl_word = header.ttl_word;
	p->ttl = header.ttl_word.bytes[3];
	return true;
}

// parse reports whether the packet is one to route.
static __always_inline bool parse(struct packet *p)
{
	struct __sk_buff *skb = p->skb;

	p->ipv6 = skb->protocol == bpf_htons(ETH_P_IPV6);
	if (!(p->ipv6 ? parse_ipv6(p) : parse_ipv4(p)) || p->offset + p->length > skb->len)
		return false;
	p->wire_length = skb->gso_size ? p->header_len + UDP_HEADER_LEN + skb->gso_size : p->length;
	return true;
}
