/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Finding the slot for a flow's decision. A CPU hands out its slots in turn, so that the flows of
 * the moment share few pages: a miss in the TLB costs as much as the rest of the program. Buckets
 * of hints lead to the slots, and the workspace repeats the recent ones.
 */

#include "frame.h"
#include "maps.h"

#define SPARE_SLOTS (WATCHER_TRACE + 1)
#define HINT_SLOT_MASK 0xffffff
/* Keeps every hash apart from that of a slot that was never used. */
#define HASH_NOT_ZERO 0x800000

static __always_inline struct decision *decision_at(__u32 slot)
{
	return bpf_map_lookup_elem(&decisions, &slot);
}

/* Returns NULL if the hint is another flow's, or the slot has since gone to one. */
static __always_inline struct decision *follow_hint(slot_hint hint, __u32 hash)
{
	if ((hint ^ hash) > HINT_SLOT_MASK)
		return NULL;

	struct decision *d = decision_at(hint & HINT_SLOT_MASK);

	return d && d->slot_hash == hash ? d : NULL;
}

/* Gives a flow one of a CPU's slots. The first is never given, as an unused hint leads there. */
static __always_inline __u32 take_slot(__u32 cpu, __u32 place, __u32 hash)
{
	__u32 slot = cpu * (SPARE_SLOTS + decision_slot_mask + 1) + place;
	struct decision *d = decision_at(slot);

	if (d) {
		d->slot_hash = hash;
		d->lifetime_ms = 0;
	}
	return slot;
}

/* A watched packet gets a spare slot that holds nothing, and so walks the tables. */
__noinline __u32 choose_slot(enum watcher watcher, __u32 hash)
{
	__u32 cpu = bpf_get_smp_processor_id(), bucket_mask = decision_slot_mask / BUCKET_HINTS;
	__u32 place = cpu * (bucket_mask + 1) + (hash & bucket_mask);
	struct slot_bucket *bucket = bpf_map_lookup_elem(&slot_buckets, &place);
	struct workspace *here = bpf_map_lookup_elem(&workspaces, &cpu);

	if (watcher || !bucket || !here)
		return take_slot(cpu, watcher, 0);

	slot_hint *recent = &here->recent[hash % RECENT_HINTS];

#pragma unroll
	for (int i = 0; i < BUCKET_HINTS; i++) {
		*recent = bucket->hints[i];
		if (follow_hint(*recent, hash))
			return *recent & HINT_SLOT_MASK;
	}

	__u32 slot = take_slot(cpu, SPARE_SLOTS + (here->next_slot++ & decision_slot_mask), hash);

#pragma unroll
	for (int i = BUCKET_HINTS - 1; i > 0; i--)
		bucket->hints[i] = bucket->hints[i - 1];
	*recent = bucket->hints[0] = (hash & ~HINT_SLOT_MASK) | slot;
	return slot;
}

static __always_inline struct decision *find_slot(const struct packet *p, const struct frame *f,
                                                  __u32 network)
{
	__u32 hash = hash_add(f->hash, (__u64)(p->ifindex * 2 + p->hook) << 32 | network) |
	             HASH_NOT_ZERO;
	struct decision *d = follow_hint(p->workspace->recent[hash % RECENT_HINTS], hash);

	return likely(d && !watchers) ? d : decision_at(choose_slot(p->watcher, hash));
}
