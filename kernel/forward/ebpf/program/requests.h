// Changes that user space cannot make itself: it can only replace an entry whole, which would lose
// the packets counted meanwhile. The programs return 1 for an entry that is missing.
#pragma once

#include "maps.h"

struct request {
	struct flow_key key;
	__u32 padding;
	__u64 rule;
	__u64 packets;
	__u64 bytes;
	__u64 wrong_link;
};

static __always_inline struct entry *requested(struct request *request)
{
	struct flow_key key = request->key;

	return bpf_map_lookup_elem(&mcastd_flows2, &key);
}

// mcastd_change gives an entry another rule.
SEC("syscall")
int mcastd_change(struct request *request)
{
	struct entry *entry = requested(request);

	if (!entry)
		return 1;
	*(volatile __u64 *)&entry->rule = request->rule;
	return 0;
}

// mcastd_count adds to an entry's counters.
SEC("syscall")
int mcastd_count(struct request *request)
{
	struct entry *entry = requested(request);

	if (!entry)
		return 1;
	__sync_fetch_and_add(&entry->packets, request->packets);
	__sync_fetch_and_add(&entry->bytes, request->bytes);
	__sync_fetch_and_add(&entry->drops[DROP_WRONG_LINK], request->wrong_link);
	return 0;
}
