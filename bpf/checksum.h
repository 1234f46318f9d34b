/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Internet checksums. Sums are kept in 64 bits, in memory order, and folded at the end. */

#include "packet.h"

#define SUM_VALID 0xffff

static __always_inline __u16 fold(__u64 sum)
{
	__u32 half = (sum + (sum << 32 | sum >> 32)) >> 32;

	return (half + (half << 16 | half >> 16)) >> 16;
}

static __always_inline __u64 sum_words(const void *data, const __u32 len)
{
	const __u32 *words = data;
	__u64 sum = 0;

#pragma unroll
	for (__u32 i = 0; i < len / 4; i++)
		sum += words[i];
	return sum;
}

static __always_inline __u64 sum_mac(const struct mac *mac)
{
	return (__u64)mac->words[0] + mac->words[1] + mac->words[2];
}

static __always_inline __u64 sum_pseudo_header(const union ip_header *ip, bool is_ipv6,
                                               __u8 protocol, __u16 payload_len)
{
	__u64 addresses = is_ipv6 ? sum_words(ip->v6.src, 32) : (__u64)ip->v4.src + ip->v4.dst;

	return addresses + bpf_htons(protocol) + bpf_htons(payload_len);
}

static __always_inline bool ipv4_checksum_ok(const struct ipv4_header *ip)
{
	return fold(sum_words(ip, sizeof(*ip))) == SUM_VALID;
}

static __always_inline void ipv4_set_checksum(struct ipv4_header *ip)
{
	ip->checksum = 0;
	ip->checksum = ~fold(sum_words(ip, sizeof(*ip)));
}

#define DIRECT_CHUNK 256
#define COPIED_CHUNK 32
#define MAX_SUMMED_LEN 0x3fff

struct running_sum {
	void *ctx;
	__u32 offset;
	__u32 end;
	__u32 sum;
};

/* Returns 1 to end the loop. */
static __always_inline long sum_next_chunk(const enum hook hook, struct running_sum *run)
{
	const struct packet p = {.skb = run->ctx, .hook = hook};
	__u64 offset = run->offset & MAX_SUMMED_LEN;
	__u64 left = run->end - offset;
	void *chunk = packet_start(&p) + offset;

	if (left >= DIRECT_CHUNK && chunk + DIRECT_CHUNK <= packet_linear_end(&p)) {
		run->sum = bpf_csum_diff(NULL, 0, chunk, DIRECT_CHUNK, run->sum);
		run->offset = offset + DIRECT_CHUNK;
		return 0;
	}

	__be32 copy[COPIED_CHUNK / 4] = {};

	if (left == 0)
		return 1;
	if (left > COPIED_CHUNK)
		left = COPIED_CHUNK;
	/* The same value, in a form whose bounds the verifier can see. */
	barrier_var(left);
	left = ((left - 1) & (COPIED_CHUNK - 1)) + 1;
	if (!packet_copy(&p, offset, copy, left))
		return 1;
	run->sum = bpf_csum_diff(NULL, 0, copy, sizeof(copy), run->sum);
	run->offset = offset + left;
	return 0;
}

static long sum_next_chunk_tc(__u32 iteration, struct running_sum *run)
{
	return sum_next_chunk(HOOK_TC, run);
}

static long sum_next_chunk_xdp(__u32 iteration, struct running_sum *run)
{
	return sum_next_chunk(HOOK_XDP, run);
}

static __always_inline long sum_range(void *ctx, void *step, __u32 offset, __u32 end)
{
	struct running_sum run = {.ctx = ctx, .offset = offset, .end = end};

	if (end > MAX_SUMMED_LEN)
		return -1;
	bpf_loop(MAX_SUMMED_LEN / COPIED_CHUNK + 1, step, &run, 0);
	return run.offset == end ? fold(run.sum) : -1;
}

/* Global functions: the verifier checks each loop once, and not once for each way to reach it. */
__noinline long sum_range_tc(struct __sk_buff *skb, __u32 offset, __u32 end)
{
	return sum_range(skb, sum_next_chunk_tc, offset, end);
}

__noinline long sum_range_xdp(struct xdp_md *xdp, __u32 offset, __u32 end)
{
	return sum_range(xdp, sum_next_chunk_xdp, offset, end);
}

/* The folded sum of the bytes from an even offset to the packet's end, or -1. */
static __always_inline long packet_sum_from(const struct packet *p, __u32 offset)
{
	return is_xdp(p) ? sum_range_xdp(p->xdp, offset, p->len)
	                 : sum_range_tc(p->skb, offset, p->len);
}
