// Format 2 of the maps that the program shares with user space. bpf2go mirrors these types in Go.
//
// The maps are stored data: a process adopts those of an earlier one, each by its name. The digit in a
// name is the format in which the map last changed. A field marked "reserved" is written as zero, and
// zero will always mean what happens today, so giving it a use needs no new format. Nor does a new map.
#pragma once

#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

enum constant {
	MAX_LINKS = 1 << 14,
	// The mark of a copy that would otherwise pass for a packet of the host's own.
	OWN_MARK = 0x6d636173,
	// The mark of a copy on its way to a MULTIPOINT link that has no link header yet.
	HEADERLESS_MARK,
	// The mark of a packet that arrives a second time, without its tunnel's outer header.
	STRIPPED_MARK,
};

// An IPv4 address takes the first word. The source of (*,G) is zero.
struct flow {
	__u32 source[4];
	__u32 group[4];
};

struct flow_key {
	struct flow flow;
	// That of the link on which the packet arrives.
	__u32 instance;
};

// DROP_BOUNDARY and DROP_DUPLICATE are reserved. DROP_MTU and DROP_QUEUE count copies, not packets.
enum drop { DROP_WRONG_LINK, DROP_TTL, DROP_MTU, DROP_QUEUE, DROP_BOUNDARY, DROP_DUPLICATE, DROP_REASONS };

// With its key, an entry fills one of the kernel's 192-byte allocations. Times are of CLOCK_MONOTONIC.
struct entry {
	__u64 rule;
	__u64 packets;
	__u64 bytes;
	__u64 last_packet;
	// When the next packet from a wrong link may be reported.
	__u64 quiet_until;
	__u64 drops[DROP_REASONS];
	// The outgoing link of the latest DROP_MTU or DROP_QUEUE.
	__u32 drop_link;
	// Reserved: the key of the flow's sequence window and active path, in a map that holds only the
	// flows that have them.
	__u32 sequence_state;
};

// A rule is a series of pages that never change: first those that list outgoing links, of which
// there is at least one, then those that list accepted links.
struct page_key {
	__u64 rule;
	__u64 number;
};

#define LINKS_PER_PAGE 16

// All but count and links are set in the first page only.
struct page {
	__u32 in;
	// Reserved: a second incoming link, and how to choose between the two (move, standby, merge).
	__u32 second_in;
	__u32 protection;
	__u32 tap;
	__u16 out_pages;
	__u16 accept_pages;
	__u16 registers;
	__u16 count;
	__u32 links[LINKS_PER_PAGE];
};

// OWN_MISS is a MISS that the host itself sent.
enum event_kind { MISS, WRONG_LINK, REGISTER, TAPPED, OVERSIZE, OWN_MISS };

#define MAX_EVENT_KINDS 8

// The packet follows, except for WRONG_LINK. The link tells the instance.
struct event {
	struct flow flow;
	enum event_kind kind;
	__u32 link;
	__u32 length;
	__u32 segment_size;
};

// A MULTIPOINT link is BARE, but a packet that leaves needs a header from the neighbour table.
enum framing { BARE, ETHERNET, LOOPBACK, MULTIPOINT };

// What it takes to send a copy.
struct port {
	__u32 index;
	__u32 mtu;
	enum framing framing;
	// Reserved: the key of the boundary that copies must pass.
	__u32 out_boundary;
	__u8 address[8];
};

// A link may have the program in several places, of which one acts. A filter's class is its hook.
// There are two early ones, so that a move can add the next before it removes the last.
enum hook { HOOK_LATE, HOOK_EARLY, HOOK_OTHER_EARLY, HOOK_TCX };

enum direction { INGRESS, EGRESS, DIRECTIONS };

struct link {
	struct port port;
	// The VRF's table, or zero for the default instance.
	__u32 instance;
	// Reserved: the key of the boundary that arrivals must pass.
	__u32 in_boundary;
	enum hook hooks[DIRECTIONS];
	// The operator wants the program ahead of all other filters.
	__u32 first;
	// The link only holds addresses. As an entry's incoming link it stands for the host itself.
	__u32 local;
	// The time until which the link has spent its allowance of each kind of event.
	__u64 spent_until[MAX_EVENT_KINDS];
};

struct misses {
	__u64 until;
	__u64 count;
};

struct plane {
	// Nothing is forwarded after this time. The daemon keeps moving it on.
	__u64 lease_end;
	__u64 reserved[7];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct plane);
} mcastd_plane2 SEC(".maps");

// User space sets the number of flows.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, struct flow_key);
	__type(value, struct entry);
} mcastd_flows2 SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1 << 18);
	__type(key, struct page_key);
	__type(value, struct page);
} mcastd_pages2 SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, MAX_LINKS);
	__type(key, __u32);
	__type(value, struct link);
} mcastd_links2 SEC(".maps");

// A cache of the links' ports, by index modulo PORTS, that saves each copy a hash lookup.
#define PORTS (1 << 12)

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, PORTS);
	__type(key, __u32);
	__type(value, struct port);
} mcastd_ports2 SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1 << 13);
	__type(key, struct flow_key);
	__type(value, struct misses);
} mcastd_misses2 SEC(".maps");

#define RING_SIZE (2 << 20)

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, RING_SIZE);
} mcastd_events1 SEC(".maps");
