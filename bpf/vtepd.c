// SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause)

/* The programs: one for ports and one for uplinks, each built for XDP and for TC. */

#include "decap.h"
#include "encap.h"
#include "router.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* Close enough to a million, and cheaper than a division. */
#define NS_TO_MS_SHIFT 20

static __always_inline enum reason check_lease(struct packet *p)
{
	__u32 only_key = 0;
	__u64 now = bpf_ktime_get_coarse_ns();

	p->lease = bpf_map_lookup_elem(&lease, &only_key);
	p->now_ms = now >> NS_TO_MS_SHIFT;
	return p->lease && now < p->lease->expires_ns ? REASON_NONE : REASON_NO_LEASE;
}

static __always_inline enum reason find_ingress_port(const struct packet *p,
                                                     const struct port **port)
{
	struct port_key key = {.ifindex = p->ifindex};

	if (packet_has_vlan_metadata(p)) {
		key.vlan = p->skb->vlan_tci & VLAN_ID_MASK;
		if (key.vlan == 0 || p->skb->vlan_proto != bpf_htons(ETHERTYPE_VLAN))
			return REASON_VLAN_TAG;
	}
	*port = bpf_map_lookup_elem(&ports, &key);
	return *port ? (*port)->reason : REASON_UNKNOWN_PORT;
}

static __always_inline enum reason from_port(struct packet *p)
{
	const struct fdb_entry *destination;
	const struct port *port;
	struct port_exit exit;
	struct frame f = {};

	TRY(check_lease(p));
	TRY(find_ingress_port(p, &port));
	f.vni = port->vni;
	TRY(read_frame(p, 0, &f));
	if (port->learns)
		TRY(check_port_source(p, &f));
	TRY(forward_frame(p, &f, &destination));

	if (destination->kind != FDB_PORT) {
		TRY(encapsulate(p, &f, destination));
		return f.routed ? REASON_ROUTED_ENCAP : REASON_BRIDGED_ENCAP;
	}
	if (!f.routed && destination->port.ifindex == p->ifindex)
		return REASON_HAIRPIN;
	TRY(find_port_exit(p, &f, destination, &exit));
	TRY(send_to_port(p, &f, &exit, f.routed));
	return f.routed ? REASON_ROUTED_LOCAL : REASON_BRIDGED_LOCAL;
}

static __always_inline enum reason from_uplink(struct packet *p)
{
	const struct fdb_entry *destination;
	const struct uplink *uplink;
	const struct tunnel *tunnel;
	struct peer_key sender;
	struct port_exit exit;
	struct outer o = {};

	if (!read_outer(p, &o))
		return REASON_NOT_VXLAN;
	TRY(check_lease(p));

	struct frame f = {.vni = outer_vni(&o)};

	sender.vni = f.vni;
	if (o.is_ipv6)
		ip_set6(&sender.vtep, o.ip.v6.src);
	else
		ip_set4(&sender.vtep, o.ip.v4.src);
	TRY(find_uplink(p, &o, &uplink));
	TRY(find_tunnel(p, &o, &tunnel));
	TRY(check_reverse_path(p, uplink, tunnel, &sender.vtep));
	TRY(read_frame(p, frame_offset(&o), &f));
	TRY(check_outer_checksum(p, &o, &f, tunnel));
	TRY(inherit_ecn(&o, &f));
	TRY(check_tunnel_source(p, &f, tunnel, &sender));
	TRY(forward_frame(p, &f, &destination));

	if (destination->kind != FDB_PORT)
		return REASON_TRANSIT;
	TRY(find_port_exit(p, &f, destination, &exit));
	TRY(check_gso_exit(p, &f, &exit));
	TRY(shrink(p, &o, &f));
	TRY(send_to_port(p, &f, &exit, f.routed || !is_xdp(p)));
	return f.routed ? REASON_ROUTED_DECAP : REASON_BRIDGED_DECAP;
}

/* The one way out of every program. */
static __always_inline int finish(const struct packet *p, enum reason reason)
{
	__u32 slot = reason;
	struct counter *counter = is_xdp(p) ? bpf_map_lookup_elem(&counters_xdp, &slot)
	                                    : bpf_map_lookup_elem(&counters_tc, &slot);

	if (counter) {
		counter->packets++;
		counter->bytes += p->len;
	}
	return p->verdict;
}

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

SEC("tc")
int vtepd_port_tc(struct __sk_buff *skb)
{
	struct packet p = tc_packet(skb);

	return finish(&p, from_port(&p));
}

SEC("tc")
int vtepd_up_tc(struct __sk_buff *skb)
{
	struct packet p = tc_packet(skb);

	return finish(&p, from_uplink(&p));
}

SEC("xdp.frags")
int vtepd_port_xdp(struct xdp_md *xdp)
{
	struct packet p = xdp_packet(xdp);

	return finish(&p, from_port(&p));
}

SEC("xdp.frags")
int vtepd_up_xdp(struct xdp_md *xdp)
{
	struct packet p = xdp_packet(xdp);

	return finish(&p, from_uplink(&p));
}
