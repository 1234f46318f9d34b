/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Reading and removing the outer headers. */

#include "egress.h"

/* Set by the loader: bpf_skb_adjust_room can change the protocol as it shrinks (Linux 6.3). */
volatile const bool kernel_has_decap_flags;
#define ADJ_ROOM_DECAP_L3_IPV4 (1ULL << 7)
#define ADJ_ROOM_DECAP_L3_IPV6 (1ULL << 8)

struct outer {
	union ip_header ip __aligned(8);
	struct vxlan_header vxlan __aligned(8);
	struct eth_header eth __aligned(8);
	bool is_ipv6;
};

static __always_inline __u32 udp_offset(const struct outer *o)
{
	return ETH_HEADER_LEN + ip_header_len(o->is_ipv6);
}

static __always_inline __u32 frame_offset(const struct outer *o)
{
	return udp_offset(o) + sizeof(struct vxlan_header);
}

static __always_inline __u32 outer_vni(const struct outer *o)
{
	return bpf_ntohl(o->vxlan.vni) >> VXLAN_VNI_SHIFT;
}

/* Tells VXLAN from the uplink's other traffic, without a map lookup. */
static __always_inline bool read_outer(const struct packet *p, struct outer *o)
{
	if (packet_has_vlan_metadata(p) || !packet_read(p, 0, &o->eth, sizeof(o->eth)))
		return false;
	if (o->eth.type == bpf_htons(ETHERTYPE_IPV4))
		o->is_ipv6 = false;
	else if (o->eth.type == bpf_htons(ETHERTYPE_IPV6))
		o->is_ipv6 = true;
	else
		return false;

	return read_ip(p, ETH_HEADER_LEN, o->is_ipv6, &o->ip) == REASON_NONE &&
	       ip_protocol(&o->ip, o->is_ipv6) == PROTO_UDP &&
	       packet_read(p, udp_offset(o), &o->vxlan, sizeof(o->vxlan)) &&
	       o->vxlan.flags == bpf_htonl(VXLAN_HAS_VNI) &&
	       !(o->vxlan.vni & bpf_htonl(VXLAN_RESERVED_MASK));
}

static __always_inline enum reason check_outer_udp(const struct packet *p, const struct outer *o,
                                                   const struct frame *f, const struct decision *d)
{
	__u16 checksum = o->vxlan.udp.checksum;

	if (bpf_ntohs(o->vxlan.udp.len) != p->len - udp_offset(o))
		return REASON_MALFORMED;
	if (checksum == 0)
		return !o->is_ipv6 || d->accepts_zero_checksum ? REASON_NONE : REASON_CHECKSUM;

	__u16 pseudo =
		fold(sum_pseudo_header(&o->ip, o->is_ipv6, PROTO_UDP, bpf_ntohs(o->vxlan.udp.len)));

	/* Verified by GRO or the NIC, or never on a wire: one of the checksums is still pending. */
	if (!is_xdp(p) && (p->gso_size || checksum == pseudo || frame_checksum_is_pending(f) ||
	                   bpf_csum_level(p->skb, BPF_CSUM_LEVEL_QUERY) >= 0))
		return REASON_NONE;

	long sum = packet_sum_from(p, udp_offset(o));

	return sum >= 0 && fold(sum + pseudo) == SUM_VALID ? REASON_NONE : REASON_CHECKSUM;
}

/* RFC 6040: congestion marks move to the inner header. */
static __always_inline enum reason inherit_ecn(const struct packet *p, const struct outer *o,
                                               struct frame *f)
{
	__u8 outer = ip_tos(&o->ip, o->is_ipv6) & ECN_MASK;
	__u8 inner = ip_tos(&f->ip, f->is_ipv6) & ECN_MASK;

	if (outer == inner || outer == ECN_NOT_ECT)
		return REASON_NONE;
	/* The kernel logs these, and drops the congested ones. */
	if (inner == ECN_NOT_ECT)
		return REASON_ECN;
	/* OVS's userspace datapath passes on only congestion. */
	if (outer == ECN_CE || (outer == ECN_ECT1 && inner == ECN_ECT0 &&
	                        p->lease->fallback != FALLBACK_OVS_USERSPACE))
		frame_set_ecn(f, outer);
	return REASON_NONE;
}

/* BPF cannot clear a GSO packet's tunnel marking. A local TCP socket ignores it, but a device
 * would segment by it, and so would the kernel for a UDP socket.
 */
static __always_inline enum reason check_gso_exit(const struct packet *p, const struct frame *f,
                                                  const struct decision *d)
{
	return !p->gso_size || (d->entry == ENTRY_LAST_PEER && f->protocol == PROTO_TCP)
	               ? REASON_NONE
	               : REASON_OFFLOAD;
}

static __always_inline enum reason shrink_skb(struct packet *p, const struct outer *o,
                                              const struct frame *f)
{
	__u64 flags = BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_NO_CSUM_RESET;
	int len = frame_offset(o);
	bool written = false;

	if (f->is_ipv6 != o->is_ipv6) {
		if (kernel_has_decap_flags) {
			flags |= f->is_ipv6 ? ADJ_ROOM_DECAP_L3_IPV6 : ADJ_ROOM_DECAP_L3_IPV4;
		} else {
			/* This also resizes the outer IP header to that of the new protocol. */
			if (bpf_skb_change_proto(p->skb, f->eth.type, 0))
				return REASON_REWRITE_FAILED;
			len += ip_header_len(f->is_ipv6) - ip_header_len(o->is_ipv6);
			written = true;
		}
	}
	if (bpf_skb_adjust_room(p->skb, -len, BPF_ADJ_ROOM_MAC, flags))
		return written ? drop_half_written(p) : REASON_REWRITE_FAILED;

	/* The first checksum that the NIC vouched for was the outer one. */
	bpf_csum_level(p->skb, BPF_CSUM_LEVEL_DEC);
	return REASON_NONE;
}

/* Removes the outer headers. TC leaves the outer Ethernet header in place of the inner one. */
static __always_inline enum reason shrink(struct packet *p, const struct outer *o,
                                          const struct frame *f)
{
	if (!is_xdp(p))
		return shrink_skb(p, o, f);
	return bpf_xdp_adjust_head(p->xdp, frame_offset(o)) ? REASON_REWRITE_FAILED : REASON_NONE;
}
