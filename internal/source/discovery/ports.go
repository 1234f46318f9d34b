package discovery

import (
	"cmp"

	"github.com/vtepd/vtepd/internal/model"
)

// member is a bridge port's part in one broadcast domain.
type member struct {
	domain     model.Domain
	membership model.Membership
	isVxlan    bool
}

func (m member) tunnelDomains() []model.Domain {
	if !m.isVxlan {
		return nil
	}
	return []model.Domain{m.domain}
}

// member finds the domain of the frames that arrive on a device with a VLAN tag, or with none.
func (d *Discovery) member(j *job, key model.PortKey) (member, bool) {
	link, _ := d.links.Read(j, key.Device)
	port, isPort := d.bridgePorts.Read(j, key.Device)
	bridge, _ := d.links.Read(j, port.Bridge)
	if !isPort || link.Master != port.Bridge || bridge.Kind != model.KindBridge {
		return member{}, false
	}

	m := member{domain: model.Domain{Bridge: port.Bridge, VLAN: key.VLAN}, isVxlan: link.Kind == model.KindVxlan}
	if !bridge.Bridge.VLANAware {
		m.membership = model.Membership{PVID: true, Untagged: true, Forwarding: true}
		return m, key.VLAN == 0
	}
	if key.VLAN == 0 {
		m.domain.VLAN = d.pvid(j, key.Device)
	}
	var ok bool
	m.membership, ok = d.vlans.Read(j, key.Device, m.domain.VLAN)
	// A vxlan port is listed once, under its VLAN.
	return m, ok && (key.VLAN != 0 || !m.isVxlan)
}

func (d *Discovery) pvid(j *job, device model.IfIndex) (pvid model.VLAN) {
	for vlan, membership := range d.vlans.ReadGroup(j, device).All() {
		if membership.PVID {
			pvid = max(pvid, vlan)
		}
	}
	return pvid
}

func (d *Discovery) port(j *job, key model.PortKey) (model.Port, bool) {
	m, _ := d.members.Read(j, key)
	candidate, ok := d.candidates.Read(j, m.domain)
	if !ok || m.isVxlan {
		return model.Port{}, false
	}
	if _, ok := d.switches.Read(j, candidate.VNI); !ok {
		return model.Port{}, false
	}

	link, _ := d.links.Read(j, key.Device)
	settings, _ := d.bridgePorts.Read(j, key.Device)
	port := model.Port{VNI: candidate.VNI, Learns: settings.Learns, Tagged: !m.membership.Untagged}
	port.Answers = d.answers(j, key, m)
	switch {
	case settings.Isolated:
		port.Decline.Reason = model.ReasonPortIsolated
	case settings.MapsVLANs:
		port.Decline = unsupported(link.Name, "vlan_tunnel")
	case key.VLAN != 0 && d.uppers.Any(j, key):
		port.Decline = unsupported(link.Name, "a VLAN device takes this VLAN from the bridge")
	}
	port.Decline = cmp.Or(checkBridgePort(link, settings, m.membership), port.Decline)
	return port, true
}

// answers reports whether the bridge replies to a port's ARP and ND, with the tag that they had.
func (d *Discovery) answers(j *job, key model.PortKey, m member) bool {
	port, _ := d.bridgePorts.Read(j, key.Device)
	bridge, _ := d.links.Read(j, port.Bridge)
	// For a VLAN it looks only at the neighbours of a VLAN device.
	findsNeighbors := m.domain.VLAN == 0 || d.svi(j, m.domain) != port.Bridge
	return findsNeighbors && !port.Suppresses && !port.AnswersOddly && !bridge.Bridge.NoARP && (key.VLAN == 0 || !m.membership.PVID)
}

// checkBridgePort applies to workloads' ports and to vxlan devices alike.
func checkBridgePort(link model.Link, port model.BridgePort, membership model.Membership) model.Decline {
	switch {
	case !link.Running():
		return model.Decline{Reason: model.ReasonLinkDown, Detail: link.Name}
	case !port.Forwarding || !membership.Forwarding:
		return model.Decline{Reason: model.ReasonPortBlocked, Detail: link.Name}
	case port.Locked:
		return model.Decline{Reason: model.ReasonPortLocked, Detail: link.Name}
	}
	return model.Decline{}
}
