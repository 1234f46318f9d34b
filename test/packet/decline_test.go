package packet

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/sink/hooks"
)

// declineCase may edit the host, and returns a frame that must come out as it went in.
type declineCase struct {
	name   string
	reason model.Reason
	only   setting
	frame  func(h *host) []byte
}

const (
	etherTypeOffset    = 12
	ipv4ChecksumOffset = ethernetLen + 10
	udpChecksumOffset  = ethernetLen + ipv4Len + 6
	vxlanOffset        = ethernetLen + ipv4Len + udpLen
)

var ipv4Only = setting{underlay: model.IPv4, overlay: model.IPv4}

func (h *host) bridged() []byte { return h.between(sender, remoteBlue).bytes() }

func (h *host) routedAway() []byte { return h.toGateway(remoteRed).bytes() }

// pseudoHeaderSum is what a sender that offloads its checksum leaves in the field.
func pseudoHeaderSum(f frame) []byte {
	sum := uint32(f.protocol) + uint32(udpLen+len(f.payload))
	for word := range slices.Chunk(append(f.src.AsSlice(), f.dst.AsSlice()...), 2) {
		sum += uint32(word[0])<<8 | uint32(word[1])
	}
	sum = sum&0xffff + sum>>16
	return []byte{byte(sum >> 8), byte(sum)}
}

var declinedFromPort = slices.Concat(declinedBesideOVN, []declineCase{
	{"revoked", model.ReasonNoLease, setting{}, func(h *host) []byte { h.leased = false; return h.bridged() }},
	{"too late", model.ReasonReadByOVS, setting{hook: hooks.TC}, func(h *host) []byte {
		h.Host.Set(struct{}{}, model.Host{Fallback: model.OVSUserspace})
		return h.bridged()
	}},
	{"from an inside address to the outside", model.ReasonNAT, setting{}, func(h *host) []byte {
		h.translate(plan.Translated{Prefix: h.only(sender)})
		return h.routedAway()
	}},
	{"from a backend's port", model.ReasonNAT, setting{}, func(h *host) []byte {
		reply := h.toGateway(localGreen)
		h.translate(plan.Translated{Prefix: h.only(sender), IsBackend: true, Protocol: uint8(reply.protocol), Port: reply.srcPort})
		return reply.bytes()
	}},
	{"incoming", model.ReasonUnknownPort, setting{}, func(h *host) []byte {
		h.Ports.Delete(model.PortKey{Device: ingress})
		return h.bridged()
	}},
	{"outgoing, moved to another VNI", model.ReasonUnknownPort, setting{}, func(h *host) []byte {
		h.editPort(bluePort, func(p *plan.Port) { p.VNI = green })
		return h.between(sender, localBlue).bytes()
	}},
	{"LLDP", model.ReasonNotIP, setting{}, func(h *host) []byte { return patched(h.bridged(), etherTypeOffset, 0x88, 0xcc) }},
	{"broadcast", model.ReasonMulticast, setting{}, func(h *host) []byte {
		return patched(h.bridged(), 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff)
	}},
	{"truncated", model.ReasonMalformed, setting{}, func(h *host) []byte { return h.bridged()[:70] }},
	{"padded", model.ReasonMalformed, setting{}, func(h *host) []byte { return append(h.bridged(), 0) }},
	{"wrong IP version", model.ReasonMalformed, setting{}, func(h *host) []byte { return patched(h.bridged(), ethernetLen, 0x55) }},
	{"multicast source", model.ReasonMalformed, setting{}, func(h *host) []byte { return patched(h.bridged(), 6, 1) }},
	{"router alert", model.ReasonIPOptions, setting{overlay: model.IPv4}, func(h *host) []byte {
		alert := layers.IPv4Option{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}
		return h.toGateway(remoteRed).with(func(f *frame) { f.options = []layers.IPv4Option{alert} }).bytes()
	}},
	{"hop-by-hop", model.ReasonIPOptions, setting{overlay: model.IPv6}, func(h *host) []byte {
		return patched(h.routedAway(), ethernetLen+6, byte(layers.IPProtocolIPv6HopByHop))
	}},
	{"advertisement", model.ReasonNeighborDiscovery, setting{overlay: model.IPv6}, func(h *host) []byte {
		return h.between(sender, remoteBlue).with(func(f *frame) {
			f.protocol, f.icmpType = layers.IPProtocolICMPv6, layers.ICMPv6TypeNeighborAdvertisement
		}).bytes()
	}},
	{"in the frame", model.ReasonVLANTag, setting{}, func(h *host) []byte {
		return slices.Insert(h.bridged(), etherTypeOffset, 0x81, 0, 0, 10)
	}},
	{"new", model.ReasonUnknownSource, setting{}, func(h *host) []byte { return h.between(stranger, remoteBlue).bytes() }},
	{"moved from a port", model.ReasonUnknownSource, setting{}, func(h *host) []byte { return h.between(localBlue, remoteBlue).bytes() }},
	{"moved from a VTEP", model.ReasonUnknownSource, setting{}, func(h *host) []byte { return h.between(remoteBlue, localBlue).bytes() }},
	{"of the source MAC", model.ReasonRefresh, setting{}, func(h *host) []byte {
		h.editMAC(sender, func(e *plan.FDBEntry) { e.Refresh = time.Second })
		return h.bridged()
	}},
	{"of a neighbour", model.ReasonRefresh, setting{}, func(h *host) []byte {
		h.Neighbors.Set(model.Subnet{VNI: green}, localGreen.ip(h.overlay), plan.Neighbor{MAC: localGreen.mac, Refresh: time.Second})
		return h.toGateway(localGreen).bytes()
	}},
	{"nowhere", model.ReasonUnknownMAC, setting{}, func(h *host) []byte { return h.between(sender, stranger).bytes() }},
	{"in another VNI", model.ReasonUnknownMAC, setting{}, func(h *host) []byte { return h.between(sender, localGreen).bytes() }},
	{"the gateway's address", model.ReasonForHost, setting{}, func(h *host) []byte { return h.toGateway(gateway).bytes() }},
	{"bridged", model.ReasonHairpin, setting{}, func(h *host) []byte { return h.between(sender, sender).bytes() }},
	{"routed", model.ReasonHairpin, setting{}, func(h *host) []byte { return h.toGateway(localBlue).bytes() }},
	{"for a port", model.ReasonTooBig, setting{}, func(h *host) []byte { return h.between(sender, localBlue).sized(mtu + 1).bytes() }},
	{"for the tunnel", model.ReasonTooBig, setting{}, func(h *host) []byte { return h.between(sender, remoteBlue).sized(mtu + 1).bytes() }},
	{"for the underlay", model.ReasonTooBig, setting{underlay: model.IPv4}, func(h *host) []byte {
		h.VTEPs.Set(plan.VTEPKey{IP: h.remote()}, plan.VTEP{Paths: paths(h.viaSpine()), MTU: mtu})
		return h.between(sender, remoteBlue).sized(mtu - 49).bytes()
	}},
	{"for the route", model.ReasonTooBig, setting{}, func(h *host) []byte {
		h.Routes.Set(vrf, h.only(remoteRed), plan.Route{Via: viaOf(remoteRed), MTU: 1300})
		return h.toGateway(remoteRed).sized(1301).bytes()
	}},
	{"a segment, for the tunnel", model.ReasonTooBig, setting{hook: hooks.TC}, func(h *host) []byte {
		h.gsoSize = mtu
		return h.between(sender, remoteBlue).sized(2 * mtu).bytes()
	}},
	{"one", model.ReasonTTLExceeded, setting{}, func(h *host) []byte {
		return h.toGateway(remoteRed).with(func(f *frame) { f.ttl = 1 }).bytes()
	}},
	{"from loopback", model.ReasonMartian, setting{overlay: model.IPv4}, func(h *host) []byte {
		return h.toGateway(remoteRed).with(func(f *frame) { f.src = netip.MustParseAddr("127.0.0.1") }).bytes()
	}},
	{"from the host's address", model.ReasonMartian, setting{overlay: model.IPv4}, func(h *host) []byte {
		return h.toGateway(remoteRed).with(func(f *frame) { f.src = gateway.v4 }).bytes()
	}},
	{"link-local", model.ReasonMartian, setting{overlay: model.IPv6}, func(h *host) []byte {
		return h.toGateway(remoteRed).with(func(f *frame) { f.src = netip.MustParseAddr("fe80::1") }).bytes()
	}},
	{"anywhere", model.ReasonNoRoute, setting{}, func(h *host) []byte { return h.toGateway(stranger).bytes() }},
	{"in this VRF", model.ReasonNoRoute, setting{}, func(h *host) []byte {
		h.editMAC(gateway, func(e *plan.FDBEntry) { e.Gateway.VRF = 10 })
		return h.routedAway()
	}},
	{"no group", model.ReasonNoNexthop, setting{}, func(h *host) []byte { h.NexthopGroups.Delete(viaOf(remoteRed)); return h.routedAway() }},
	{"overlay", model.ReasonNoNeighbor, setting{}, func(h *host) []byte {
		h.Neighbors.DeleteGroup(model.Subnet{VNI: l3vni})
		return h.routedAway()
	}},
	{"underlay", model.ReasonNoNeighbor, setting{hook: hooks.XDP}, func(h *host) []byte {
		h.VTEPs.Set(plan.VTEPKey{IP: h.remote()}, plan.VTEP{Paths: paths(plan.UnderlayPath{Device: h.uplink}), MTU: mtu})
		return h.bridged()
	}},
	{"no route", model.ReasonVTEPUnreachable, setting{}, func(h *host) []byte {
		h.VTEPs.Delete(plan.VTEPKey{IP: h.remote()})
		return h.bridged()
	}},
	{"no segment", model.ReasonVTEPUnreachable, setting{}, func(h *host) []byte {
		h.VTEPGroups.Delete(segmentID)
		return h.between(sender, multihomed).bytes()
	}},
	{"IPv4 header", model.ReasonChecksum, setting{overlay: model.IPv4}, func(h *host) []byte {
		return patched(h.bridged(), ipv4ChecksumOffset, 0xba, 0xad)
	}},
	{"a pending checksum", model.ReasonOffload, setting{hook: hooks.XDP, overlay: model.IPv4}, func(h *host) []byte {
		return patched(h.bridged(), udpChecksumOffset, pseudoHeaderSum(h.between(sender, remoteBlue))...)
	}},
	{"uplink", model.ReasonNoXDPTarget, setting{hook: hooks.XDP}, func(h *host) []byte { h.noXDPTargets = true; return h.bridged() }},
	// The kernel resizes a segmented UDP packet only if it has a GSO type, which a test run cannot give it.
	{"odd segmentation", model.ReasonRewriteFailed, setting{hook: hooks.TC, underlay: model.IPv4}, func(h *host) []byte {
		h.gsoSize = 50
		return h.bridged()
	}},
	{"a covered route is missing", model.ReasonMapFull, setting{}, func(h *host) []byte {
		for addr, i := remoteRed.ip(h.overlay).Next(), 0; i <= routeCapacity; addr, i = addr.Next(), i+1 {
			h.Routes.Set(vrf, netip.PrefixFrom(addr, addr.BitLen()), plan.Route{Reason: model.ReasonRejectRoute})
		}
		return h.routedAway()
	}},
	{"strict", model.ReasonRPFilter, setting{overlay: model.IPv4}, func(h *host) []byte {
		h.editMAC(gateway, func(e *plan.FDBEntry) { e.Gateway.RPFilter = model.RPFilterStrict })
		return h.toGateway(remoteRed).with(func(f *frame) { f.src = localGreen.v4 }).bytes()
	}},
	{"loose", model.ReasonRPFilter, setting{overlay: model.IPv4}, func(h *host) []byte {
		h.editMAC(gateway, func(e *plan.FDBEntry) { e.Gateway.RPFilter = model.RPFilterLoose })
		return h.toGateway(remoteRed).with(func(f *frame) { f.src = stranger.v4 }).bytes()
	}},
},
	forEach("the gateway", func(h *host, reason model.Reason) []byte {
		h.editMAC(gateway, func(e *plan.FDBEntry) { *e.Gateway.Reasons.For(h.overlay) = reason })
		return h.routedAway()
	}, model.ReasonForwardingOff),
	forEach("the incoming port", func(h *host, reason model.Reason) []byte {
		h.editPort(ingress, func(p *plan.Port) { p.Decline.Reason = reason })
		return h.bridged()
	}, model.ReasonPortBlocked, model.ReasonPortIsolated, model.ReasonPortLocked),
	forEach("the outgoing port", func(h *host, reason model.Reason) []byte {
		h.editPort(greenPort, func(p *plan.Port) { p.Decline.Reason = reason })
		return h.toGateway(localGreen).bytes()
	}, model.ReasonLinkDown, model.ReasonOVNUnbound, model.ReasonOVNUnknown),
	forEach("the tunnel", func(h *host, reason model.Reason) []byte {
		h.editTunnel(l3vni, func(t *plan.Tunnel) { t.Decline.Reason = reason })
		return h.routedAway()
	}, model.ReasonUnsupportedDevice, model.ReasonNoLocalVTEP, model.ReasonDuplicateVNI),
	forEach("a route that hides a good one", func(h *host, reason model.Reason) []byte {
		h.Routes.Set(vrf, h.only(remoteRed), plan.Route{Reason: reason})
		return h.routedAway()
	}, model.ReasonRejectRoute, model.ReasonUnsupportedEntry, model.ReasonResyncing),
	forEach("the next hop", func(h *host, reason model.Reason) []byte {
		h.addRoute(remoteRed, plan.Nexthop{Reason: reason})
		return h.routedAway()
	}, model.ReasonForeignDevice),
	forEach("bridged from the port", func(h *host, reason model.Reason) []byte {
		h.editPort(ingress, func(p *plan.Port) { p.Guard.Bridged.For(h.overlay).Reason = reason })
		return h.bridged()
	}, model.ReasonBridgeNetfilter),
	forEach("routed to the port", func(h *host, reason model.Reason) []byte {
		h.editPort(greenPort, func(p *plan.Port) { p.Guard.Routed.For(h.overlay).Reason = reason })
		return h.toGateway(localGreen).bytes()
	}, model.ReasonShaper, model.ReasonOVSPolicy),
	forEach("routed into the tunnel", func(h *host, reason model.Reason) []byte {
		h.editTunnel(l3vni, func(t *plan.Tunnel) { t.Guard.Routed.For(h.overlay).Reason = reason })
		return h.routedAway()
	}, model.ReasonConntrack),
	forEach("the source's prefix", func(h *host, reason model.Reason) []byte {
		h.Guarded.Set(plan.GuardedKey{VRF: vrf, Prefix: h.subnetOf(sender)}, model.Decline{Reason: reason})
		return h.routedAway()
	}, model.ReasonIPRule),
	forEach("the VTEP's address", func(h *host, reason model.Reason) []byte {
		h.Guarded.Set(plan.GuardedKey{Prefix: netip.PrefixFrom(h.remote(), h.remote().BitLen())}, model.Decline{Reason: reason})
		return h.bridged()
	}, model.ReasonIPsec),
	forEach("the group", func(h *host, reason model.Reason) []byte {
		h.NexthopGroups.Set(viaOf(remoteRed), plan.NexthopGroup{Reason: reason})
		return h.routedAway()
	}, model.ReasonTooManyPaths),
)

// forEach makes the cases of reasons that the planner puts on an object.
func forEach(object string, frame func(*host, model.Reason) []byte, reasons ...model.Reason) (cases []declineCase) {
	for _, reason := range reasons {
		cases = append(cases, declineCase{object, reason, setting{}, func(h *host) []byte { return frame(h, reason) }})
	}
	return cases
}

func (h *host) arriving() frame { return h.incoming(blue, h.between(remoteBlue, localBlue)) }

var declinedFromUplink = []declineCase{
	{"to another address", model.ReasonPortSecurity, setting{}, func(h *host) []byte {
		h.secure(bluePort, model.Allowed{MAC: localBlue.mac, Prefix: h.only(localBlue)})
		return h.incoming(blue, h.between(remoteBlue, localBlue).with(func(f *frame) { f.dst = f.dst.Next() })).bytes()
	}},
	{"TCP", model.ReasonNotVxlan, setting{}, func(h *host) []byte { return h.arriving().with(overTCP).bytes() }},
	{"for another MAC", model.ReasonNotVxlan, setting{}, func(h *host) []byte { return patched(h.arriving().bytes(), 5, 0xee) }},
	{"a fragment", model.ReasonNotVxlan, ipv4Only, func(h *host) []byte {
		return h.arriving().with(func(f *frame) { f.flags = layers.IPv4MoreFragments }).bytes()
	}},
	{"a reserved flag", model.ReasonNotVxlan, ipv4Only, func(h *host) []byte { return patched(h.arriving().bytes(), vxlanOffset, 0x88) }},
	{"a reserved bit after the VNI", model.ReasonNotVxlan, ipv4Only, func(h *host) []byte {
		return patched(h.arriving().bytes(), vxlanOffset+7, 1)
	}},
	{"revoked", model.ReasonNoLease, setting{}, func(h *host) []byte { h.leased = false; return h.arriving().bytes() }},
	{"another number", model.ReasonUnknownVNI, setting{}, func(h *host) []byte { return h.incoming(999, h.between(remoteBlue, localBlue)).bytes() }},
	{"another UDP port", model.ReasonUnknownVNI, setting{}, func(h *host) []byte {
		return h.arriving().with(func(f *frame) { f.dstPort++ }).bytes()
	}},
	{"another address", model.ReasonUnknownVNI, setting{}, func(h *host) []byte {
		return h.arriving().with(func(f *frame) { f.dst = secondVTEP.ip(h.underlay) }).bytes()
	}},
	{"not in this VNI", model.ReasonUnknownVTEP, setting{}, func(h *host) []byte {
		h.Peers.Set(green, secondVTEP.ip(h.underlay), plan.Peer{})
		return h.arriving().with(func(f *frame) { f.src = secondVTEP.ip(h.underlay) }).bytes()
	}},
	{"on a port that learns", model.ReasonUnknownSource, setting{}, func(h *host) []byte {
		h.editTunnel(blue, func(t *plan.Tunnel) { t.BridgeLearns = true })
		return h.incoming(blue, h.between(stranger, localBlue)).bytes()
	}},
	{"wrong outer", model.ReasonChecksum, setting{}, func(h *host) []byte {
		data := h.arriving().bytes()
		return patched(data, len(data)-1, 0)
	}},
	{"zero outer", model.ReasonChecksum, setting{underlay: model.IPv6}, func(h *host) []byte {
		return h.arriving().with(func(f *frame) { f.noChecksum = true }).bytes()
	}},
	{"truncated inside", model.ReasonMalformed, setting{}, func(h *host) []byte {
		return h.arriving().with(func(f *frame) { f.payload = f.payload[:40] }).bytes()
	}},
	{"congested", model.ReasonECN, setting{}, func(h *host) []byte { return h.arriving().with(withTOS(congested)).bytes() }},
	{"bridged", model.ReasonTransit, setting{}, func(h *host) []byte { return h.incoming(blue, h.between(remoteBlue, multihomed)).bytes() }},
	{"from the vxlan device's MAC", model.ReasonHairpin, setting{}, func(h *host) []byte {
		return h.incoming(blue, h.between(remoteBlue, localBlue).with(func(f *frame) { f.srcMAC = vxlanMAC })).bytes()
	}},
	{"for the port", model.ReasonTooBig, setting{}, func(h *host) []byte {
		return h.incoming(blue, h.between(remoteBlue, localBlue).sized(mtu+1)).bytes()
	}},
	{"the gateway's address", model.ReasonForHost, setting{}, func(h *host) []byte { return h.incoming(l3vni, h.fromRemoteRouter(gateway)).bytes() }},
	{"by the wrong uplink", model.ReasonRPFilter, setting{underlay: model.IPv4}, func(h *host) []byte {
		h.Uplinks.Set(ingress, plan.Uplink{MAC: uplinkMAC, RPFilter: model.RPFilterStrict})
		h.VTEPs.Set(plan.VTEPKey{IP: h.remote()}, plan.VTEP{Paths: paths(plan.UnderlayPath{Device: spareDevice})})
		return h.arriving().bytes()
	}},
	{"on the uplink", model.ReasonFirewall, setting{}, func(h *host) []byte {
		uplink := plan.Uplink{MAC: uplinkMAC}
		uplink.Received.For(h.underlay).Reason = model.ReasonFirewall
		h.Uplinks.Set(ingress, uplink)
		return h.arriving().bytes()
	}},
	{"on the vxlan device", model.ReasonTCFilter, setting{}, func(h *host) []byte {
		h.editTunnel(blue, func(t *plan.Tunnel) { t.Guard.Bridged.For(h.overlay).Reason = model.ReasonTCFilter })
		return h.arriving().bytes()
	}},
	{"segmented, for a workload that forwards", model.ReasonOffload, setting{hook: hooks.TC}, func(h *host) []byte {
		h.gsoSize = 50
		h.editPort(bluePort, func(p *plan.Port) { p.Peer = model.Peer{MAC: localBlue.mac, Forwards: true} })
		return h.incoming(blue, h.between(remoteBlue, localBlue).with(overTCP)).bytes()
	}},
	{"segmented UDP", model.ReasonOffload, setting{hook: hooks.TC}, func(h *host) []byte { h.gsoSize = 50; return h.arriving().bytes() }},
}

func TestDeclinedFromPort(t *testing.T) { testDeclined(t, plan.RolePort, declinedFromPort) }

func TestDeclinedFromUplink(t *testing.T) { testDeclined(t, plan.RoleUplink, declinedFromUplink) }

func testDeclined(t *testing.T, role plan.Role, cases []declineCase) {
	for _, c := range cases {
		t.Run(c.reason.String()+"/"+c.name, func(t *testing.T) {
			inEach(t, c.only, role, func(t *testing.T, h *host, hook hooks.Hook) {
				in := c.frame(h)
				p := h.install(t, hook)
				sameFrame(t, p.expect(c.reason, in), in)
				if c.reason == model.ReasonRefresh {
					return
				}
				// Again after a good packet, which must not lend it its decision.
				p.run(map[plan.Role][]byte{plan.RolePort: h.bridged(), plan.RoleUplink: h.arriving().bytes()}[role])
				sameFrame(t, p.expect(c.reason, in), in)
				p.run(map[plan.Role][]byte{plan.RolePort: h.routedAway(), plan.RoleUplink: h.arriving().bytes()}[role])
				sameFrame(t, p.expect(c.reason, in), in)
			})
		})
	}
}

func TestEveryReasonHasACase(t *testing.T) {
	covered := map[model.Reason]bool{model.ReasonNone: true}
	for _, reason := range answeredReasons {
		covered[reason] = true
	}
	for _, c := range slices.Concat(forwardedFromPort, forwardedFromUplink, forwardedFromVirtualVTEP) {
		covered[c.reason] = true
	}
	for _, c := range slices.Concat(declinedFromPort, declinedFromUplink, declinedAtVirtualVTEP) {
		covered[c.reason] = true
	}
	for number := range 256 {
		if reason := model.Reason(number); reason.Text() != "" && !covered[reason] {
			t.Errorf("no case for %s", reason)
		}
	}
}
