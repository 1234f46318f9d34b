package packet

import (
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/sink/hooks"
)

// forwardCase may edit the host, and returns what goes in and what must come out.
type forwardCase struct {
	name   string
	reason model.Reason
	only   setting
	frames func(h *host) (in, out frame)
}

const ect1, ect0, congested = 1, 2, 3

func withTOS(tos uint8) func(*frame) { return func(f *frame) { f.tos = tos } }

func overTCP(f *frame) { f.protocol = layers.IPProtocolTCP }

var forwardedFromPort = []forwardCase{
	{"between secured ports", model.ReasonBridgedLocal, setting{}, func(h *host) (in, out frame) {
		h.secure(ingress, model.Allowed{MAC: sender.mac, Prefix: h.subnetOf(sender)})
		h.secure(bluePort, model.Allowed{MAC: localBlue.mac})
		in = h.between(sender, localBlue)
		return in, in
	}},
	{"UDP", model.ReasonBridgedEncap, setting{}, func(h *host) (in, out frame) {
		in = h.between(sender, remoteBlue)
		return in, h.outgoing(blue, in)
	}},
	{"TCP of the full MTU", model.ReasonBridgedEncap, setting{}, func(h *host) (in, out frame) {
		in = h.between(sender, remoteBlue).with(overTCP).sized(mtu)
		return in, h.outgoing(blue, in)
	}},
	{"ping", model.ReasonBridgedEncap, setting{overlay: model.IPv6}, func(h *host) (in, out frame) {
		in = h.between(sender, remoteBlue).with(func(f *frame) {
			f.protocol, f.icmpType = layers.IPProtocolICMPv6, layers.ICMPv6TypeEchoRequest
		})
		return in, h.outgoing(blue, in)
	}},
	{"a fragment", model.ReasonBridgedEncap, setting{overlay: model.IPv4}, func(h *host) (in, out frame) {
		in = h.between(sender, remoteBlue).with(func(f *frame) { f.flags = layers.IPv4MoreFragments })
		return in, h.outgoing(blue, in)
	}},
	{"to a multihomed MAC", model.ReasonBridgedEncap, setting{}, func(h *host) (in, out frame) {
		in = h.between(sender, multihomed)
		return in, h.outgoing(blue, in)
	}},
	{"from a port that does not learn", model.ReasonBridgedEncap, setting{}, func(h *host) (in, out frame) {
		h.editPort(ingress, func(p *plan.Port) { p.Learns = false })
		in = h.between(stranger, remoteBlue)
		return in, h.outgoing(blue, in)
	}},
	{"congestion is not copied outwards", model.ReasonBridgedEncap, setting{}, func(h *host) (in, out frame) {
		in = h.between(sender, remoteBlue).with(withTOS(0xb8 | congested))
		return in, h.outgoing(blue, in).with(withTOS(ect0))
	}},
	{"TOS and TTL inherited", model.ReasonBridgedEncap, setting{}, func(h *host) (in, out frame) {
		h.editTunnel(blue, func(t *plan.Tunnel) { t.Encap.InheritsTOS, t.Encap.InheritsTTL = true, true })
		in = h.between(sender, remoteBlue).with(withTOS(0xb8 | ect1))
		return in, h.outgoing(blue, in).with(func(f *frame) { f.tos, f.ttl = in.tos, in.ttl })
	}},
	{"TOS, TTL, DF and UDP port set", model.ReasonBridgedEncap, setting{}, func(h *host) (in, out frame) {
		h.editTunnel(blue, func(t *plan.Tunnel) {
			t.Encap.TOS, t.Encap.TTL, t.Encap.DF, t.Encap.UDPPort = 0x28, 9, model.DFSet, 8472
		})
		in = h.between(sender, remoteBlue)
		return in, h.outgoing(blue, in).with(func(f *frame) { f.tos, f.ttl, f.flags, f.dstPort = 0x28, 9, layers.IPv4DontFragment, 8472 })
	}},
	{"DF inherited", model.ReasonBridgedEncap, setting{underlay: model.IPv4}, func(h *host) (in, out frame) {
		h.editTunnel(blue, func(t *plan.Tunnel) { t.Encap.DF = model.DFInherit })
		dontFragment := func(f *frame) { f.flags = layers.IPv4DontFragment }
		in = h.between(sender, remoteBlue).with(dontFragment)
		return in, h.outgoing(blue, in).with(dontFragment)
	}},
	{"zero checksum", model.ReasonBridgedEncap, setting{underlay: model.IPv6}, func(h *host) (in, out frame) {
		h.editTunnel(blue, func(t *plan.Tunnel) { t.Encap.SendsZeroChecksum = true })
		in = h.between(sender, remoteBlue)
		return in, h.outgoing(blue, in).with(func(f *frame) { f.noChecksum = true })
	}},
	{"UDP", model.ReasonBridgedLocal, setting{}, func(h *host) (in, out frame) {
		in = h.between(sender, localBlue)
		return in, in
	}},
	{"over the L3VNI", model.ReasonRoutedEncap, setting{}, func(h *host) (in, out frame) {
		in = h.toGateway(remoteRed)
		return in, h.outgoing(l3vni, in.routed(localVTEP.mac, remoteVTEP.mac))
	}},
	{"asymmetric, with the last TTL", model.ReasonRoutedEncap, setting{}, func(h *host) (in, out frame) {
		h.FDB.Set(green, localGreen.mac, plan.FDBEntry{Kind: plan.AtVTEP, VTEP: h.remote()})
		in = h.toGateway(localGreen).with(func(f *frame) { f.ttl = 2 })
		return in, h.outgoing(green, in.routed(gateway.mac, localGreen.mac))
	}},
	{"with a downstream VNI", model.ReasonRoutedEncap, setting{}, func(h *host) (in, out frame) {
		hop := h.viaRemote()
		hop.Subnet, hop.DownstreamVNI, hop.SourceMAC = model.Subnet{VNI: model.LocalVNI(spareDevice)}, 6000, vxlanMAC
		if h.overlay == model.IPv6 {
			hop.Via = netip.AddrFrom16(hop.Via.As16())
		}
		tunnel, _ := h.Tunnels.Get(plan.TunnelKey{VNI: l3vni, Family: h.underlay})
		tunnel.Encap.Local = netip.Addr{}
		h.Tunnels.Set(plan.TunnelKey{VNI: hop.Subnet.VNI, Family: h.underlay}, tunnel)
		h.Neighbors.Set(hop.Subnet, hop.Via, plan.Neighbor{MAC: remoteVTEP.mac})
		h.VTEPs.Set(plan.VTEPKey{IP: h.remote()}, plan.VTEP{Paths: paths(h.viaSpine()), MTU: mtu, Source: stranger.ip(h.underlay)})
		h.addRoute(remoteRed, hop)
		in = h.toGateway(remoteRed)
		return in, h.outgoing(6000, in.routed(vxlanMAC, remoteVTEP.mac)).with(func(f *frame) { f.src = stranger.ip(h.underlay) })
	}},
	{"past the policies on other traffic", model.ReasonRoutedEncap, setting{}, func(h *host) (in, out frame) {
		why := model.Decline{Reason: model.ReasonFirewall}
		all := model.PerFamily[model.Decline]{V4: why, V6: why}
		h.editPort(ingress, func(p *plan.Port) {
			p.Guard.Bridged, p.Guard.Routed = all, all
			*p.Guard.Routed.For(h.overlay) = model.Decline{}
		})
		h.Guarded.Set(plan.GuardedKey{VRF: vrf + 1, Prefix: h.subnetOf(sender)}, why)
		in = h.toGateway(remoteRed)
		return in, h.outgoing(l3vni, in.routed(localVTEP.mac, remoteVTEP.mac))
	}},
	{"segments that each fit", model.ReasonRoutedLocal, setting{hook: hooks.TC}, func(h *host) (in, out frame) {
		h.gsoSize = mtu - 60
		in = h.toGateway(localGreen).with(overTCP).sized(2 * mtu)
		return in, in.routed(gateway.mac, localGreen.mac)
	}},
	{"by the longest prefix", model.ReasonRoutedEncap, setting{}, func(h *host) (in, out frame) {
		h.Routes.Set(vrf, h.only(localGreen), plan.Route{Via: viaOf(remoteRed)})
		in = h.toGateway(localGreen)
		return in, h.outgoing(l3vni, in.routed(localVTEP.mac, remoteVTEP.mac))
	}},
	{"past a strict reverse path filter", model.ReasonRoutedLocal, setting{}, func(h *host) (in, out frame) {
		h.editMAC(gateway, func(e *plan.FDBEntry) { e.Gateway.RPFilter = model.RPFilterStrict })
		in = h.toGateway(localGreen)
		return in, in.routed(gateway.mac, localGreen.mac)
	}},
}

var forwardedFromUplink = []forwardCase{
	{"UDP", model.ReasonBridgedDecap, setting{}, func(h *host) (in, out frame) {
		out = h.between(remoteBlue, localBlue)
		return h.incoming(blue, out), out
	}},
	{"TCP of the full MTU", model.ReasonBridgedDecap, setting{}, func(h *host) (in, out frame) {
		out = h.between(remoteBlue, localBlue).with(overTCP).sized(mtu)
		return h.incoming(blue, out), out
	}},
	{"zero checksum", model.ReasonBridgedDecap, setting{}, func(h *host) (in, out frame) {
		h.editTunnel(blue, func(t *plan.Tunnel) { t.Encap.AcceptsZeroChecksum = h.underlay == model.IPv6 })
		out = h.between(remoteBlue, localBlue)
		return h.incoming(blue, out).with(func(f *frame) { f.noChecksum = true }), out
	}},
	{"from a MAC that is not yet advertised", model.ReasonBridgedDecap, setting{}, func(h *host) (in, out frame) {
		out = h.between(stranger, localBlue)
		return h.incoming(blue, out), out
	}},
	{"congestion is copied inwards", model.ReasonBridgedDecap, setting{}, func(h *host) (in, out frame) {
		out = h.between(remoteBlue, localBlue).with(withTOS(0xb8 | ect0))
		return h.incoming(blue, out).with(withTOS(congested)), out.with(withTOS(0xb8 | congested))
	}},
	{"past a strict reverse path filter", model.ReasonBridgedDecap, setting{}, func(h *host) (in, out frame) {
		h.Uplinks.Set(ingress, plan.Uplink{MAC: uplinkMAC, RPFilter: model.RPFilterStrict})
		out = h.between(remoteBlue, localBlue)
		return h.incoming(blue, out), out
	}},
	{"from the L3VNI", model.ReasonRoutedDecap, setting{}, func(h *host) (in, out frame) {
		inner := h.fromRemoteRouter(localGreen)
		return h.incoming(l3vni, inner), inner.routed(gateway.mac, localGreen.mac)
	}},
}

func TestForwardedFromPort(t *testing.T) { testForwarded(t, plan.RolePort, forwardedFromPort) }

func TestForwardedFromUplink(t *testing.T) { testForwarded(t, plan.RoleUplink, forwardedFromUplink) }

func testForwarded(t *testing.T, role plan.Role, cases []forwardCase) {
	for _, c := range cases {
		t.Run(c.reason.String()+"/"+c.name, func(t *testing.T) {
			inEach(t, c.only, role, func(t *testing.T, h *host, hook hooks.Hook) {
				in, out := c.frames(h)
				p := h.install(t, hook)
				// The second packet finds the first one's decision.
				for range 2 {
					got := p.expect(c.reason, in.bytes())
					if c.reason == model.ReasonBridgedEncap || c.reason == model.ReasonRoutedEncap || c.reason == model.ReasonRoutedTransit {
						out.id, out.srcPort = outerChoices(t, got)
					}
					sameFrame(t, got, out.bytes())
				}
			})
		})
	}
}
