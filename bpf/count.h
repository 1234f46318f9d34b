/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Counting a packet under its reason, and under the VNI that it arrived in. */

#include "frame.h"
#include "maps.h"

static __always_inline void add_packet(struct counter *counter, __u32 len)
{
	if (counter) {
		counter->packets++;
		counter->bytes += len;
	}
}

static __always_inline struct counter *counter_in_hash(struct vni_counter_key key)
{
	struct counter *counter = bpf_map_lookup_elem(&counters_vni, &key);
	struct counter zero = {};

	if (counter)
		return counter;
	bpf_map_update_elem(&counters_vni, &key, &zero, BPF_NOEXIST);
	return bpf_map_lookup_elem(&counters_vni, &key);
}

static __always_inline struct counter *counter_of_vni(__u32 vni, enum reason reason)
{
	struct vni_counter_key key = {.vni = vni, .reason = reason};
	__u32 hash = (vni * REASON_SLOTS + reason) * HASH_MULTIPLIER >> (64 - FIRST_COUNTER_BITS);
	__u32 slot = bpf_get_smp_processor_id() << FIRST_COUNTER_BITS | hash;
	struct first_counter *first = bpf_map_lookup_elem(&counters_first, &slot);

	if (likely(first && first->key.vni == vni && first->key.reason == reason))
		return &first->counter;
	if (!first || first->key.vni)
		return counter_in_hash(key);
	first->key = key;
	return &first->counter;
}

/* Global, so that the verifier checks each once, and not once for each reason. */
__noinline int count_tc(__u32 reason, __u32 vni, __u32 len)
{
	add_packet(bpf_map_lookup_elem(&counters_tc, &reason), len);
	if (vni)
		add_packet(counter_of_vni(vni, reason), len);
	return 0;
}

__noinline int count_xdp(__u32 reason, __u32 vni, __u32 len)
{
	add_packet(bpf_map_lookup_elem(&counters_xdp, &reason), len);
	/* TC sees next what XDP declines. */
	if (vni && reason < FIRST_DECLINE)
		add_packet(counter_of_vni(vni, reason), len);
	return 0;
}

static __always_inline void count(const struct packet *p, enum reason reason)
{
	(is_xdp(p) ? count_xdp : count_tc)(reason, p->vni, p->len);
}
