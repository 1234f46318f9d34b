/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Routing of a frame that is addressed to a gateway's MAC. */

#include "bridge.h"
#include "translated.h"

#define VRF_BITS 32

/* Unspecified, loopback, multicast, reserved and broadcast. */
static __always_inline bool ipv4_is_martian(__be32 address)
{
	__u8 first_byte = bpf_ntohl(address) >> 24;

	return first_byte == 0 || first_byte == 127 || first_byte >= 224;
}

/* ::/16 (unspecified, loopback, mapped) and fe00::/7 (link-local, site-local, multicast). */
static __always_inline bool ipv6_is_martian(const __be32 *address)
{
	__u16 first_word = bpf_ntohl(address[0]) >> 16;

	return first_word == 0 || first_word >= 0xfe00;
}

static __always_inline enum reason check_route(const struct route *route, __u8 shortest_trusted)
{
	if (!route)
		return shortest_trusted ? REASON_MAP_FULL : REASON_NO_ROUTE;
	return route->prefix_len < shortest_trusted ? REASON_MAP_FULL : route->reason;
}

static __always_inline const struct route *find_route4(__u32 vrf, __be32 address)
{
	struct route4_key key = {.match_bits = VRF_BITS + 32, .vrf = vrf};

	*(__be32 *)key.address = address;
	return bpf_map_lookup_elem(&routes4, &key);
}

static __always_inline const struct route *find_route6(__u32 vrf, const __be32 *address)
{
	struct route6_key key = {.match_bits = VRF_BITS + 128, .vrf = vrf};

	__builtin_memcpy((__be32 *)key.address, address, sizeof(key.address));
	return bpf_map_lookup_elem(&routes6, &key);
}

/* The kernel never forwards IPv4 from one of its own addresses, and applies rp_filter. */
static __always_inline enum reason check_source4(const struct walk *w,
                                                 const struct gateway *gateway)
{
	const struct route *back = find_route4(gateway->vrf, w->f->ip.v4.src);
	enum reason reason = check_route(back, w->lease->shortest_trusted_prefix4);

	if (reason == REASON_FOR_HOST)
		return REASON_MARTIAN;
	if (reason == REASON_MAP_FULL)
		return reason;
	if (gateway->rp_filter == RP_FILTER_OFF)
		return REASON_NONE;
	if (!back || reason != REASON_NONE)
		return REASON_RP_FILTER;

	const struct nexthop_group *group =
		bpf_map_lookup_elem(&nexthop_groups, &back->nexthop_group);

	if (!group || group->reason != REASON_NONE)
		return REASON_RP_FILTER;
	if (gateway->rp_filter == RP_FILTER_STRICT &&
	    (group->only_subnet.vni != w->vni || group->only_subnet.macvlan != gateway->macvlan))
		return REASON_RP_FILTER;
	return REASON_NONE;
}

static __always_inline void note_route(const struct walk *w, const struct route *route)
{
	if (route)
		NOTE(w, way->route = *route, way->has_route = true);
}

static __always_inline enum reason find_route(const struct walk *w, const struct gateway *gateway,
                                              const struct route **route)
{
	const struct lease *trust = w->lease;
	const struct frame *f = w->f;

	if (f->is_ipv6) {
		if (ipv6_is_martian(f->ip.v6.src) || ipv6_is_martian(f->ip.v6.dst))
			return REASON_MARTIAN;
		*route = find_route6(gateway->vrf, f->ip.v6.dst);
		note_route(w, *route);
		TRY(check_route(*route, trust->shortest_trusted_prefix6));
		return gateway->reason6;
	}

	if (ipv4_is_martian(f->ip.v4.src) || ipv4_is_martian(f->ip.v4.dst))
		return REASON_MARTIAN;
	*route = find_route4(gateway->vrf, f->ip.v4.dst);
	note_route(w, *route);
	TRY(check_route(*route, trust->shortest_trusted_prefix4));
	TRY(gateway->reason4);
	return check_source4(w, gateway);
}

static __always_inline struct neighbor *find_neighbor(const struct frame *f,
                                                      const struct nexthop *hop)
{
	struct neighbor_key key = {.subnet = hop->subnet};

	if (hop->via.family != FAMILY_NONE)
		key.ip = hop->via;
	else if (f->is_ipv6)
		ip_set6(&key.ip, f->ip.v6.dst);
	else
		ip_set4(&key.ip, f->ip.v4.dst);
	return bpf_map_lookup_elem(&neighbors, &key);
}

/* Moves the frame to the next hop's VNI, with new MACs. */
static __always_inline enum reason route_frame(struct walk *w, const struct gateway *gateway)
{
	const struct route *route;

	TRY(find_route(w, gateway, &route));
	TRY(check_frame_addresses(w, gateway->vrf));

	const struct nexthop_group *group =
		bpf_map_lookup_elem(&nexthop_groups, &route->nexthop_group);

	if (!group)
		return REASON_NO_NEXTHOP;
	TRY(group->reason);

	const struct nexthop *hop =
		&group->nexthops[pick_path(&group->split, w->f, CHOICE_NEXTHOP)];

	NOTE(w, way->nexthop = *hop, way->nexthops = group->split.count);
	TRY(hop->reason);
	if (gateway->translates)
		TRY(check_translated(w, gateway, hop));
	/* The kernel may want to send a redirect. */
	if (hop->subnet.vni == w->vni)
		return REASON_HAIRPIN;

	struct neighbor *neighbor = find_neighbor(w->f, hop);

	if (!neighbor)
		return REASON_NO_NEIGHBOR;
	NOTE(w, *(struct mac *)way->neighbor_mac = *(const struct mac *)neighbor->mac);
	TRY(check_refresh(w, &neighbor->refresh));

	limit_length(w->d, w->f->is_ipv6 ? hop->mtu[1] : hop->mtu[0]);
	if (route->mtu)
		limit_length(w->d, route->mtu);
	w->vni = hop->subnet.vni;
	w->d->src = *(const struct mac *)hop->source_mac;
	w->d->dst = *(const struct mac *)neighbor->mac;
	w->d->routed = true;
	if (hop->downstream_vni)
		w->downstream = hop;
	return REASON_NONE;
}

/* Finds the port or VTEP that the frame goes to, routing it once if it is for a gateway. */
static __always_inline enum reason forward_frame(struct walk *w,
                                                 const struct fdb_entry **destination)
{
	TRY(find_destination(w, false, destination));
	if ((*destination)->kind != FDB_GATEWAY)
		return REASON_NONE;
	TRY(route_frame(w, &(*destination)->gateway));
	if (w->downstream)
		return REASON_NONE;
	TRY(find_destination(w, true, destination));
	return (*destination)->kind == FDB_GATEWAY ? REASON_FOR_HOST : REASON_NONE;
}
