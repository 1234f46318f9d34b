// SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause)

/* The programs: one for ports and one for uplinks, each built for XDP and for TC, and the
 * responder of OVS's routers.
 */

#include "from_port.h"
#include "from_uplink.h"
#include "responder.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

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

SEC("tc")
int vtepd_respond(struct __sk_buff *skb)
{
	struct packet p = tc_packet(skb);

	return respond(&p) ? bpf_redirect(p.ifindex, 0) : TC_ACT_SHOT;
}
