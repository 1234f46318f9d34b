package declared

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

func (p *preview) addRouters(d *design) {
	if len(d.routers) > 0 && d.config.UsesOVS() {
		p.addDevice(DeviceSpec{Responder, true}, "veth", "")
	}
	byTable, ports := map[model.TableID]*routerDesign{}, map[model.RouterPortKey]*portDesign{}
	for _, r := range d.routers {
		byTable[r.table] = r
		for _, port := range r.members {
			ports[port.Key] = port
		}
		p.addRouter(d, r)
	}

	x := d.prefixes()
	x.addImports()
	byName := func(a, b routeKey) int {
		return cmp.Or(cmp.Compare(byTable[a.Group].name, byTable[b.Group].name), a.Key.Compare(b.Key))
	}
	for _, key := range slices.SortedFunc(maps.Keys(x.claims), byName) {
		c := slices.MaxFunc(x.claims[key], func(a, b claim) int { return cmp.Compare(min(len(a.tracked.name), 1), min(len(b.tracked.name), 1)) })
		p.AdvertisedRoutes = append(p.AdvertisedRoutes, api.PreviewRoute{
			Datapath: byTable[key.Group].name, LogicalPort: ports[c.port].Name, IPPrefix: key.Key, TrackedPort: c.tracked.name, Source: string(c.source),
		})
	}
	p.Warnings = append(p.Warnings, d.warnings...)
}

func (p *preview) addRouter(d *design, r *routerDesign) {
	row := api.PreviewRouter{Name: r.name, VRF: api.VRF{Table: uint32(r.table)}, L3VNI: uint32(r.routing().L3VNI), Ports: len(r.declared.Ports)}
	if r.exchanges || !d.config.UsesOVS() {
		row.VRF.VRF = r.vrfName
		p.addDevice(DeviceSpec{r.vrfName, !r.exchanges || r.maintainsVRF || slices.ContainsFunc(r.members, func(port *portDesign) bool { return port.maintainsVRF })}, "VRF", "")
	}
	p.Routers = append(p.Routers, row)

	if !r.translator.Sources.Empty() && !slices.ContainsFunc(r.members, func(port *portDesign) bool { return port.External }) {
		d.warn(r, "source NAT applies on no port: give the router an l3vni, or set `external: true` on the port that leads outside")
	}
	for _, port := range r.members {
		hasHosts := slices.ContainsFunc(d.switches[port.on].Ports, func(workload config.Port) bool { return len(workload.IPs) > 0 })
		if port.redistributes(config.RouteConnectedAsHost) && !port.localOnly && port.VNI.IsLocal() && hasHosts {
			d.warn(r, "%s also advertises the workloads of other hosts, and has no VNI to reach them by: set redistribute-local-only", port.Name)
		}
		for _, route := range r.declared.StaticRoutes {
			if port.has(route.Nexthop.Addr) {
				d.warn(r, "the route to %s discards its packets, as %s is the router's own address", route.Prefix, route.Nexthop.Addr)
			}
		}
	}
	d.warnOfSharedAddresses(r)
	if r.routing().L3VNI != 0 {
		d.warnOfSharedPrefixes(r)
	}
}

// warnOfSharedPrefixes names those that every host would advertise, though only one can serve a packet.
func (d *design) warnOfSharedPrefixes(r *routerDesign) {
	for _, port := range r.members {
		if port.redistributes(config.RouteConnected) && !port.redistributes(config.RouteConnectedAsHost) &&
			port.declared.Switch != "" && port.VNI.IsLocal() && len(port.declared.Subnets()) > 0 {
			d.warn(r, "switch %s has no VNI, so its subnets work only while one host alone advertises them", port.declared.Switch)
		}
	}
	for _, nat := range r.declared.NAT {
		if nat.Type == config.SNAT && !nat.LogicalIP.IsSingleIP() {
			d.warn(r, "each host with this file uses %s for source NAT, and drops the others' replies: with several hosts, give each its own", nat.ExternalIP)
		}
	}
}

// Unadvertised lists the prefixes that each router's table has from vtepd, and must keep from its peers.
func Unadvertised(c *config.Config) map[model.TableID][]netip.Prefix {
	x, kept := newDesign(c).prefixes(), map[model.TableID][]netip.Prefix{}
	for key, paths := range x.paths {
		isWritten := slices.ContainsFunc(paths, func(path pathSpec) bool { return path.origin == originConnected || path.origin == originStatic })
		if isWritten && !c.UsesOVS() && len(x.claims[key]) == 0 {
			kept[key.Group] = append(kept[key.Group], key.Key)
		}
	}
	for _, prefixes := range kept {
		slices.SortFunc(prefixes, netip.Prefix.Compare)
	}
	return kept
}
