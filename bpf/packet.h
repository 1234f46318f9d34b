/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* One view of a packet for both hooks. `hook` is a constant in every program, so the branches
 * on it are compiled away.
 */

#include <linux/bpf.h>
#include <linux/pkt_cls.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "reports.h"

#define __aligned(bytes) __attribute__((aligned(bytes)))
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

/* Returns a step's reason unless it is REASON_NONE. */
#define TRY(step)                                                                                  \
	do {                                                                                       \
		enum reason step_reason = (step);                                                  \
		if (step_reason != REASON_NONE)                                                    \
			return step_reason;                                                        \
	} while (0)

struct packet {
	union {
		struct __sk_buff *skb;
		struct xdp_md *xdp;
	};
	enum hook hook;
	__u32 ifindex;
	__u32 len;
	/* 0 unless the packet stands for several segments. */
	__u32 gso_size;
	__u32 now_ms;
	/* The VNI that it arrived in, or 0 if that is not known. */
	__u32 vni;
	enum watcher watcher;
	const struct lease *lease;
	struct workspace *workspace;
	/* What the program returns. It starts as "leave it to the fallback". */
	int verdict;
};

static __always_inline struct packet tc_packet(struct __sk_buff *skb)
{
	return (struct packet){
		.skb = skb,
		.hook = HOOK_TC,
		.ifindex = skb->ifindex,
		.len = skb->len,
		.gso_size = skb->gso_size,
		/* Not TC_ACT_OK, which would skip the filters after this one. */
		.verdict = TC_ACT_UNSPEC,
	};
}

static __always_inline struct packet xdp_packet(struct xdp_md *xdp)
{
	return (struct packet){
		.xdp = xdp,
		.hook = HOOK_XDP,
		.ifindex = xdp->ingress_ifindex,
		.len = bpf_xdp_get_buff_len(xdp),
		.verdict = XDP_PASS,
	};
}

static __always_inline bool is_xdp(const struct packet *p)
{
	return p->hook == HOOK_XDP;
}

/* A global function returns one number. */
static __always_inline long pack_outcome(const struct packet *p, enum reason reason)
{
	return (long)p->verdict << 32 | reason;
}

static __always_inline enum reason unpack_outcome(struct packet *p, long packed)
{
	p->verdict = packed >> 32;
	return packed;
}

/* In assembly, or clang folds the offset into the context pointer, which the verifier refuses. */
#define CONTEXT_POINTER(ctx, field)                                                                \
	({                                                                                         \
		void *pointer;                                                                     \
		asm volatile("%0 = *(u32 *)(%1 + %2)"                                              \
		             : "=r"(pointer)                                                       \
		             : "r"(ctx), "i"(__builtin_offsetof(typeof(*(ctx)), field)));          \
		pointer;                                                                           \
	})

static __always_inline void *packet_start(const struct packet *p)
{
	return is_xdp(p) ? CONTEXT_POINTER(p->xdp, data) : CONTEXT_POINTER(p->skb, data);
}

static __always_inline void *packet_linear_end(const struct packet *p)
{
	return is_xdp(p) ? CONTEXT_POINTER(p->xdp, data_end) : CONTEXT_POINTER(p->skb, data_end);
}

static __always_inline bool packet_copy(const struct packet *p, __u32 offset, void *to, __u32 len)
{
	return (is_xdp(p) ? bpf_xdp_load_bytes(p->xdp, offset, to, len)
	                  : bpf_skb_load_bytes(p->skb, offset, to, len)) == 0;
}

/* For `len` bytes at any address. Both platforms read and write unaligned words. */
#define COPY_WORDS(to, from, len)                                                                  \
	__builtin_memcpy(__builtin_assume_aligned(to, 8), __builtin_assume_aligned(from, 8), len)

/* Copies a header to the stack, without pulling data. */
static __always_inline bool packet_read(const struct packet *p, __u32 offset, void *to,
                                        const __u32 len)
{
	void *from = packet_start(p) + offset;

	if (unlikely(from + len > packet_linear_end(p)))
		return packet_copy(p, offset, to, len);
	COPY_WORDS(to, from, len);
	return true;
}

/* The packet's first bytes, for writing, or NULL. */
static __always_inline void *packet_head(const struct packet *p, const __u32 len)
{
	void *head = packet_start(p);

	return head + len > packet_linear_end(p) ? NULL : head;
}

static __always_inline bool packet_write(const struct packet *p, __u32 offset, const void *from,
                                         const __u32 len)
{
	void *to = packet_start(p) + offset;

	if (unlikely(to + len > packet_linear_end(p)))
		return (is_xdp(p) ? bpf_xdp_store_bytes(p->xdp, offset, (void *)from, len)
		                  : bpf_skb_store_bytes(p->skb, offset, from, len, 0)) == 0;
	COPY_WORDS(to, from, len);
	return true;
}

/* Also corrects the sum of the whole packet, if a NIC has made one. */
static __always_inline bool packet_write_summed(const struct packet *p, __u32 offset,
                                                const void *from, const __u32 len)
{
	return is_xdp(p)
	               ? packet_write(p, offset, from, len)
	               : bpf_skb_store_bytes(p->skb, offset, from, len, BPF_F_RECOMPUTE_CSUM) == 0;
}

static __always_inline bool packet_has_vlan_metadata(const struct packet *p)
{
	return !is_xdp(p) && p->skb->vlan_present;
}

static __always_inline bool is_vlan_type(__be16 type)
{
	return type == bpf_htons(ETHERTYPE_VLAN) || type == bpf_htons(ETHERTYPE_QINQ);
}

static __always_inline bool mac_equal(const struct mac *a, const void *bytes)
{
	const struct mac *b = bytes;

	return ((a->words[0] ^ b->words[0]) | (a->words[1] ^ b->words[1]) |
	        (a->words[2] ^ b->words[2])) == 0;
}

static __always_inline bool mac_is_multicast(const struct mac *mac)
{
	return mac->words[0] & bpf_htons(0x0100);
}

static __always_inline bool mac_is_zero(const struct mac *mac)
{
	return (mac->words[0] | mac->words[1] | mac->words[2]) == 0;
}

static __always_inline __be32 *ip_words(const struct ip_addr *ip)
{
	return (__be32 *)ip->bytes;
}

static __always_inline bool ip_equal(const struct ip_addr *a, const struct ip_addr *b)
{
	const __be32 *x = ip_words(a), *y = ip_words(b);

	return ((a->family ^ b->family) | (x[0] ^ y[0]) | (x[1] ^ y[1]) | (x[2] ^ y[2]) |
	        (x[3] ^ y[3])) == 0;
}

static __always_inline void ip_set4(struct ip_addr *ip, __be32 address)
{
	*ip = (struct ip_addr){.family = FAMILY_IPV4};
	ip_words(ip)[0] = address;
}

static __always_inline void ip_set6(struct ip_addr *ip, const __be32 *address)
{
	ip->family = FAMILY_IPV6;
	__builtin_memcpy(ip_words(ip), address, sizeof(ip->bytes));
}
