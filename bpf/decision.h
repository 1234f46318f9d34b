/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* A flow's first packet walks the tables, and the next ones reuse the decision until a table
 * changes or a refresh is due. So a walk must read nothing of the packet but its struct flow.
 */

#include "slot.h"

#define MAX_IP_LEN 0xffff
/* Short beside the 49 days after which the clock repeats. */
#define MAX_LIFETIME_MS 60000

/* Close enough to a million, and cheaper than a division. */
#define NS_TO_MS_SHIFT 20

static __always_inline const struct lease *find_lease(void)
{
	__u32 only_key = 0;

	return bpf_map_lookup_elem(&lease, &only_key);
}

static __always_inline struct workspace *find_workspace(void)
{
	__u32 cpu = bpf_get_smp_processor_id();

	return bpf_map_lookup_elem(&workspaces, &cpu);
}

static __always_inline enum reason check_lease(struct packet *p)
{
	struct workspace *here = find_workspace();
	__u64 jiffies = bpf_jiffies64();

	p->lease = find_lease();
	if (!here || !p->lease)
		return REASON_NO_LEASE;
	if (unlikely(here->jiffies != jiffies)) {
		here->now_ns = bpf_ktime_get_coarse_ns();
		here->random = bpf_get_prandom_u32();
		here->jiffies = jiffies;
	}
	p->workspace = here;
	/* So that a new entry's time, 0, is long ago even just after boot. */
	p->now_ms = (here->now_ns >> NS_TO_MS_SHIFT) + (1 << 30);
	return here->now_ns < p->lease->expires_ns ? REASON_NONE : REASON_NO_LEASE;
}

/* A decision in the making. Each kind of walk is a global function: the verifier then checks it
 * once, and not once for each kind of frame, and the programs' usual way stays short.
 */
struct walk {
	const struct frame *f;
	struct decision *d;
	const struct lease *lease;
	enum watcher watcher;
	/* The VNI that the frame is in now. Routing changes it. */
	__u32 vni;
	/* Set by a route with a downstream VNI, which bypasses the bridge. */
	const struct nexthop *downstream;
};

static __always_inline bool start_walk(struct walk *w, struct decision *d, const struct frame *f,
                                       enum watcher watcher)
{
	*w = (struct walk){.f = f, .d = d, .lease = find_lease(), .watcher = watcher};
	return d && f && w->lease;
}

static __always_inline bool for_xdp(const struct walk *w)
{
	return w->d->flow.hook == HOOK_XDP;
}

/* Where the walk of a watched packet notes its steps, or NULL. */
static __always_inline struct way *way_of(const struct walk *w)
{
	__u32 watcher = w->watcher;
	struct draft *draft = watchers ? bpf_map_lookup_elem(&drafts, &watcher) : NULL;

	return draft ? &draft->report.way : NULL;
}

/* Runs statements on `way` if somebody watches. */
#define NOTE(w, ...)                                                                               \
	do {                                                                                       \
		struct way *way = way_of(w);                                                       \
		if (way) {                                                                         \
			__VA_ARGS__;                                                               \
		}                                                                                  \
	} while (0)

static __always_inline const struct port *find_port(__u32 ifindex, __u32 vlan)
{
	struct port_key key = {.ifindex = ifindex, .vlan = vlan};

	return bpf_map_lookup_elem(&ports, &key);
}

static __always_inline __u32 vni_of_port(__u32 ifindex, __u32 vlan)
{
	const struct port *port = find_port(ifindex, vlan);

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

static __always_inline __u32 generation_of(const struct packet *p)
{
	return p->lease->generation + (is_xdp(p) ? xdp_generation : 0);
}

static __always_inline bool decision_holds(const struct decision *d, const struct packet *p,
                                           const struct frame *f, __u32 network,
                                           enum family underlay)
{
	const struct flow *flow = &d->flow;

	return ((flow->generation ^ generation_of(p)) | (flow->ifindex ^ p->ifindex) |
	        (flow->network ^ network) | (flow->hash ^ f->hash) | (flow->hook ^ p->hook) |
	        (flow->underlay ^ underlay)) == 0 &&
	       p->now_ms - d->made_ms < d->lifetime_ms && same_eth(&flow->eth, &f->eth) &&
	       same_addresses(flow->addresses, &f->ip, f->is_ipv6);
}

/* The generation is read before any table, so a decision that meets a change is void after it. */
static __always_inline void begin_decision(struct decision *d, const struct packet *p,
                                           const struct frame *f, __u32 network,
                                           enum family underlay)
{
	d->flow.generation = generation_of(p);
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
}

static __always_inline enum xdp_frames xdp_frames_of(const struct packet *p, __u32 ifindex)
{
	const struct xdp_target *target =
		is_xdp(p) ? bpf_map_lookup_elem(&xdp_targets, &ifindex) : NULL;

	return target ? XDP_FRAMES_LINEAR + target->takes_frags : XDP_FRAMES_NONE;
}

static __always_inline void end_decision(struct decision *d, const struct packet *p,
                                         enum reason outcome)
{
	d->outcome = outcome;
	if (is_xdp(p) && outcome < FIRST_DECLINE)
		d->xdp_frames = xdp_frames_of(p, d->ifindex);
}
