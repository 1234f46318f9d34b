/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* A flow's first packet walks the tables, and the next ones reuse the decision until a table
 * changes or a refresh is due. So a walk must read nothing of the packet but its struct flow.
 */

#include "frame.h"
#include "maps.h"

#define MAX_IP_LEN 0xffff
/* Short beside the 49 days after which the clock repeats. */
#define MAX_LIFETIME_MS 60000

/* Close enough to a million, and cheaper than a division. */
#define NS_TO_MS_SHIFT 20

static __always_inline enum reason check_lease(struct packet *p)
{
	__u32 only_key = 0;
	__u64 now = bpf_ktime_get_coarse_ns();

	p->lease = bpf_map_lookup_elem(&lease, &only_key);
	/* So that a new entry's time, 0, is long ago even just after boot. */
	p->now_ms = (now >> NS_TO_MS_SHIFT) + (1 << 30);
	return p->lease && now < p->lease->expires_ns ? REASON_NONE : REASON_NO_LEASE;
}

/* A decision in the making. */
struct walk {
	const struct packet *p;
	const struct frame *f;
	struct decision *d;
	/* The VNI that the frame is in now. Routing changes it. */
	__u32 vni;
	/* Set by a route with a downstream VNI, which bypasses the bridge. */
	const struct nexthop *downstream;
};

/* Where the walk of a watched packet notes its steps, or NULL. */
static __always_inline struct way *way_of(const struct packet *p)
{
	__u32 watcher = p->watcher;
	struct draft *draft = watchers ? bpf_map_lookup_elem(&drafts, &watcher) : NULL;

	return draft ? &draft->report.way : NULL;
}

/* Runs statements on `way` if somebody watches. */
#define NOTE(w, ...)                                                                               \
	do {                                                                                       \
		struct way *way = way_of((w)->p);                                                  \
		if (way) {                                                                         \
			__VA_ARGS__;                                                               \
		}                                                                                  \
	} while (0)

static __always_inline __u32 vni_of_port(__u32 ifindex, __u32 vlan)
{
	struct port_key key = {.ifindex = ifindex, .vlan = vlan};
	const struct port *port = bpf_map_lookup_elem(&ports, &key);

	return port ? port->vni : 0;
}

static __always_inline void limit_length(struct decision *d, __u32 ip_len)
{
	if (ip_len < d->max_ip_len)
		d->max_ip_len = ip_len;
}

static __always_inline void limit_lifetime(struct decision *d, __u32 ms)
{
	if (ms < d->lifetime_ms)
		d->lifetime_ms = ms;
}

static __always_inline __u64 ipv4_addresses(const union ip_header *ip)
{
	return (__u64)ip->v4.dst << 32 | ip->v4.src;
}

static __always_inline bool same_addresses(const __u64 *saved, const union ip_header *ip,
                                           bool is_ipv6)
{
	const __u64 *words = (const __u64 *)ip->v6.src;

	if (!is_ipv6)
		return saved[0] == ipv4_addresses(ip);
	return ((saved[0] ^ words[0]) | (saved[1] ^ words[1]) | (saved[2] ^ words[2]) |
	        (saved[3] ^ words[3])) == 0;
}

static __always_inline void save_addresses(__u64 *saved, const union ip_header *ip, bool is_ipv6)
{
	if (is_ipv6)
		COPY_WORDS(saved, ip->v6.src, 2 * sizeof(ip->v6.src));
	else
		saved[0] = ipv4_addresses(ip);
}

static __always_inline bool same_eth(const struct eth_header *a, const struct eth_header *b)
{
	return ((*(const __u64 *)a ^ *(const __u64 *)b) |
	        (((const __u32 *)a)[2] ^ ((const __u32 *)b)[2]) | (a->type ^ b->type)) == 0;
}

static __always_inline __u32 first_slot(void)
{
	return bpf_get_smp_processor_id() * (decision_slot_mask + 1 + WATCHER_TRACE);
}

/* A flow's decision is in its own slot or in the one beside it, or else replaces the older of the
 * two. A watched packet gets a spare slot that holds nothing, and so walks the tables.
 */
__noinline __u32 choose_slot(enum watcher watcher, __u32 own_slot, __u32 hash)
{
	__u32 slot = watcher ? first_slot() + decision_slot_mask + watcher
	                     : own_slot ^ (decision_slot_mask & 1);
	const struct decision *own = bpf_map_lookup_elem(&decisions, &own_slot);
	struct decision *other = bpf_map_lookup_elem(&decisions, &slot);

	if (!own || !other)
		return own_slot;
	if (watcher) {
		other->lifetime_ms = 0;
		return slot;
	}
	if (own->flow.hash == hash)
		return own_slot;
	return other->flow.hash == hash || other->made_ms < own->made_ms ? slot : own_slot;
}

static __always_inline struct decision *find_slot(const struct packet *p, const struct frame *f,
                                                  __u32 network)
{
	__u32 hash = hash_add(f->hash, (__u64)(p->ifindex * 2 + p->hook) << 32 | network);
	__u32 slot = first_slot() + (hash & decision_slot_mask);
	const struct decision *own = bpf_map_lookup_elem(&decisions, &slot);

	if (watchers || !own || own->flow.hash != f->hash)
		slot = choose_slot(p->watcher, slot, f->hash);
	return bpf_map_lookup_elem(&decisions, &slot);
}

static __always_inline bool decision_holds(const struct decision *d, const struct packet *p,
                                           const struct frame *f, __u32 network,
                                           enum family underlay)
{
	const struct flow *flow = &d->flow;

	return ((flow->generation ^ p->lease->generation) | (flow->ifindex ^ p->ifindex) |
	        (flow->network ^ network) | (flow->hash ^ f->hash) | (flow->hook ^ p->hook) |
	        (flow->underlay ^ underlay)) == 0 &&
	       p->now_ms - d->made_ms < d->lifetime_ms && same_eth(&flow->eth, &f->eth) &&
	       same_addresses(flow->addresses, &f->ip, f->is_ipv6);
}

/* The generation is read before any table, so a decision that meets a change is void after it. */
static __always_inline struct walk begin_decision(struct decision *d, const struct packet *p,
                                                  const struct frame *f, __u32 network,
                                                  enum family underlay)
{
	d->flow.generation = p->lease->generation;
	d->flow.ifindex = p->ifindex;
	d->flow.network = network;
	d->flow.hash = f->hash;
	d->flow.hook = p->hook;
	d->flow.underlay = underlay;
	COPY_WORDS(&d->flow.eth, &f->eth, sizeof(f->eth));
	save_addresses(d->flow.addresses, &f->ip, f->is_ipv6);

	d->made_ms = p->now_ms;
	d->lifetime_ms = MAX_LIFETIME_MS;
	d->routed = false;
	d->vni = 0;
	d->max_ip_len = MAX_IP_LEN;
	COPY_WORDS(&d->dst, &f->eth, 2 * sizeof(struct mac));
	return (struct walk){.p = p, .f = f, .d = d};
}
