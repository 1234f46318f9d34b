/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Routing from one tunnel into another of the same family. The outer headers are rewritten in
 * place: the kernel lets no program encapsulate a packet that it has marked as tunnelled.
 */

#include "decap.h"
#include "encap.h"

/* Sets the new UDP checksum. One that a device is still to fill in must be left so. */
static __always_inline enum reason renew_checksum(const struct packet *p, const struct outer *o,
                                                  const struct frame *f,
                                                  const struct outer_template *next,
                                                  struct udp_header *udp)
{
	__u16 old = o->vxlan.udp.checksum, len = bpf_ntohs(udp->len);
	__u16 pseudo = fold(sum_pseudo_header(&o->ip, o->is_ipv6, PROTO_UDP, len));

	if (is_xdp(p) || !old || (!p->gso_size && old != pseudo))
		return o->is_ipv6 && !next->zero_checksum ? udp6_checksum(p, f, next, udp)
		                                          : REASON_NONE;
	/* By chance, a finished checksum can look like one that is not. */
	if (!p->gso_size && fold(packet_sum_from(p, udp_offset(o)) + pseudo) == SUM_VALID)
		return REASON_CHECKSUM;
	udp->checksum = fold(sum_pseudo_header(&next->ip, o->is_ipv6, PROTO_UDP, len));
	return REASON_NONE;
}

static __always_inline bool write_outer_ip(const struct packet *p, struct outer *o,
                                           const struct frame *f, const struct outer_template *next)
{
	__u16 udp_len = bpf_ntohs(o->vxlan.udp.len);

	if (o->is_ipv6) {
		write_ipv6(&o->ip.v6, f, next, udp_len);
		return packet_write_summed(p, ETH_HEADER_LEN, &o->ip, sizeof(o->ip.v6));
	}
	write_ipv4(&o->ip.v4, f, next, udp_len, bpf_get_prandom_u32());
	return packet_write(p, ETH_HEADER_LEN, &o->ip, sizeof(o->ip.v4));
}

static __always_inline enum reason rewrite_outer(struct packet *p, struct outer *o,
                                                 const struct frame *f, const struct decision *d)
{
	const struct outer_template *next = &d->encap;
	struct udp_header udp = {.len = o->vxlan.udp.len};

	TRY(renew_checksum(p, o, f, next, &udp));
	COPY_WORDS(&o->vxlan, &next->vxlan, sizeof(o->vxlan));
	o->vxlan.udp.len = udp.len;
	o->vxlan.udp.checksum = udp.checksum;
	write_eth(&o->eth, f, d);
	if (!packet_write(p, 0, &next->eth, sizeof(next->eth)) || !write_outer_ip(p, o, f, next) ||
	    !packet_write_summed(p, udp_offset(o), &o->vxlan, sizeof(o->vxlan)) ||
	    !packet_write_summed(p, frame_offset(o), &o->eth, sizeof(o->eth)) ||
	    !frame_write_ip(p, frame_offset(o) + ETH_HEADER_LEN, f))
		return drop_half_written(p);
	/* What the NIC vouched for first is gone. */
	if (!is_xdp(p))
		bpf_csum_level(p->skb, BPF_CSUM_LEVEL_DEC);
	return send_to_underlay(p, d);
}

static __always_inline long pack_transit(struct packet p, struct outer *o, const struct frame *f,
                                         const struct decision *d)
{
	enum reason reason = o && f && d ? rewrite_outer(&p, o, f, d) : REASON_TRANSIT;

	return pack_outcome(&p, reason);
}

/* Global, which keeps them off the programs' stack. */
__noinline long transit_tc(struct __sk_buff *skb, struct outer *o, const struct frame *f,
                           const struct decision *d)
{
	return pack_transit(tc_packet(skb), o, f, d);
}

__noinline long transit_xdp(struct xdp_md *xdp, struct outer *o, const struct frame *f,
                            const struct decision *d)
{
	return pack_transit(xdp_packet(xdp), o, f, d);
}

/* It uses `o` up. */
static __always_inline enum reason send_in_transit(struct packet *p, struct outer *o,
                                                   const struct frame *f, const struct decision *d)
{
	return unpack_outcome(p, is_xdp(p) ? transit_xdp(p->xdp, o, f, d)
	                                   : transit_tc(p->skb, o, f, d));
}
