/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* The way of a packet that arrives on an uplink. */

#include "router.h"
#include "transit.h"

static __always_inline enum reason find_uplink(const struct walk *w, const struct outer *o,
                                               const struct uplink **uplink)
{
	__u32 ifindex = w->d->flow.ifindex;

	*uplink = bpf_map_lookup_elem(&uplinks, &ifindex);
	if (!*uplink)
		return REASON_UNKNOWN_PORT;
	if (!mac_equal(&o->eth.dst, (*uplink)->mac))
		return REASON_NOT_VXLAN;
	return o->is_ipv6 ? (*uplink)->reason[1] : (*uplink)->reason[0];
}

/* `local` becomes the tunnel's address that the packet is sent to. */
static __always_inline enum reason find_tunnel(const struct outer *o, const struct tunnel **tunnel,
                                               const struct ip_addr **local)
{
	struct ip_addr to;

	if (o->is_ipv6)
		ip_set6(&to, o->ip.v6.dst);
	else
		ip_set4(&to, o->ip.v4.dst);

	struct vni_key key = {.vni = outer_vni(o), .family = to.family};

	*tunnel = bpf_map_lookup_elem(&vnis, &key);
	if (!*tunnel || bpf_ntohs(o->vxlan.udp.dst_port) != (*tunnel)->udp_port)
		return REASON_UNKNOWN_VNI;
	*local = ip_equal(&to, &(*tunnel)->local) ? &(*tunnel)->local : &(*tunnel)->virtual_vtep;
	return ip_equal(&to, *local) ? (*tunnel)->reason : REASON_UNKNOWN_VNI;
}

/* A flooded frame comes to each gateway, and to the virtual VTEP too. Only one copy may go on. */
static __always_inline enum reason check_virtual(const struct walk *w, const struct tunnel *tunnel,
                                                 bool at_virtual_vtep)
{
	if (tunnel->virtual_vtep.family == FAMILY_NONE)
		return REASON_NONE;

	const struct fdb_entry *to = find_mac(w->vni, &w->f->eth.dst);

	return (to && to->gateway.is_virtual) == at_virtual_vtep ? REASON_NONE
	                                                         : REASON_VIRTUAL_VTEP;
}

/* Only vtepd's own routers are known to treat such a packet as any other. */
static __always_inline bool may_transit(const struct walk *w)
{
	return w->d->routed && (w->lease->fallback == FALLBACK_OVS_KERNEL ||
	                        w->lease->fallback == FALLBACK_OVS_USERSPACE);
}

static __always_inline enum reason decide_transit(const struct walk *w, const struct outer *o,
                                                  const struct fdb_entry *destination)
{
	TRY(decide_encap(w, destination));
	return w->d->encap.eth.type == o->eth.type ? REASON_ROUTED_TRANSIT : REASON_TRANSIT;
}

static __always_inline enum reason check_reverse_path(const struct walk *w,
                                                      const struct uplink *uplink,
                                                      const struct tunnel *tunnel,
                                                      const struct ip_addr *sender)
{
	if (uplink->rp_filter == RP_FILTER_OFF || sender->family != FAMILY_IPV4)
		return REASON_NONE;

	struct vtep_key key = {.ip = *sender, .bound_ifindex = tunnel->bound_ifindex};
	const struct vtep *vtep = bpf_map_lookup_elem(&vteps, &key);

	if (!vtep || vtep->split.count == 0)
		return REASON_RP_FILTER;
	if (uplink->rp_filter == RP_FILTER_LOOSE)
		return REASON_NONE;
	for (int i = 0; i < MAX_PATHS; i++)
		if (vtep->paths[i].ifindex == w->d->flow.ifindex)
			return REASON_NONE;
	return REASON_RP_FILTER;
}

/* The sender must be known in the VNI, and the frame must teach the kernel nothing. */
static __always_inline enum reason check_tunnel_source(const struct walk *w,
                                                       const struct tunnel *tunnel,
                                                       const struct peer_key *sender)
{
	if (mac_equal(&w->f->eth.src, tunnel->device_mac))
		return REASON_HAIRPIN;

	struct fdb_entry *source = find_mac(w->vni, &w->f->eth.src);

	if (source && source->kind == FDB_VTEP && ip_equal(&source->vtep, &sender->vtep))
		return check_refresh(w, &source->refresh);
	if (!bpf_map_lookup_elem(&peers, sender))
		return REASON_UNKNOWN_VTEP;
	if (!tunnel->bridge_learns && !tunnel->device_learns)
		return REASON_NONE;
	/* Another host's router has sent it, and OVS learns none of their MACs. */
	if (source && source->kind == FDB_GATEWAY && w->lease->fallback != FALLBACK_LINUX_BRIDGE)
		return source->reason;
	if (!source || source->kind == FDB_PORT ||
	    (tunnel->device_learns && source->kind != FDB_VTEP_GROUP))
		return REASON_UNKNOWN_SOURCE;
	return check_refresh(w, &source->refresh);
}

__noinline int decide_from_uplink(struct decision *d, const struct frame *f, enum watcher watcher,
                                  const struct outer *o)
{
	struct walk w;

	if (!start_walk(&w, d, f, watcher) || !o)
		return REASON_NO_LEASE;

	struct peer_key sender = {.vni = outer_vni(o)};
	const struct fdb_entry *destination;
	const struct uplink *uplink;
	const struct tunnel *tunnel;
	const struct ip_addr *local;

	save_addresses(d->outer.addresses, &o->ip, o->is_ipv6);
	d->outer.dst = o->eth.dst;
	d->outer.udp_port = o->vxlan.udp.dst_port;
	if (o->is_ipv6)
		ip_set6(&sender.vtep, o->ip.v6.src);
	else
		ip_set4(&sender.vtep, o->ip.v4.src);

	w.vni = sender.vni;
	TRY(find_uplink(&w, o, &uplink));

	enum reason unusable = find_tunnel(o, &tunnel, &local);

	if (unusable != REASON_UNKNOWN_VNI)
		d->vni = w.vni;
	TRY(unusable);
	d->accepts_zero_checksum = tunnel->accepts_zero_checksum;
	TRY(check_addresses(&w, UNDERLAY_VRF, &sender.vtep, local));
	TRY(check_reverse_path(&w, uplink, tunnel, &sender.vtep));
	TRY(check_tunnel_source(&w, tunnel, &sender));
	TRY(check_virtual(&w, tunnel, local != &tunnel->local));
	TRY(forward_frame(&w, &destination));
	if (destination->kind != FDB_PORT && !may_transit(&w))
		return REASON_TRANSIT;
	TRY(check_guard(&w, &tunnel->guard));
	if (destination->kind != FDB_PORT)
		return decide_transit(&w, o, destination);
	TRY(decide_port_exit(&w, destination));
	return d->routed ? REASON_ROUTED_DECAP : REASON_BRIDGED_DECAP;
}

static __always_inline bool same_outer_flow(const struct outer_flow *saved, const struct outer *o)
{
	return saved->udp_port == o->vxlan.udp.dst_port && mac_equal(&saved->dst, &o->eth.dst) &&
	       same_addresses(saved->addresses, &o->ip, o->is_ipv6);
}

static __always_inline enum reason from_uplink(struct packet *p)
{
	struct outer o = {};

	if (!read_outer(p, &o))
		return REASON_NOT_VXLAN;

	enum family underlay = o.is_ipv6 ? FAMILY_IPV6 : FAMILY_IPV4;
	struct frame f = {};
	enum reason unfit = check_lease(p) ?: read_frame(p, frame_offset(&o), &f);

	if (unfit != REASON_NONE) {
		/* Anyone can send any number, so only this host's own are counted. */
		struct vni_key key = {.vni = outer_vni(&o), .family = underlay};

		p->vni = bpf_map_lookup_elem(&vnis, &key) ? key.vni : 0;
		return unfit;
	}

	struct decision *d = find_slot(p, &f, outer_vni(&o));

	if (!d)
		return REASON_NO_LEASE;
	if (unlikely(!decision_holds(d, p, &f, outer_vni(&o), underlay) ||
	             !same_outer_flow(&d->outer, &o))) {
		begin_decision(d, p, &f, outer_vni(&o), underlay);
		end_decision(d, p, decide_from_uplink(d, &f, p->watcher, &o));
	}

	p->vni = d->vni;
	TRY(inherit_ecn(p, &o, &f));
	TRY(admit(p, &f, d));
	TRY(check_outer_udp(p, &o, &f, d));
	if (unlikely(d->outcome == REASON_ROUTED_TRANSIT))
		return send_in_transit(p, &o, &f, d);
	TRY(check_gso_exit(p, &f, d));
	TRY(shrink(p, &o, &f));
	return send_to_port(p, &f, d);
}
