/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Counting a packet under its reason, and under the VNI that it arrived in. */

#include "maps.h"
#include "packet.h"

static __always_inline void add_packet(struct counter *counter, const struct packet *p)
{
	if (counter) {
		counter->packets++;
		counter->bytes += p->len;
	}
}

static __always_inline void count_in_vni(const struct packet *p, enum reason reason)
{
	struct vni_counter_key key = {.vni = p->vni, .reason = reason};
	struct counter *counter = bpf_map_lookup_elem(&counters_vni, &key);

	if (!counter) {
		struct counter zero = {};

		bpf_map_update_elem(&counters_vni, &key, &zero, BPF_NOEXIST);
		counter = bpf_map_lookup_elem(&counters_vni, &key);
	}
	add_packet(counter, p);
}

static __always_inline void count(const struct packet *p, enum reason reason)
{
	__u32 slot = reason;

	add_packet(is_xdp(p) ? bpf_map_lookup_elem(&counters_xdp, &slot)
	                     : bpf_map_lookup_elem(&counters_tc, &slot),
	           p);
	/* TC sees next what XDP declines. */
	if (p->vni && (!is_xdp(p) || reason < FIRST_DECLINE))
		count_in_vni(p, reason);
}
