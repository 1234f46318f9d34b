/* SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause) */
#pragma once

/* Sending a frame out of a device. */

#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

#include "bridge.h"

static __always_inline enum reason check_xdp_target(const struct packet *p, __u32 ifindex)
{
	if (!is_xdp(p))
		return REASON_NONE;

	const struct xdp_target *target = bpf_map_lookup_elem(&xdp_targets, &ifindex);
	bool has_frags = packet_linear_end(p) - packet_start(p) < p->len;

	return target && (target->takes_frags || !has_frags) ? REASON_NONE : REASON_NO_XDP_TARGET;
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

/* A checked way out through a port. */
struct port_exit {
	__u32 ifindex;
	/* 0: untagged. */
	__u16 vlan;
	bool has_peer;
};

static __always_inline enum reason find_port_exit(const struct packet *p, const struct frame *f,
                                                  const struct fdb_entry *destination,
                                                  struct port_exit *exit)
{
	struct port_key key = destination->port;
	const struct port *port = bpf_map_lookup_elem(&ports, &key);

	/* The VNIs differ while the port moves between bridges. */
	if (!port || port->vni != f->vni)
		return REASON_UNKNOWN_PORT;
	TRY(port->reason);
	if (f->wire_ip_len > port->mtu)
		return REASON_TOO_BIG;
	if (is_xdp(p) && port->tagged)
		return REASON_VLAN_TAG;

	exit->ifindex = key.ifindex;
	exit->vlan = port->tagged ? key.vlan : 0;
	exit->has_peer = port->has_peer;
	return check_xdp_target(p, key.ifindex);
}

static __always_inline bool set_vlan_tag(const struct packet *p, const struct frame *f, __u16 vlan)
{
	if (is_xdp(p))
		return true;
	/* A bridged frame stays in its VLAN, and keeps the priority in its tag. */
	if (vlan && !f->routed && packet_has_vlan_metadata(p))
		return true;
	return remove_vlan_tag(p) &&
	       (!vlan || bpf_skb_vlan_push(p->skb, bpf_htons(ETHERTYPE_VLAN), vlan) == 0);
}

/* Writes the frame's edits, and redirects it. `new_eth` says if the Ethernet header is one. */
static __always_inline enum reason send_to_port(struct packet *p, const struct frame *f,
                                                const struct port_exit *exit, bool new_eth)
{
	if ((new_eth && !packet_write(p, 0, &f->eth, sizeof(f->eth))) ||
	    !frame_write_ip(p, ETH_HEADER_LEN, f) || !set_vlan_tag(p, f, exit->vlan))
		return drop_half_written(p);

	if (is_xdp(p) || !exit->has_peer) {
		p->verdict = bpf_redirect(exit->ifindex, 0);
		return REASON_NONE;
	}
	/* Older kernels keep the type that the frame had on the port, and the peer would drop it.
	 */
	if (p->skb->pkt_type != PACKET_HOST)
		bpf_skb_change_type(p->skb, PACKET_HOST);
	p->verdict = bpf_redirect_peer(exit->ifindex, 0);
	return REASON_NONE;
}
