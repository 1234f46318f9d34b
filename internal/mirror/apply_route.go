package mirror

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

func (t *tables) applyNexthop(m nlwire.Message) {
	id, nexthop := decodeNexthop(m.Body)
	added := m.Kind == unix.RTM_NEWNEXTHOP
	if old, ok := t.Nexthops.Get(id); ok {
		t.nexthopUses.addHop(old.Hop, -1)
	}
	t.Nexthops.Put(id, nexthop, added)
	if added {
		t.nexthopUses.addHop(nexthop.Hop, +1)
	} else {
		t.doubtAfterNexthop(id, nexthop)
	}
}

func (t *tables) applyRoute(m nlwire.Message) {
	r, ok := decodeRoute(m.Body)
	if !ok {
		return
	}
	old, _ := t.Routes.In(r.table).Get(r.prefix)
	routes := slices.AppendSeq(make([]model.Route, 0, 4), old.Routes.All())
	t.routeUses.addRoutes(routes, -1)

	sure := true
	switch {
	case t.dumping:
		// An IPv6 dump that restarts repeats itself.
		if r.prefix.Addr().Is4() || !slices.Contains(routes, r.route) {
			routes = insertRoute(routes, r.route)
		}
	case m.Kind == unix.RTM_NEWROUTE:
		routes, sure = addRoute(routes, r.route, m.Flags)
	default:
		routes, sure = removeRoute(routes, r.route)
		t.doubtAfterDeletion(r.table, r.prefix)
	}

	t.routeUses.addRoutes(routes, +1)
	set := model.RouteSet{Routes: model.ListOf(routes...), Unsure: old.Unsure || !sure}
	t.Routes.Put(r.table, r.prefix, set, set != model.RouteSet{})
	if !sure {
		t.suspect |= sectionRoutes
	}
}

// rivals counts the routes that an event about `route` could mean, and finds the last of them.
// The kernel keeps several routes with one metric, and merges IPv6 ones into multipath routes,
// without saying how. Only a dump settles those cases.
func rivals(routes []model.Route, route model.Route) (count, last int) {
	for i, other := range routes {
		if other.Metric == route.Metric && other.TOS == route.TOS && other.Source == route.Source {
			count, last = count+1, i
		}
	}
	return count, last
}

func insertRoute(routes []model.Route, route model.Route) []model.Route {
	place := len(routes)
	for place > 0 && routes[place-1].Metric > route.Metric {
		place--
	}
	return slices.Insert(routes, place, route)
}

func addRoute(routes []model.Route, route model.Route, flags uint16) (_ []model.Route, sure bool) {
	switch count, rival := rivals(routes, route); {
	case count == 0:
		return insertRoute(routes, route), true
	// The kernel reports EXCL when there was no rival: ours came from a dump made after this event.
	case count == 1 && flags&(unix.NLM_F_REPLACE|unix.NLM_F_EXCL) != 0:
		routes[rival] = route
		return routes, true
	}
	return routes, false
}

func removeRoute(routes []model.Route, route model.Route) (_ []model.Route, sure bool) {
	switch count, rival := rivals(routes, route); {
	case count == 0:
		return routes, true
	case count == 1 && sameVia(routes[rival].Via, route.Via):
		return slices.Delete(routes, rival, rival+1), true
	}
	return routes, false
}

// sameVia ignores whether hops are dead, which changes without an event.
func sameVia(a, b model.Via) bool {
	return a == b || a.Object == b.Object && slices.EqualFunc(a.Hops.Slice(), b.Hops.Slice(), func(x, y model.Hop) bool {
		x.Dead = y.Dead
		return x == y
	})
}
