package plan

import (
	"cmp"
	"math"
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

func covers(ranges *incremental.Table[netip.Prefix, struct{}], prefix netip.Prefix) bool {
	for wide := range ranges.All() {
		if wide.Bits() <= prefix.Bits() && wide.Contains(prefix.Addr()) {
			return true
		}
	}
	return false
}

func (p *Planner) isLocal(j *job, addr netip.Addr) bool {
	host := model.HostPrefix(addr)
	_, ok := p.kernelRoutes.Read(j, model.LocalTable, host)
	return ok || covers(p.localRangesOf.ReadGroup(j, model.FamilyOf(addr)), host)
}

// tunnel fills in the host's defaults.
func (p *Planner) tunnel(j *job, key TunnelKey) (Tunnel, bool) {
	var tunnel Tunnel
	if key.VNI.IsLocal() {
		tunnel = p.downstreamTunnel(j, key.VNI.Device())
	} else {
		tunnel = p.switchTunnel(j, key)
	}
	encap := &tunnel.Encap
	defaults, _ := p.defaults.Read(j, struct{}{})
	encap.TTL = cmp.Or(encap.TTL, *defaults.TTL.For(key.Family))
	if encap.SourcePorts.Min >= encap.SourcePorts.Max {
		encap.SourcePorts = defaults.SourcePorts
	}
	return tunnel, true
}

// switchTunnel checks that the kernel could use the tunnel at all.
func (p *Planner) switchTunnel(j *job, key TunnelKey) Tunnel {
	s, _ := p.switches.Read(j, key.VNI)
	tunnel := *s.Tunnels.For(key.Family)
	encap := tunnel.Encap

	var decline model.Decline
	switch bound, _ := p.links.Read(j, encap.Bound); {
	case !encap.Local.IsValid():
		decline = model.Decline{Reason: model.ReasonNoLocalVTEP, Detail: "no local address is set"}
	case bound.Kind == model.KindVRF || bound.Master != 0:
		decline = model.Decline{Reason: model.ReasonUnsupportedDevice, Detail: bound.Name + ": an underlay in a VRF"}
	case !p.isLocal(j, encap.Local):
		decline = model.Decline{Reason: model.ReasonNoLocalVTEP, Detail: encap.Local.String()}
	case tunnel.Virtual.IsValid() && !p.isLocal(j, tunnel.Virtual):
		decline = model.Decline{Reason: model.ReasonNoLocalVTEP, Detail: tunnel.Virtual.String()}
	}
	tunnel.Decline = cmp.Or(s.Decline, tunnel.Decline, decline)
	host, _ := p.host.Read(j, struct{}{})
	return Tunnel{tunnel, p.guardMember(j, s, tunnel.Domain.Device), len(host.TunnelPorts.Slice()) > 1}
}

func (p *Planner) underlayRoute(j *job, addr netip.Addr) Route {
	if p.isLocal(j, addr) {
		return Route{Reason: model.ReasonForHost}
	}
	for bits := addr.BitLen(); bits >= 0; bits-- {
		prefix := netip.PrefixFrom(addr, bits).Masked()
		if set, ok := p.kernelRoutes.Read(j, model.MainTable, prefix); ok {
			return bestRoute(prefix, set)
		}
	}
	return Route{Reason: model.ReasonVTEPUnreachable}
}

// vtep uses those of the route's paths that the fast path can send on: the kernel's choice among
// equal paths is arbitrary too.
func (p *Planner) vtep(j *job, key VTEPKey) (VTEP, bool) {
	route := p.underlayRoute(j, key.IP)
	if route.Reason != model.ReasonNone {
		return VTEP{Paths: Paths[UnderlayPath]{Reason: route.Reason}}, true
	}
	hops, reason := p.hopsOf(j, route.Via)

	var paths []Weighted[UnderlayPath]
	var guarded model.Reason
	var nextHops []model.NeighborKey
	family := model.FamilyOf(key.IP)
	learned, _ := p.pathsToVTEPs.Read(j, key.IP)
	mtu := min(cmp.Or(route.MTU, math.MaxUint32), cmp.Or(learned.MTU, math.MaxUint32))
	for _, hop := range hops {
		link, _ := p.links.Read(j, hop.Device)
		if hop.Dead || !link.Running() || hop.Device != cmp.Or(key.Bound, hop.Device) {
			continue
		}
		uplink, ok := p.uplinkBelow(j, hop.Device, link)
		if hop.Encapsulates || !ok {
			reason = model.ReasonUnsupportedDevice
			continue
		}
		path := UnderlayPath{Device: uplink, SourceMAC: link.MAC, Neighbor: cmp.Or(hop.Gateway, key.IP)}
		if uplink != hop.Device {
			nextHops = append(nextHops, model.NeighborKey{Device: hop.Device, Addr: path.Neighbor})
		}
		neighbor, _ := p.neighbors.Read(j, hop.Device, path.Neighbor)
		if neighbor.State == model.NeighborFailed {
			reason = model.ReasonNoNeighbor
			continue
		}
		path.NextMAC, path.Refresh = neighbor.MAC, refreshFor(neighbor)
		inspection, _ := p.inspections.Read(j, hop.Device)
		path.EntersPeer = inspection.Peer.TakesTunnels && inspection.Peer.MAC == neighbor.MAC
		paths = append(paths, Weighted[UnderlayPath]{path, hop.Weight})
		below, _ := p.links.Read(j, uplink)
		mtu = min(mtu, link.MTU, below.MTU)
		if family == model.IPv6 {
			mtu = min(mtu, inspection.IPv6MTU)
		}
		// Going round a policy on one of the paths would skip it too.
		sent, _ := p.guardUplink(j, uplink)
		guarded = cmp.Or(guarded, sent.For(family).Reason)
	}
	vtep := VTEP{Paths: pathsOf(paths, cmp.Or(reason, model.ReasonVTEPUnreachable)), MTU: mtu, Source: learned.Source}
	vtep.Reason, vtep.NextHops = cmp.Or(vtep.Reason, guarded), model.ListOf(nextHops...)
	return vtep, true
}

// uplinkBelow finds the device that packets to a route's device can be sent on.
func (p *Planner) uplinkBelow(j *job, device model.IfIndex, link model.Link) (model.IfIndex, bool) {
	if host, _ := p.host.Read(j, struct{}{}); host.Fallback == model.OVSUserspace {
		bridge, ok := p.underlays.Read(j, device)
		return bridge.Uplink, ok
	}
	gateway, onSwitch := p.gatewayOf.Read(j, device)
	inOverlay := link.Kind == model.KindVxlan || (onSwitch && !gateway.Subnet.VNI.IsLocal())
	return device, link.Ethernet && link.Master == 0 && !inOverlay
}
