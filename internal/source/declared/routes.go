package declared

import (
	"slices"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// route is a router's choice for a prefix. Its hops name ports by their devices.
type route struct {
	model.RouterRoute
	origin origin
	// byRules is the router's.
	byRules bool
}

func (s *Source) route(j *job, key routeKey) (route, bool) {
	if declared, ok := s.declaredRoute(j, key); ok {
		return declared, true
	}
	candidates, _ := s.candidates.Read(j, key)
	var hops []model.Hop
	for _, path := range learn(candidates, func(via model.Via) (model.List[exit], bool) { return s.exits.Read(j, exitKey{key.Group, via}) }) {
		if path.isBest {
			hops = append(hops, path.Hop)
		}
	}
	return route{RouterRoute: model.RouterRoute{Hops: model.ListOf(hops...)}, origin: originLearned}, len(hops) > 0
}

func (s *Source) declaredRoute(j *job, key routeKey) (route, bool) {
	specs, ok := s.file.paths.Read(j, key)
	if !ok {
		return route{}, false
	}
	r, _ := s.routers.Read(j, key.Group)
	paths := slices.DeleteFunc(specs.Slice(), func(path pathSpec) bool { return path.port != 0 && r.port(path.port).device == 0 })
	if len(paths) == 0 {
		return route{}, false
	}
	slices.SortStableFunc(paths, comparePaths)

	best := route{origin: paths[0].origin, byRules: r.byRules}
	switch {
	case best.origin == originNAT:
		best.Reason = model.ReasonNAT
	case best.origin == originAddress:
		best.Reason = model.ReasonForHost
	case paths[0].port == 0:
		best.Reason = model.ReasonRejectRoute
	case best.origin == originConnected:
		best.Hops = model.ListOf(model.Hop{Device: r.port(paths[0].port).device, Weight: 1})
	default:
		var hops []model.Hop
		for _, path := range paths {
			if path.origin == best.origin {
				hops = append(hops, model.Hop{Device: r.port(path.port).device, Gateway: path.gateway, Weight: 1})
			}
		}
		best.Hops = model.ListOf(hops...)
	}
	return best, true
}

// offer says that a spoke has a route that its hub may take.
type offer struct {
	hub   model.TableID
	route routeKey
}

func (s *Source) updateOffers() {
	spokes := s.file.spokes.Table
	incremental.Reindex(s.hubsOf, spokes.Changes(), func(list model.List[spoke]) (routers []model.TableID) {
		for one := range list.All() {
			routers = append(routers, one.router)
		}
		return routers
	})
	put := func(key routeKey) {
		for _, hub := range s.hubsOf.Read(nil, key.Group) {
			s.offers.Put(offer{hub, key}, struct{}{}, s.routes.Has(key))
		}
	}
	for range spokes.Changes() {
		s.offers.Replace(nil)
		for key := range s.routes.All() {
			put(key)
		}
		break
	}
	if spokes.Len() > 0 {
		for key := range s.routes.Changes() {
			put(key)
		}
	}
	for o, change := range s.offers.Changes() {
		s.imports.Use(routeKey{Group: o.hub, Key: o.route.Key}, change.Presence())
	}
}

// imported takes a prefix that the hub has no route for. A spoke's declared route also beats one that
// the hub has learned, as that may be another host's copy of it. It passes over what a spoke sends
// back to the hub, and over what that has imported itself, so no loop can form.
func (s *Source) imported(j *job, key routeKey) (route, bool) {
	own, hasOwn := s.routes.Read(j, key)
	if hasOwn && own.origin != originLearned {
		return route{}, false
	}
	spokes, _ := s.file.spokes.Read(j, key.Group)
	var hops []model.Hop
	for one := range spokes.All() {
		theirs, _ := s.routes.Read(j, routeKey{Group: one.router, Key: key.Key})
		if !theirs.Hops.Empty() && theirs.origin != own.origin && !slices.ContainsFunc(theirs.Hops.Slice(), func(hop model.Hop) bool { return hop.Device == one.farPort.Device() }) {
			hops = append(hops, model.Hop{Device: one.ownPort.Device(), Gateway: one.gateway, Weight: 1})
		}
	}
	return route{RouterRoute: model.RouterRoute{Hops: model.ListOf(hops...)}, origin: originLearned}, len(hops) > 0
}
