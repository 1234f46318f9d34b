/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Declining the packets that OVS's conntrack may have to translate, or to remember. Those to a NAT
 * address or a VIP are declined by their routes.
 */

#include "guard.h"

/* Global, so that the verifier checks it once. */
__noinline int find_translated(const struct translated_key *key)
{
	if (!key)
		return REASON_NONE;

	/* Linux 6.1 takes no key from a function's argument. */
	struct translated_key copy = *key;

	return bpf_map_lookup_elem(&translated, &copy) ? REASON_NAT : REASON_NONE;
}

/* Says that a packet may belong to a connection whose ports it does not show. */
static __always_inline bool hides_ports(const struct frame *f)
{
	return f->is_icmp_error || frame_is_opaque(f);
}

static __always_inline enum reason
check_translated(const struct walk *w, const struct gateway *from, const struct nexthop *to)
{
	struct translated_key key = {.match_bits = 8 * (sizeof(key) - sizeof(key.match_bits)),
	                             .vrf = from->vrf,
	                             .role = ROLE_INSIDE};
	struct ip_addr src, dst;

	frame_addresses(w->f, &src, &dst);
	key.ip = dst;
	if (from->external)
		TRY(find_translated(&key));
	key.ip = src;
	/* OVS would wait for all the fragments, wherever they go. */
	if (to->external || hides_ports(w->f))
		TRY(find_translated(&key));

	key.role = ROLE_BACKEND;
	if (!hides_ports(w->f)) {
		key.protocol = w->f->protocol;
		key.port = bpf_ntohs(w->f->source_port);
	}
	return find_translated(&key);
}
