/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#include "reports.h"

/* The loader sets the capacity. Memory follows the number of entries. */
#define TABLE(name, map_type, key_type, value_type)                                                \
	struct {                                                                                   \
		__uint(type, map_type);                                                            \
		__uint(map_flags, BPF_F_NO_PREALLOC);                                              \
		__uint(max_entries, 1);                                                            \
		__type(key, key_type);                                                             \
		__type(value, value_type);                                                         \
	} name SEC(".maps")

TABLE(ports, BPF_MAP_TYPE_HASH, struct port_key, struct port);
TABLE(allowed, BPF_MAP_TYPE_LPM_TRIE, struct allowed_key, bool);
TABLE(uplinks, BPF_MAP_TYPE_HASH, __u32, struct uplink);
TABLE(xdp_targets, BPF_MAP_TYPE_HASH, __u32, struct xdp_target);
TABLE(vnis, BPF_MAP_TYPE_HASH, struct vni_key, struct tunnel);
TABLE(peers, BPF_MAP_TYPE_HASH, struct peer_key, struct peer);
TABLE(fdb, BPF_MAP_TYPE_HASH, struct fdb_key, struct fdb_entry);
TABLE(vtep_groups, BPF_MAP_TYPE_HASH, __u32, struct vtep_group);
TABLE(vteps, BPF_MAP_TYPE_HASH, struct vtep_key, struct vtep);
TABLE(neighbors, BPF_MAP_TYPE_HASH, struct neighbor_key, struct neighbor);
TABLE(routes4, BPF_MAP_TYPE_LPM_TRIE, struct route4_key, struct route);
TABLE(routes6, BPF_MAP_TYPE_LPM_TRIE, struct route6_key, struct route);
TABLE(guarded, BPF_MAP_TYPE_LPM_TRIE, struct guarded_key, struct guarded_prefix);
TABLE(translated, BPF_MAP_TYPE_LPM_TRIE, struct translated_key, bool);
TABLE(nexthop_groups, BPF_MAP_TYPE_HASH, __u32, struct nexthop_group);

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct lease);
} lease SEC(".maps");

/* Each CPU has a range of it. A per-CPU array would cost each packet one more cache miss, for the
 * pointer to its element. The loader multiplies the size.
 */
#define CPU_RANGES(name, value_type, each)                                                         \
	struct {                                                                                   \
		__uint(type, BPF_MAP_TYPE_ARRAY);                                                  \
		__uint(max_entries, each);                                                         \
		__type(key, __u32);                                                                \
		__type(value, value_type);                                                         \
	} name SEC(".maps")

CPU_RANGES(workspaces, struct workspace, 1);
/* For each CPU a spare slot for each kind of watcher, and then a power of two. */
CPU_RANGES(decisions, struct decision, 1);
CPU_RANGES(slot_buckets, struct slot_bucket, 1);

volatile const __u32 decision_slot_mask;
/* Counts the changes to xdp_targets, as the lease does those to the other tables. */
volatile __u32 xdp_generation;

#define PACE_SLOTS 4096

/* When the responder may next send to each hash of an address. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, PACE_SLOTS);
	__type(key, __u32);
	__type(value, __u64);
} paces SEC(".maps");

/* Indexed by reason. */
#define COUNTERS(name)                                                                             \
	struct {                                                                                   \
		__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);                                           \
		__uint(max_entries, REASON_SLOTS);                                                 \
		__type(key, __u32);                                                                \
		__type(value, struct counter);                                                     \
	} name SEC(".maps")

COUNTERS(counters_tc);
COUNTERS(counters_xdp);

#define FIRST_COUNTER_BITS 8

/* A VNI's count is the sum of these two: the array is quick, and the hash takes the rest. The agent
 * removes the entries of VNIs that have gone.
 */
CPU_RANGES(counters_first, struct first_counter, 1 << FIRST_COUNTER_BITS);
TABLE(counters_vni, BPF_MAP_TYPE_PERCPU_HASH, struct vni_counter_key, struct counter);

/* Not 0 while a monitor listens or a trace runs. */
volatile __u32 watchers;
/* Set when the ring had no room. */
volatile __u32 reports_lost;

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_WATCHES);
	__type(key, __u32);
	__type(value, struct watch);
} watches SEC(".maps");

/* A trace has its own, as real packets may interrupt it. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, WATCHER_TRACE + 1);
	__type(key, __u32);
	__type(value, struct draft);
} drafts SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 20);
} reports SEC(".maps");
