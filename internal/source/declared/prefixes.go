package declared

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

// origin is where a route comes from. Of those for one prefix, the first wins.
type origin uint8

const (
	originNAT origin = iota + 1
	originAddress
	originConnected
	originStatic
	// originNeighbor is another router's NAT address or VIP.
	originNeighbor
	originLearned
)

// pathSpec is one way for a declared route. A discard route has no port.
type pathSpec struct {
	origin  origin
	port    model.RouterPortKey
	gateway netip.Addr
}

// claim is one reason to advertise a prefix.
type claim struct {
	port      model.RouterPortKey
	source    config.RouteSource
	localOnly bool
	tracked   tracked
}

// tracked is the port that the prefix's packets go to. It is zero if there is no single one.
type tracked struct {
	name string
	// isRouters says that it is on every host.
	isRouters bool
	// A virtual port is with the parent that has claimed its address.
	parents model.List[parent]
	address neighborKey
}

type parent struct {
	name string
	mac  model.MAC
}

// spoke is a neighbouring router whose routes a hub takes.
type spoke struct {
	router model.TableID
	// ownPort is the hub's, and farPort the spoke's.
	ownPort, farPort model.RouterPortKey
	gateway          netip.Addr
}

// prefixes are the routes that a file gives its routers, and those that they advertise.
type prefixes struct {
	*design
	paths  map[routeKey][]pathSpec
	claims map[routeKey][]claim
	spokes map[model.TableID][]spoke
	byName map[config.Name]tracked
	byIP   map[neighborKey]tracked
}

func (d *design) prefixes() *prefixes {
	x := &prefixes{d, map[routeKey][]pathSpec{}, map[routeKey][]claim{}, map[model.TableID][]spoke{}, map[config.Name]tracked{}, map[neighborKey]tracked{}}
	for place := range d.attached {
		x.indexWorkloads(&d.switches[place], d.layouts[place].VNI)
	}
	for _, r := range d.routers {
		for _, addr := range r.translator.Outside() {
			x.addPath(r, model.HostPrefix(addr), pathSpec{origin: originNAT})
		}
		for _, ip := range r.declared.Loopback {
			x.addPath(r, model.HostPrefix(ip.Addr), pathSpec{origin: originAddress})
		}
		for _, p := range r.members {
			x.addShared(p)
			x.addConnected(p)
			x.addTranslated(p)
			x.addSpokes(p)
		}
		for i := range r.declared.StaticRoutes {
			x.addStatic(r, &r.declared.StaticRoutes[i])
		}
	}
	return x
}

func (x *prefixes) indexWorkloads(s *config.Switch, vni model.VNI) {
	macs := map[config.Name]model.MAC{}
	for _, port := range s.Ports {
		macs[port.Name] = model.MAC(port.MAC)
	}
	for _, port := range s.Ports {
		t := tracked{name: string(port.Name)}
		for _, name := range port.VirtualParents {
			t.parents = appended(t.parents, parent{string(name), macs[name]})
		}
		for _, ip := range slices.Backward(port.IPs) {
			t.address = neighborKey{Group: vni, Key: ip.Addr}
			x.byIP[t.address] = t
		}
		x.byName[port.Name] = t
	}
}

func (x *prefixes) addPath(r *routerDesign, prefix netip.Prefix, path pathSpec) {
	if key := (routeKey{Group: r.table, Key: prefix}); !slices.Contains(x.paths[key], path) {
		x.paths[key] = append(x.paths[key], path)
	}
}

func (p *portDesign) redistributes(source config.RouteSource) bool {
	return slices.Contains(p.redistribute, source)
}

func (x *prefixes) advertise(p *portDesign, source config.RouteSource, prefix netip.Prefix, to tracked) {
	if key := (routeKey{Group: p.Router, Key: prefix}); p.redistributes(source) && !isLinkLocal6(prefix.Addr()) {
		x.claims[key] = append(x.claims[key], claim{p.Key, source, p.localOnly, to})
	}
}

// addShared adds the port's virtual addresses. The other gateways need a route to the loopback ones.
func (x *prefixes) addShared(p *portDesign) {
	for _, ip := range p.declared.VirtualRouterAddresses {
		if !isLinkLocal6(ip.Addr) {
			x.addPath(p.router, model.HostPrefix(ip.Addr), pathSpec{origin: originAddress, port: p.Key})
		}
	}
	for _, ip := range p.router.declared.Loopback {
		x.advertise(p, config.RouteConnected, model.HostPrefix(ip.Addr), tracked{})
	}
}

func (x *prefixes) addConnected(p *portDesign) {
	asHosts := p.redistributes(config.RouteConnectedAsHost)
	for _, network := range p.declared.Subnets() {
		if isLinkLocal6(network.Addr()) {
			continue
		}
		x.addPath(p.router, model.HostPrefix(network.Addr()), pathSpec{origin: originAddress, port: p.Key})
		if x.addPath(p.router, network.Masked(), pathSpec{origin: originConnected, port: p.Key}); !asHosts {
			x.advertise(p, config.RouteConnected, network.Masked(), tracked{})
		}
	}
	if !asHosts {
		return
	}

	addHost := func(addr netip.Addr, to tracked) {
		if x.advertise(p, config.RouteConnectedAsHost, model.HostPrefix(addr), to); !p.declared.Reaches(addr) && !isLinkLocal6(addr) {
			x.addPath(p.router, model.HostPrefix(addr), pathSpec{origin: originConnected, port: p.Key})
		}
	}
	for _, port := range x.switches[p.on].Ports {
		for _, ip := range port.IPs {
			addHost(ip.Addr, x.byIP[neighborKey{Group: p.VNI, Key: ip.Addr}])
		}
	}
	for _, other := range x.attached[p.on] {
		for _, network := range other.declared.Subnets() {
			addHost(network.Addr(), tracked{name: other.Name, isRouters: true})
		}
	}
	for _, nat := range p.router.declared.NAT {
		x.advertise(p, config.RouteConnectedAsHost, model.HostPrefix(nat.ExternalIP.Addr), x.trackedBy(p.router, nat))
	}
}

func (x *prefixes) trackedBy(r *routerDesign, nat config.NAT) tracked {
	if nat.LogicalPort != "" {
		return cmp.Or(x.byName[nat.LogicalPort], tracked{name: string(nat.LogicalPort)})
	}
	for _, p := range r.members {
		if t, ok := x.byIP[neighborKey{Group: p.VNI, Key: nat.LogicalIP.Addr()}]; ok && nat.LogicalIP.IsSingleIP() {
			return t
		}
	}
	return tracked{}
}

// addTranslated adds the NAT addresses and VIPs of the router and of its neighbours. It routes a
// neighbour's to that one.
func (x *prefixes) addTranslated(p *portDesign) {
	for _, owner := range x.attached[p.on] {
		add := func(source config.RouteSource, addr netip.Addr, to tracked) {
			if x.advertise(p, source, model.HostPrefix(addr), to); owner != p && p.redistributes(source) {
				x.addPath(p.router, model.HostPrefix(addr), pathSpec{originNeighbor, p.Key, owner.LinkLocal()})
			}
		}
		for _, nat := range owner.router.declared.NAT {
			add(config.RouteNAT, nat.ExternalIP.Addr, x.trackedBy(owner.router, nat))
		}
		var holder tracked
		if owner != p {
			holder = tracked{name: owner.Name, isRouters: true}
		}
		for _, lb := range owner.router.declared.LoadBalancers {
			add(config.RouteLB, lb.VIP.Addr, holder)
		}
	}
}

func (x *prefixes) addSpokes(p *portDesign) {
	for _, other := range x.attached[p.on] {
		if other != p && p.redistributes(config.RouteHubSpoke) {
			x.spokes[p.Router] = append(x.spokes[p.Router], spoke{other.Router, p.Key, other.Key, other.LinkLocal()})
		}
	}
}

func (x *prefixes) addStatic(r *routerDesign, route *config.StaticRoute) {
	if route.Nexthop.Discard {
		x.addPath(r, route.Prefix.Prefix, pathSpec{origin: originStatic})
		return
	}
	var longest int
	for _, p := range r.members {
		longest = max(longest, p.matchLength(route))
	}
	// Several ports may have the network, each on the host that has its interface.
	for _, p := range r.members {
		if route.Uses(p.declared) && p.matchLength(route) == longest {
			path := pathSpec{originStatic, p.Key, route.Nexthop.Addr}
			if p.has(route.Nexthop.Addr) {
				path = pathSpec{origin: originStatic}
			}
			x.addPath(r, route.Prefix.Prefix, path)
			x.advertise(p, config.RouteStatic, route.Prefix.Prefix, tracked{})
		}
	}
}

func (p *portDesign) has(addr netip.Addr) bool {
	return slices.Contains(p.Virtual.Addresses.Slice(), addr) || slices.ContainsFunc(p.Networks.Slice(), func(network netip.Prefix) bool { return network.Addr() == addr })
}

// addImports claims those of the spokes' routes for their hubs that follow from the file alone.
func (x *prefixes) addImports() {
	for hub, spokes := range x.spokes {
		for key, paths := range x.paths {
			imported := routeKey{Group: hub, Key: key.Key}
			best := slices.MinFunc(paths, comparePaths)
			for _, one := range spokes {
				leadsBack := slices.ContainsFunc(paths, func(path pathSpec) bool { return path.origin == best.origin && path.port == one.farPort })
				if one.router == key.Group && best.origin >= originConnected && best.port != 0 && !leadsBack && len(x.paths[imported]) == 0 {
					x.claims[imported] = append(x.claims[imported], claim{port: one.ownPort, source: config.RouteHubSpoke})
				}
			}
		}
	}
}

// comparePaths puts a discard route before the others of its kind.
func comparePaths(a, b pathSpec) int {
	return cmp.Or(cmp.Compare(a.origin, b.origin), cmp.Compare(min(a.port, 1), min(b.port, 1)))
}

// matchLength is that of the port's longest network with the route's next hop.
func (p *portDesign) matchLength(route *config.StaticRoute) (bits int) {
	for _, network := range p.declared.Subnets() {
		if route.OutputPort == "" && network.Contains(route.Nexthop.Addr) {
			bits = max(bits, network.Bits())
		}
	}
	return bits
}

func listed[K, V comparable](rows map[K][]V) map[K]model.List[V] {
	lists := make(map[K]model.List[V], len(rows))
	for key, items := range rows {
		lists[key] = model.ListOf(items...)
	}
	return lists
}
