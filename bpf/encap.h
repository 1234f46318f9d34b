/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Adding the outer headers, and sending the packet. */

#include "egress.h"
#include "underlay.h"

#define AF_INET 2
#define AF_INET6 10

/* RFC 6040: the outer header copies the ECN field, but never says "congested". */
static __always_inline __u8 outer_tos(const struct outer_template *outer, const struct frame *f)
{
	__u8 inner = ip_tos(&f->ip, f->is_ipv6);
	__u8 ecn = inner & ECN_MASK;

	/* CE (3) becomes ECT0 (2). */
	ecn &= ~(ecn >> 1);
	return ((outer->inherits_tos ? inner : outer->tos) & ~ECN_MASK) | ecn;
}

static __always_inline __u8 outer_ttl(const struct outer_template *outer, const struct frame *f)
{
	return outer->inherits_ttl && frame_ttl(f) ? frame_ttl(f) : outer->ttl;
}

static __always_inline __be16 outer_fragment_field(const struct outer_template *outer,
                                                   const struct frame *f)
{
	if (outer->df == DF_UNSET)
		return 0;
	if (outer->df == DF_SET || f->is_ipv6)
		return bpf_htons(IPV4_DONT_FRAGMENT);
	return f->ip.v4.fragment & bpf_htons(IPV4_DONT_FRAGMENT);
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

static __always_inline enum reason udp6_checksum(const struct packet *p, const struct frame *f,
                                                 const struct outer_template *outer,
                                                 struct udp_header *udp)
{
	/* BPF cannot ask for an outer checksum on each segment. */
	if (p->gso_size)
		return REASON_OFFLOAD;

	long payload = payload_sum(p, f);

	if (payload < 0)
		return REASON_CHECKSUM;

	/* The length counts in the pseudo header too. An inner IPv4 header sums to zero. */
	__u64 sum = payload + outer->sum + outer->vxlan_sum + 2 * udp->len;

	if (f->is_ipv6)
		sum += sum_words(&f->ip.v6, sizeof(f->ip.v6));
	udp->checksum = (__u16)~fold(sum) ?: 0xffff;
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

/* These two write the header, and return its sum. */
static __always_inline __u64 write_ipv4(struct ipv4_header *ip, const struct frame *f,
                                        const struct outer_template *outer, __u16 udp_len, __u16 id)
{
	__be16 total_len = bpf_htons(sizeof(*ip) + udp_len),
	       fragment = outer_fragment_field(outer, f);
	__u8 tos = outer_tos(outer, f), ttl = outer_ttl(outer, f);

	COPY_WORDS(ip, &outer->ip, sizeof(*ip));
	ip->tos = tos;
	ip->total_len = total_len;
	ip->id = id;
	ip->fragment = fragment;
	ip->ttl = ttl;
	ip->checksum = ~fold((__u64)outer->sum + bpf_htons(tos) + total_len + id + fragment +
	                     bpf_htons(ttl << 8));
	return 0;
}

static __always_inline __u64 write_ipv6(struct ipv6_header *ip, const struct frame *f,
                                        const struct outer_template *outer, __u16 udp_len)
{
	COPY_WORDS(ip, &outer->ip, sizeof(*ip));
	ip->version_class_label =
		bpf_htonl(6 << IPV6_VERSION_SHIFT | outer_tos(outer, f) << IPV6_CLASS_SHIFT);
	ip->payload_len = bpf_htons(udp_len);
	ip->hop_limit = outer_ttl(outer, f);
	return sum_words(ip, sizeof(*ip));
}

static __always_inline __u16 next_ip_id(struct workspace *here)
{
	here->random = here->random * 1664525 + 1013904223;
	return here->random >> 16;
}

static __always_inline enum reason push_headers(struct packet *p, const struct frame *f,
                                                const struct decision *d, const bool outer_ipv6)
{
	const struct outer_template *outer = &d->encap;
	__u32 udp_len = sizeof(struct vxlan_header) + p->len;
	struct udp_header udp = {.len = bpf_htons(udp_len)};
	__u16 id = outer_ipv6 ? 0 : next_ip_id(p->workspace);

	if (ip_header_len(outer_ipv6) + udp_len > MAX_IP_LEN)
		return REASON_TOO_BIG;
	if (outer_ipv6 && !outer->zero_checksum)
		TRY(udp6_checksum(p, f, outer, &udp));
	if (!grow(p, outer_ipv6))
		return REASON_REWRITE_FAILED;

	void *head = packet_head(p, ETH_HEADER_LEN + encap_len(outer_ipv6));

	if (!head)
		return drop_half_written(p);

	void *ip = head + ETH_HEADER_LEN;
	struct vxlan_header *vxlan = ip + ip_header_len(outer_ipv6);
	__u64 sum = outer_ipv6 ? write_ipv6(ip, f, outer, udp_len)
	                       : write_ipv4(ip, f, outer, udp_len, id);

	COPY_WORDS(head, &outer->eth, sizeof(outer->eth));
	COPY_WORDS(vxlan, &outer->vxlan, sizeof(*vxlan));
	vxlan->udp.len = udp.len;
	vxlan->udp.checksum = udp.checksum;
	write_eth((struct eth_header *)(vxlan + 1), f, d);

	/* A NIC may have summed the whole packet. */
	if (!is_xdp(p))
		bpf_csum_update(p->skb, fold(sum + outer->vxlan_sum + udp.len + udp.checksum));
	if (!frame_write_ip(p, ETH_HEADER_LEN + encap_len(outer_ipv6), f) || !remove_vlan_tag(p))
		return drop_half_written(p);
	return REASON_NONE;
}

static __always_inline enum reason send_to_underlay(struct packet *p, const struct decision *d)
{
	const struct ip_addr *neighbor = &d->encap.unconfirmed_neighbor;

	if (is_xdp(p) || neighbor->family == FAMILY_NONE)
		return redirect(p, d);

	/* Through the kernel's neighbour code, which resolves or probes as for its own traffic. */
	struct bpf_redir_neigh next = {
		.nh_family = neighbor->family == FAMILY_IPV6 ? AF_INET6 : AF_INET,
	};

	__builtin_memcpy(next.ipv6_nh, ip_words(neighbor), sizeof(next.ipv6_nh));
	p->verdict = bpf_redirect_neigh(d->ifindex, &next, sizeof(next), 0);
	return d->outcome;
}

static __always_inline enum reason encapsulate(struct packet *p, const struct frame *f,
                                               const struct decision *d)
{
	bool outer_ipv6 = d->encap.eth.type == bpf_htons(ETHERTYPE_IPV6);

	TRY(outer_ipv6 ? push_headers(p, f, d, true) : push_headers(p, f, d, false));
	return send_to_underlay(p, d);
}
