package declared

import (
	"cmp"
	"fmt"

	"github.com/vtepd/vtepd/internal/model"
)

// port is a declared port, on the host that has its interface.
type port struct {
	// key is zero until the port is on its switch.
	key    model.PortKey
	intent model.Port
	// present says that it is there and running, and so is advertised.
	present bool

	// The interface is to be added to OVS's bridge, or the device to a Linux bridge.
	ovsInterface string
	device       model.IfIndex
	domain       model.Domain

	warning string
}

func (s *Source) port(j *job, name string) (port, bool) {
	spec, _ := s.file.ports.Read(j, name)
	n, _ := s.networks.Read(j, spec.vni)
	if !s.onOVS() {
		return s.bridgePort(j, spec, n), true
	}
	if !n.ovsSwitch.OnOVS() {
		return port{}, true
	}
	return s.ovsPort(j, name, spec), true
}

// obstacle keeps a slip of the pen from taking a device that the host needs.
func (s *Source) obstacle(j *job, device model.IfIndex) string {
	link, _ := s.links.Read(j, device)
	master, _ := s.links.Read(j, link.Master)
	switch {
	case !link.Ethernet || link.Own || link.Kind == model.KindBridge || link.Kind == model.KindVxlan:
		return link.Name + " cannot be a workload's port"
	// OVS's kernel datapath is the master of its ports, and lets go a moment after its database.
	case link.Master != 0 && !master.Own && (!s.onOVS() || master.Name != "ovs-system"):
		return fmt.Sprintf("%s is left alone, as it is a port of %s", link.Name, master.Name)
	case s.hasAddress(j, device):
		return link.Name + " is left alone, as the host has an address on it"
	}
	if _, routes := s.gatewayUses.Read(j, device); routes {
		return link.Name + " is left alone, as the host routes through it"
	}
	return ""
}

// countGateways finds the uplinks that have no address, as with BGP unnumbered.
func (s *Source) countGateways() {
	// A workload can cause such a route before its port is on a switch.
	const fromRouterAdvertisement = 9
	use := func(hop model.Hop, delta int) {
		if hop.Gateway.IsValid() {
			uses, _ := s.gatewayUses.Get(hop.Device)
			s.gatewayUses.Put(hop.Device, uses+delta, uses+delta != 0)
		}
	}
	for _, change := range s.observed.Nexthops.Changes() {
		for nexthop, sign := range change.Sides() {
			use(nexthop.Hop, sign)
		}
	}
	for _, change := range s.observed.Routes.Changes() {
		for set, sign := range change.Sides() {
			for route := range set.Routes.All() {
				for hop := range route.Via.Hops.All() {
					if route.Protocol != fromRouterAdvertisement {
						use(hop, sign)
					}
				}
			}
		}
	}
}

func (s *Source) bridgePort(j *job, spec portSpec, n network) port {
	device, exists := s.names.Read(j, spec.device)
	link, _ := s.links.Read(j, device)
	if !exists || n.domain.Bridge == 0 {
		return port{}
	}
	if link.Master == n.domain.Bridge {
		return port{key: model.PortKey{Device: device, VLAN: n.domain.VLAN}, present: link.Running(), device: device, domain: n.domain}
	}
	if why := s.obstacle(j, device); why != "" {
		return port{warning: why}
	}
	return port{device: device, domain: n.domain}
}

// interfaceOf prefers an iface-id to a name. Of several, as during a migration, it takes the newest.
func (s *Source) interfaceOf(j *job, name string, spec portSpec) (chosen string) {
	var newest model.OFPort
	for _, candidate := range s.byIfaceID.Read(j, name) {
		if found, _ := s.ovsInterfaces.Read(j, candidate); found.Bridge == s.ovsBridge && found.Number > newest {
			chosen, newest = candidate, found.Number
		}
	}
	named, _ := s.ovsInterfaces.Read(j, spec.device)
	if _, isAnothers := s.file.ports.Read(j, named.IfaceID); isAnothers && named.IfaceID != name || spec.device == s.ovsBridge {
		return chosen
	}
	return cmp.Or(chosen, spec.device)
}

func (s *Source) ovsPort(j *job, name string, spec portSpec) (p port) {
	member := s.interfaceOf(j, name, spec)
	found, inOVS := s.ovsInterfaces.Read(j, member)
	device, exists := s.names.Read(j, member)
	link, _ := s.links.Read(j, device)
	switch {
	case inOVS && found.Bridge != s.ovsBridge:
		return port{warning: fmt.Sprintf("%s is left alone, as it is a port of %s", member, found.Bridge)}
	case found.Added && found.Settings != (model.OVSPort{}) || isOwnInterface(member):
		return port{warning: member + " cannot be a workload's port"}
	case !inOVS && exists:
		if p.warning = s.obstacle(j, device); p.warning != "" {
			return p
		}
	}
	if exists && (found.Added || !inOVS) {
		p.ovsInterface = member
	}
	if found.Number == 0 || found.Added && !exists {
		if exists {
			p.warning = found.Failure
		}
		return p
	}

	key, decline := found.AsPort(member, device, link)
	p.key, p.present = key, !exists || link.Running()
	p.intent = model.Port{
		VNI: spec.vni, Learns: true, Answers: true, Interface: member, OFPort: found.Number,
		Decline: cmp.Or(decline, s.flowAgainst(j, s.ovsBridge, found.Number)),
	}
	return p
}
