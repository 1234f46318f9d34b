package declared

import (
	"cmp"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

// advertisement is the best reason to advertise a prefix from this host.
type advertisement struct {
	port, trackedPort string
	source            config.RouteSource
	// key is zero if the tracked port is elsewhere, and only local ones are wanted.
	key   model.RouteKey
	route model.StaticRoute
}

func (s *Source) advertisement(j *job, key routeKey) (best advertisement, found bool) {
	list, _ := s.file.claims.Read(j, key)
	claims := list.Slice()
	if imported, ok := s.imports.Read(j, key); ok {
		claims = append(claims, claim{port: imported.Hops.Slice()[0].Device.RouterPort(), source: config.RouteHubSpoke})
	}
	r, _ := s.routers.Read(j, key.Group)
	l, _ := s.file.routers.Read(j, key.Group)
	for _, c := range claims {
		p := r.port(c.port)
		holder, isHere, isClaimed := s.locate(j, c.tracked)
		if p.device == 0 || !isClaimed {
			continue
		}
		a := advertisement{port: p.Name, trackedPort: holder, source: c.source, route: model.StaticRoute{Protocol: model.ProtocolOVN}}
		switch {
		case isHere:
			a.key = model.RouteKey{Table: key.Group, Prefix: key.Key, Metric: model.LocalMetric}
		case holder == "" || !c.localOnly:
			a.key = model.RouteKey{Table: key.Group, Prefix: key.Key, Metric: model.RemoteMetric}
		}
		if nexthop := *l.prefixNexthop.For(model.FamilyOf(key.Key.Addr())); nexthop.IsValid() {
			a.route.Hops = model.ListOf(model.Hop{Gateway: nexthop})
		} else if !s.onOVS() && c.source == config.RouteConnectedAsHost {
			// The kernel forwards by this table, and no other route is as long.
			a.route.Hops = model.ListOf(model.Hop{Device: p.device})
		}
		if !found || a.key.Metric != 0 && a.key.Metric < cmp.Or(best.key.Metric, model.RemoteMetric+1) {
			best, found = a, true
		}
	}
	return best, found
}

// locate names the port that has a prefix's traffic. A virtual port has none until a parent claims it.
func (s *Source) locate(j *job, t tracked) (holder string, isHere, isClaimed bool) {
	if holder = t.name; !t.parents.Empty() {
		mac, _ := s.gleaned.Read(j, t.address.Group, t.address.Key)
		holder = ""
		for candidate := range t.parents.All() {
			if candidate.mac == mac {
				holder = candidate.name
			}
		}
	}
	if holder == "" {
		return "", false, t.parents.Empty()
	}
	p, _ := s.ports.Read(j, holder)
	return holder, t.isRouters || p.present, true
}
