/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* What OVN asks of each frame: port security, and its own services. The lookups are global
 * functions, so that the verifier checks each once.
 */

#include "guard.h"

/* Hides the range of a global function's result from clang, as the verifier does not know it. */
static __always_inline enum reason as_reason(int result)
{
	barrier_var(result);
	return result;
}

static __always_inline void set_address(struct ip_addr *ip, const struct frame *f, bool is_source)
{
	if (f->is_ipv6)
		ip_set6(ip, is_source ? f->ip.v6.src : f->ip.v6.dst);
	else
		ip_set4(ip, is_source ? f->ip.v4.src : f->ip.v4.dst);
}

__noinline int find_allowed(const struct frame *f, const struct mac *mac, __u32 ifindex,
                            bool is_source)
{
	struct allowed_key key = {.match_bits = 8 * (sizeof(key) - sizeof(key.match_bits)),
	                          .ifindex = ifindex};

	if (!f || !mac)
		return REASON_PORT_SECURITY;
	*(struct mac *)key.mac = *mac;
	set_address(&key.ip, f, is_source);
	return bpf_map_lookup_elem(&allowed, &key) ? REASON_NONE : REASON_PORT_SECURITY;
}

static __always_inline enum reason check_sender(const struct walk *w, const struct port *port)
{
	return port->secured
	               ? as_reason(find_allowed(w->f, &w->f->eth.src, w->d->flow.ifindex, true))
	               : REASON_NONE;
}

static __always_inline enum reason check_receiver(const struct walk *w, const struct port *port,
                                                  __u32 ifindex)
{
	return port->secured ? as_reason(find_allowed(w->f, &w->d->dst, ifindex, false))
	                     : REASON_NONE;
}

static __always_inline bool is_service_port(__be16 port)
{
	return port == bpf_htons(UDP_DNS) || port == bpf_htons(UDP_DHCP_SERVER) ||
	       port == bpf_htons(UDP_DHCP_CLIENT) || port == bpf_htons(UDP_DHCPV6_CLIENT) ||
	       port == bpf_htons(UDP_DHCPV6_SERVER) || port == bpf_htons(UDP_BFD);
}

__noinline int find_claimed(const struct frame *f, __u32 vni)
{
	struct guarded_key key = {.match_bits = 8 * (sizeof(key) - sizeof(key.match_bits)),
	                          .vrf = SWITCH_GUARDS | vni};

	/* OVS reads on where these programs stop, and may find ND or a service there. */
	if (!f || frame_is_opaque(f) ||
	    (f->protocol == PROTO_UDP &&
	     (is_service_port(f->source_port) || is_service_port(f->destination_port))))
		return REASON_OVN_SERVICE;
	set_address(&key.ip, f, false);

	const struct guarded_prefix *prefix = bpf_map_lookup_elem(&guarded, &key);

	return prefix ? prefix->reason : REASON_NONE;
}

/* Call it in each switch that the frame enters. */
static __always_inline enum reason check_switch(const struct walk *w)
{
	if (w->lease->fallback != FALLBACK_OVN)
		return REASON_NONE;
	return w->lease->guards_missing ? REASON_MAP_FULL : as_reason(find_claimed(w->f, w->vni));
}
