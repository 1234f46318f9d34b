/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Declining the traffic that a policy of the host applies to. */

#include "decision.h"

/* Call it once the frame is known to be routed or bridged. */
static __always_inline enum reason check_guard(const struct walk *w, const struct guard *guard)
{
	if (w->d->routed)
		return w->f->is_ipv6 ? guard->routed[1] : guard->routed[0];
	return w->f->is_ipv6 ? guard->bridged[1] : guard->bridged[0];
}

/* Global, so that the verifier checks it once. */
__noinline int find_guarded(__u32 vrf, const struct ip_addr *ip)
{
	struct guarded_key key = {.match_bits = 8 * (sizeof(key) - sizeof(key.match_bits)),
	                          .vrf = vrf};

	if (!ip)
		return REASON_NONE;
	key.ip = *ip;

	const struct guarded_prefix *prefix = bpf_map_lookup_elem(&guarded, &key);

	return prefix ? prefix->reason : REASON_NONE;
}

static __always_inline enum reason check_addresses(const struct walk *w, __u32 vrf,
                                                   const struct ip_addr *a, const struct ip_addr *b)
{
	if (w->lease->guards_missing)
		return REASON_MAP_FULL;
	TRY(find_guarded(vrf, a));
	return find_guarded(vrf, b);
}

static __always_inline enum reason check_frame_addresses(const struct walk *w, __u32 vrf)
{
	struct ip_addr src, dst;

	frame_addresses(w->f, &src, &dst);
	return check_addresses(w, vrf, &src, &dst);
}
