/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* What `vtepd monitor` and `vtepd trace` ask of the programs, and what they get back. */

#include "layouts.h"

#define MAX_WATCHES 4
#define MAX_CAPTURE 2048

/* Why a packet is watched. It is also the index of its draft. */
enum watcher {
	WATCHER_NONE = 0,
	WATCHER_MONITOR = 1,
	WATCHER_TRACE = 2,
};

/* One monitor's filter. A field of zeros matches all. */
struct watch {
	/* The mean time between two reports. 0: the slot is free. */
	__u64 interval_ns;
	/* Written by the programs, as is `skipped`. */
	__u64 next_ns;
	/* A bit for each reason. */
	__u64 reasons[REASON_SLOTS / 64];
	__u32 vni;
	__u32 capture_len;
	struct ip_addr ip;
	__u8 mask[16];
	__u8 mac[6];
	bool skipped;
};

/* What a walk has found. The parts that it did not reach are zero. */
struct way {
	/* Of the frame's destination, and after routing of the next hop. */
	struct fdb_entry places[2];
	struct route route;
	bool has_route;
	/* A real packet would have been declined for it. */
	bool refresh_due;
	__u16 nexthops;
	struct nexthop nexthop;
	__u8 neighbor_mac[6];
	/* The rest is set for a tunnel. */
	struct ip_addr vtep;
	__u32 tunnel_vni;
	struct underlay_path path;
	/* The least MTU on the way. */
	__u32 max_ip_len;
};

struct report {
	/* On CLOCK_MONOTONIC. For a trace, its nonce. */
	__u64 time_ns;
	__u32 ifindex;
	__u32 vlan;
	__u32 vni;
	__u32 len;
	__u32 captured_len;
	/* A bit for each watch that wants it, and for each that has missed packets before it. */
	__u8 watches;
	__u8 gaps;
	enum hook hook;
	enum reason reason;
	bool from_uplink;
	struct way way;
};

/* The ring carries only the captured part of the packet, which is as it arrived. */
struct draft {
	struct report report;
	__u8 packet[MAX_CAPTURE];
};
