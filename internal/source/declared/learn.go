package declared

import (
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
)

// learnable keeps the routes of routing daemons.
func learnable(prefix netip.Prefix, set model.RouteSet) model.List[model.Route] {
	return model.ListOf(slices.DeleteFunc(set.Routes.Slice(), func(r model.Route) bool {
		return r.Protocol <= model.ProtocolStatic || r.Protocol == model.ProtocolOVN || prefix.Addr().IsLinkLocalUnicast() ||
			r.Type != model.RouteUnicast || r.TOS != 0 || r.Source.IsValid()
	})...)
}

// updateCandidates does nothing with Linux bridges, where the kernel forwards by the table itself.
func (s *Source) updateCandidates() {
	if !s.onOVS() {
		return
	}
	put := func(key routeKey) {
		l, _ := s.file.routers.Get(key.Group)
		var routes model.List[model.Route]
		if set, _ := s.observed.Routes.In(key.Group).Get(key.Key); l.exchanges {
			routes = learnable(key.Key, set)
		}
		s.candidates.Put(key, routes, !routes.Empty())
	}
	for table, change := range s.file.routers.Changes() {
		if change.Old.exchanges != change.New.exchanges {
			for prefix := range s.observed.Routes.In(table).All() {
				put(routeKey{Group: table, Key: prefix})
			}
		}
	}
	for key := range s.observed.Routes.Changes() {
		put(key)
	}
	s.candidates.Wake()
	for key, change := range s.candidates.Changes() {
		for routes, sign := range change.Sides() {
			for route := range routes.All() {
				s.exits.Use(exitKey{key.Group, route.Via}, sign)
			}
		}
	}
}

// exitKey names the next hops that some routes in a router's table share.
type exitKey struct {
	router model.TableID
	via    model.Via
}

// exit is one of those, as a hop of the router. It has no device if the router cannot use it.
type exit struct {
	model.Hop
	port string
	// heardOn is the kernel's device.
	heardOn string
}

func (s *Source) exitsOf(j *job, key exitKey) (model.List[exit], bool) {
	r, _ := s.routers.Read(j, key.router)
	ports := r.ports.Slice()
	filters := slices.ContainsFunc(ports, func(p boundPort) bool { return p.portName != "" })
	learns := slices.ContainsFunc(ports, func(p boundPort) bool { return p.learns && p.device != 0 })

	hops, _ := key.via.Expand(func(id model.NexthopID) (model.Nexthop, bool) { return s.nexthops.Read(j, id) })
	var exits []exit
	for _, hop := range hops {
		link, _ := s.links.Read(j, hop.Device)
		if !hop.Gateway.IsValid() || hop.Dead || !link.Running() {
			continue
		}
		e := exit{Hop: model.Hop{Gateway: hop.Gateway.Unmap(), Weight: hop.Weight}, heardOn: link.Name}
		switch p, found := portFor(ports, hop, link, filters); {
		case found && p.learns && p.device != 0:
			if e.port = p.Name; !hop.Encapsulates {
				e.Device = p.device
			}
		case found || filters || !learns:
			continue
		}
		exits = append(exits, e)
	}
	return model.ListOf(exits...), true
}

// portFor finds the port that a hop leaves by: by its device, and else by its gateway. Once a port
// has a port-name, those without one get none.
func portFor(ports []boundPort, hop model.Hop, link model.Link, filters bool) (boundPort, bool) {
	// A daemon behind a veth has the port's MAC on the other end.
	isDaemons := func(p boundPort) bool { return p.daemonOn != "" && (p.daemonOn == link.Name || p.MAC == link.MAC) }
	tests := []func(boundPort) bool{
		func(p boundPort) bool {
			return p.isL3VNI && p.svi == hop.Device || p.learnsOn == link.Name || p.learnsOn == p.daemonOn && isDaemons(p)
		},
	}
	if gateway := hop.Gateway.Unmap(); !filters {
		reaches := func(p boundPort) bool {
			return !isLinkLocal6(gateway) && slices.ContainsFunc(p.Networks.Slice(), func(n netip.Prefix) bool { return n.Contains(gateway) })
		}
		tests = append(tests, func(p boundPort) bool { return p.svi == hop.Device || p.fabric == link.Name || isDaemons(p) },
			func(p boundPort) bool { return reaches(p) && p.device != 0 }, reaches)
	}
	for _, test := range tests {
		if i := slices.IndexFunc(ports, test); i >= 0 {
			return ports[i], true
		}
	}
	return boundPort{}, false
}

// learnedPath is an exit for one prefix.
type learnedPath struct {
	exit
	metric uint32
	// isBest says that it can be used, and that none with a lower metric can.
	isBest bool
}

// learn lists each next hop once, with its lowest metric. The routes come in order of their metrics.
func learn(routes model.List[model.Route], exitsOf func(model.Via) (model.List[exit], bool)) (paths []learnedPath) {
	var best *uint32
	for route := range routes.All() {
		exits, _ := exitsOf(route.Via)
		for e := range exits.All() {
			if slices.ContainsFunc(paths, func(known learnedPath) bool { return known.port == e.port && known.Gateway == e.Gateway }) {
				continue
			}
			if best == nil && e.Device != 0 {
				best = &route.Metric
			}
			paths = append(paths, learnedPath{e, route.Metric, e.Device != 0 && route.Metric == *best})
		}
	}
	return paths
}
