// Sending a packet's copies.
#pragma once

#include "packet.h"

static __always_inline struct port *find_port(__u32 index)
{
	__u32 place = index % PORTS;
	struct port *port = bpf_map_lookup_elem(&mcastd_ports2, &place);

	if (port && port->index == index)
		return port;
	struct link *link = bpf_map_lookup_elem(&mcastd_links2, &index);

	return link ? &link->port : NULL;
}

enum outcome { DONE, TOO_LONG, REFUSED };

// As a global function, copy_to is verified once, and not for each turn of each loop.
__noinline int copy_to(struct __sk_buff *skb, __u32 index, __u32 length)
{
	struct port *out = find_port(index);
	__u32 mark = skb->mark;
	long failed;

	if (!out || index == skb->ifindex)
		return DONE;
	if (length > out->mtu)
		return TOO_LONG;
	if (out->framing == MULTIPOINT)
		skb->mark = HEADERLESS_MARK;
	// The kernel takes the Ethernet header off for a link that has none.
	bpf_skb_store_bytes(skb, ETH_ALEN, out->address, ETH_ALEN, 0);
	failed = bpf_clone_redirect(skb, index, 0);
	skb->mark = mark;
	return failed ? REFUSED : DONE;
}

static __noinline int copy_to_page(struct packet *p, struct page *page)
{
	for (__u64 i = 0; i < LINKS_PER_PAGE && i < page->count; i++) {
		__u32 outcome = copy_to(p->skb, page->links[i], p->wire_length);

		// Without branches, of which the verifier would follow every combination.
		__u32 too_long = outcome & TOO_LONG, refused = (outcome & REFUSED) / REFUSED;
		__u32 dropped = too_long | refused;

		barrier_var(dropped);
		p->oversize += too_long;
		p->refused += refused;
		p->drop_link ^= (p->drop_link ^ page->links[i]) & -dropped;
	}
	return 0;
}

static __always_inline struct page *read_page(struct packet *p, __u64 number)
{
	struct page_key key = {p->page.rule, p->page.number + number};

	return bpf_map_lookup_elem(&mcastd_pages2, &key);
}

static long copy_to_later_page(__u32 number, struct packet *p)
{
	struct page *page = read_page(p, number);

	return page ? copy_to_page(p, page) : 1;
}

static __always_inline long store_ttl_word(struct packet *p, union ttl_word word)
{
	return bpf_skb_store_bytes(p->skb, ETH_HLEN + (p->ipv6 ? 4 : 8), &word, sizeof(word), BPF_F_RECOMPUTE_CSUM);
}

static __always_inline union ttl_word lowered(struct packet *p)
{
	union ttl_word word = p->ttl_word;

	if (p->ipv6) {
		word.bytes[3]--;
		return word;
	}
	// RFC 1624 §4: the checksum rises by what the TTL's half-word falls, and is never 0xffff.
	__u32 checksum = bpf_ntohs(word.halves[1]) + 0x100;

	word.bytes[0]--;
	word.halves[1] = bpf_htons(checksum % 0xffff);
	return word;
}

// RFC 1112 §6.4, RFC 2464 §7.
static __always_inline long address_to_group(struct packet *p)
{
	__u32 low = p->ipv6 ? p->key.flow.group[3] : (p->key.flow.group[0] & bpf_htonl(0x7fffff)) | bpf_htonl(0x5e000000);
	__u16 header[ETH_HLEN / 2] = {p->ipv6 ? 0x3333 : bpf_htons(0x0100), [ETH_ALEN] = p->skb->protocol};

	__builtin_memcpy(&header[1], &low, sizeof(low));
	return bpf_skb_store_bytes(p->skb, 0, header, sizeof(header), 0);
}

// A packet from a tunnel gets an Ethernet header, which local delivery then skips like any other.
static __always_inline bool make_room_for_header(struct packet *p)
{
	if (!p->offset && bpf_skb_change_head(p->skb, ETH_HLEN, 0))
		return false;
	p->offset = ETH_HLEN;
	return true;
}

static __always_inline void replicate(struct packet *p, struct page *rule, const bool own)
{
	struct __sk_buff *skb = p->skb;
	__u8 header[ETH_HLEN];
	__u32 mark = skb->mark;

	// A priority tag is for the link that the packet came from.
	if (skb->vlan_present)
		bpf_skb_vlan_pop(skb);
	if (!make_room_for_header(p) || bpf_skb_load_bytes(skb, 0, header, sizeof(header)) || store_ttl_word(p, lowered(p)))
		return;
	if (own)
		skb->mark = OWN_MARK;
	if (!address_to_group(p)) {
		copy_to_page(p, rule);
		p->page.number = 1;
		if (rule->out_pages > 1)
			bpf_loop(rule->out_pages - 1, copy_to_later_page, p, 0);
	}
	if (own)
		skb->mark = mark;
	store_ttl_word(p, p->ttl_word);
	bpf_skb_store_bytes(skb, 0, header, sizeof(header), 0);
}
