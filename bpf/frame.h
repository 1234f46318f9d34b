/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* The tenant's frame: a checked copy of its headers. Edits go to this copy, and the packet
 * changes only once nothing can decline it.
 */

#include "checksum.h"

struct frame {
	union ip_header ip __aligned(8);
	struct eth_header eth __aligned(8);
	bool is_ipv6;
	/* The copy of the IP header differs from the packet's. */
	bool ip_edited;
	__u32 hash;
	/* With GSO, the length of one segment. */
	__u32 wire_ip_len;
	__u16 payload_len;
	/* Of TCP or UDP, else 0. */
	__u16 l4_checksum;
	/* A walk may read these three and the protocol, as the hash covers them. */
	__be16 source_port;
	__be16 destination_port;
	bool is_icmp_error;
	/* PROTO_IPV6_FRAGMENT for a fragment of either family. */
	__u8 protocol;
};

static __always_inline __u32 ip_header_len(bool is_ipv6)
{
	return is_ipv6 ? sizeof(struct ipv6_header) : sizeof(struct ipv4_header);
}

static __always_inline __u8 ip_tos(const union ip_header *ip, bool is_ipv6)
{
	return is_ipv6 ? bpf_ntohl(ip->v6.version_class_label) >> IPV6_CLASS_SHIFT : ip->v4.tos;
}

static __always_inline __u8 frame_ttl(const struct frame *f)
{
	return f->is_ipv6 ? f->ip.v6.hop_limit : f->ip.v4.ttl;
}

static __always_inline void frame_decrement_ttl(struct frame *f)
{
	if (f->is_ipv6)
		f->ip.v6.hop_limit--;
	else
		f->ip.v4.ttl--;
	f->ip_edited = true;
}

static __always_inline void frame_set_ecn(struct frame *f, __u32 ecn)
{
	if (f->is_ipv6) {
		f->ip.v6.version_class_label &= ~bpf_htonl(ECN_MASK << IPV6_CLASS_SHIFT);
		f->ip.v6.version_class_label |= bpf_htonl(ecn << IPV6_CLASS_SHIFT);
	} else {
		f->ip.v4.tos = (f->ip.v4.tos & ~ECN_MASK) | ecn;
	}
	f->ip_edited = true;
}

static __always_inline void frame_addresses(const struct frame *f, struct ip_addr *src,
                                            struct ip_addr *dst)
{
	if (f->is_ipv6) {
		ip_set6(src, f->ip.v6.src);
		ip_set6(dst, f->ip.v6.dst);
	} else {
		ip_set4(src, f->ip.v4.src);
		ip_set4(dst, f->ip.v4.dst);
	}
}

static __always_inline __u8 icmp_protocol(bool is_ipv6)
{
	return is_ipv6 ? PROTO_ICMPV6 : PROTO_ICMP;
}

/* Without a branch on the type, which would double the verifier's work from here on. */
static __always_inline bool is_icmp_error(__u8 type, bool is_ipv6)
{
	if (is_ipv6)
		return (type ^ ICMPV6_ECHO_REQUEST) >> 7;
	return ICMP_ERROR_TYPES >> (type & 31) & 1;
}

/* Says that its transport header, if any, has not been read. */
static __always_inline bool frame_is_opaque(const struct frame *f)
{
	return f->protocol == PROTO_IPV6_FRAGMENT || f->protocol == PROTO_IPV6_ROUTING ||
	       f->protocol == PROTO_AUTHENTICATION || f->protocol == PROTO_IPV6_OPTIONS;
}

static __always_inline __u16 frame_pseudo_sum(const struct frame *f)
{
	return fold(sum_pseudo_header(&f->ip, f->is_ipv6, f->protocol, f->payload_len));
}

/* A sender that offloads its checksum leaves the sum of the pseudo header in the field. BPF
 * cannot ask the kernel, so this is the only sign of it.
 */
static __always_inline bool frame_checksum_is_pending(const struct frame *f)
{
	return f->l4_checksum != 0 && f->l4_checksum == frame_pseudo_sum(f);
}

/* Reads an IP header, and checks that it spans the rest of the packet exactly. */
static __always_inline enum reason read_ip(const struct packet *p, __u32 offset, bool is_ipv6,
                                           union ip_header *ip)
{
	__u32 len = p->len - offset;

	if (is_ipv6) {
		if (!packet_read(p, offset, &ip->v6, sizeof(ip->v6)) ||
		    bpf_ntohl(ip->v6.version_class_label) >> IPV6_VERSION_SHIFT != 6 ||
		    bpf_ntohs(ip->v6.payload_len) + sizeof(ip->v6) != len)
			return REASON_MALFORMED;
		return ip->v6.next_header == PROTO_HOP_BY_HOP ? REASON_IP_OPTIONS : REASON_NONE;
	}

	if (!packet_read(p, offset, &ip->v4, sizeof(ip->v4)))
		return REASON_MALFORMED;
	if (ip->v4.version_ihl != IPV4_NO_OPTIONS)
		return ip->v4.version_ihl > IPV4_NO_OPTIONS && ip->v4.version_ihl >> 4 == 4
		               ? REASON_IP_OPTIONS
		               : REASON_MALFORMED;
	if (bpf_ntohs(ip->v4.total_len) != len)
		return REASON_MALFORMED;
	return ipv4_checksum_ok(&ip->v4) ? REASON_NONE : REASON_CHECKSUM;
}

static __always_inline __u8 ip_protocol(const union ip_header *ip, bool is_ipv6)
{
	if (is_ipv6)
		return ip->v6.next_header;
	return ip->v4.fragment & bpf_htons(IPV4_FRAGMENT_MASK) ? PROTO_IPV6_FRAGMENT
	                                                       : ip->v4.protocol;
}

#define HASH_MULTIPLIER 0x9e3779b97f4a7c15ULL

static __always_inline __u64 hash_add(__u64 hash, __u64 value)
{
	hash = (hash ^ value) * HASH_MULTIPLIER;
	return hash ^ hash >> 32;
}

static __always_inline __u32 flow_hash(const struct frame *f, __u32 ports)
{
	__u64 hash = hash_add(f->protocol, (__u64)ports << 32);

	if (!f->is_ipv6)
		return hash_add(hash, (__u64)f->ip.v4.src << 32 | f->ip.v4.dst);

	const __u64 *addresses = (const __u64 *)f->ip.v6.src;

#pragma unroll
	for (int i = 0; i < 4; i++)
		hash = hash_add(hash, addresses[i]);
	return hash;
}

static __always_inline enum reason read_transport(const struct packet *p, __u32 offset,
                                                  struct frame *f)
{
	union {
		struct tcp_header tcp;
		struct udp_header udp;
		__u32 ports;
		__u8 icmp_type;
	} l4 __aligned(8);
	__u32 header_len = 0, ports = 0;

	f->l4_checksum = 0;
	if (f->protocol == PROTO_TCP) {
		if (!packet_read(p, offset, &l4.tcp, sizeof(l4.tcp)))
			return REASON_MALFORMED;
		header_len = (l4.tcp.data_offset >> 4) * 4;
		f->l4_checksum = l4.tcp.checksum;
		ports = l4.ports;
	} else if (f->protocol == PROTO_UDP) {
		if (!packet_read(p, offset, &l4.udp, sizeof(l4.udp)))
			return REASON_MALFORMED;
		header_len = sizeof(l4.udp);
		f->l4_checksum = l4.udp.checksum;
		ports = l4.ports;
	} else if (p->gso_size) {
		return REASON_OFFLOAD;
	} else if (f->protocol == PROTO_ICMPV6) {
		if (!packet_read(p, offset, &l4.icmp_type, sizeof(l4.icmp_type)))
			return REASON_MALFORMED;
		if (l4.icmp_type >= ICMPV6_ROUTER_SOLICITATION && l4.icmp_type <= ICMPV6_REDIRECT)
			return REASON_NEIGHBOR_DISCOVERY;
		ports = f->is_icmp_error = is_icmp_error(l4.icmp_type, true);
	} else if (f->protocol == PROTO_ICMP) {
		if (!packet_read(p, offset, &l4.icmp_type, sizeof(l4.icmp_type)))
			return REASON_MALFORMED;
		ports = f->is_icmp_error = is_icmp_error(l4.icmp_type, false);
	}

	f->wire_ip_len = ip_header_len(f->is_ipv6) +
	                 (p->gso_size ? header_len + p->gso_size : f->payload_len);
	f->hash = flow_hash(f, ports);
	f->source_port = ports;
	f->destination_port = ports >> 16;

	/* An XDP redirect forgets that a checksum is still to be filled in. */
	if (is_xdp(p) && (f->protocol == PROTO_SCTP || frame_checksum_is_pending(f)))
		return REASON_OFFLOAD;
	return REASON_NONE;
}

/* Reads the frame at `offset`, if it is unicast IP that needs no special care. */
static __always_inline enum reason read_frame(const struct packet *p, __u32 offset, struct frame *f)
{
	if (!packet_read(p, offset, &f->eth, sizeof(f->eth)) || mac_is_multicast(&f->eth.src) ||
	    mac_is_zero(&f->eth.src))
		return REASON_MALFORMED;
	if (mac_is_multicast(&f->eth.dst))
		return REASON_MULTICAST;
	if (f->eth.type == bpf_htons(ETHERTYPE_IPV4))
		f->is_ipv6 = false;
	else if (f->eth.type == bpf_htons(ETHERTYPE_IPV6))
		f->is_ipv6 = true;
	else
		return is_vlan_type(f->eth.type) ? REASON_VLAN_TAG : REASON_NOT_IP;

	offset += ETH_HEADER_LEN;
	TRY(read_ip(p, offset, f->is_ipv6, &f->ip));
	offset += ip_header_len(f->is_ipv6);
	f->payload_len = p->len - offset;
	f->protocol = ip_protocol(&f->ip, f->is_ipv6);
	f->ip_edited = false;
	return read_transport(p, offset, f);
}

/* Every field that forwarding edits, in either family, lies in this many leading bytes. */
#define EDITABLE_IP_LEN 12

static __always_inline void frame_finish_edits(struct frame *f)
{
	if (f->ip_edited && !f->is_ipv6)
		ipv4_set_checksum(&f->ip.v4);
}

static __always_inline bool frame_write_ip(const struct packet *p, __u32 offset,
                                           const struct frame *f)
{
	if (!f->ip_edited)
		return true;
	/* IPv4's own checksum makes up for any edit. */
	return f->is_ipv6 ? packet_write_summed(p, offset, &f->ip, EDITABLE_IP_LEN)
	                  : packet_write(p, offset, &f->ip, EDITABLE_IP_LEN);
}
