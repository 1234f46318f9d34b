package ovn

import (
	"cmp"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// portName is the row's UUID for a port whose datapath is not local.
func (s *Source) portName(id model.RowID) string {
	b, _ := s.southbound.Bindings.Get(id)
	return cmp.Or(string(b.Name), string(id))
}

// advertisesHere reports whether ovn-controller counts a port as this chassis's.
func (s *Source) advertisesHere(id model.RowID) bool {
	b, _ := s.southbound.Bindings.Get(id)
	return b.Here || s.isHere(nil, b)
}

// AdvertisedRoutes lists Advertised_Route, one row at a time. Rounds may pass between two steps.
func (s *Source) AdvertisedRoutes(yield func([]api.AdvertisedRoute) bool) {
	for _, r := range s.southbound.AdvertisedRoutes.All() {
		d, _ := s.southbound.Datapaths.Get(r.Datapath)
		row := api.AdvertisedRoute{
			Datapath: d.Name, LogicalPort: s.portName(r.Port), IPPrefix: r.Prefix, TrackedPort: s.portName(r.TrackedPort), Table: uint32(d.VRF), State: "elsewhere",
		}
		set, _ := s.observed.Routes.In(d.VRF).Get(r.Prefix.Masked())
		routes := set.Routes.Slice()
		if at := slices.IndexFunc(routes, func(found model.Route) bool { return found.Protocol == model.ProtocolOVN }); at >= 0 {
			row.State, row.Metric = "advertised", routes[at].Metric
		} else if s.exchangesHere(r.Datapath) && s.advertisesHere(r.Port) && (r.TrackedPort == "" || s.advertisesHere(r.TrackedPort)) {
			row.State = "pending"
		}
		if !yield([]api.AdvertisedRoute{row}) {
			return
		}
	}
}

// exchangesHere reports whether a router has a gateway port on this chassis.
func (s *Source) exchangesHere(router model.RowID) bool { return s.gateways.Any(nil, router) }

// LearnedRoutes lists Learned_Route, in steps as AdvertisedRoutes does.
func (s *Source) LearnedRoutes(yield func([]api.LearnedRoute) bool) {
	for _, r := range s.southbound.LearnedRoutes.All() {
		d, _ := s.southbound.Datapaths.Get(r.Datapath)
		row := api.LearnedRoute{Datapath: d.Name, LogicalPort: s.portName(r.Port), IPPrefix: r.Prefix, Nexthop: r.Nexthop, Table: uint32(d.VRF), Weight: 1, State: "unusable"}
		chosen, isRouted := s.routes.Get(routeKey{r.Datapath, r.Prefix.Masked()})
		hop := model.Hop{Device: hashOf(model.LogicalPort(row.LogicalPort)).Device(), Gateway: r.Nexthop.Unmap(), Weight: 1}
		if slices.Contains(chosen.Hops.Slice(), hop) {
			row.State = "used"
		} else if isRouted {
			row.State = "overridden"
		}
		if !yield([]api.LearnedRoute{row}) {
			return
		}
	}
}

// AdvertisedMACs lists Advertised_MAC_Binding, in no particular order.
func (s *Source) AdvertisedMACs() []api.AdvertisedMAC {
	rows := []api.AdvertisedMAC{}
	for _, a := range s.southbound.AdvertisedMACs.All() {
		d, _ := s.southbound.Datapaths.Get(a.Datapath)
		l, _ := s.switches.Get(a.Datapath)
		row := api.AdvertisedMAC{
			Switch: api.Switch{VNI: uint32(d.VNI), Bridge: l.OVS.Bridge, SwitchName: d.Name}, Port: s.portName(a.Port), MAC: api.MAC(a.MAC.String()), IP: a.IP, State: "elsewhere",
		}
		b, _ := s.southbound.Bindings.Get(a.Port)
		if found, _ := s.observed.Neighbors.In(l.book.svi).Get(a.IP); found.Origin == model.NeighborStatic && found.MAC == a.MAC {
			row.State = "advertised"
		} else if b.Here {
			row.State = "pending"
		}
		rows = append(rows, row)
	}
	return rows
}

// VRFs lists the routers with their tables.
func (s *Source) VRFs() []api.RouterVRF {
	advertised, devices := map[model.RowID]int{}, map[model.TableID]string{}
	for _, r := range s.southbound.AdvertisedRoutes.All() {
		advertised[r.Datapath]++
	}
	for _, link := range s.observed.Links.All() {
		if link.Kind == model.KindVRF {
			devices[link.Table] = link.Name
		}
	}
	rows := []api.RouterVRF{}
	for id, r := range s.routers.All() {
		row := api.RouterVRF{Datapath: r.name, VRF: api.VRF{VRF: devices[r.table], Table: uint32(r.table)}, State: "none", Advertised: advertised[id]}
		if row.VRF.VRF != "" {
			row.State = "found"
		}
		rows = append(rows, row)
	}
	return rows
}
