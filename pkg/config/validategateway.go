package config

import "slices"

// The checks of anycast gateways, and of the virtual VTEP.

func (v *validator) checkVirtualVTEP() {
	evpn, families := &v.config.EVPN, claims[int]{}
	refuse(v, &evpn.VirtualVTEP, !v.config.UsesOVS() && len(evpn.VirtualVTEP) > 0, needsOVS+": a Linux vxlan device sends from one address")
	for i, ip := range evpn.VirtualVTEP {
		at := &evpn.VirtualVTEP[i]
		families.claim(v.report, ip.BitLen(), placeOf(v.report, at), "an address of this family")
		refuse(v, at, ip.isLinkLocal6(), needsScope)
		refuse(v, at, ip.IsValid() && slices.ContainsFunc(evpn.LocalIPs, func(local LocalIP) bool { return local.Addr == ip.Addr }),
			"this is in local-ip too: a gateway needs an address of its own beside the shared one")
	}
}

func (v *validator) checkFloodList(s *Switch) {
	refuse(v, &s.FloodList, !v.config.UsesOVS() && len(s.FloodList) > 0, needsOVS+": vtepd's vxlan devices do not learn")
	refuse(v, &s.FloodList, !given(v.report, &s.DynamicRouting) && len(s.FloodList) > 0, "the switch has no VNI")
	listed := claims[IP]{}
	for i, vtep := range s.FloodList {
		listed.claim(v.report, vtep, placeOf(v.report, &s.FloodList[i]), vtep.String())
		refuse(v, &s.FloodList[i], vtep.isLinkLocal6(), needsScope)
	}
}

func (v routerValidator) checkVirtual(r *Router, p *RouterPort, on *members) {
	if !p.IsVirtual() {
		return
	}
	at := placeOf(v.report, &p.VirtualRouterAddresses)
	if len(p.AddressVirtual) > 0 {
		at = placeOf(v.report, &p.AddressVirtual)
	}
	switch {
	case !given(v.report, &r.VirtualMAC):
		v.fail(at, "the router needs a virtual-mac")
	case !given(v.report, &p.Switch):
		v.fail(at, "only a port on a switch can have a virtual address")
	case len(p.AddressVirtual) > 0 && len(p.Networks)+len(p.VirtualRouterAddresses) > 0:
		v.fail(at, "this stands alone: beside networks, use virtual-router-address")
	default:
		on.macs.claim(v.report, r.VirtualMAC, placeOf(v.report, &r.VirtualMAC), r.VirtualMAC.String())
	}
	for i, ip := range p.VirtualRouterAddresses {
		address := &p.VirtualRouterAddresses[i]
		on.ips.claim(v.report, ip, placeOf(v.report, address), ip.String())
		refuse(v.validator, address, ip.IsValid() && !ip.isLinkLocal6() && !p.Reaches(ip.Addr),
			"this is on none of the port's networks: without a real address, use address-virtual")
	}
}

func (v routerValidator) checkLoopback(r *Router) {
	refuse(v.validator, &r.Loopback, v.linux && len(r.Loopback) > 0, needsOVS+": with Linux bridges, put the address on the VRF's device")
	listed := claims[IP]{}
	for i, ip := range r.Loopback {
		address := &r.Loopback[i]
		listed.claim(v.report, ip, placeOf(v.report, address), ip.String())
		refuse(v.validator, address, ip.isLinkLocal6(), needsScope)
		refuse(v.validator, address, slices.ContainsFunc(r.Ports, func(p RouterPort) bool { return p.Reaches(ip.Addr) }),
			"this is on a port's network, where nothing would answer ARP or ND for it")
	}
}
