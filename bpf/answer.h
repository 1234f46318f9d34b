/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* ARP and ND suppression: the reply that the bridge would give for a remote neighbour. */

#include "egress.h"
#include "router.h"

#define MAX_PADDED_LEN 60

struct question {
	union {
		struct arp_packet arp;
		struct nd_packet nd;
	} __aligned(8);
	struct ip_addr target;
	bool is_ipv6;
};

static __always_inline bool is_broadcast(const struct mac *mac)
{
	return (mac->words[0] & mac->words[1] & mac->words[2]) == 0xffff;
}

/* Probes come from 0.0.0.0, and announcements ask for their own address. */
static __always_inline bool read_arp_request(const struct packet *p, const struct frame *f,
                                             struct question *q)
{
	const struct arp_packet *arp = &q->arp;

	if (p->len > MAX_PADDED_LEN || !is_broadcast(&f->eth.dst) ||
	    !packet_read(p, ETH_HEADER_LEN, &q->arp, sizeof(q->arp)))
		return false;
	ip_set4(&q->target, *(const __be32 *)arp->target_ip);
	return arp->hardware == bpf_htons(ARP_ETHERNET) &&
	       arp->protocol == bpf_htons(ETHERTYPE_IPV4) &&
	       arp->hardware_len == sizeof(struct mac) && arp->protocol_len == sizeof(__be32) &&
	       arp->operation == bpf_htons(ARP_REQUEST) &&
	       mac_equal(&arp->sender_mac, &f->eth.src) &&
	       (arp->sender_ip[0] != arp->target_ip[0] || arp->sender_ip[1] != arp->target_ip[1]) &&
	       !ipv4_is_martian(ip_words(&q->target)[0]);
}

static __always_inline __u16 sum_nd(const struct nd_packet *nd)
{
	const __u32 len = sizeof(*nd) - sizeof(nd->ip);

	return fold(sum_pseudo_header((const union ip_header *)&nd->ip, true, PROTO_ICMPV6, len) +
	            sum_words(&nd->type, len));
}

/* Only in its usual form. Duplicate address detection has no link-layer address. */
static __always_inline bool read_solicitation(const struct packet *p, const struct frame *f,
                                              struct question *q)
{
	const struct nd_packet *nd = &q->nd;

	if (p->len != ETH_HEADER_LEN + sizeof(*nd) ||
	    f->eth.dst.words[0] != IPV6_MULTICAST_MAC_WORD ||
	    !packet_read(p, ETH_HEADER_LEN, &q->nd, sizeof(q->nd)))
		return false;
	q->is_ipv6 = true;
	ip_set6(&q->target, nd->target);
	return bpf_ntohl(nd->ip.version_class_label) >> IPV6_VERSION_SHIFT == 6 &&
	       nd->ip.payload_len == bpf_htons(sizeof(*nd) - sizeof(nd->ip)) &&
	       nd->ip.next_header == PROTO_ICMPV6 && nd->ip.hop_limit == ND_HOP_LIMIT &&
	       nd->ip.src[0] != 0 && nd->ip.src[0] != nd->ip.dst[0] &&
	       nd->ip.dst[0] == bpf_htonl(IPV6_LINK_MULTICAST) && nd->ip.dst[2] == bpf_htonl(1) &&
	       nd->type == ICMPV6_NEIGHBOR_SOLICITATION && nd->code == 0 &&
	       nd->option_type == ND_SOURCE_ADDRESS && nd->option_len == 1 &&
	       mac_equal(&nd->option_mac, &f->eth.src) && !ipv6_is_martian(nd->target) &&
	       sum_nd(nd) == SUM_VALID;
}

static __always_inline const struct neighbor *find_known(__u32 vni, const struct ip_addr *ip)
{
	struct neighbor_key key = {.subnet.vni = vni, .ip = *ip};

	return bpf_map_lookup_elem(&neighbors, &key);
}

/* Those who hear an ARP request learn its sender from it, so it must be no news. */
static __always_inline bool sender_is_known(__u32 vni, const struct arp_packet *arp)
{
	struct ip_addr ip;

	ip_set4(&ip, arp->sender_ip[0] | (__u32)arp->sender_ip[1] << 16);

	const struct neighbor *sender = find_known(vni, &ip);

	return sender && mac_equal(&arp->sender_mac, sender->mac);
}

static __always_inline bool may_be_local(const struct packet *p, __u32 vrf,
                                         const struct question *q)
{
	enum reason reason = q->is_ipv6 ? check_route(find_route6(vrf, ip_words(&q->target)),
	                                              p->lease->shortest_trusted_prefix6)
	                                : check_route(find_route4(vrf, ip_words(&q->target)[0]),
	                                              p->lease->shortest_trusted_prefix4);

	return reason == REASON_FOR_HOST || reason == REASON_MAP_FULL || reason == REASON_RESYNCING;
}

static __always_inline const struct neighbor *
find_answer(const struct packet *p, const struct port *port, const struct question *q)
{
	if (!port->answers || (!q->is_ipv6 && !sender_is_known(port->vni, &q->arp)))
		return NULL;
	/* That datapath cannot write an advertisement, and sends the question to its target. */
	if (q->is_ipv6 && p->lease->fallback == FALLBACK_OVS_KERNEL)
		return NULL;

	const struct neighbor *target = find_known(port->vni, &q->target);
	const struct fdb_entry *place =
		target && !target->gleaned ? find_mac(port->vni, (const struct mac *)target->mac)
					   : NULL;

	return place && place->suppresses && !may_be_local(p, port->vrf, q) ? target : NULL;
}

static __always_inline void make_arp_reply(struct arp_packet *arp, const struct mac *mac)
{
	__u16 asked[2] = {arp->target_ip[0], arp->target_ip[1]};

	arp->operation = bpf_htons(ARP_REPLY);
	arp->target_mac = arp->sender_mac;
	arp->sender_mac = *mac;
	__builtin_memcpy(arp->target_ip, arp->sender_ip, sizeof(asked));
	__builtin_memcpy(arp->sender_ip, asked, sizeof(asked));
}

static __always_inline void make_advertisement(struct nd_packet *nd, const struct mac *mac,
                                               bool is_router)
{
	nd->ip.version_class_label = bpf_htonl(6 << IPV6_VERSION_SHIFT);
	__builtin_memcpy(nd->ip.dst, nd->ip.src, sizeof(nd->ip.dst));
	__builtin_memcpy(nd->ip.src, nd->target, sizeof(nd->ip.src));
	nd->type = ICMPV6_NEIGHBOR_ADVERTISEMENT;
	nd->flags = bpf_htonl(ND_SOLICITED | ND_OVERRIDE) | (is_router ? bpf_htonl(ND_ROUTER) : 0);
	nd->option_type = ND_TARGET_ADDRESS;
	nd->option_mac = *mac;
	nd->checksum = 0;
	nd->checksum = ~sum_nd(nd);
}

static __always_inline bool trim(const struct packet *p, __u32 len)
{
	if (p->len == len)
		return true;
	return !(is_xdp(p) ? bpf_xdp_adjust_tail(p->xdp, len - p->len)
	                   : bpf_skb_change_tail(p->skb, len, 0));
}

static __always_inline enum reason send_answer(struct packet *p, const struct frame *f,
                                               struct question *q, const struct neighbor *target)
{
	struct eth_header eth __aligned(8) = {
		.dst = f->eth.src,
		.src = *(const struct mac *)target->mac,
		.type = f->eth.type,
	};
	bool written;

	if (q->is_ipv6) {
		make_advertisement(&q->nd, &eth.src, target->is_router);
		written = packet_write_summed(p, ETH_HEADER_LEN, &q->nd, sizeof(q->nd));
	} else {
		/* OVS turns the request around, padding and all. */
		if (p->lease->fallback == FALLBACK_LINUX_BRIDGE &&
		    !trim(p, ETH_HEADER_LEN + sizeof(q->arp)))
			return REASON_REWRITE_FAILED;
		make_arp_reply(&q->arp, &eth.src);
		written = packet_write_summed(p, ETH_HEADER_LEN, &q->arp, sizeof(q->arp));
	}
	if (!written || !packet_write(p, 0, &eth, sizeof(eth)))
		return drop_half_written(p);
	p->verdict = is_xdp(p) ? XDP_TX : bpf_redirect(p->ifindex, 0);
	return q->is_ipv6 ? REASON_ND_ANSWERED : REASON_ARP_ANSWERED;
}

static __always_inline enum reason try_answer(struct packet *p, const struct frame *f, __u32 vlan)
{
	struct question q = {};

	TRY(check_lease(p));
	if (!(f->eth.type == bpf_htons(ETHERTYPE_ARP) && read_arp_request(p, f, &q)) &&
	    !(f->eth.type == bpf_htons(ETHERTYPE_IPV6) && read_solicitation(p, f, &q)))
		return REASON_MULTICAST;

	const struct port *port = find_port(p->ifindex, vlan);
	const struct neighbor *target = port ? find_answer(p, port, &q) : NULL;
	struct decision *scratch = find_slot(p, f, vlan);

	if (!target || !scratch)
		return REASON_MULTICAST;

	struct walk w = {
		.f = f, .d = scratch, .lease = p->lease, .watcher = p->watcher, .vni = port->vni};

	begin_decision(scratch, p, f, vlan, FAMILY_NONE);
	limit_lifetime(scratch, 0);
	if (port->learns)
		TRY(check_port_source(&w));
	TRY(check_hook(p, xdp_frames_of(p, p->ifindex)));
	return send_answer(p, f, &q, target);
}

static __always_inline long pack_answer(struct packet p, const struct frame *f, __u32 vlan,
                                        enum watcher watcher)
{
	p.watcher = watcher;

	enum reason reason = f ? try_answer(&p, f, vlan) : REASON_MULTICAST;

	return pack_outcome(&p, reason);
}

/* Global, which keeps the question off the programs' stack. */
__noinline long answer_tc(struct __sk_buff *skb, const struct frame *f, __u32 vlan,
                          enum watcher watcher)
{
	return pack_answer(tc_packet(skb), f, vlan, watcher);
}

__noinline long answer_xdp(struct xdp_md *xdp, const struct frame *f, __u32 vlan,
                           enum watcher watcher)
{
	return pack_answer(xdp_packet(xdp), f, vlan, watcher);
}

/* For a multicast frame, of which only the Ethernet header has been read. */
static __always_inline enum reason answer(struct packet *p, const struct frame *f, __u32 vlan)
{
	return unpack_outcome(p, is_xdp(p) ? answer_xdp(p->xdp, f, vlan, p->watcher)
	                                   : answer_tc(p->skb, f, vlan, p->watcher));
}
