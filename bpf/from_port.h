/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* The way of a frame that arrives on a workload's port. */

#include "answer.h"
#include "encap.h"

static __always_inline enum reason read_vlan(const struct packet *p, __u32 *vlan)
{
	*vlan = 0;
	if (!packet_has_vlan_metadata(p))
		return REASON_NONE;
	*vlan = p->skb->vlan_tci & VLAN_ID_MASK;
	return *vlan && p->skb->vlan_proto == bpf_htons(ETHERTYPE_VLAN) ? REASON_NONE
	                                                                : REASON_VLAN_TAG;
}

static __always_inline enum reason find_port(const struct walk *w, __u32 vlan,
                                             const struct port **port)
{
	struct port_key key = {.ifindex = w->d->flow.ifindex, .vlan = vlan};

	*port = bpf_map_lookup_elem(&ports, &key);
	if (!*port)
		return REASON_UNKNOWN_PORT;
	w->d->vni = (*port)->vni;
	return (*port)->reason;
}

__noinline int decide_from_port(struct decision *d, const struct frame *f, enum watcher watcher)
{
	const struct fdb_entry *destination;
	const struct port *port;
	struct walk w;

	if (!start_walk(&w, d, f, watcher))
		return REASON_NO_LEASE;
	TRY(find_port(&w, d->flow.network, &port));
	w.vni = port->vni;
	if (port->learns)
		TRY(check_port_source(&w));
	TRY(forward_frame(&w, &destination));
	TRY(check_guard(&w, &port->guard));

	if (destination->kind != FDB_PORT) {
		TRY(decide_encap(&w, destination));
		return d->routed ? REASON_ROUTED_ENCAP : REASON_BRIDGED_ENCAP;
	}
	if (!d->routed && destination->port.ifindex == d->flow.ifindex)
		return REASON_HAIRPIN;
	TRY(decide_port_exit(&w, destination));
	return d->routed ? REASON_ROUTED_LOCAL : REASON_BRIDGED_LOCAL;
}

static __always_inline enum reason from_port(struct packet *p)
{
	struct frame f = {};
	__u32 vlan;
	enum reason unfit = read_vlan(p, &vlan);

	unfit = check_lease(p) ?: unfit ?: read_frame(p, 0, &f);
	if (unfit != REASON_NONE) {
		p->vni = vni_of_port(p->ifindex, vlan);
		return unfit == REASON_MULTICAST ? answer(p, &f, vlan) : unfit;
	}

	struct decision *d = find_slot(p, &f, vlan);

	if (!d)
		return REASON_NO_LEASE;
	if (unlikely(!decision_holds(d, p, &f, vlan, FAMILY_NONE))) {
		begin_decision(d, p, &f, vlan, FAMILY_NONE);
		end_decision(d, p, decide_from_port(d, &f, p->watcher));
	}

	p->vni = d->vni;
	TRY(admit(p, &f, d));
	if (d->outcome == REASON_BRIDGED_ENCAP || d->outcome == REASON_ROUTED_ENCAP)
		return encapsulate(p, &f, d);
	return send_to_port(p, &f, d);
}
