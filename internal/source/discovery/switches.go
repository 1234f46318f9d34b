package discovery

import (
	"cmp"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
)

// candidate describes a broadcast domain that has a tunnel or a gateway.
func (d *Discovery) candidate(j *job, domain model.Domain) (model.Switch, bool) {
	bridge, _ := d.links.Read(j, domain.Bridge)
	s := model.Switch{Domain: domain, Ageing: bridge.Bridge.Ageing}
	if bridge.Exotic != "" {
		s.Decline = unsupported(bridge.Name, bridge.Exotic)
	}

	vxlanPorts := d.vxlanPorts.Read(j, domain)
	slices.SortFunc(vxlanPorts, func(a, b model.PortKey) int { return cmp.Compare(a.Device, b.Device) })
	for _, key := range vxlanPorts {
		vni, tunnel := d.tunnel(j, key)
		if vni == 0 {
			continue
		}
		slot := s.Tunnels.For(tunnel.Family())
		if slot.Exists() || vni != cmp.Or(s.VNI, vni) {
			s.Decline = unsupported(bridge.Name, "several vxlan devices in one broadcast domain")
			continue
		}
		s.VNI, *slot = vni, tunnel
	}

	svi := d.svi(j, domain)
	if s.VNI == 0 && svi != 0 {
		s.VNI = model.LocalVNI(svi)
	}
	s.Gateways = d.gateways(j, s.VNI, svi)
	return s, s.VNI != 0
}

// tunnel returns VNI 0 if the vxlan device does not give this VLAN a VNI of its own.
func (d *Discovery) tunnel(j *job, key model.PortKey) (model.VNI, model.Tunnel) {
	m, _ := d.members.Read(j, key)
	link, _ := d.links.Read(j, key.Device)
	port, _ := d.bridgePorts.Read(j, key.Device)
	tunnel := model.Tunnel{
		Domain: model.TunnelDomain{Device: key.Device}, Encap: link.Vxlan.Encap, MAC: link.MAC, MTU: link.MTU,
		BridgeLearns: port.Learns, DeviceLearns: link.Vxlan.Learns, Ageing: link.Vxlan.Ageing, Suppresses: port.Suppresses,
	}

	var vni model.VNI
	switch {
	case link.Vxlan.External && port.MapsVLANs:
		vni, tunnel.Domain.VNI = m.membership.Tunnel, m.membership.Tunnel
	case !link.Vxlan.External && m.membership.PVID && m.membership.Untagged:
		vni = link.Vxlan.VNI
	}

	_, admitted := d.vniFilters.Read(j, key.Device, vni)
	switch {
	case link.Exotic != "":
		tunnel.Decline = unsupported(link.Name, link.Exotic)
	case link.Foreign:
		tunnel.Decline = unsupported(link.Name, "its underlay is in another network namespace")
	case link.Vxlan.FiltersVNIs && !admitted:
		tunnel.Decline = unsupported(link.Name, "the VNI is not in its vnifilter")
	default:
		tunnel.Decline = checkBridgePort(link, port, m.membership)
	}
	return vni, tunnel
}

// svi finds the device through which the host itself takes part in a domain, if any.
func (d *Discovery) svi(j *job, domain model.Domain) model.IfIndex {
	if domain.VLAN == 0 {
		return domain.Bridge
	}
	switch own, ok := d.vlans.Read(j, domain.Bridge, domain.VLAN); {
	case !ok || !own.Forwarding || (own.Untagged && !own.PVID):
		return 0
	case own.Untagged:
		return domain.Bridge
	}
	for _, upper := range d.uppersOf(j, model.PortKey{Device: domain.Bridge, VLAN: domain.VLAN}) {
		if link, _ := d.links.Read(j, upper); link.Exotic == "" {
			return upper
		}
	}
	return 0
}

func (d *Discovery) uppersOf(j *job, key model.PortKey) []model.IfIndex {
	uppers := d.uppers.Read(j, key)
	slices.Sort(uppers)
	return uppers
}

// gateways lists the SVI and the macvlans on it, which is how anycast gateways are made.
func (d *Discovery) gateways(j *job, vni model.VNI, svi model.IfIndex) model.List[model.Gateway] {
	var gateways []model.Gateway
	if gateway, ok := d.gateway(j, svi, model.Subnet{VNI: vni}); ok {
		gateways = append(gateways, gateway)
	}
	for _, upper := range d.uppersOf(j, model.PortKey{Device: svi}) {
		link, _ := d.links.Read(j, upper)
		if link.Kind != model.KindMacvlan {
			continue
		}
		// Such a macvlan takes frames that are addressed to the SVI.
		if link.Exotic != "" {
			return model.List[model.Gateway]{}
		}
		if gateway, ok := d.gateway(j, upper, model.Subnet{VNI: vni, Macvlan: upper}); ok {
			gateways = append(gateways, gateway)
		}
	}
	return model.ListOf(gateways...)
}

func (d *Discovery) gateway(j *job, device model.IfIndex, subnet model.Subnet) (model.Gateway, bool) {
	link, _ := d.links.Read(j, device)
	vrf := model.MainTable
	if link.Master != 0 {
		master, _ := d.links.Read(j, link.Master)
		if master.Kind != model.KindVRF || !master.Up {
			return model.Gateway{}, false
		}
		vrf = master.Table
	} else if link.Own {
		vrf = d.tableByRule(j, link.Name)
	}

	own4, _ := d.ipConfs.Read(j, model.IPConfKey{Device: device, Family: model.IPv4})
	all4, _ := d.ipConfs.Read(j, model.IPConfKey{Device: model.AllDevices, Family: model.IPv4})
	inspection, _ := d.inspections.Read(j, device)
	all6, _ := d.ipConfs.Read(j, model.IPConfKey{Device: model.AllDevices, Family: model.IPv6})
	return model.Gateway{
		Device: device, Subnet: subnet, MAC: link.MAC, VRF: vrf,
		MTU: model.PerFamily[uint32]{V4: link.MTU, V6: inspection.IPv6MTU},
		// IPv4 forwarding is a setting of the incoming device, and IPv6 forwarding one of the host.
		Forwards: model.PerFamily[bool]{V4: own4.Forwarding, V6: inspection.IPv6MTU != 0 && all6.Forwarding},
		RPFilter: model.EffectiveRPFilter(own4, all4, d.addresses.ReadGroup(j, device)),
	}, link.Running()
}

// tableByRule finds a declared router's table on a kernel without VRFs. The planner checks that
// each family has the rule.
func (d *Discovery) tableByRule(j *job, device string) model.TableID {
	rules, _ := d.rules.Read(j, model.IPv4)
	for rule := range rules.All() {
		if rule.Own && rule.In == device {
			return rule.Table
		}
	}
	return model.MainTable
}
