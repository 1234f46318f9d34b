package inspect

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// Routes lists the routes of every VRF. For a single address they are looked up, not searched for.
func (t Tables) Routes() ([]api.Route, error) {
	type way struct {
		api.Route
		matches bool
	}
	groups, errGroups := readMap[uint32, datapath.CNexthopGroup](t.Maps.NexthopGroups)
	// Many routes share each of these.
	ways, rows := map[datapath.CRoute]way{}, []api.Route{}
	add := func(vrf uint32, addr netip.Addr, route datapath.CRoute) bool {
		prefix, _ := addr.Prefix(int(route.PrefixLen))
		if !t.Filter.hasPrefix(prefix) {
			return true
		}
		route.PrefixLen, route.Mtu = 0, 0
		w, ok := ways[route]
		if !ok {
			w.Route = api.Route{Nexthops: []api.Nexthop{}, Reason: cmp.Or(reasonName(route.Reason), reasonName(model.ReasonNoNexthop))}
			if group, ok := groups[route.NexthopGroup]; ok {
				w.Route = api.Route{Nexthops: t.nexthops(group), Reason: reasonName(group.Reason)}
			}
			w.matches = t.Filter.way(w.Route)
			ways[route] = w
		}
		if w.VRF, w.Prefix = t.Names.vrf(model.TableID(vrf)), prefix; w.matches && t.Filter.inVRF(w.VRF) {
			rows = append(rows, w.Route)
		}
		return t.Filter.WantsMore(len(rows))
	}

	find := t.scanRoutes
	if t.Filter.IP.IsSingleIP() {
		find = t.lookUpRoutes
	}
	err := find(add)
	compare := func(a, b api.Route) int { return cmp.Or(cmp.Compare(a.Table, b.Table), a.Prefix.Compare(b.Prefix)) }
	slices.SortFunc(rows, compare)
	// A scan starts over if its place in the map is deleted.
	return slices.CompactFunc(rows, func(a, b api.Route) bool { return compare(a, b) == 0 }), errors.Join(err, errGroups)
}

// routeVisitor returns whether to go on.
type routeVisitor func(vrf uint32, addr netip.Addr, route datapath.CRoute) bool

func (t Tables) scanRoutes(visit routeVisitor) (err error) {
	more := true
	if !t.Filter.IP.Addr().Is6() {
		err = scanMap(t.Maps.Routes4, func(key datapath.CRoute4Key, route datapath.CRoute) bool {
			more = visit(key.Vrf, netip.AddrFrom4(key.Address), route)
			return more
		})
	}
	if err != nil || !more || t.Filter.IP.Addr().Is4() {
		return err
	}
	return scanMap(t.Maps.Routes6, func(key datapath.CRoute6Key, route datapath.CRoute) bool {
		return visit(key.Vrf, netip.AddrFrom16(key.Address), route)
	})
}

func (t Tables) lookUpRoutes(visit routeVisitor) error {
	vrfs := map[uint32]bool{}
	err := scanMap(t.Maps.Fdb, func(_ datapath.CFdbKey, entry datapath.CFdbEntry) bool {
		if entry.Kind == datapath.CFdbKindFDB_GATEWAY {
			vrfs[entry.Gateway.Vrf] = true
		}
		return true
	})
	for vrf := range vrfs {
		route, failure := t.lookUpRoute(vrf, t.Filter.IP.Addr())
		if !errors.Is(failure, ebpf.ErrKeyNotExist) && (failure != nil || !visit(vrf, t.Filter.IP.Addr(), route)) {
			return failure
		}
	}
	return err
}

func (t Tables) lookUpRoute(vrf uint32, addr netip.Addr) (route datapath.CRoute, err error) {
	matchBits := datapath.VRFBits + uint32(addr.BitLen())
	if addr.Is4() {
		err = t.Maps.Routes4.Lookup(&datapath.CRoute4Key{MatchBits: matchBits, Vrf: vrf, Address: addr.As4()}, &route)
	} else {
		err = t.Maps.Routes6.Lookup(&datapath.CRoute6Key{MatchBits: matchBits, Vrf: vrf, Address: addr.As16()}, &route)
	}
	return route, err
}

func (t Tables) nexthops(group datapath.CNexthopGroup) []api.Nexthop {
	const hashes = 1 << 16
	nexthops, first := []api.Nexthop{}, 0
	for i, hop := range group.Nexthops[:group.Split.Count] {
		end := hashes
		if i < len(group.Split.LastHash) {
			end = int(group.Split.LastHash[i]) + 1
		}
		subnet := subnetOf(hop.Subnet)
		nexthops = append(nexthops, api.Nexthop{
			Via: hop.Via.Addr(), Device: t.Names.gateway(subnet), VNI: cmp.Or(hop.DownstreamVni, t.Names.switchOf(subnet.VNI).VNI),
			Share: float64(end-first) / hashes, Reason: reasonName(hop.Reason),
		})
		first = end
	}
	return nexthops
}
