/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Sending a frame to a remote VTEP. */

#include "egress.h"

#define AF_INET 2
#define AF_INET6 10
#define MAX_IP_LEN 0xffff

/* What goes between the outer Ethernet header and the inner IP header. */
struct encap4 {
	struct ipv4_header ip;
	struct vxlan_header vxlan;
	struct eth_header eth;
};

struct encap6 {
	struct ipv6_header ip;
	struct vxlan_header vxlan;
	struct eth_header eth;
};

static __always_inline __u32 encap_len(bool outer_ipv6)
{
	return ip_header_len(outer_ipv6) + sizeof(struct vxlan_header) + ETH_HEADER_LEN;
}

static __always_inline enum reason
pick_vtep(const struct frame *f, const struct fdb_entry *destination, struct ip_addr *vtep)
{
	if (destination->kind == FDB_VTEP) {
		*vtep = destination->vtep;
		return REASON_NONE;
	}

	const struct vtep_group *group =
		bpf_map_lookup_elem(&vtep_groups, &destination->vtep_group);

	if (!group)
		return REASON_VTEP_UNREACHABLE;
	TRY(group->reason);
	*vtep = group->vteps[pick_path(&group->split, f, CHOICE_VTEP)];
	return REASON_NONE;
}

/* RFC 6040: the outer header copies the ECN field, but never says "congested". */
static __always_inline __u8 outer_tos(const struct tunnel *tunnel, const struct frame *f)
{
	__u8 inner = ip_tos(&f->ip, f->is_ipv6);
	__u8 ecn = inner & ECN_MASK;

	/* CE (3) becomes ECT0 (2). */
	ecn &= ~(ecn >> 1);
	return ((tunnel->inherits_tos ? inner : tunnel->tos) & ~ECN_MASK) | ecn;
}

static __always_inline __u8 outer_ttl(const struct tunnel *tunnel, const struct frame *f)
{
	return tunnel->inherits_ttl && frame_ttl(f) ? frame_ttl(f) : tunnel->ttl;
}

static __always_inline __be16 outer_fragment_field(const struct tunnel *tunnel,
                                                   const struct frame *f)
{
	if (tunnel->df == DF_UNSET)
		return 0;
	if (tunnel->df == DF_SET || f->is_ipv6)
		return bpf_htons(IPV4_DONT_FRAGMENT);
	return f->ip.v4.fragment & bpf_htons(IPV4_DONT_FRAGMENT);
}

static __always_inline struct vxlan_header
build_vxlan(const struct packet *p, const struct frame *f, const struct tunnel *tunnel)
{
	__u16 source_port =
		tunnel->source_port_min + ((f->hash >> 16) * tunnel->source_port_count >> 16);

	return (struct vxlan_header){
		.udp.src_port = bpf_htons(source_port),
		.udp.dst_port = bpf_htons(tunnel->udp_port),
		.udp.len = bpf_htons(p->len + sizeof(struct vxlan_header)),
		.flags = bpf_htonl(VXLAN_HAS_VNI),
		.vni = bpf_htonl(f->vni << VXLAN_VNI_SHIFT),
	};
}

/* The sum that the inner IP payload will have on the wire, or -1 if that cannot be known. */
static __always_inline long payload_sum(const struct packet *p, const struct frame *f)
{
	/* A correct TCP or UDP checksum makes the payload cancel its pseudo header. */
	__u16 if_correct = ~frame_pseudo_sum(f);

	if (frame_checksum_is_pending(f))
		return if_correct;

	long sum = packet_sum_from(p, p->len - f->payload_len);

	if (f->protocol == PROTO_ICMP || f->protocol == PROTO_ICMPV6 ||
	    f->protocol == PROTO_IPV6_FRAGMENT)
		return sum;
	/* Anything else might hide a deeper checksum that is still to be filled in. */
	return f->l4_checksum && sum == if_correct ? sum : -1;
}

static __always_inline enum reason set_udp6_checksum(const struct packet *p, const struct frame *f,
                                                     struct encap6 *outer)
{
	/* BPF cannot ask for an outer checksum on each segment. */
	if (p->gso_size)
		return REASON_OFFLOAD;

	long payload = payload_sum(p, f);

	if (payload < 0)
		return REASON_CHECKSUM;

	__u64 sum = sum_pseudo_header((union ip_header *)&outer->ip, true, PROTO_UDP,
	                              bpf_ntohs(outer->ip.payload_len)) +
	            sum_words(&outer->vxlan, sizeof(outer->vxlan)) + sum_mac(&f->eth.dst) +
	            sum_mac(&f->eth.src) + f->eth.type + payload;

	/* An IPv4 header sums to zero. */
	if (f->is_ipv6)
		sum += sum_words(&f->ip.v6, sizeof(f->ip.v6));
	outer->vxlan.udp.checksum = (__u16)~fold(sum) ?: 0xffff;
	return REASON_NONE;
}

static __always_inline bool grow(const struct packet *p, const bool outer_ipv6)
{
	if (is_xdp(p))
		return bpf_xdp_adjust_head(p->xdp, -(int)encap_len(outer_ipv6)) == 0;

	/* The flags describe the tunnel, so that a GSO packet can stay whole. */
	__u64 flags = (outer_ipv6 ? BPF_F_ADJ_ROOM_ENCAP_L3_IPV6 : BPF_F_ADJ_ROOM_ENCAP_L3_IPV4) |
	              BPF_F_ADJ_ROOM_ENCAP_L4_UDP | BPF_F_ADJ_ROOM_ENCAP_L2_ETH |
	              BPF_F_ADJ_ROOM_ENCAP_L2(ETH_HEADER_LEN) | BPF_F_ADJ_ROOM_FIXED_GSO;

	return bpf_skb_adjust_room(p->skb, encap_len(outer_ipv6), BPF_ADJ_ROOM_MAC, flags) == 0;
}

static __always_inline enum reason push_headers(struct packet *p, const struct frame *f,
                                                const void *headers, const bool outer_ipv6)
{
	if (!grow(p, outer_ipv6))
		return REASON_REWRITE_FAILED;
	if (!packet_write(p, ETH_HEADER_LEN, headers, encap_len(outer_ipv6)) ||
	    !frame_write_ip(p, ETH_HEADER_LEN + encap_len(outer_ipv6), f))
		return drop_half_written(p);
	return REASON_NONE;
}

static __always_inline enum reason push_ipv4(struct packet *p, const struct frame *f,
                                             const struct tunnel *tunnel,
                                             const struct ip_addr *remote)
{
	struct encap4 outer __aligned(8);

	outer.ip = (struct ipv4_header){
		.version_ihl = IPV4_NO_OPTIONS,
		.tos = outer_tos(tunnel, f),
		.total_len = bpf_htons(p->len - ETH_HEADER_LEN + encap_len(false)),
		.id = bpf_get_prandom_u32(),
		.fragment = outer_fragment_field(tunnel, f),
		.ttl = outer_ttl(tunnel, f),
		.protocol = PROTO_UDP,
		.src = ip_words(&tunnel->local)[0],
		.dst = ip_words(remote)[0],
	};
	ipv4_set_checksum(&outer.ip);
	outer.vxlan = build_vxlan(p, f, tunnel);
	outer.eth = f->eth;
	return push_headers(p, f, &outer, false);
}

static __always_inline enum reason push_ipv6(struct packet *p, const struct frame *f,
                                             const struct tunnel *tunnel,
                                             const struct ip_addr *remote)
{
	struct encap6 outer __aligned(8);

	outer.vxlan = build_vxlan(p, f, tunnel);
	outer.eth = f->eth;
	outer.ip.version_class_label =
		bpf_htonl(6 << IPV6_VERSION_SHIFT | outer_tos(tunnel, f) << IPV6_CLASS_SHIFT);
	outer.ip.payload_len = outer.vxlan.udp.len;
	outer.ip.next_header = PROTO_UDP;
	outer.ip.hop_limit = outer_ttl(tunnel, f);
	__builtin_memcpy(outer.ip.src, ip_words(&tunnel->local), sizeof(outer.ip.src));
	__builtin_memcpy(outer.ip.dst, ip_words(remote), sizeof(outer.ip.dst));
	if (!tunnel->sends_zero_checksum)
		TRY(set_udp6_checksum(p, f, &outer));
	return push_headers(p, f, &outer, true);
}

/* TC serves an unconfirmed neighbour itself. XDP cannot, and hands TC a packet now and then. */
static __always_inline enum reason check_underlay_path(const struct packet *p,
                                                       struct underlay_path *path)
{
	enum reason refresh = check_refresh(p, &path->refresh);

	if (!is_xdp(p))
		return REASON_NONE;
	TRY(check_xdp_target(p, path->ifindex));
	return mac_is_zero((const struct mac *)path->next_mac) ? REASON_NO_NEIGHBOR : refresh;
}

static __always_inline enum reason
send_to_underlay(struct packet *p, const struct underlay_path *path, bool outer_ipv6)
{
	struct eth_header eth __aligned(8) = {
		.dst = *(const struct mac *)path->next_mac,
		.src = *(const struct mac *)path->source_mac,
		.type = outer_ipv6 ? bpf_htons(ETHERTYPE_IPV6) : bpf_htons(ETHERTYPE_IPV4),
	};

	if (!packet_write(p, 0, &eth, sizeof(eth)) || !remove_vlan_tag(p))
		return drop_half_written(p);

	const struct ip_addr *neighbor = &path->unconfirmed_neighbor;

	if (is_xdp(p) || neighbor->family == FAMILY_NONE) {
		p->verdict = bpf_redirect(path->ifindex, 0);
		return REASON_NONE;
	}

	/* Through the kernel's neighbour code, which resolves or probes as for its own traffic. */
	struct bpf_redir_neigh next = {
		.nh_family = neighbor->family == FAMILY_IPV6 ? AF_INET6 : AF_INET,
	};

	__builtin_memcpy(next.ipv6_nh, ip_words(neighbor), sizeof(next.ipv6_nh));
	p->verdict = bpf_redirect_neigh(path->ifindex, &next, sizeof(next), 0);
	return REASON_NONE;
}

static __always_inline enum reason encapsulate(struct packet *p, const struct frame *f,
                                               const struct fdb_entry *destination)
{
	struct vtep_key remote;

	TRY(pick_vtep(f, destination, &remote.ip));

	struct vni_key key = {.vni = f->vni, .family = remote.ip.family};
	const struct tunnel *tunnel = bpf_map_lookup_elem(&vnis, &key);

	if (!tunnel)
		return REASON_UNKNOWN_VNI;
	TRY(tunnel->reason);

	remote.bound_ifindex = tunnel->bound_ifindex;

	struct vtep *vtep = bpf_map_lookup_elem(&vteps, &remote);

	if (!vtep)
		return REASON_VTEP_UNREACHABLE;
	TRY(vtep->reason);

	bool outer_ipv6 = remote.ip.family == FAMILY_IPV6;

	if (f->wire_ip_len > tunnel->mtu || f->wire_ip_len + encap_len(outer_ipv6) > vtep->mtu ||
	    p->len - ETH_HEADER_LEN + encap_len(outer_ipv6) > MAX_IP_LEN)
		return REASON_TOO_BIG;

	struct underlay_path *path = &vtep->paths[pick_path(&vtep->split, f, CHOICE_UNDERLAY_PATH)];

	TRY(check_underlay_path(p, path));

	TRY(outer_ipv6 ? push_ipv6(p, f, tunnel, &remote.ip) : push_ipv4(p, f, tunnel, &remote.ip));
	return send_to_underlay(p, path, outer_ipv6);
}
