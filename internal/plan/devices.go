package plan

import (
	"cmp"

	"github.com/vtepd/vtepd/internal/model"
)

func (p *Planner) updateDevices() {
	for _, change := range p.plan.VTEPs.Changes() {
		for vtep, sign := range change.Sides() {
			for path := range vtep.Paths.Paths.All() {
				p.uplinks.Use(path.Path.Device, sign)
			}
		}
	}
	p.uplinks.Recompute()

	for key, change := range p.intent.Ports.Changes() {
		p.ports.Use(key, change.Presence())
	}
	p.ports.Recompute()

	for device, change := range p.plan.Uplinks.Changes() {
		p.devices.Use(device, change.Presence())
	}
	for key, change := range p.plan.Ports.Changes() {
		p.devices.Use(key.Device, change.Presence())
	}
	for _, change := range p.plan.Host.Changes() {
		for host, sign := range change.Sides() {
			if host.Responder.Device != 0 {
				p.devices.Use(host.Responder.Device, sign)
			}
		}
	}
	p.devices.Recompute()
}

func (p *Planner) uplink(j *job, device model.IfIndex) (Uplink, bool) {
	link, _ := p.links.Read(j, device)
	own, _ := p.ipConfs.Read(j, model.IPConfKey{Device: device, Family: model.IPv4})
	all, _ := p.ipConfs.Read(j, model.IPConfKey{Device: model.AllDevices, Family: model.IPv4})
	uplink := Uplink{MAC: link.MAC, RPFilter: model.EffectiveRPFilter(own, all, p.addresses.ReadGroup(j, device))}
	if bridge, ok := p.underlayOf.Read(j, device); ok {
		above, _ := p.links.Read(j, bridge.device)
		uplink = Uplink{MAC: above.MAC}
	}
	uplink.Sent, uplink.Received = p.guardUplink(j, device)
	return uplink, true
}

func (p *Planner) port(j *job, key model.PortKey) (Port, bool) {
	wanted, _ := p.wantedPorts.Read(j, key)
	s, _ := p.switches.Read(j, wanted.VNI)
	for gateway := range s.Gateways.All() {
		// This bridge carries the underlay, so its ports are not workloads'.
		if _, isUplink := p.uplinks.Read(j, gateway.Device); isUplink {
			return Port{}, false
		}
	}

	link, _ := p.links.Read(j, key.Device)
	inspection, _ := p.inspections.Read(j, key.Device)
	wanted.Decline = cmp.Or(s.Decline, wanted.Decline)
	port := Port{Port: wanted, Guard: p.guardMember(j, s, key.Device), MTU: link.MTU, Peer: inspection.Peer}
	for gateway := range s.Gateways.All() {
		if gateway.Subnet.Macvlan == 0 {
			port.VRF = gateway.VRF
		}
	}
	port.Answers = port.Answers && cmp.Or(port.Decline, port.Guard.Answers) == model.Decline{}
	return port, true
}

func (p *Planner) device(j *job, index model.IfIndex) (Device, bool) {
	link, _ := p.links.Read(j, index)
	host, _ := p.host.Read(j, struct{}{})
	device := Device{Name: link.Name, Kind: link.Kind, Role: RolePort, ReadByOVS: host.Fallback == model.OVSUserspace}
	if _, isUplink := p.uplinks.Read(j, index); isUplink {
		device.Role = RoleUplink
	} else if index == host.Responder.Device {
		device.Role, device.ReadByOVS = RoleResponder, false
	}
	return device, !index.IsDeviceless()
}
