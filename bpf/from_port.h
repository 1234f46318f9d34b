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

static __always_inline void remember_declined(const struct walk *w, const struct port *port)
{
	struct workspace *here = find_workspace();
	const struct flow *flow = &w->d->flow;

	if (here && !for_xdp(w) && !w->watcher)
		here->declined = (struct declined_port){
			.key = {.ifindex = flow->ifindex, .vlan = flow->network},
			.generation = flow->generation,
			.vni = port->vni,
			.reason = port->reason,
		};
}

static __always_inline enum reason recall_declined(struct packet *p, __u32 vlan)
{
	const struct declined_port *last = &p->workspace->declined;

	if (is_xdp(p) || last->key.ifindex != p->ifindex || last->key.vlan != vlan ||
	    last->generation != generation_of(p))
		return REASON_NONE;
	p->vni = last->vni;
	return last->reason;
}

__noinline int decide_from_port(struct decision *d, const struct frame *f, enum watcher watcher)
{
	const struct fdb_entry *destination;
	struct walk w;

	if (!start_walk(&w, d, f, watcher))
		return REASON_NO_LEASE;

	const struct port *port = find_port(d->flow.ifindex, d->flow.network);

	if (!port)
		return REASON_UNKNOWN_PORT;
	w.vni = d->vni = port->vni;
	if (port->reason != REASON_NONE) {
		remember_declined(&w, port);
		return port->reason;
	}
	TRY(check_sender(&w, port));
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

	unfit = check_lease(p) ?: unfit;
	if (unlikely(unfit != REASON_NONE)) {
		p->vni = vni_of_port(p->ifindex, vlan);
		return unfit;
	}
	TRY(recall_declined(p, vlan));

	unfit = read_frame(p, 0, &f);
	if (unlikely(unfit != REASON_NONE)) {
		const struct port *port = find_port(p->ifindex, vlan);

		if (port) {
			p->vni = port->vni;
			TRY(port->reason);
		}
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
