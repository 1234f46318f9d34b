package declared

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

// What a file says of anycast gateways, and of the virtual VTEP.

func addrsOf(ips []config.IP) (addresses []netip.Addr) {
	for _, ip := range ips {
		addresses = append(addresses, ip.Addr)
	}
	return addresses
}

// highest leaves out link-local addresses.
func highest(addresses []netip.Addr) (best model.PerFamily[netip.Addr]) {
	for _, addr := range addresses {
		if slot := best.For(model.FamilyOf(addr)); !isLinkLocal6(addr) && slot.Less(addr) {
			*slot = addr
		}
	}
	return best
}

func firstOf(choices ...model.PerFamily[netip.Addr]) (first model.PerFamily[netip.Addr]) {
	for _, choice := range choices {
		first.V4, first.V6 = cmp.Or(first.V4, choice.V4), cmp.Or(first.V6, choice.V6)
	}
	return first
}

// share makes a port an anycast gateway, if it has virtual addresses.
func (d *design) share(p *portDesign) {
	if !p.declared.IsVirtual() {
		return
	}
	v := model.Virtual{
		MAC: model.MAC(p.router.declared.VirtualMAC), Alone: len(p.declared.AddressVirtual) > 0,
		HasVTEP: len(d.config.EVPN.VirtualVTEP) > 0 && d.switches[p.on].DynamicRouting.VNI != 0,
	}
	addresses := append([]netip.Addr{v.MAC.LinkLocal()}, addrsOf(p.declared.VirtualRouterAddresses)...)
	if v.Alone {
		addresses, p.Networks = nil, networksOf(p.declared, v.MAC)
		for network := range p.Networks.All() {
			addresses = append(addresses, network.Addr())
		}
	}
	v.Addresses = model.ListOf(slices.Compact(addresses)...)
	// A Linux bridge that has no real address needs no MAC of its own.
	if p.Virtual = v; v.Alone && !d.config.UsesOVS() {
		p.MAC, p.Virtual = v.MAC, model.Virtual{}
	}
}

// announce has the port speak as the shared gateway, where it is one.
func (p *portDesign) announce() {
	a, ra := &p.announcement, p.declared.IPv6RAConfigs
	if ra.SendPeriodic {
		*a = model.Announcement{
			MAC: p.MAC, MTU: p.MTU, Networks: p.Networks, Managed: ra.AddressMode == config.DHCPv6Stateful, OtherConfig: ra.AddressMode == config.DHCPv6Stateless,
		}
		a.MinInterval, a.MaxInterval = ra.Intervals()
	}
	if !p.Virtual.Exists() {
		return
	}
	addresses := p.Virtual.Addresses.Slice()
	a.MAC, a.Virtual = p.Virtual.MAC, p.Virtual.Addresses
	if ra.SendPeriodic {
		a.Networks = model.ListOf(append([]netip.Prefix{model.HostPrefix(addresses[0])}, p.Networks.Slice()...)...)
	} else if !slices.ContainsFunc(addresses[1:], netip.Addr.Is6) {
		a.Virtual = model.ListOf(addresses[1:]...)
	}
}

// uniqueAddresses are those at which replies find this host, and no other gateway.
func (r *routerDesign) uniqueAddresses() model.PerFamily[netip.Addr] {
	var reals []netip.Addr
	if slices.ContainsFunc(r.members, func(p *portDesign) bool { return p.declared.IsVirtual() }) {
		for _, p := range r.members {
			for _, network := range p.declared.Networks {
				reals = append(reals, network.Addr())
			}
		}
	}
	return firstOf(highest(addrsOf(r.declared.Loopback)), highest(reals))
}

// macvlanName names the device that has a Linux bridge's virtual MAC.
func macvlanName(svi string) string { return strings.Replace(svi, "vtbr", "vtvr", 1) }

func (b *builder) findMacvlan(svi model.Device) {
	if svi.Routes && b.Gateway.VirtualMAC.IsUnicast() {
		device := model.Device{Kind: model.KindMacvlan, Bridge: b.svi, VRF: svi.VRF, Routes: true, MAC: b.Gateway.VirtualMAC, MTU: svi.MTU}
		b.macvlan, _ = b.need(DeviceSpec{macvlanName(b.SVI.Name), true}, device)
	}
}

// addVirtualVTEP also leaves the host's own addresses out of the flood list, so one list serves all hosts.
func (b *builder) addVirtualVTEP() {
	s := &b.ovsSwitch
	for _, family := range model.Families() {
		if tunnel := s.Tunnels.For(family); tunnel.Exists() && !b.VirtualMACs.Empty() {
			tunnel.Virtual = *b.host.virtualVTEP.For(family)
			b.checkVirtualVTEP(tunnel)
		}
	}
	s.OVS.VirtualMACs = b.VirtualMACs
	s.OVS.FloodList = model.ListOf(slices.DeleteFunc(b.FloodList.Slice(), func(vtep netip.Addr) bool {
		family := model.FamilyOf(vtep)
		return !s.Tunnels.For(family).Exists() || vtep == *b.host.virtualVTEP.For(family) ||
			slices.ContainsFunc(b.host.locals.Slice(), func(local config.LocalIP) bool { return local.Addr == vtep })
	})...)
}

func (b *builder) checkVirtualVTEP(tunnel *model.Tunnel) {
	switch virtual := tunnel.Virtual; {
	case !virtual.IsValid():
	case virtual == tunnel.Encap.Local:
		tunnel.Virtual = netip.Addr{}
		b.warn("%s can't be the virtual VTEP, as it is the host's own too", virtual)
	case b.host.Fallback == model.OVSUserspace:
		b.checkUserspaceAddress(tunnel, virtual)
	case virtual.Is4() && b.AsksFromVirtualMAC:
		if defaults, known := b.defaults.Read(b.job, struct{}{}); known && !defaults.AcceptsLocal {
			b.warn("the kernel drops the other gateways' ARP requests, which come from the virtual VTEP, until net.ipv4.conf.all.accept_local is 1")
		}
	}
}

// warnOfGateways names the mistakes that only show once there is a second gateway.
func (p *preview) warnOfGateways(d *design) {
	virtualVTEP, isUsed := highest(addrsOf(d.config.EVPN.VirtualVTEP)), false
	for i, l := range d.layouts {
		if l.VirtualMACs.Empty() && slices.ContainsFunc(l.FloodList.Slice(), func(vtep netip.Addr) bool { return vtep == *virtualVTEP.For(model.FamilyOf(vtep)) }) {
			p.warn(l, "its flood-list has the virtual VTEP, which is this host too, but it has no gateway here: its share of that traffic is dropped")
		}
		if l.VirtualMACs.Empty() || l.VNI.IsLocal() || !d.config.UsesOVS() {
			continue
		}
		isUsed = true
		peers := l.FloodList.Slice()
		for _, entry := range d.switches[i].StaticFDB {
			peers = append(peers, entry.VTEP.Addr)
		}
		if at := slices.IndexFunc(peers, func(vtep netip.Addr) bool {
			return vtep.IsValid() && !virtualVTEP.For(model.FamilyOf(vtep)).IsValid() &&
				!slices.ContainsFunc(d.config.EVPN.LocalIPs, func(local config.LocalIP) bool { return local.Addr == vtep })
		}); at >= 0 {
			p.warn(l, "a peer that only bridges, as "+peers[at].String()+" may, gets an ARP reply from every gateway, and sees the virtual MAC move: "+
				"set an "+model.FamilyOf(peers[at]).String()+" virtual-vtep under evpn")
		}
	}
	if len(d.config.EVPN.VirtualVTEP) > 0 && !isUsed {
		p.Warnings = append(p.Warnings, "virtual-vtep is set, but no switch with a VNI has an anycast gateway, so this host would drop its share of "+
			"the gateways' traffic: a VTEP that only bridges has that address in its flood-list alone")
	}
}

func (d *design) warnOfSharedAddresses(r *routerDesign) {
	var virtual []netip.Addr
	for _, port := range r.members {
		for _, network := range port.declared.AddressVirtual {
			virtual = append(virtual, network.Addr())
		}
	}
	for _, route := range r.declared.StaticRoutes {
		if route.Prefix.IsSingleIP() && slices.Contains(addrsOf(r.declared.Loopback), route.Prefix.Addr()) {
			d.warn(r, "the route to %s is for its own loopback: each gateway needs another", route.Prefix)
		}
	}
	shared, unique := highest(virtual), r.uniqueAddresses()
	for _, family := range model.Families() {
		if d.config.UsesOVS() && shared.For(family).IsValid() && !unique.For(family).IsValid() {
			d.warn(r, "it has no %s address of its own for source NAT, so the replies to its pings may go to another gateway: give it a loopback", family)
		}
	}
	if r.translator.Zones != (model.Zones{}) && slices.ContainsFunc(r.members, func(port *portDesign) bool { return port.Virtual.HasVTEP }) {
		d.warn(r, "its NAT and load balancers fail for workloads behind the virtual VTEP, as the two halves of a connection may come to different gateways")
	}
}
