// Multicast forwarding at clsact. The program sends copies and then lets the packet itself go on as
// it came, so local delivery and other filters see no difference.

#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

#include "copies.h"
#include "events.h"
#include "requests.h"
#include "tunnels.h"

#define VLAN_ID_MASK 0xfff

static long search_page(__u32 number, struct packet *p)
{
	struct page *page = read_page(p, number);

	for (__u64 i = 0; page && i < LINKS_PER_PAGE && i < page->count; i++)
		if (page->links[i] == p->link)
			return p->accepted = true;
	return 0;
}

static __always_inline bool is_local(__u32 index)
{
	struct link *link = bpf_map_lookup_elem(&mcastd_links2, &index);

	return link && link->local;
}

static __always_inline bool accepts(struct packet *p, struct page *rule, const bool own)
{
	if (rule->in == p->link || (own && is_local(rule->in)))
		return true;
	p->page.number = rule->out_pages;
	bpf_loop(rule->accept_pages, search_page, p, 0);
	return p->accepted;
}

static __always_inline struct entry *match(struct packet *p)
{
	struct entry *entry = bpf_map_lookup_elem(&mcastd_flows2, &p->key);
	struct flow_key shared = {.instance = p->key.instance};

	if (entry)
		return entry;
	__builtin_memcpy(shared.flow.group, p->key.flow.group, sizeof(shared.flow.group));
	return bpf_map_lookup_elem(&mcastd_flows2, &shared);
}

static __always_inline bool leased(__u64 now)
{
	__u32 only = 0;
	struct plane *plane = bpf_map_lookup_elem(&mcastd_plane2, &only);

	return plane && now < plane->lease_end;
}

// User space fragments what may be fragmented, and answers IPv6 with Packet Too Big.
static __always_inline void count_lost_copies(struct packet *p, struct link *link, struct entry *entry, __u64 segments)
{
	if (p->oversize)
		report_packet(p, link, OVERSIZE);
	if (p->may_fragment)
		p->oversize = 0;
	if (!(p->oversize | p->refused))
		return;
	__sync_fetch_and_add(&entry->drops[DROP_MTU], p->oversize * segments);
	__sync_fetch_and_add(&entry->drops[DROP_QUEUE], p->refused * segments);
	entry->drop_link = p->drop_link;
}

static __always_inline void route(struct __sk_buff *skb, struct link *link, __u32 offset, const bool own)
{
	struct packet p = {.skb = skb, .key.instance = link->instance, .link = skb->ifindex, .offset = offset};

	// A tagged frame comes by again on the link of its VLAN.
	if ((skb->vlan_present && skb->vlan_tci & VLAN_ID_MASK) || !parse(&p))
		return;
	__u64 now = bpf_ktime_get_coarse_ns();

	if (!leased(now))
		return;
	struct entry *entry = match(&p);

	if (!entry)
		return report_miss(&p, link, own);
	p.page.rule = *(volatile __u64 *)&entry->rule;
	struct page *rule = read_page(&p, 0);
	__u64 segments = skb->gso_segs ?: 1;

	if (!rule)
		return;
	// A header added to a packet on its way into a tunnel would stay, so user space does all the work.
	if (own && is_tunnel(link)) {
		if (allowed(link, OVERSIZE, bpf_ktime_get_ns()))
			submit(&p, OWN_MISS);
		return;
	}
	if (rule->tap == p.link)
		report_packet(&p, link, TAPPED);
	if (!accepts(&p, rule, own)) {
		__sync_fetch_and_add(&entry->drops[DROP_WRONG_LINK], segments);
		return report_wrong_link(&p, link, entry);
	}
	__sync_fetch_and_add(&entry->packets, segments);
	__sync_fetch_and_add(&entry->bytes, p.length + (segments - 1) * (p.header_len + UDP_HEADER_LEN));
	entry->last_packet = now;
	if (p.ttl <= 1) {
		__sync_fetch_and_add(&entry->drops[DROP_TTL], segments);
		return;
	}
	if (rule->registers)
		report_packet(&p, link, REGISTER);
	if (rule->count)
		replicate(&p, rule, own);
	count_lost_copies(&p, link, entry, segments);
}

static __always_inline struct link *link_of(struct __sk_buff *skb)
{
	__u32 index = skb->ifindex;

	return bpf_map_lookup_elem(&mcastd_links2, &index);
}

static __noinline int route_arrival(struct __sk_buff *skb, enum hook hook)
{
	struct link *link = skb->pkt_type <= PACKET_MULTICAST ? link_of(skb) : NULL;
	int offset = ETH_HLEN, verdict = TC_ACT_UNSPEC;

	// What arrives on a loopback link was seen as it left.
	if (!link || link->hooks[INGRESS] != hook || link->port.framing == LOOPBACK)
		return verdict;
	if (is_tunnel(link)) {
		offset = arrival_offset(skb);
		if (skb->mark == STRIPPED_MARK) {
			// The packet itself has gone on to local delivery.
			skb->mark = 0;
			verdict = TC_ACT_STOLEN;
		} else if (offset == UNUSABLE_OFFSET) {
			arrive_again_stripped(skb);
		}
	}
	if (offset >= 0)
		route(skb, link, offset, false);
	return verdict;
}

// What the host itself sends on a link is routed as if it had arrived there.
static __noinline int route_departure(struct __sk_buff *skb)
{
	struct link *link = link_of(skb);

	// A link with the TCX program has no egress filter, so there the class means nothing.
	if (!link || (link->hooks[EGRESS] != HOOK_TCX && link->hooks[EGRESS] != skb->tc_classid))
		return TC_ACT_UNSPEC;
	if (skb->mark == HEADERLESS_MARK)
		return send_to_neighbor(skb);
	if (skb->mark == OWN_MARK)
		skb->mark = 0;
	else
		route(skb, link, is_tunnel(link) ? departure_offset(skb) : ETH_HLEN, true);
	return TC_ACT_UNSPEC;
}

// The programs see every protocol: TCX cannot choose, and to tc a frame with a priority tag is not IP.
#define PROGRAMS(family, ether_type)                                                                             \
	SEC("tc") int mcastd_in_##family(struct __sk_buff *skb)                                                  \
	{                                                                                                        \
		bool ours = skb->protocol == bpf_htons(ether_type);                                              \
		return ours ? route_arrival(skb, skb->tc_classid) : TC_ACT_UNSPEC;                               \
	}                                                                                                        \
	SEC("tc") int mcastd_tcx_##family(struct __sk_buff *skb)                                                 \
	{                                                                                                        \
		return skb->protocol == bpf_htons(ether_type) ? route_arrival(skb, HOOK_TCX) : TC_ACT_UNSPEC;    \
	}                                                                                                        \
	SEC("tc") int mcastd_out_##family(struct __sk_buff *skb)                                                 \
	{                                                                                                        \
		bool ours = !skb->ingress_ifindex || skb->mark == HEADERLESS_MARK;                               \
		return ours && skb->protocol == bpf_htons(ether_type) ? route_departure(skb) : TC_ACT_UNSPEC;    \
	}

PROGRAMS(ipv4, ETH_P_IP)
PROGRAMS(ipv6, ETH_P_IPV6)

// Only the types of maps and variables reach bpf2go. This variable is never loaded.
struct {
	struct event event;
	struct request request;
	enum constant constant;
	enum direction direction;
	enum drop drop;
} mirrored;
