package declared

import (
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// AdvertisedRoutes lists what the routers put in their tables, one prefix at a time. Rounds may pass
// between two steps.
func (s *Source) AdvertisedRoutes(yield func([]api.AdvertisedRoute) bool) {
	for key, a := range s.advertisements.All() {
		r, _ := s.routers.Get(key.Group)
		if !yield([]api.AdvertisedRoute{{
			Datapath: r.name, LogicalPort: a.port, IPPrefix: key.Key, TrackedPort: a.trackedPort,
			Source: string(a.source), Table: uint32(key.Group), Metric: a.key.Metric, State: s.stateOf(a),
		}}) {
			return
		}
	}
}

func (s *Source) stateOf(a advertisement) string {
	if a.key == (model.RouteKey{}) {
		return "elsewhere"
	}
	set, _ := s.observed.Routes.In(a.key.Table).Get(a.key.Prefix)
	for found := range set.Routes.All() {
		if found.Metric == a.key.Metric && found.Protocol == a.route.Protocol && a.route.Describes(found) {
			return "advertised"
		} else if found.Metric == a.key.Metric {
			return "blocked"
		}
	}
	return "pending"
}

// LearnedRoutes lists the next hops of the daemons' routes, and of those that hubs take from spokes,
// in steps as AdvertisedRoutes does.
func (s *Source) LearnedRoutes(yield func([]api.LearnedRoute) bool) {
	for table, r := range s.routers.All() {
		for prefix, set := range s.observed.Routes.In(table).All() {
			if !r.exchanges {
				break
			}
			if !yield(s.learnedRows(routeKey{Group: table, Key: prefix}, r.name, set)) {
				return
			}
		}
	}
	for key, imported := range s.imports.All() {
		var rows []api.LearnedRoute
		r, _ := s.routers.Get(key.Group)
		for hop := range imported.Hops.All() {
			rows = append(rows, api.LearnedRoute{
				Datapath: r.name, LogicalPort: r.port(hop.Device.RouterPort()).Name, IPPrefix: key.Key, Nexthop: hop.Gateway,
				Table: uint32(key.Group), Weight: hop.Weight, State: "used",
			})
		}
		if !yield(rows) {
			return
		}
	}
}

func (s *Source) learnedRows(key routeKey, router string, set model.RouteSet) (rows []api.LearnedRoute) {
	exitsOf := func(via model.Via) (model.List[exit], bool) { return s.exitsOf(nil, exitKey{key.Group, via}) }
	for _, path := range learn(learnable(key.Key, set), exitsOf) {
		row := api.LearnedRoute{
			Datapath: router, LogicalPort: path.port, IPPrefix: key.Key, Nexthop: path.Gateway,
			Table: uint32(key.Group), Device: path.heardOn, Metric: path.metric, Weight: path.Weight, State: "used",
		}
		switch {
		case path.Device == 0 && s.onOVS():
			row.State = "unusable"
		case s.overrides(key, path.metric):
			row.State = "overridden"
		case !path.isBest && path.Device != 0:
			row.State = "backup"
		}
		rows = append(rows, row)
	}
	return rows
}

// overrides reports whether a declared route beats a learned one. The kernel goes by their metrics.
func (s *Source) overrides(key routeKey, metric uint32) bool {
	switch chosen, _ := s.routes.Get(key); {
	case chosen.origin == 0 || chosen.origin == originLearned:
		return s.imports.Has(key)
	case s.onOVS() || chosen.origin == originAddress:
		return true
	case chosen.origin == originStatic:
		return metric > model.StaticMetric
	}
	return metric > model.ConnectedMetric
}

// VRFs lists the routers with their tables.
func (s *Source) VRFs() []api.RouterVRF {
	advertised := map[model.TableID]int{}
	for _, a := range s.advertisements.All() {
		advertised[a.key.Table]++
	}
	rows := []api.RouterVRF{}
	for table, r := range s.routers.All() {
		v, _ := s.vrfs.Get(table)
		row := api.RouterVRF{Datapath: r.name, VRF: api.VRF{VRF: v.name, Table: uint32(table)}, State: string(v.state), Advertised: advertised[table]}
		for p := range r.ports.All() {
			if p.isL3VNI {
				row.L3VNI = uint32(p.VNI)
			}
		}
		rows = append(rows, row)
	}
	return rows
}
