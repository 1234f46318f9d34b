package kernel

import (
	"cmp"
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// view compares what is wanted with what the kernel has.
type view struct {
	observed    *model.Observed
	links       incremental.Watched[model.IfIndex, model.Link]
	names       incremental.Watched[string, model.IfIndex]
	bridgePorts incremental.Watched[model.IfIndex, model.BridgePort]
	vlans       incremental.WatchedGroups[model.IfIndex, model.VLAN, model.Membership]
	vniFilters  incremental.WatchedGroups[model.IfIndex, model.VNI, struct{}]
	bridgeFDB   incremental.WatchedGroups[model.Domain, model.MAC, model.BridgeEntry]
	tunnelFDB   incremental.WatchedGroups[model.TunnelDomain, model.MAC, model.TunnelEntry]
	neighbors   incremental.WatchedGroups[model.IfIndex, netip.Addr, model.Neighbor]
	addresses   incremental.WatchedGroups[model.IfIndex, netip.Prefix, struct{}]
	routes      incremental.WatchedGroups[model.TableID, netip.Prefix, model.RouteSet]
	rules       incremental.Watched[model.Family, model.List[model.Rule]]
	ipConfs     incremental.Watched[model.IPConfKey, model.IPConf]
}

func newView(o *model.Observed) *view {
	return &view{
		observed: o, links: incremental.Watch(&o.Links), names: incremental.Watch(&o.LinkNames), bridgePorts: incremental.Watch(&o.BridgePorts),
		vlans: incremental.WatchGroups(&o.VLANs), vniFilters: incremental.WatchGroups(&o.VNIFilters),
		bridgeFDB: incremental.WatchGroups(&o.BridgeFDB), tunnelFDB: incremental.WatchGroups(&o.TunnelFDB), neighbors: incremental.WatchGroups(&o.Neighbors),
		addresses: incremental.WatchGroups(&o.Addresses), routes: incremental.WatchGroups(&o.Routes),
		rules: incremental.Watch(&o.Rules), ipConfs: incremental.Watch(&o.IPConfs),
	}
}

func (v *view) wake() {
	incremental.Wake(v.links, v.names, v.bridgePorts, v.vlans, v.vniFilters, v.bridgeFDB, v.tunnelFDB, v.neighbors,
		v.addresses, v.routes, v.rules, v.ipConfs)
}

func presentIf(condition bool) finding {
	if condition {
		return present
	}
	return absent
}

func (v *view) device(j *job, name string, l *lack[model.Device]) finding {
	d := l.wanted
	index, _ := v.names.Read(j, name)
	link, _ := v.links.Read(j, index)
	port, _ := v.bridgePorts.Read(j, index)
	if !link.Own {
		return absent
	}

	if !fits(link, d) {
		l.unfit = index
		return absent
	}
	if d.Kind == model.KindVxlan && (!port.Suppresses || port.Learns || port.MapsVLANs != (d.VNI == 0)) {
		return absent
	}
	if d.Kind == model.KindVeth && !link.Running() || isSVI(d) && !v.routesAs(j, index, d) {
		return absent
	}
	return presentIf(link.Up && link.Master == cmp.Or(masterOf(d), link.Master) && link.MTU == cmp.Or(d.MTU, link.MTU) && link.MAC == cmp.Or(d.MAC, link.MAC) &&
		link.Bridge.Ageing == cmp.Or(d.Ageing, link.Bridge.Ageing))
}

// routesAs tells by the reverse path filter whether the host is shut out.
func (v *view) routesAs(j *job, device model.IfIndex, d model.Device) bool {
	conf, known := v.ipConfs.Read(j, model.IPConfKey{Device: device, Family: model.IPv4})
	if d.Routes {
		return conf.Forwarding
	}
	return !known || conf.RPFilter != model.RPFilterOff
}

// fits compares the settings that are fixed when a device is made.
func fits(link model.Link, d model.Device) bool {
	if d.Kind == model.KindDummy && link.Kind == model.KindVeth {
		return true
	}
	found := model.Device{Kind: link.Kind, VLANAware: link.Bridge.VLANAware, VNI: link.Vxlan.VNI, Local: link.Vxlan.Encap.Local, UDPPort: link.Vxlan.Encap.UDPPort, VLAN: link.VLAN, Table: link.Table}
	if hasParent(d) && link.Parent != d.Bridge {
		return false
	}
	d.Bridge, d.Ageing, d.MTU, d.VRF, d.Routes, d.MAC = 0, 0, 0, 0, false, model.MAC{}
	return found == d
}

func (v *view) attachment(j *job, device model.IfIndex, l *lack[model.IfIndex]) finding {
	link, _ := v.links.Read(j, device)
	return presentIf(link.Master == l.wanted)
}

func (v *view) vlan(j *job, key model.PortKey, l *lack[model.VLANMember]) finding {
	found, ok := v.vlans.Read(j, key.Device, key.VLAN)
	_, admitted := v.vniFilters.Read(j, key.Device, l.wanted.VNI)
	return presentIf(ok && found.Tunnel == l.wanted.VNI && (admitted || l.wanted.VNI == 0) &&
		found.PVID == l.wanted.Untagged && found.Untagged == l.wanted.Untagged)
}

func (v *view) mac(j *job, key model.MACKey, l *lack[model.StaticMAC]) finding {
	wanted := l.wanted
	found, ok := v.bridgeFDB.Read(j, key.Domain, key.MAC)
	link, _ := v.links.Read(j, found.Port)
	domain := model.TunnelDomain{Device: found.Port}
	if link.Vxlan.External {
		domain.VNI = wanted.VNI
	}
	tunnelled, isTunnelled := v.tunnelFDB.Read(j, domain, key.MAC)
	switch {
	case wanted.Device == key.Domain.Bridge:
		return presentIf(found.Own)
	case !ok || found.Ages && found.Port == wanted.Device:
		return absent
	case found.Own || wanted.Yields && tunnelled.External:
		return present
	case found.Port == wanted.Device:
		return presentIf(tunnelled.Remote.VTEP == wanted.VTEP)
	case isTunnelled:
		l.rival = domain
	}
	return moved
}

func (v *view) isHere(j *job, key model.MACKey) bool {
	found, ok := v.bridgeFDB.Read(j, key.Domain, key.MAC)
	link, _ := v.links.Read(j, found.Port)
	return ok && link.Kind != model.KindVxlan
}

func (v *view) neighbor(j *job, key model.NeighborKey, l *lack[model.StaticNeighbor]) finding {
	switch found, _ := v.neighbors.Read(j, key.Device, key.Addr); {
	case found.Origin != model.NeighborFromEVPN:
		return presentIf(found.Origin == model.NeighborStatic && found.MAC == l.wanted.MAC)
	case l.wanted.Yields:
		return present
	case found.MAC == l.wanted.MAC && v.isHere(j, l.wanted.MACKey):
		// FRR wrote it late, for a MAC that has come here since.
		return absent
	}
	return moved
}

func (v *view) nextHop(j *job, key model.NeighborKey, _ *lack[struct{}]) finding {
	found, _ := v.neighbors.Read(j, key.Device, key.Addr)
	return presentIf(found.Origin != model.NeighborDynamic)
}
