package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// Tables reads the maps. It may be used from any goroutine.
type Tables struct {
	Names Names
	Maps  *datapath.CMaps
}

// readMap returns each entry once, even if the map changes meanwhile.
func readMap[K comparable, V any](m *ebpf.Map) (map[K]V, error) {
	const batch = 1024
	entries := map[K]V{}
	keys, values := make([]K, batch), make([]V, batch)
	for cursor := new(ebpf.MapBatchCursor); ; {
		count, err := m.BatchLookup(cursor, keys, values, nil)
		for i := range count {
			entries[keys[i]] = values[i]
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return entries, nil
		}
		if err != nil {
			return nil, fmt.Errorf("read %v: %w", m, err)
		}
	}
}

// VTEPs lists the remote VTEPs.
func (t Tables) VTEPs() ([]api.VTEP, error) {
	vteps, errVTEPs := readMap[datapath.CVtepKey, datapath.CVtep](t.Maps.Vteps)
	peers, errPeers := readMap[datapath.CPeerKey, datapath.CPeer](t.Maps.Peers)
	vnis := map[datapath.CVtepKey][]uint32{}
	for peer := range peers {
		tunnels := t.Names.switches[model.VNI(peer.Vni)].Tunnels
		key := datapath.CVtepKey{Ip: peer.Vtep, BoundIfindex: uint32(tunnels.For(model.Family(peer.Vtep.Family)).Encap.Bound)}
		vnis[key] = append(vnis[key], peer.Vni)
	}

	rows := []api.VTEP{}
	for key, vtep := range vteps {
		row := api.VTEP{
			IP: key.Ip.Addr(), VNIs: append([]uint32{}, vnis[key]...), Paths: []api.UnderlayPath{}, Reason: reasonName(vtep.Reason),
		}
		slices.Sort(row.VNIs)
		for _, path := range vtep.Paths[:vtep.Split.Count] {
			entry := api.UnderlayPath{Device: t.Names.device(model.IfIndex(path.Ifindex))}
			if model.MAC(path.NextMac).IsUnicast() {
				entry.NextMAC = macText(path.NextMac)
			}
			row.MTU, row.Paths = vtep.Mtu, append(row.Paths, entry)
		}
		rows = append(rows, row)
	}
	slices.SortFunc(rows, func(a, b api.VTEP) int { return cmp.Or(a.IP.Compare(b.IP), slices.Compare(a.VNIs, b.VNIs)) })
	return rows, errors.Join(errVTEPs, errPeers)
}

var fdbKinds = map[datapath.CFdbKind]string{
	datapath.CFdbKindFDB_PORT:       "port",
	datapath.CFdbKindFDB_VTEP:       "vtep",
	datapath.CFdbKindFDB_VTEP_GROUP: "vtep_group",
	datapath.CFdbKindFDB_TUNNEL:     "tunnel",
	datapath.CFdbKindFDB_GATEWAY:    "gateway",
	datapath.CFdbKindFDB_HOST:       "host",
}

// FDB lists the MACs.
func (t Tables) FDB() ([]api.FDBEntry, error) {
	fdb, errFDB := readMap[datapath.CFdbKey, datapath.CFdbEntry](t.Maps.Fdb)
	groups, errGroups := readMap[uint32, datapath.CVtepGroup](t.Maps.VtepGroups)

	rows := make([]api.FDBEntry, 0, len(fdb))
	for key, entry := range fdb {
		row := api.FDBEntry{
			Switch: t.Names.switchOf(model.VNI(key.Vni)), MAC: macText(key.Mac), Kind: fdbKinds[entry.Kind],
			Port: t.Names.device(model.IfIndex(entry.Port.Ifindex)), Reason: reasonName(entry.Reason),
		}
		if entry.Kind == datapath.CFdbKindFDB_VTEP {
			row.VTEPs = []netip.Addr{entry.Vtep.Addr()}
		}
		if group, ok := groups[entry.VtepGroup]; ok {
			row.Reason = cmp.Or(row.Reason, reasonName(group.Reason))
			for _, vtep := range group.Vteps[:group.Split.Count] {
				row.VTEPs = append(row.VTEPs, vtep.Addr())
			}
		}
		rows = append(rows, row)
	}
	slices.SortFunc(rows, func(a, b api.FDBEntry) int {
		return cmp.Or(compareSwitches(a.Switch, b.Switch), cmp.Compare(a.MAC, b.MAC))
	})
	return rows, errors.Join(errFDB, errGroups)
}

func subnetOf(subnet datapath.CSubnet) model.Subnet {
	return model.Subnet{VNI: model.VNI(subnet.Vni), Macvlan: model.IfIndex(subnet.Macvlan)}
}

// Neighbors lists the resolved addresses.
func (t Tables) Neighbors() ([]api.Neighbor, error) {
	neighbors, err := readMap[datapath.CNeighborKey, datapath.CNeighbor](t.Maps.Neighbors)
	rows := make([]api.Neighbor, 0, len(neighbors))
	for key, neighbor := range neighbors {
		subnet := subnetOf(key.Subnet)
		rows = append(rows, api.Neighbor{
			Switch: t.Names.switchOf(subnet.VNI), Device: t.Names.gateway(subnet), IP: key.Ip.Addr(), MAC: macText(neighbor.Mac),
		})
	}
	slices.SortFunc(rows, func(a, b api.Neighbor) int {
		return cmp.Or(compareSwitches(a.Switch, b.Switch), a.IP.Compare(b.IP), cmp.Compare(a.Device, b.Device))
	})
	return rows, err
}

// Routes lists the routes of every VRF.
func (t Tables) Routes() ([]api.Route, error) {
	routes4, err4 := readMap[datapath.CRoute4Key, datapath.CRoute](t.Maps.Routes4)
	routes6, err6 := readMap[datapath.CRoute6Key, datapath.CRoute](t.Maps.Routes6)
	groups, errGroups := readMap[uint32, datapath.CNexthopGroup](t.Maps.NexthopGroups)
	shared := map[uint32]api.Route{}
	for id, group := range groups {
		shared[id] = api.Route{Nexthops: t.nexthops(group), Reason: reasonName(group.Reason)}
	}

	rows := make([]api.Route, 0, len(routes4)+len(routes6))
	add := func(vrf uint32, addr netip.Addr, route datapath.CRoute) {
		row, ok := shared[route.NexthopGroup]
		if !ok {
			row = api.Route{Nexthops: []api.Nexthop{}, Reason: cmp.Or(reasonName(route.Reason), reasonName(model.ReasonNoNexthop))}
		}
		row.VRF, row.Prefix = t.Names.vrf(model.TableID(vrf)), netip.PrefixFrom(addr, int(route.PrefixLen))
		rows = append(rows, row)
	}
	for key, route := range routes4 {
		add(key.Vrf, netip.AddrFrom4(key.Address), route)
	}
	for key, route := range routes6 {
		add(key.Vrf, netip.AddrFrom16(key.Address), route)
	}
	slices.SortFunc(rows, func(a, b api.Route) int { return cmp.Or(cmp.Compare(a.Table, b.Table), a.Prefix.Compare(b.Prefix)) })
	return rows, errors.Join(err4, err6, errGroups)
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
