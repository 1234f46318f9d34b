/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Sending a frame out of a device. */

#include <linux/if_packet.h>

#include "bridge.h"

/* Whether this hook can send the packet. Where it is too late, TC still counts and refreshes. */
static __always_inline enum reason check_hook(const struct packet *p, enum xdp_frames taken)
{
	if (!is_xdp(p))
		return p->lease->fallback == FALLBACK_OVS_USERSPACE ? REASON_READ_BY_OVS
		                                                    : REASON_NONE;

	bool has_frags = packet_linear_end(p) - packet_start(p) < p->len;

	return taken >= XDP_FRAMES_LINEAR + has_frags ? REASON_NONE : REASON_NO_XDP_TARGET;
}

/* For a failure after the first write, when the kernel is out of memory. */
static __always_inline enum reason drop_half_written(struct packet *p)
{
	p->verdict = is_xdp(p) ? XDP_DROP : TC_ACT_SHOT;
	return REASON_REWRITE_FAILED;
}

static __always_inline bool remove_vlan_tag(const struct packet *p)
{
	return !packet_has_vlan_metadata(p) || bpf_skb_vlan_pop(p->skb) == 0;
}

static __always_inline enum reason decide_port_exit(const struct walk *w,
                                                    const struct fdb_entry *destination)
{
	struct port_key key = destination->port;
	const struct port *port = bpf_map_lookup_elem(&ports, &key);

	/* The VNIs differ while the port moves between bridges. */
	if (!port || port->vni != w->vni)
		return REASON_UNKNOWN_PORT;
	TRY(port->reason);
	TRY(check_guard(w, &port->guard));
	TRY(check_receiver(w, port, key.ifindex));
	if (for_xdp(w) && port->tagged)
		return REASON_VLAN_TAG;

	limit_length(w->d, port->mtu);
	NOTE(w, way->max_ip_len = w->d->max_ip_len);
	w->d->ifindex = key.ifindex;
	w->d->vlan = port->tagged ? key.vlan : 0;
	w->d->entry = ENTRY_TRANSMIT;
	/* Entering directly skips the test of whether the frame is for that end. */
	if (mac_equal(&w->d->dst, port->peer_mac))
		w->d->entry = port->peer_forwards ? ENTRY_PEER : ENTRY_LAST_PEER;
	return REASON_NONE;
}

/* As the kernel gives it to a forwarded packet: best effort, bulk, interactive, or both. */
static __always_inline __u32 priority_of(__u8 tos)
{
	return 0x4620 >> (tos >> 1 & 0xc) & 0xf;
}

/* Checks what differs among the packets of a flow, and finishes the frame's edits. */
static __always_inline enum reason admit(const struct packet *p, struct frame *f,
                                         const struct decision *d)
{
	if (d->outcome >= FIRST_DECLINE)
		return d->outcome;
	if (d->routed) {
		if (frame_ttl(f) <= 1)
			return REASON_TTL_EXCEEDED;
		frame_decrement_ttl(f);
	}
	if (f->wire_ip_len > d->max_ip_len)
		return REASON_TOO_BIG;
	frame_finish_edits(f);
	if (!is_xdp(p) && d->routed && !f->is_ipv6 && p->lease->fallback == FALLBACK_LINUX_BRIDGE)
		p->skb->priority = priority_of(f->ip.v4.tos);
	return check_hook(p, d->xdp_frames);
}

static __always_inline void write_eth(struct eth_header *to, const struct frame *f,
                                      const struct decision *d)
{
	COPY_WORDS(to, &d->dst, 2 * sizeof(struct mac));
	to->type = f->eth.type;
}

static __always_inline bool set_vlan_tag(const struct packet *p, const struct decision *d)
{
	if (is_xdp(p))
		return true;
	/* A bridged frame stays in its VLAN, and keeps the priority in its tag. */
	if (d->vlan && !d->routed && packet_has_vlan_metadata(p))
		return true;
	return remove_vlan_tag(p) &&
	       (!d->vlan || bpf_skb_vlan_push(p->skb, bpf_htons(ETHERTYPE_VLAN), d->vlan) == 0);
}

static __always_inline enum reason redirect(struct packet *p, const struct decision *d)
{
	if (is_xdp(p) || d->entry == ENTRY_TRANSMIT) {
		p->verdict = bpf_redirect(d->ifindex, 0);
		return d->outcome;
	}
	/* Older kernels keep the type that the frame had on the port, and the peer would drop it.
	 */
	if (p->skb->pkt_type != PACKET_HOST)
		bpf_skb_change_type(p->skb, PACKET_HOST);
	p->verdict = bpf_redirect_peer(d->ifindex, 0);
	return d->outcome;
}

static __always_inline enum reason send_to_port(struct packet *p, const struct frame *f,
                                                const struct decision *d)
{
	struct eth_header *eth = packet_head(p, sizeof(*eth));

	if (!eth)
		return drop_half_written(p);
	write_eth(eth, f, d);
	if (!frame_write_ip(p, ETH_HEADER_LEN, f) || !set_vlan_tag(p, d))
		return drop_half_written(p);

	return redirect(p, d);
}
