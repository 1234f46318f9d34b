/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Why a packet was forwarded or left to the fallback, and why an object is not accelerated.
 *
 * Names and numbers are public: never reuse either. The comment above each one is shown to
 * users, and the Go constants and docs/reasons.md are generated from this file.
 */
enum __attribute__((packed)) reason {
	REASON_NONE = 0,

	/* bridged from a port to a remote VTEP */
	REASON_BRIDGED_ENCAP = 1,
	/* bridged from a remote VTEP to a port */
	REASON_BRIDGED_DECAP = 2,
	/* bridged between two ports */
	REASON_BRIDGED_LOCAL = 3,
	/* routed from a port to a remote VTEP */
	REASON_ROUTED_ENCAP = 4,
	/* routed from a remote VTEP to a port */
	REASON_ROUTED_DECAP = 5,
	/* routed between two ports */
	REASON_ROUTED_LOCAL = 6,
	/* an ARP request, answered for a remote neighbour */
	REASON_ARP_ANSWERED = 7,
	/* a neighbour solicitation, answered for a remote neighbour */
	REASON_ND_ANSWERED = 8,
	/* routed from a remote VTEP to a remote VTEP, by a router on OVS */
	REASON_ROUTED_TRANSIT = 9,

	/* other traffic on an uplink */
	REASON_NOT_VXLAN = 16,
	/* the agent is stopped, paused, frozen or out of sync */
	REASON_NO_LEASE = 17,
	/* the device, or this VLAN on it, belongs to no VNI */
	REASON_UNKNOWN_PORT = 18,
	/* neither IPv4 nor IPv6, such as ARP */
	REASON_NOT_IP = 19,
	/* broadcast or multicast, which the fallback floods */
	REASON_MULTICAST = 20,
	/* a truncated, padded or inconsistent header */
	REASON_MALFORMED = 21,
	/* IPv4 options or an IPv6 hop-by-hop header */
	REASON_IP_OPTIONS = 22,
	/* IPv6 neighbour discovery */
	REASON_NEIGHBOR_DISCOVERY = 23,
	/* a VLAN tag that this hook does not handle */
	REASON_VLAN_TAG = 24,
	/* the source MAC is new or has moved, and the bridge must learn it */
	REASON_UNKNOWN_SOURCE = 25,
	/* an occasional packet that keeps the kernel's MAC or neighbour entry alive */
	REASON_REFRESH = 26,
	/* the destination MAC is unknown, so the fallback floods it */
	REASON_UNKNOWN_MAC = 27,
	/* addressed to this host */
	REASON_FOR_HOST = 28,
	/* it would leave by the port or subnet that it came from */
	REASON_HAIRPIN = 29,
	/* larger than an MTU on its path */
	REASON_TOO_BIG = 30,
	/* the TTL or hop limit ends here */
	REASON_TTL_EXCEEDED = 31,
	/* an address that routers do not forward */
	REASON_MARTIAN = 32,
	/* no route to the destination */
	REASON_NO_ROUTE = 33,
	/* the route has no usable next hop */
	REASON_NO_NEXTHOP = 34,
	/* the next hop's MAC is not resolved */
	REASON_NO_NEIGHBOR = 35,
	/* no usable underlay route to the remote VTEP */
	REASON_VTEP_UNREACHABLE = 36,
	/* no such VNI at this address and UDP port */
	REASON_UNKNOWN_VNI = 37,
	/* sent by a VTEP that is not known in this VNI */
	REASON_UNKNOWN_VTEP = 38,
	/* a checksum that is wrong or cannot be verified */
	REASON_CHECKSUM = 39,
	/* ECN marks on a tunnel packet whose content does not support ECN */
	REASON_ECN = 40,
	/* from one remote VTEP to another */
	REASON_TRANSIT = 41,
	/* checksum or segmentation offload that only the kernel can finish here */
	REASON_OFFLOAD = 42,
	/* the outgoing device takes no XDP frames, so TC carries the packet */
	REASON_NO_XDP_TARGET = 43,
	/* the kernel refused to resize or rewrite the packet */
	REASON_REWRITE_FAILED = 44,
	/* a more specific route may be missing from a full map */
	REASON_MAP_FULL = 45,
	/* the source address fails the reverse path filter */
	REASON_RP_FILTER = 46,
	/* IP forwarding, or IPv6, is off on the gateway */
	REASON_FORWARDING_OFF = 47,
	/* OVS's userspace datapath reads the packet before TC, so only XDP could have taken it */
	REASON_READ_BY_OVS = 48,
	/* a router's NAT or load balancer applies, which runs on OVS's conntrack */
	REASON_NAT = 49,
	/* OVN's port security does not allow these addresses, so OVS drops it */
	REASON_PORT_SECURITY = 50,
	/* DHCP, DNS or BFD, which OVN may answer, or a fragment or header that may hide it */
	REASON_OVN_SERVICE = 51,
	/* for only one of the virtual VTEP and the virtual MAC, so OVS drops it */
	REASON_VIRTUAL_VTEP = 52,

	/* the device is down or has no carrier */
	REASON_LINK_DOWN = 64,
	/* the bridge port is not in the forwarding state */
	REASON_PORT_BLOCKED = 65,
	/* the bridge port is isolated */
	REASON_PORT_ISOLATED = 66,
	/* the bridge port is locked */
	REASON_PORT_LOCKED = 67,
	/* a device or bridge setting that the fast path does not implement */
	REASON_UNSUPPORTED_DEVICE = 68,
	/* the vxlan device has no local address that belongs to this host */
	REASON_NO_LOCAL_VTEP = 69,
	/* several bridges or vxlan devices claim the VNI */
	REASON_DUPLICATE_VNI = 70,
	/* a blackhole, unreachable, prohibit or throw route */
	REASON_REJECT_ROUTE = 71,
	/* a route or FDB entry with an attribute that the fast path does not implement */
	REASON_UNSUPPORTED_ENTRY = 72,
	/* the route leaves through a device outside the EVPN networks */
	REASON_FOREIGN_DEVICE = 73,
	/* more than 16 equal paths */
	REASON_TOO_MANY_PATHS = 74,
	/* the agent has yet to read a new device, or a table in doubt */
	REASON_RESYNCING = 75,
	/* OVN sends it to another chassis, or through a kind of port that is not accelerated */
	REASON_OVN_PATH = 76,
	/* ovn-controller has not finished binding the port, or is giving it up */
	REASON_OVN_UNBOUND = 77,

	/* nftables, iptables or ebtables rules apply */
	REASON_FIREWALL = 96,
	/* br_netfilter shows bridged frames to the IP firewall */
	REASON_BRIDGE_NETFILTER = 97,
	/* connection tracking or NAT is in use */
	REASON_CONNTRACK = 98,
	/* a device on the way has another TC filter, or a BPF program */
	REASON_TC_FILTER = 99,
	/* a device on the way has a qdisc that shapes traffic */
	REASON_SHAPER = 100,
	/* a routing policy rule may choose another table */
	REASON_IP_RULE = 101,
	/* an IPsec policy applies */
	REASON_IPSEC = 102,
	/* another program's flow, a mirror, sampling or QoS applies in OVS */
	REASON_OVS_POLICY = 103,
	/* a feature of OVN applies, such as an ACL, a load balancer or NAT */
	REASON_OVN_POLICY = 104,
	/* OVN has a version, a flow or an option that vtepd does not know */
	REASON_OVN_UNKNOWN = 105,
};

#define FIRST_DECLINE REASON_NOT_VXLAN

/* Counter slots for each hook. Fixed, so that the counters outlive an upgrade. */
#define REASON_SLOTS 128
