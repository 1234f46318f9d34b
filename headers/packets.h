/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Wire formats, without bit fields, and aligned so that they are copied a word at a time. */

#include <linux/types.h>

#define ETH_HEADER_LEN 14
#define ETHERTYPE_IPV4 0x0800
#define ETHERTYPE_ARP 0x0806
#define ETHERTYPE_VLAN 0x8100
#define ETHERTYPE_IPV6 0x86dd
#define ETHERTYPE_QINQ 0x88a8
#define VLAN_ID_MASK 0x0fff

struct mac {
	__u16 words[3];
};

struct eth_header {
	struct mac dst;
	struct mac src;
	__be16 type;
};

#define PROTO_HOP_BY_HOP 0
#define PROTO_ICMP 1
#define PROTO_TCP 6
#define PROTO_UDP 17
#define PROTO_IPV6_ROUTING 43
#define PROTO_IPV6_FRAGMENT 44
#define PROTO_AUTHENTICATION 51
#define PROTO_ICMPV6 58
#define PROTO_IPV6_OPTIONS 60
#define PROTO_SCTP 132

#define ECN_MASK 3
#define ECN_NOT_ECT 0
#define ECN_ECT1 1
#define ECN_ECT0 2
#define ECN_CE 3

#define IPV4_NO_OPTIONS 0x45
#define IPV4_DONT_FRAGMENT 0x4000
#define IPV4_FRAGMENT_MASK 0x3fff
#define IPV4_OFFSET_MASK 0x1fff

struct ipv4_header {
	__u8 version_ihl;
	__u8 tos;
	__be16 total_len;
	__be16 id;
	__be16 fragment;
	__u8 ttl;
	__u8 protocol;
	__u16 checksum;
	__be32 src;
	__be32 dst;
};

#define IPV6_VERSION_SHIFT 28
#define IPV6_CLASS_SHIFT 20

struct ipv6_header {
	__be32 version_class_label;
	__be16 payload_len;
	__u8 next_header;
	__u8 hop_limit;
	__be32 src[4];
	__be32 dst[4];
};

union ip_header {
	struct ipv4_header v4;
	struct ipv6_header v6;
};

struct icmp_header {
	__u8 type;
	__u8 code;
	__u16 checksum;
	__be16 unused;
	__be16 mtu;
} __attribute__((aligned(4)));

#define ICMP_UNREACHABLE 3
#define ICMP_FRAGMENTATION_NEEDED 4
#define ICMP_TIME_EXCEEDED 11
/* Unreachable, source quench, redirect, time exceeded and parameter problem. */
#define ICMP_ERROR_TYPES (1 << 3 | 1 << 4 | 1 << 5 | 1 << 11 | 1 << 12)

#define ICMPV6_UNREACHABLE 1
#define ICMPV6_TOO_BIG 2
#define ICMPV6_TIME_EXCEEDED 3
#define ICMPV6_ECHO_REQUEST 128
#define ICMPV6_ROUTER_SOLICITATION 133
#define ICMPV6_NEIGHBOR_SOLICITATION 135
#define ICMPV6_NEIGHBOR_ADVERTISEMENT 136
#define ICMPV6_REDIRECT 137

#define IPV6_MULTICAST_MAC_WORD 0x3333
#define IPV6_LINK_MULTICAST 0xff020000
#define ND_HOP_LIMIT 255
#define ND_SOURCE_ADDRESS 1
#define ND_TARGET_ADDRESS 2
#define ND_ROUTER 0x80000000
#define ND_SOLICITED 0x40000000
#define ND_OVERRIDE 0x20000000

/* A solicitation or an advertisement, with a link-layer address as its one option. */
struct nd_packet {
	struct ipv6_header ip;
	__u8 type;
	__u8 code;
	__u16 checksum;
	__be32 flags;
	__be32 target[4];
	__u8 option_type;
	__u8 option_len;
	struct mac option_mac;
};

#define ARP_ETHERNET 1
#define ARP_REQUEST 1
#define ARP_REPLY 2

struct arp_packet {
	__be16 hardware;
	__be16 protocol;
	__u8 hardware_len;
	__u8 protocol_len;
	__be16 operation;
	struct mac sender_mac;
	__u16 sender_ip[2];
	struct mac target_mac;
	__u16 target_ip[2];
};

#define UDP_DNS 53
#define UDP_DHCP_SERVER 67
#define UDP_DHCP_CLIENT 68
#define UDP_DHCPV6_CLIENT 546
#define UDP_DHCPV6_SERVER 547
#define UDP_BFD 3784

struct udp_header {
	__be16 src_port;
	__be16 dst_port;
	__be16 len;
	__u16 checksum;
};

struct tcp_header {
	__be16 src_port;
	__be16 dst_port;
	__be32 seq;
	__be32 ack;
	__u8 data_offset;
	__u8 flags;
	__be16 window;
	__u16 checksum;
	__be16 urgent;
};

#define VXLAN_HAS_VNI 0x08000000
#define VXLAN_VNI_SHIFT 8
#define VXLAN_RESERVED_MASK 0xff

/* The UDP and VXLAN headers, which follow either outer IP header. */
struct vxlan_header {
	struct udp_header udp;
	__be32 flags;
	__be32 vni;
};
