// SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause)

/* The programs: one for ports and one for uplinks, each built for XDP and for TC, and the
 * responder of OVS's routers.
 */

#include "count.h"
#include "from_port.h"
#include "from_uplink.h"
#include "responder.h"
#include "watch.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* The one way in and out of every program that forwards. */
static __always_inline int forward(struct packet p, const bool on_uplink)
{
	if (unlikely(watchers))
		p.watcher = is_xdp(&p) ? watch_xdp(p.xdp, on_uplink) : watch_tc(p.skb, on_uplink);

	enum reason reason = on_uplink ? from_uplink(&p) : from_port(&p);

	if (likely(!watchers) || !end_watch(p.watcher, reason))
		count(&p, reason);
	return p.verdict;
}

SEC("tc")
int vtepd_port_tc(struct __sk_buff *skb)
{
	return forward(tc_packet(skb), false);
}

SEC("tc")
int vtepd_up_tc(struct __sk_buff *skb)
{
	return forward(tc_packet(skb), true);
}

SEC("xdp.frags")
int vtepd_port_xdp(struct xdp_md *xdp)
{
	return forward(xdp_packet(xdp), false);
}

SEC("xdp.frags")
int vtepd_up_xdp(struct xdp_md *xdp)
{
	return forward(xdp_packet(xdp), true);
}

SEC("tc")
int vtepd_respond(struct __sk_buff *skb)
{
	struct packet p = tc_packet(skb);

	return respond(&p) ? bpf_redirect(p.ifindex, 0) : TC_ACT_SHOT;
}
