/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Layer 2 lookups, and the two mechanisms that every table shares: refresh and multipath. */

#include "chassis.h"

/* A trace takes no turn, and goes on as the packets after the next one will. */
__noinline int spare_trace(enum watcher watcher)
{
	struct draft *draft = bpf_map_lookup_elem(&drafts, &watcher);

	if (watcher != WATCHER_TRACE || !draft)
		return false;
	draft->report.way.refresh_due = true;
	return true;
}

/* Only TC takes the turn. XDP passes the packet on, and TC must still find the turn due. */
static __always_inline enum reason check_refresh(const struct walk *w, struct refresh *refresh)
{
	__u32 interval = refresh->interval_ms, age = w->d->made_ms - refresh->last_ms;

	if (interval == 0)
		return REASON_NONE;
	if (age < interval) {
		limit_lifetime(w->d, interval - age);
		return REASON_NONE;
	}
	if (watchers && spare_trace(w->watcher))
		return REASON_NONE;
	if (!for_xdp(w))
		refresh->last_ms = w->d->made_ms;
	limit_lifetime(w->d, 0);
	return REASON_REFRESH;
}

/* Each choice hashes differently, or the flows of one next hop would all share one uplink. */
enum choice {
	CHOICE_NEXTHOP = 1,
	CHOICE_VTEP,
	CHOICE_UNDERLAY_PATH,
};

static __always_inline __u64 pick_path(const struct split *split, const struct frame *f,
                                       enum choice choice)
{
	if (split->count <= 1)
		return 0;

	__u64 hash = hash_add(f->hash, (__u64)choice << 32) & 0xffff;
	__u64 path = 0;

	/* A binary search without branches, which would multiply the verifier's work. */
#pragma unroll
	for (__u64 step = MAX_PATHS / 2; step > 0; step /= 2) {
		__u64 distance = split->last_hash[path + step - 1] - hash;

		barrier_var(distance);
		path += (distance >> 63) * step;
		/* The same value, in a form whose bounds Linux 6.1 can see. */
		barrier_var(path);
		path &= MAX_PATHS - step;
	}
	return path;
}

static __always_inline struct fdb_entry *find_mac(__u32 vni, const struct mac *mac)
{
	struct fdb_key key = {.vni = vni};

	*(struct mac *)key.mac = *mac;
	return bpf_map_lookup_elem(&fdb, &key);
}

/* The bridge must see the frames that would teach it something. */
static __always_inline enum reason check_port_source(const struct walk *w)
{
	struct fdb_entry *source = find_mac(w->vni, &w->f->eth.src);

	if (!source || source->kind != FDB_PORT || source->port.ifindex != w->d->flow.ifindex)
		return REASON_UNKNOWN_SOURCE;
	return check_refresh(w, &source->refresh);
}

static __always_inline enum reason find_destination(const struct walk *w, const bool routed,
                                                    const struct fdb_entry **destination)
{
	TRY(check_switch(w));
	*destination = find_mac(w->vni, &w->d->dst);
	if (!*destination)
		return REASON_UNKNOWN_MAC;
	NOTE(w, way->places[routed] = **destination);
	return (*destination)->reason;
}
