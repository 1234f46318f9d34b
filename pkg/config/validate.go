package config

import (
	"fmt"
)

// validator checks what single values cannot show.
type validator struct {
	*report
	config *Config

	switches, ports claims[Name]
	vnis            claims[VNI]
	vlans           claims[VLAN]
	devices         claims[DeviceName]
	redirects       claims[Name]
	members         map[Name]*members
	// workloads are the switches' ports.
	workloads map[Name]bool
}

// claims holds where each value was first used.
type claims[T comparable] map[T]place

// claim passes over zero, which is absent or already reported.
func (c claims[T]) claim(r *report, value T, at place, what string) {
	var zero T
	if first, taken := c[value]; taken {
		r.fail(at, "%s is already used on line %d", what, first.line)
	} else if value != zero {
		c[value] = at
	}
}

func validate(config *Config, r *report) {
	v := validator{
		report: r, config: config, switches: claims[Name]{}, ports: claims[Name]{},
		vnis: claims[VNI]{}, vlans: claims[VLAN]{}, devices: claims[DeviceName]{},
		redirects: claims[Name]{}, members: map[Name]*members{}, workloads: map[Name]bool{},
	}
	v.checkHost()
	v.checkVirtualVTEP()
	for i := range config.Switches {
		s := &config.Switches[i]
		v.switches.claim(r, s.Name, placeOf(r, &s.Name), "the name "+quote(string(s.Name)))
		v.checkRouting(s)
		v.checkMembers(s)
		v.checkFloodList(s)
	}
	v.checkRouters()
}

// refuse reports a key that the file gives, if a condition holds.
func refuse[T any](v *validator, value *T, condition bool, why string) {
	if condition && given(v.report, value) {
		v.fail(placeOf(v.report, value), "%s", why)
	}
}

const needsOVS = "this needs `fallback: ovs`"

func (v *validator) checkHost() {
	evpn, linux := &v.config.EVPN, !v.config.UsesOVS()
	refuse(v, &v.config.OVS, linux, needsOVS)
	refuse(v, &evpn.VxlanPorts, linux && len(evpn.VxlanPorts) > 1, "a Linux vxlan device has one UDP port: more need `fallback: ovs`")

	refuse(v, &evpn.AssignLocalIP, evpn.AssignLocalIP && len(evpn.LocalIPs) == 0, "there is no local-ip")

	type use struct {
		vni  VNI
		bits int
	}
	uses, udpPorts := claims[use]{}, claims[UDPPort]{}
	for i, local := range evpn.LocalIPs {
		at := placeOf(v.report, &evpn.LocalIPs[i])
		uses.claim(v.report, use{local.VNI, local.Addr.BitLen()}, at, "an address of this family and scope")
		if evpn.SingleDevice && linux && local.VNI != 0 {
			v.fail(at, "a single vxlan device has one address for all VNIs")
		}
	}
	for i, port := range evpn.VxlanPorts {
		udpPorts.claim(v.report, port, placeOf(v.report, &evpn.VxlanPorts[i]), fmt.Sprint("UDP port ", port))
		refuse(v, &evpn.VxlanPorts[i], port == TablePort && !linux, "vtepd needs this port for the devices that it makes for FRR")
	}
}

func (v *validator) checkRouting(s *Switch) {
	r, routing, linux := v.report, &s.DynamicRouting, !v.config.UsesOVS()
	v.claimDevice(routing.BridgeIfname, placeOf(r, &routing.BridgeIfname))
	v.claimDevice(routing.AdvertiseIfname, placeOf(r, &routing.AdvertiseIfname))

	const needsBridge = "name its bridge too, with bridge-ifname: vtepd does not move the devices that it finds"
	refuse(v, &routing.VxlanIfnames, !given(r, &routing.BridgeIfname), needsBridge)
	refuse(v, &routing.AdvertiseIfname, !linux && !given(r, &routing.BridgeIfname), needsBridge)
	refuse(v, &routing.AdvertiseIfname, linux, needsOVS+": the Linux bridge advertises from the ports themselves")
	refuse(v, &routing.FDBPreferLocal, linux && routing.FDBPreferLocal, needsOVS)
	refuse(v, &routing.ARPPreferLocal, linux && routing.ARPPreferLocal, needsOVS)
	v.checkVNI(s, &routing.VNI, &s.VLAN, "the switch a vlan")
}

// checkVNI is told where the file has the switch's VNI and VLAN, and how to give it another VLAN.
func (v *validator) checkVNI(s *Switch, vni *VNI, ownVLAN *VLAN, remedy string) {
	r := v.report
	_, duplicate := v.vnis[*vni]
	v.vnis.claim(r, *vni, placeOf(r, vni), fmt.Sprint("VNI ", *vni))
	refuse(v, ownVLAN, !v.config.EVPN.SingleDevice, "this needs `single-device: true` under evpn")

	if vlan, ok := v.config.OnSingleBridge(s); ok && !duplicate {
		at, what := placeOf(r, ownVLAN), fmt.Sprint("VLAN ", vlan)
		if *ownVLAN == 0 {
			at, what = placeOf(r, vni), fmt.Sprintf("give %s: %d, which follows from its VNI,", remedy, vlan)
		}
		v.vlans.claim(r, vlan, at, what)
	}
	if !v.config.UsesOVS() && *vni != 0 && len(s.DynamicRouting.VxlanIfnames) == 0 && !v.hasLocalIP(*vni) {
		v.fail(placeOf(r, vni), "VNI %d has no address: set local-ip under evpn", *vni)
	}
}

// hasLocalIP gives a wrong address, which is already reported, the benefit of the doubt.
func (v *validator) hasLocalIP(vni VNI) bool {
	for _, local := range v.config.EVPN.LocalIPs {
		if local.VNI == vni || local.VNI == 0 {
			return true
		}
	}
	return false
}

func (v *validator) claimDevice(name DeviceName, at place) {
	v.devices.claim(v.report, name, at, "the interface "+quote(string(name)))
}

func (v *validator) checkMembers(s *Switch) {
	r, on, own := v.report, newMembers(s), map[Name]*Port{}
	v.members[s.Name] = on
	claimMAC := func(mac *MAC) { on.macs.claim(r, *mac, placeOf(r, mac), mac.String()) }
	claimIP := func(ip *IP) { on.ips.claim(r, *ip, placeOf(r, ip), ip.String()) }

	for i := range s.Ports {
		port := &s.Ports[i]
		_, duplicate := v.ports[port.Name]
		if v.workloads[port.Name] = true; !port.IsVirtual() {
			own[port.Name] = port
		}
		v.ports.claim(r, port.Name, placeOf(r, &port.Name), "the name "+quote(string(port.Name)))
		if given(r, &port.Interface) {
			v.claimDevice(port.Interface, placeOf(r, &port.Interface))
		} else if !duplicate && !port.IsVirtual() {
			v.claimDevice(port.DeviceName(), placeOf(r, &port.Name))
			refuse(v, &port.Name, !v.config.UsesOVS() && port.Name != "" && port.DeviceName() == "",
				"this cannot be an interface's name, so the port needs an interface")
		}
		claimMAC(&port.MAC)
		refuse(v, &port.OVSIfaceID, v.config.UsesOVS(), "this needs `fallback: linux`: it joins another program's br-int to a Linux bridge")
		refuse(v, &port.IPs, len(port.IPs) > 0 && !given(r, &port.MAC) && !port.IsVirtual(), "addresses need the port's mac")
		for j := range port.IPs {
			claimIP(&port.IPs[j])
		}
	}
	for i := range s.Ports {
		v.checkParents(&s.Ports[i], own)
	}
	for i := range s.StaticFDB {
		entry := &s.StaticFDB[i]
		claimMAC(&entry.MAC)
		refuse(v, entry, given(r, &entry.Port) == given(r, &entry.VTEP), "want either a port or a vtep")
		refuse(v, &entry.Port, entry.Port != "" && own[entry.Port] == nil, "the switch has no port "+quote(string(entry.Port)))
		refuse(v, &entry.VTEP, !given(r, &s.DynamicRouting), "the switch has no VNI")
		refuse(v, &entry.VTEP, entry.VTEP.isLinkLocal6(), needsScope)
	}
	for i := range s.StaticNeighbors {
		claimIP(&s.StaticNeighbors[i].IP)
	}
}

func (v *validator) checkParents(port *Port, own map[Name]*Port) {
	if !port.IsVirtual() {
		return
	}
	refuse(v, &port.VirtualParents, !v.config.UsesOVS(), needsOVS)
	refuse(v, &port.Interface, true, "a virtual port uses its parent's interface")
	refuse(v, &port.MAC, true, "a virtual port uses its parent's MAC")
	for i, name := range port.VirtualParents {
		refuse(v, &port.VirtualParents[i], own[name] == nil || own[name].MAC.IsZero(), "the switch has no port "+quote(string(name))+" with a mac")
	}
}
