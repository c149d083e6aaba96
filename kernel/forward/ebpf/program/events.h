// Telling user space of packets, at a rate that no link can take from the others.
#pragma once

#include "packet.h"

#define SECOND 1000000000ULL

// Each link may send this many events of each kind at once, and then so many a second.
#define BURST 4096
#define REPORTS_PER_SECOND 5000
#define PACKETS_PER_SECOND 50000
// While the ring is over half full, the burst is this instead, so busy links leave room for quiet ones.
#define CONGESTED_BURST 32

// A flow with no entry sends this many packets in a second. User space holds as many.
#define MISSES_PER_FLOW 8
#define WRONG_LINK_INTERVAL (3 * SECOND)

static __always_inline bool allowed(struct link *link, enum event_kind kind, __u64 now)
{
	__u64 cost = SECOND / (kind == MISS || kind == WRONG_LINK ? REPORTS_PER_SECOND : PACKETS_PER_SECOND);
	__u64 spent_until = link->spent_until[kind];

	if (spent_until < now)
		spent_until = now;
	if (spent_until - now > BURST * cost)
		return false;
	if (spent_until - now > CONGESTED_BURST * cost && bpf_ringbuf_query(&mcastd_events1, BPF_RB_AVAIL_DATA) > RING_SIZE / 2)
		return false;
	link->spent_until[kind] = spent_until + cost;
	return true;
}

// The verifier wants the size of a record to be a constant.
static __always_inline bool submit_in(struct packet *p, enum event_kind kind, __u64 length, const __u64 room)
{
	struct event *event = bpf_ringbuf_reserve(&mcastd_events1, sizeof(*event) + room, 0);

	if (!event)
		return false;
	*event = (struct event){p->key.flow, kind, p->link, length, p->skb->gso_size};
	if (room && !load(p->skb, p->offset, event + 1, length, room)) {
		bpf_ringbuf_discard(event, 0);
		return false;
	}
	bpf_ringbuf_submit(event, 0);
	return true;
}

static __noinline int submit(struct packet *p, enum event_kind kind)
{
	__u64 length = p->length;

	if (length <= 200)
		return submit_in(p, kind, length, 200);
	if (length <= 1500)
		return submit_in(p, kind, length, 1500);
	if (length <= 9216)
		return submit_in(p, kind, length, 9216);
	return submit_in(p, kind, length, IPV6_HEADER_LEN + 0xffff);
}

static __always_inline void report_packet(struct packet *p, struct link *link, enum event_kind kind)
{
	if (allowed(link, kind, bpf_ktime_get_ns()))
		submit(p, kind);
}

static __always_inline void report_miss(struct packet *p, struct link *link, const bool own)
{
	__u64 now = bpf_ktime_get_ns();
	struct misses *misses = bpf_map_lookup_elem(&mcastd_misses2, &p->key);
	struct misses next = {now + SECOND, 1};

	if (misses && now < misses->until)
		next = (struct misses){misses->until, misses->count + 1};
	if (next.count <= MISSES_PER_FLOW && allowed(link, MISS, now) && submit(p, own ? OWN_MISS : MISS))
		bpf_map_update_elem(&mcastd_misses2, &p->key, &next, BPF_ANY);
}

static __always_inline void report_wrong_link(struct packet *p, struct link *link, struct entry *entry)
{
	__u64 now = bpf_ktime_get_ns();

	if (now >= entry->quiet_until && allowed(link, WRONG_LINK, now) && submit_in(p, WRONG_LINK, 0, 0))
		entry->quiet_until = now + WRONG_LINK_INTERVAL;
}
