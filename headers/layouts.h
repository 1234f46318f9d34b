/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Keys and values of the maps. The Go types are generated from these, through BTF.
 *
 * Numbers are in host order and flags are bools, so that `bpftool map dump` reads well. A
 * `reason` other than REASON_NONE declines every packet that needs the entry. Keys have no
 * implicit padding, since it would be hashed.
 */

#include <stdbool.h>
#include <linux/types.h>

#include "packets.h"
#include "reasons.h"

#define MAX_PATHS 16

enum __attribute__((packed)) hook {
	HOOK_TC = 0,
	HOOK_XDP = 1,
};

enum family {
	FAMILY_NONE = 0,
	FAMILY_IPV4 = 4,
	FAMILY_IPV6 = 6,
};

/* IPv4 fills the first four bytes. It is never the same key as its IPv4-mapped IPv6 form,
 * because FRR installs both as neighbours.
 */
struct ip_addr {
	enum family family;
	__u8 bytes[16];
};

enum __attribute__((packed)) fallback {
	FALLBACK_LINUX_BRIDGE = 0,
	FALLBACK_OVS_KERNEL = 1,
	FALLBACK_OVS_USERSPACE = 2,
	FALLBACK_OVN = 3,
};

struct lease {
	/* On CLOCK_MONOTONIC. */
	__u64 expires_ns;
	/* Counts the changes to the tables. Decisions from another generation are void. */
	__u32 generation;
	/* Shorter routes might cover one that did not fit in its map. */
	__u8 shortest_trusted_prefix4;
	__u8 shortest_trusted_prefix6;
	/* Some entries did not fit in `guarded` or `translated`. */
	bool guards_missing;
	enum fallback fallback;
};

/* Leaves one packet in each interval to the kernel, which then ages the entry as usual. */
struct refresh {
	/* 0: never. */
	__u32 interval_ms;
	/* Written by the programs. */
	__u32 last_ms;
};

/* Shares flows among paths: path i takes the 16-bit hashes from last_hash[i - 1] + 1 to
 * last_hash[i]. Unused slots hold 0xffff.
 */
struct split {
	__u16 count;
	__u16 last_hash[MAX_PATHS - 1];
};

/* The policies on the frames that pass a port or a tunnel. Each pair is IPv4's and IPv6's. */
struct guard {
	enum reason bridged[2];
	enum reason routed[2];
};

#define UNDERLAY_VRF 0
/* With a VNI it stands in for a VRF, for the destinations that one of OVN's switches claims. */
#define SWITCH_GUARDS (1U << 30)

/* A prefix whose packets, in both directions, meet a policy. match_bits counts from the VRF on. */
struct guarded_key {
	__u32 match_bits;
	__u32 vrf;
	struct ip_addr ip;
};

struct guarded_prefix {
	enum reason reason;
};

enum translated_role {
	/* A prefix behind NAT, whose packets through an external port need conntrack. */
	ROLE_INSIDE = 0,
	/* The source of a load balancer's replies. Protocol 0 stands for packets that hide ports.
	 */
	ROLE_BACKEND = 1,
};

/* match_bits counts from the VRF on. */
struct translated_key {
	__u32 match_bits;
	__u32 vrf;
	enum translated_role role;
	struct ip_addr ip;
	__u16 protocol;
	__u16 port;
};

/* What OVS asks of the responder: the first byte of the frame. */
enum __attribute__((packed)) request_kind {
	REQUEST_SOLICIT = 0x12,
	REQUEST_ADVERTISE = 0x22,
	REQUEST_TIME_EXCEEDED = 0x32,
	REQUEST_TOO_BIG = 0x42,
	REQUEST_UNREACHABLE = 0x52,
	/* A solicitation that the flows address otherwise. */
	REQUEST_LOCATE = 0x62,
};

/* VLAN 0 stands for untagged frames. */
struct port_key {
	__u32 ifindex;
	__u32 vlan;
};

struct port {
	__u32 vni;
	__u16 mtu;
	enum reason reason;
	/* The bridge learns source MACs here. */
	bool learns;
	/* Frames of this VLAN leave with their tag. */
	bool tagged;
	/* The bridge would answer ARP and ND here. `vrf` then tells the host's own addresses. */
	bool answers;
	__u32 vrf;
	struct guard guard;
	/* Of a veth's other end, if frames to it can enter it directly. */
	__u8 peer_mac[6];
	/* That end may send packets on. */
	bool peer_forwards;
	/* Only the addresses in `allowed` may send and receive here. */
	bool secured;
};

/* One that ends before `ip` allows all addresses. match_bits counts from the ifindex on. */
struct allowed_key {
	__u32 match_bits;
	__u32 ifindex;
	__u8 mac[6];
	__u16 zero;
	struct ip_addr ip;
};

enum __attribute__((packed)) rp_filter {
	RP_FILTER_OFF = 0,
	RP_FILTER_STRICT = 1,
	RP_FILTER_LOOSE = 2,
};

struct uplink {
	__u8 mac[6];
	/* By the outer family. */
	enum reason reason[2];
	enum rp_filter rp_filter;
};

struct xdp_target {
	bool takes_frags;
};

struct vni_key {
	__u32 vni;
	/* Of the underlay: a dual-stack VNI has two entries. */
	enum family family;
};

enum __attribute__((packed)) dont_fragment {
	DF_UNSET = 0,
	DF_SET = 1,
	DF_INHERIT = 2,
};

/* How a VNI's frames enter and leave the underlay. */
struct tunnel {
	/* FAMILY_NONE for downstream VNIs, which leave from the source of the route to the VTEP. */
	struct ip_addr local;
	/* The address that several gateways share, or FAMILY_NONE. */
	struct ip_addr virtual_vtep;
	/* If not 0, the only uplink that it may send on. */
	__u32 bound_ifindex;
	__u16 udp_port;
	__u16 source_port_min;
	__u16 source_port_count;
	__u16 mtu;
	/* The vxlan device takes frames from its own MAC for a loop. */
	__u8 device_mac[6];
	enum reason reason;
	enum dont_fragment df;
	__u8 ttl;
	__u8 tos;
	bool inherits_ttl;
	bool inherits_tos;
	/* These two apply to IPv6. Over IPv4 a zero UDP checksum is always sent and accepted. */
	bool sends_zero_checksum;
	bool accepts_zero_checksum;
	/* The bridge learns source MACs on the vxlan port. */
	bool bridge_learns;
	/* The vxlan device learns which VTEP a MAC is behind. */
	bool device_learns;
	/* A peer may have another UDP port. */
	bool ports_vary;
	struct guard guard;
};

struct peer_key {
	__u32 vni;
	struct ip_addr vtep;
};

/* A remote VTEP that is known in a VNI. */
struct peer {
	bool on_flood_list;
	/* 0: the tunnel's. */
	__u16 udp_port;
};

struct fdb_key {
	__u32 vni;
	__u8 mac[6];
	__u16 zero;
};

enum __attribute__((packed)) fdb_kind {
	FDB_PORT = 1,
	FDB_VTEP = 2,
	FDB_VTEP_GROUP = 3,
	/* On the vxlan port, but at no single VTEP. */
	FDB_TUNNEL = 4,
	FDB_GATEWAY = 5,
	FDB_HOST = 6,
	/* Only the fallback knows the way. */
	FDB_FALLBACK = 7,
};

/* A router's interface on a VNI. */
struct subnet {
	__u32 vni;
	/* 0 for the SVI. A macvlan on it has neighbours of its own, and so has each of OVN's router
	 * ports.
	 */
	__u32 macvlan;
};

struct gateway {
	__u32 vrf;
	__u32 macvlan;
	enum reason reason4;
	enum reason reason6;
	enum rp_filter rp_filter;
	/* The router has NAT or a load balancer, and this port leads outside. */
	bool translates;
	bool external;
	/* Several gateways share the MAC. */
	bool is_virtual;
};

struct fdb_entry {
	enum fdb_kind kind;
	enum reason reason;
	/* The bridge answers ARP and ND for this MAC. */
	bool suppresses;
	struct refresh refresh;
	/* The kind says which one of these is set. */
	struct port_key port;
	struct ip_addr vtep;
	__u32 vtep_group;
	struct gateway gateway;
};

/* The VTEPs of a multihomed Ethernet segment. */
struct vtep_group {
	enum reason reason;
	struct split split;
	struct ip_addr vteps[MAX_PATHS];
};

struct neighbor_key {
	struct subnet subnet;
	struct ip_addr ip;
};

struct neighbor {
	struct refresh refresh;
	__u8 mac[6];
	bool is_router;
	/* OVS has learned it for its routers, and answers no question from it. */
	bool gleaned;
};

/* match_bits counts the 32 bits of the VRF too. */
struct route4_key {
	__u32 match_bits;
	__u32 vrf;
	__u8 address[4];
};

struct route6_key {
	__u32 match_bits;
	__u32 vrf;
	__u8 address[16];
};

struct route {
	__u32 nexthop_group;
	/* 0: the next hop's. */
	__u16 mtu;
	__u8 prefix_len;
	enum reason reason;
};

struct nexthop {
	struct subnet subnet;
	/* FAMILY_NONE: the destination is on the link. */
	struct ip_addr via;
	/* If not 0, `via` is a VTEP, and the frame is sent to it in this VNI. */
	__u32 downstream_vni;
	__u8 source_mac[6];
	/* IPv4's and IPv6's. */
	__u16 mtu[2];
	enum reason reason;
	bool external;
};

struct nexthop_group {
	enum reason reason;
	struct split split;
	/* Set if all next hops are on one subnet, for the strict reverse path filter. */
	struct subnet only_subnet;
	struct nexthop nexthops[MAX_PATHS];
};

struct vtep_key {
	struct ip_addr ip;
	__u32 bound_ifindex;
};

/* How a frame leaves by a device. */
enum __attribute__((packed)) entry {
	ENTRY_TRANSMIT = 0,
	/* Straight into a veth's other end. */
	ENTRY_PEER = 1,
	/* The same, and it goes no further than a socket there. */
	ENTRY_LAST_PEER = 2,
};

struct underlay_path {
	/* Zero until it is resolved. */
	__u8 next_mac[6];
	__u8 source_mac[6];
	__u32 ifindex;
	/* Set while the kernel wants to see traffic to this neighbour, to resolve or probe it. */
	struct ip_addr unconfirmed_neighbor;
	struct refresh refresh;
	/* The uplink is a veth, and the next hop is its other end. */
	enum entry entry;
};

struct vtep {
	enum reason reason;
	__u16 mtu;
	struct ip_addr source;
	struct split split;
	struct underlay_path paths[MAX_PATHS];
};

/* All that a decision may depend on, besides the tables and, from an uplink, the outer_flow. */
struct flow {
	__u32 generation;
	__u32 ifindex;
	/* The VLAN tag on a port, and the VNI on an uplink. */
	__u32 network;
	__u32 hash;
	struct eth_header eth;
	enum hook hook;
	/* The outer family on an uplink, else 0. */
	__u8 underlay;
	/* Source and destination. IPv4 uses the first word alone. */
	__u64 addresses[4];
};

struct outer_flow {
	__u64 addresses[4];
	struct mac dst;
	__be16 udp_port;
};

/* Outer headers, with zero in the fields that vary by packet. */
struct outer_template {
	union ip_header ip;
	struct vxlan_header vxlan;
	struct eth_header eth;
	/* Of the IPv4 header, or of the IPv6 pseudo header. */
	__u16 sum;
	struct ip_addr unconfirmed_neighbor;
	/* Of the UDP, VXLAN and inner Ethernet headers. */
	__u16 vxlan_sum;
	__u8 ttl;
	__u8 tos;
	enum dont_fragment df;
	bool inherits_ttl;
	bool inherits_tos;
	bool zero_checksum;
};

/* Which XDP frames a device takes. */
enum __attribute__((packed)) xdp_frames {
	XDP_FRAMES_NONE = 0,
	XDP_FRAMES_LINEAR = 1,
	XDP_FRAMES_ALL = 2,
};

/* What the tables say of one flow. */
struct decision {
	struct flow flow;
	/* What the slot is found by. */
	__u32 slot_hash;
	__u32 made_ms;
	/* Until a refresh is due. */
	__u32 lifetime_ms;
	enum reason outcome;
	bool routed;
	/* The least MTU on the way. */
	__u16 max_ip_len;
	/* Where the flow arrives. */
	__u32 vni;
	/* The way out. */
	__u32 ifindex;
	__u16 vlan;
	union {
		enum entry entry;
		enum xdp_frames xdp_frames;
	};
	bool accepts_zero_checksum;
	struct mac dst;
	struct mac src;
	/* The outer headers that it comes with, and those that it leaves with. */
	struct outer_flow outer;
	struct outer_template encap;
};

/* The top byte of a slot_hash, and a slot. */
typedef __u32 slot_hint;

#define BUCKET_HINTS 4

/* The newest comes first. */
struct slot_bucket {
	slot_hint hints[BUCKET_HINTS];
};

#define RECENT_HINTS 1024

/* A port whose every frame is declined, and so need not be read. */
struct declined_port {
	struct port_key key;
	__u32 generation;
	__u32 vni;
	enum reason reason;
};

/* What one CPU keeps between packets. */
struct workspace {
	/* The coarse clock stands still between ticks, and jiffies cost no call. */
	__u64 jiffies;
	__u64 now_ns;
	/* For IP IDs. It is seeded anew at each tick. */
	__u32 random;
	__u32 next_slot;
	/* The last one that TC has met. */
	struct declined_port declined;
	slot_hint recent[RECENT_HINTS];
};

struct counter {
	__u64 packets;
	__u64 bytes;
};

struct vni_counter_key {
	__u32 vni;
	enum reason reason;
	__u8 zero[3];
};

/* The first key that wants it keeps it, until its VNI goes. */
struct first_counter {
	struct vni_counter_key key;
	struct counter counter;
};
