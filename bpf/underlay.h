/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Choosing a flow's remote VTEP and the path to it, and preparing its outer headers. */

#include "bridge.h"

static __always_inline __u32 encap_len(bool outer_ipv6)
{
	return ip_header_len(outer_ipv6) + sizeof(struct vxlan_header) + ETH_HEADER_LEN;
}

static __always_inline enum reason
pick_vtep(const struct walk *w, const struct fdb_entry *destination, struct ip_addr *vtep)
{
	if (w->downstream) {
		const __be32 *via = ip_words(&w->downstream->via);

		*vtep = w->downstream->via;
		/* An IPv6 route names an IPv4 VTEP by its mapped address. */
		if (via[0] == 0)
			ip_set4(vtep, via[3]);
		return REASON_NONE;
	}
	if (destination->kind == FDB_VTEP) {
		*vtep = destination->vtep;
		return REASON_NONE;
	}

	const struct vtep_group *group =
		bpf_map_lookup_elem(&vtep_groups, &destination->vtep_group);

	if (!group)
		return REASON_VTEP_UNREACHABLE;
	TRY(group->reason);
	*vtep = group->vteps[pick_path(&group->split, w->f, CHOICE_VTEP)];
	return REASON_NONE;
}

/* TC serves an unconfirmed neighbour itself. XDP cannot, and hands TC a packet now and then. */
static __always_inline enum reason check_underlay_path(const struct walk *w,
                                                       struct underlay_path *path)
{
	enum reason refresh = check_refresh(w, &path->refresh);

	if (!for_xdp(w))
		return REASON_NONE;
	return mac_is_zero((const struct mac *)path->next_mac) ? REASON_NO_NEIGHBOR : refresh;
}

static __always_inline __u16 udp_port_of(const struct walk *w, const struct tunnel *tunnel,
                                         const struct ip_addr *vtep)
{
	if (!tunnel->ports_vary)
		return tunnel->udp_port;

	struct peer_key key = {.vni = w->vni, .vtep = *vtep};
	const struct peer *peer = bpf_map_lookup_elem(&peers, &key);

	return peer ? peer->udp_port ?: tunnel->udp_port : 0;
}

static __always_inline __u32 tunnel_vni(const struct walk *w)
{
	return w->downstream ? w->downstream->downstream_vni : w->vni;
}

static __always_inline void prepare_vxlan(const struct walk *w, const struct tunnel *tunnel,
                                          __u16 udp_port)
{
	struct outer_template *outer = &w->d->encap;
	__u16 source_port =
		tunnel->source_port_min + ((w->f->hash >> 16) * tunnel->source_port_count >> 16);

	outer->vxlan = (struct vxlan_header){
		.udp.src_port = bpf_htons(source_port),
		.udp.dst_port = bpf_htons(udp_port),
		.flags = bpf_htonl(VXLAN_HAS_VNI),
		.vni = bpf_htonl(tunnel_vni(w) << VXLAN_VNI_SHIFT),
	};
	outer->df = tunnel->df;
	outer->inherits_ttl = tunnel->inherits_ttl;
	outer->inherits_tos = tunnel->inherits_tos;
	outer->zero_checksum = tunnel->sends_zero_checksum;
	outer->ttl = tunnel->ttl;
	outer->tos = tunnel->tos;
}

static __always_inline void prepare_ip(const struct walk *w, const struct ip_addr *local,
                                       const struct ip_addr *remote)
{
	struct outer_template *outer = &w->d->encap;

	if (remote->family == FAMILY_IPV4) {
		outer->eth.type = bpf_htons(ETHERTYPE_IPV4);
		outer->ip.v4 = (struct ipv4_header){
			.version_ihl = IPV4_NO_OPTIONS,
			.protocol = PROTO_UDP,
			.src = ip_words(local)[0],
			.dst = ip_words(remote)[0],
		};
		outer->sum = fold(sum_words(&outer->ip.v4, sizeof(outer->ip.v4)));
		return;
	}

	outer->eth.type = bpf_htons(ETHERTYPE_IPV6);
	outer->ip.v6 = (struct ipv6_header){.next_header = PROTO_UDP};
	__builtin_memcpy(outer->ip.v6.src, ip_words(local), sizeof(outer->ip.v6.src));
	__builtin_memcpy(outer->ip.v6.dst, ip_words(remote), sizeof(outer->ip.v6.dst));
	outer->sum = fold(sum_pseudo_header(&outer->ip, true, PROTO_UDP, 0));
}

static __always_inline enum reason decide_encap(const struct walk *w,
                                                const struct fdb_entry *destination)
{
	struct decision *d = w->d;
	struct vtep_key remote;

	TRY(pick_vtep(w, destination, &remote.ip));
	NOTE(w, way->vtep = remote.ip, way->tunnel_vni = tunnel_vni(w));

	struct vni_key key = {.vni = w->vni, .family = remote.ip.family};
	const struct tunnel *tunnel = bpf_map_lookup_elem(&vnis, &key);

	if (!tunnel)
		return REASON_UNKNOWN_VNI;
	TRY(tunnel->reason);
	TRY(check_guard(w, &tunnel->guard));

	__u16 udp_port = udp_port_of(w, tunnel, &remote.ip);

	if (!udp_port)
		return REASON_VTEP_UNREACHABLE;
	remote.bound_ifindex = tunnel->bound_ifindex;

	struct vtep *vtep = bpf_map_lookup_elem(&vteps, &remote);

	if (!vtep)
		return REASON_VTEP_UNREACHABLE;
	TRY(vtep->reason);

	const struct ip_addr *local = w->downstream ? &vtep->source : &tunnel->local;

	if (local->family == FAMILY_NONE)
		return REASON_RESYNCING;
	TRY(check_addresses(w, UNDERLAY_VRF, local, &remote.ip));

	struct underlay_path *path =
		&vtep->paths[pick_path(&vtep->split, w->f, CHOICE_UNDERLAY_PATH)];
	__u32 overhead = encap_len(remote.ip.family == FAMILY_IPV6);

	TRY(check_underlay_path(w, path));
	limit_length(d, tunnel->mtu);
	limit_length(d, vtep->mtu > overhead ? vtep->mtu - overhead : 0);
	NOTE(w, way->path = *path, way->max_ip_len = d->max_ip_len);

	d->ifindex = path->ifindex;
	d->entry = path->entry;
	d->encap.eth.dst = *(const struct mac *)path->next_mac;
	d->encap.eth.src = *(const struct mac *)path->source_mac;
	d->encap.unconfirmed_neighbor = path->unconfirmed_neighbor;
	prepare_vxlan(w, tunnel, udp_port);
	prepare_ip(w, local, &remote.ip);
	d->encap.vxlan_sum = fold(sum_words(&d->encap.vxlan, sizeof(d->encap.vxlan)) +
	                          sum_mac(&d->dst) + sum_mac(&d->src) + w->f->eth.type);
	return REASON_NONE;
}
