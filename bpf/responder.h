/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* The packets that a router must make, and that OpenFlow cannot: solicitations, neighbour
 * advertisements and ICMP errors. OVS sends a packet here with a request in place of its
 * destination MAC, gets the new packet back, and fills in the router's addresses.
 *
 * It reads no table and needs no lease, so that the routers work without the agent.
 */

#include "answer.h"

#define NS_PER_MS 1000000ULL
#define ERROR_TTL 64
/* The most that an error may have, by RFC 1812 and RFC 4443. */
#define MAX_ERROR_LEN4 576
#define MAX_ERROR_LEN6 1280

struct request {
	enum request_kind kind;
	__u8 router_port[3];
	/* An MTU, or the first bytes of an address. */
	__be16 argument;
	struct mac src;
	__be16 type;
};

/* Keeps the kinds in BTF, from which Go's constants are generated. */
const volatile enum request_kind unused_request_kind;

/* Allows one packet in each interval, after a burst. A race between CPUs lets another through. */
static __always_inline bool may_send(const struct request *r, __u32 address, __u64 interval_ms,
                                     __u64 burst)
{
	__u32 slot = hash_add(*(const __u32 *)r, (__u64)address << 32) % PACE_SLOTS;
	__u64 *due = bpf_map_lookup_elem(&paces, &slot);
	__u64 now = bpf_ktime_get_coarse_ns(), interval = interval_ms * NS_PER_MS;

	if (!due || *due > now + interval * (burst - 1))
		return false;
	*due = (*due > now ? *due : now) + interval;
	return true;
}

static __always_inline bool resize(struct packet *p, __u32 len)
{
	p->len = len;
	return bpf_skb_change_tail(p->skb, len, 0) == 0;
}

static __always_inline bool replace_payload(struct packet *p, __u16 type, const void *payload,
                                            const __u32 len)
{
	__be16 wire_type = bpf_htons(type);

	return resize(p, ETH_HEADER_LEN + len) &&
	       packet_write_summed(p, ETH_HEADER_LEN, payload, len) &&
	       bpf_skb_store_bytes(p->skb, 2 * sizeof(struct mac), &wire_type, sizeof(wire_type),
	                           0) == 0;
}

static __always_inline bool make_arp_request(struct packet *p, __be32 target)
{
	/* The kernel will not cut a packet short of the header that it had. */
	struct {
		struct arp_packet arp;
		__u8 padding[MAX_PADDED_LEN - ETH_HEADER_LEN - sizeof(struct arp_packet)];
	} padded = {.arp = {
			    .hardware = bpf_htons(ARP_ETHERNET),
			    .protocol = bpf_htons(ETHERTYPE_IPV4),
			    .hardware_len = sizeof(struct mac),
			    .protocol_len = sizeof(target),
			    .operation = bpf_htons(ARP_REQUEST),
			    .target_ip = {target, target >> 16},
		    }};

	return replace_payload(p, ETHERTYPE_ARP, &padded, sizeof(padded));
}

static __always_inline bool send_nd(struct packet *p, struct nd_packet *nd)
{
	nd->ip.version_class_label = bpf_htonl(6 << IPV6_VERSION_SHIFT);
	nd->ip.payload_len = bpf_htons(sizeof(*nd) - sizeof(nd->ip));
	nd->ip.next_header = PROTO_ICMPV6;
	nd->ip.hop_limit = ND_HOP_LIMIT;
	nd->option_len = 1;
	nd->checksum = 0;
	nd->checksum = ~sum_nd(nd);
	return replace_payload(p, ETHERTYPE_IPV6, nd, sizeof(*nd));
}

/* The address comes in two halves: in the Ethernet header, and where the IP addresses end. One
 * that begins with twelve zeros is IPv4.
 */
static __always_inline bool solicit(struct packet *p, const struct request *r, bool is_ipv6)
{
	struct nd_packet nd = {.type = ICMPV6_NEIGHBOR_SOLICITATION,
	                       .option_type = ND_SOURCE_ADDRESS};
	const __u32 half = sizeof(nd.target) / 2;
	__be32 *target = nd.target;

	__builtin_memcpy(target, &r->argument, half);
	if (!packet_copy(p, ETH_HEADER_LEN + ip_header_len(is_ipv6) - half, &target[2], half) ||
	    !may_send(r, target[3], 200, 2))
		return false;
	if ((target[0] | target[1] | target[2]) == 0)
		return make_arp_request(p, target[3]);

	nd.ip.dst[0] = bpf_htonl(IPV6_LINK_MULTICAST);
	nd.ip.dst[2] = bpf_htonl(1);
	nd.ip.dst[3] = target[3] | bpf_htonl(0xff000000);
	return send_nd(p, &nd);
}

static __always_inline bool advertise(struct packet *p)
{
	struct nd_packet nd = {};

	if (!packet_copy(p, ETH_HEADER_LEN, &nd, __builtin_offsetof(struct nd_packet, option_type)))
		return false;
	make_advertisement(&nd, &(struct mac){}, true);
	return send_nd(p, &nd);
}

/* Errors and later fragments get none. */
static __always_inline bool deserves_error(const struct packet *p, const union ip_header *ip,
                                           bool is_ipv6)
{
	__u32 header_len = is_ipv6 ? sizeof(ip->v6) : (ip->v4.version_ihl & 0xf) * 4;
	__u8 protocol = is_ipv6 ? ip->v6.next_header : ip->v4.protocol, type = 0;

	if (!is_ipv6 && ip->v4.fragment & bpf_htons(IPV4_OFFSET_MASK))
		return false;
	if (protocol != icmp_protocol(is_ipv6))
		return true;
	return packet_copy(p, ETH_HEADER_LEN + header_len, &type, sizeof(type)) &&
	       !is_icmp_error(type, is_ipv6);
}

static __always_inline struct icmp_header error_header(const struct request *r, bool is_ipv6)
{
	if (r->kind == REQUEST_TIME_EXCEEDED)
		return (struct icmp_header){is_ipv6 ? ICMPV6_TIME_EXCEEDED : ICMP_TIME_EXCEEDED};
	if (r->kind == REQUEST_UNREACHABLE)
		return (struct icmp_header){is_ipv6 ? ICMPV6_UNREACHABLE : ICMP_UNREACHABLE};
	if (is_ipv6)
		return (struct icmp_header){.type = ICMPV6_TOO_BIG, .mtu = r->argument};
	return (struct icmp_header){ICMP_UNREACHABLE, ICMP_FRAGMENTATION_NEEDED,
	                            .mtu = r->argument};
}

static __always_inline void turn_around(union ip_header *ip, const bool is_ipv6, __u16 payload_len)
{
	if (is_ipv6) {
		struct ipv6_header reply = {bpf_htonl(6 << IPV6_VERSION_SHIFT),
		                            bpf_htons(payload_len), PROTO_ICMPV6, ERROR_TTL};

		__builtin_memcpy(reply.dst, ip->v6.src, sizeof(reply.dst));
		ip->v6 = reply;
		return;
	}
	ip->v4 = (struct ipv4_header){
		.version_ihl = IPV4_NO_OPTIONS,
		.total_len = bpf_htons(sizeof(ip->v4) + payload_len),
		.fragment = bpf_htons(IPV4_DONT_FRAGMENT),
		.ttl = ERROR_TTL,
		.protocol = PROTO_ICMP,
		.dst = ip->v4.src,
	};
	ipv4_set_checksum(&ip->v4);
}

static __always_inline bool report_error(struct packet *p, const struct request *r,
                                         const bool is_ipv6)
{
	const __u32 ip_len = ip_header_len(is_ipv6), added = ip_len + sizeof(struct icmp_header);
	const __u32 most = ETH_HEADER_LEN + (is_ipv6 ? MAX_ERROR_LEN6 : MAX_ERROR_LEN4) - added;
	struct icmp_header icmp = error_header(r, is_ipv6);
	union ip_header ip = {};

	if (!packet_copy(p, ETH_HEADER_LEN, &ip, ip_len) || !deserves_error(p, &ip, is_ipv6) ||
	    !may_send(r, is_ipv6 ? ip.v6.src[3] : ip.v4.src, 10, 50) ||
	    (p->len > most && !resize(p, most)))
		return false;

	__u16 payload_len = sizeof(icmp) + p->len - ETH_HEADER_LEN;
	long quoted = packet_sum_from(p, ETH_HEADER_LEN);

	turn_around(&ip, is_ipv6, payload_len);
	icmp.checksum =
		~fold(quoted + sum_words(&icmp, sizeof(icmp)) +
	              (is_ipv6 ? sum_pseudo_header(&ip, true, PROTO_ICMPV6, payload_len) : 0));
	return quoted >= 0 && bpf_skb_adjust_room(p->skb, added, BPF_ADJ_ROOM_MAC, 0) == 0 &&
	       packet_write_summed(p, ETH_HEADER_LEN, &ip, ip_len) &&
	       packet_write_summed(p, ETH_HEADER_LEN + ip_len, &icmp, sizeof(icmp));
}

/* Reports whether the packet has become the one that was asked for. */
static __always_inline bool respond(struct packet *p)
{
	struct request r __aligned(8);

	if (!packet_copy(p, 0, &r, sizeof(r)))
		return false;

	bool is_ipv6 = r.type == bpf_htons(ETHERTYPE_IPV6);

	if (!is_ipv6 && r.type != bpf_htons(ETHERTYPE_IPV4))
		return false;
	switch (r.kind) {
	case REQUEST_SOLICIT:
	case REQUEST_LOCATE:
		return solicit(p, &r, is_ipv6);
	case REQUEST_ADVERTISE:
		return is_ipv6 && advertise(p);
	case REQUEST_TIME_EXCEEDED:
	case REQUEST_TOO_BIG:
	case REQUEST_UNREACHABLE:
		return is_ipv6 ? report_error(p, &r, true) : report_error(p, &r, false);
	}
	return false;
}
