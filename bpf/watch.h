/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Reports on single packets. A watched packet is copied to a draft as it arrives, and passes over
 * the cached decisions, so that its walk can note each step there.
 *
 * The functions are global, so that the verifier checks them once, and the programs call none of
 * them while nobody watches.
 */

#include "decision.h"

/* All the headers that a filter reads, behind an IPv6 tunnel. */
#define FILTERED_LEN 128
/* A watch may save up this much of its rate. */
#define BURST_NS 1000000000ULL

/* Marks the packet of a running trace: in its control block for TC, and its metadata for XDP. */
volatile __u64 trace_nonce;
/* The agent renews it while anybody watches, so that its death ends the watching. */
volatile __u64 watched_until_ns;
/* A test run cannot be given a tag in its metadata, where a real packet has it. */
volatile __u16 trace_vlan;

static __always_inline __u32 load_u32(const __u8 *bytes)
{
	return *(const __u32 *)bytes;
}

static __always_inline bool in_prefix(const struct watch *watch, const __u8 *address,
                                      const int words)
{
	__u32 differences = 0;

#pragma unroll
	for (int i = 0; i < 4 * words; i += 4)
		differences |= (load_u32(address + i) ^ load_u32(watch->ip.bytes + i)) &
		               load_u32(watch->mask + i);
	return differences == 0;
}

static __always_inline bool has_address(const struct watch *watch, const struct eth_header *eth)
{
	const union ip_header *ip = (const void *)(eth + 1);
	const struct arp_packet *arp = (const void *)(eth + 1);

	if (watch->ip.family == FAMILY_NONE)
		return true;
	if (watch->ip.family == FAMILY_IPV6)
		return eth->type == bpf_htons(ETHERTYPE_IPV6) &&
		       (in_prefix(watch, (const __u8 *)ip->v6.src, 4) ||
		        in_prefix(watch, (const __u8 *)ip->v6.dst, 4));
	if (eth->type == bpf_htons(ETHERTYPE_ARP))
		return in_prefix(watch, (const __u8 *)arp->sender_ip, 1) ||
		       in_prefix(watch, (const __u8 *)arp->target_ip, 1);
	return eth->type == bpf_htons(ETHERTYPE_IPV4) &&
	       (in_prefix(watch, (const __u8 *)&ip->v4.src, 1) ||
	        in_prefix(watch, (const __u8 *)&ip->v4.dst, 1));
}

/* Where the tenant's frame begins, if the packet is VXLAN. */
static __always_inline __u32 frame_start(const struct draft *draft)
{
	const struct eth_header *eth = (const void *)draft->packet;

	if (!draft->report.from_uplink)
		return 0;
	return ETH_HEADER_LEN + ip_header_len(eth->type == bpf_htons(ETHERTYPE_IPV6)) +
	       sizeof(struct vxlan_header);
}

/* Returns how much of the packet a watch wants, or 0. */
__noinline int try_watch(enum watcher watcher, __u32 slot)
{
	struct watch *watch = bpf_map_lookup_elem(&watches, &slot);
	struct draft *draft = bpf_map_lookup_elem(&drafts, &watcher);

	if (!draft || !watch || !watch->interval_ns)
		return 0;

	const struct eth_header *eth = (const void *)draft->packet + frame_start(draft);

	if (!has_address(watch, eth) ||
	    (!mac_is_zero((const struct mac *)watch->mac) && !mac_equal(&eth->src, watch->mac) &&
	     !mac_equal(&eth->dst, watch->mac)))
		return 0;
	if (draft->report.time_ns < watch->next_ns) {
		/* All CPUs read this line, so it is written seldom. */
		if (!watch->skipped)
			watch->skipped = true;
		return 0;
	}
	draft->report.watches |= 1 << slot;
	return watch->capture_len;
}

static __always_inline bool capture(const struct packet *p, struct draft *draft, __u64 len)
{
	if (len > p->len)
		len = p->len;
	/* Or clang proves the bounds on another register. */
	barrier_var(len);
	if (len > MAX_CAPTURE)
		len = MAX_CAPTURE;
	len--;
	barrier_var(len);
	len = (len & (MAX_CAPTURE - 1)) + 1;
	draft->report.captured_len = len;
	return packet_copy(p, 0, draft->packet, len);
}

static __always_inline __u32 arrival_vni(const struct draft *draft)
{
	const struct vxlan_header *end = (const void *)draft->packet + frame_start(draft);

	if (draft->report.from_uplink)
		return bpf_ntohl(end[-1].vni) >> VXLAN_VNI_SHIFT;
	return vni_of_port(draft->report.ifindex, draft->report.vlan);
}

static __always_inline bool is_traced(__u64 mark)
{
	__u64 nonce = trace_nonce;

	return nonce && nonce == mark;
}

static __always_inline enum watcher begin_draft(const struct packet *p, enum watcher watcher,
                                                bool from_uplink, __u32 vlan)
{
	struct draft *draft = bpf_map_lookup_elem(&drafts, &watcher);
	__u64 wanted = 0, now = bpf_ktime_get_ns();

	if (watcher == WATCHER_MONITOR && now > watched_until_ns) {
		watchers = 0;
		return WATCHER_NONE;
	}
	if (!draft)
		return WATCHER_NONE;
	__builtin_memset(&draft->report, 0, sizeof(draft->report));
	draft->report.time_ns = watcher == WATCHER_TRACE ? trace_nonce : now;
	draft->report.ifindex = p->ifindex;
	draft->report.vlan = vlan;
	draft->report.len = p->len;
	draft->report.hook = p->hook;
	draft->report.from_uplink = from_uplink;
	__builtin_memset(__builtin_assume_aligned(draft->packet, 8), 0, FILTERED_LEN);
	if (!capture(p, draft, FILTERED_LEN))
		return WATCHER_NONE;

	if (watcher == WATCHER_MONITOR) {
		for (__u32 slot = 0; slot < MAX_WATCHES; slot++) {
			__u32 len = try_watch(watcher, slot);

			wanted = len > wanted ? len : wanted;
		}
		if (!wanted || (wanted > FILTERED_LEN && !capture(p, draft, wanted)))
			return WATCHER_NONE;
	}
	draft->report.vni = arrival_vni(draft);
	return watcher;
}

__noinline int watch_tc(struct __sk_buff *skb, bool from_uplink)
{
	struct packet p = tc_packet(skb);
	bool traced = is_traced((__u64)skb->cb[1] << 32 | skb->cb[0]);

	if (traced && trace_vlan)
		bpf_skb_vlan_push(skb, bpf_htons(ETHERTYPE_VLAN), trace_vlan);
	return begin_draft(&p, traced ? WATCHER_TRACE : WATCHER_MONITOR, from_uplink,
	                   skb->vlan_present ? skb->vlan_tci & VLAN_ID_MASK : 0);
}

__noinline int watch_xdp(struct xdp_md *xdp, bool from_uplink)
{
	struct packet p = xdp_packet(xdp);
	const __u64 *mark = CONTEXT_POINTER(xdp, data_meta);
	bool traced = (const void *)(mark + 1) <= packet_start(&p) && is_traced(*mark);

	return begin_draft(&p, traced ? WATCHER_TRACE : WATCHER_MONITOR, from_uplink, 0);
}

static __always_inline bool matches_outcome(const struct watch *watch, const struct report *report)
{
	__u32 reason = report->reason % REASON_SLOTS;
	__u64 reasons = reason < 64 ? watch->reasons[0] : watch->reasons[1];

	return reasons >> (reason % 64) & 1 &&
	       (!watch->vni || watch->vni == report->vni || watch->vni == report->way.tunnel_vni ||
	        watch->vni == report->way.nexthop.subnet.vni);
}

/* Keeps a watch's bit in the report if the outcome is wanted too, and charges its rate. */
__noinline int settle_watch(enum watcher watcher, __u32 slot)
{
	struct watch *watch = bpf_map_lookup_elem(&watches, &slot);
	struct draft *draft = bpf_map_lookup_elem(&drafts, &watcher);

	if (!draft || !watch || !(draft->report.watches >> slot & 1))
		return 0;
	if (!matches_outcome(watch, &draft->report)) {
		draft->report.watches &= ~(1 << slot);
		return 0;
	}

	__u64 now = draft->report.time_ns;

	if (watch->next_ns + BURST_NS < now)
		watch->next_ns = now - BURST_NS;
	watch->next_ns += watch->interval_ns;
	draft->report.gaps |= watch->skipped << slot;
	watch->skipped = false;
	return 0;
}

/* Returns whether the packet is a trace's, which must leave no mark. */
__noinline int end_watch(enum watcher watcher, __u32 reason)
{
	struct draft *draft = bpf_map_lookup_elem(&drafts, &watcher);

	if (watcher == WATCHER_NONE || !draft)
		return false;
	draft->report.reason = reason;
	if (watcher == WATCHER_TRACE)
		return true;
	/* TC sees next what XDP declines, and reports its fate. */
	if (draft->report.hook == HOOK_XDP && reason >= FIRST_DECLINE)
		return false;
	for (__u32 slot = 0; slot < MAX_WATCHES; slot++)
		settle_watch(watcher, slot);

	__u64 len = ((draft->report.captured_len - 1) & (MAX_CAPTURE - 1)) + 1;

	if (draft->report.watches &&
	    bpf_ringbuf_output(&reports, draft, sizeof(draft->report) + len, 0))
		reports_lost = true;
	return false;
}
