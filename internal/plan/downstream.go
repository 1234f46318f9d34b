package plan

import (
	"cmp"

	"github.com/vtepd/vtepd/internal/model"
)

// A route with a downstream VNI leads straight into a vxlan device, and names the VNI and the VTEP
// itself. Each such device counts as a subnet, with a tunnel that has no local address.

func takesRoutes(link model.Link) bool { return link.Kind == model.KindVxlan && link.Vxlan.External }

func downstreamSubnet(device model.IfIndex) model.Subnet {
	return model.Subnet{VNI: model.LocalVNI(device)}
}

func downstreamNexthop(hop model.Hop, link model.Link, inspection model.Inspection) Nexthop {
	vtep := hop.Gateway.Unmap()
	if !takesRoutes(link) || hop.VNI == 0 || hop.VTEP != vtep || !isVTEP(vtep, model.FamilyOf(link.Vxlan.Encap.Local)) {
		return Nexthop{Reason: model.ReasonUnsupportedEntry}
	}
	return Nexthop{
		Subnet: downstreamSubnet(hop.Device), Via: hop.Gateway, DownstreamVNI: hop.VNI, SourceMAC: link.MAC,
		MTU: model.PerFamily[uint32]{V4: link.MTU, V6: inspection.IPv6MTU},
	}
}

func (p *Planner) useDownstreamTunnels() {
	for _, change := range p.plan.NexthopGroups.Changes() {
		for group, sign := range change.Sides() {
			for hop := range group.Paths.All() {
				if vtep := hop.Path.Via.Unmap(); hop.Path.DownstreamVNI != 0 {
					p.tunnels.Use(TunnelKey{hop.Path.Subnet.VNI, model.FamilyOf(vtep)}, sign)
					p.vteps.Use(VTEPKey{IP: vtep}, sign)
				}
			}
		}
	}
}

// downstreamTunnel follows the kernel, which takes little more than the UDP port from the device.
func (p *Planner) downstreamTunnel(j *job, device model.IfIndex) Tunnel {
	c := p.newCheckpoint(j)
	link := p.pass(j, c, device, 0, model.Routed)
	tunnel := model.Tunnel{
		Domain: model.TunnelDomain{Device: device}, MTU: link.MTU,
		Encap: model.Encap{UDPPort: link.Vxlan.Encap.UDPPort, SourcePorts: link.Vxlan.Encap.SourcePorts, SendsZeroChecksum: true},
	}
	if link.Exotic != "" || link.Foreign || link.Vxlan.Encap.Bound != 0 {
		tunnel.Decline = model.Decline{Reason: model.ReasonUnsupportedDevice, Detail: link.Name + ": " + cmp.Or(link.Exotic, "its underlay")}
	}
	return Tunnel{Tunnel: tunnel, Guard: Guard{Routed: c.declines(model.Routed)}}
}
