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
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/pkg/api"
)

// Tables reads the maps. It may be used from any goroutine.
type Tables struct {
	Names  Names
	Maps   *datapath.CMaps
	Filter Filter
}

// scanMap visits the entries until it is told to stop. If the map changes, some may come twice.
func scanMap[K, V any](m *ebpf.Map, visit func(K, V) bool) error {
	const batch = 1024
	keys, values := make([]K, batch), make([]V, batch)
	for cursor := new(ebpf.MapBatchCursor); ; {
		count, err := m.BatchLookup(cursor, keys, values, nil)
		for i := range count {
			if !visit(keys[i], values[i]) {
				return nil
			}
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("read %v: %w", m, err)
		}
	}
}

func readMap[K comparable, V any](m *ebpf.Map) (map[K]V, error) {
	entries := map[K]V{}
	return entries, scanMap(m, func(key K, value V) bool {
		entries[key] = value
		return true
	})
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
	return Keep(t.Filter, rows, Filter.vteps), errors.Join(errVTEPs, errPeers)
}

var fdbKinds = map[datapath.CFdbKind]string{
	datapath.CFdbKindFDB_PORT:       "port",
	datapath.CFdbKindFDB_VTEP:       "vtep",
	datapath.CFdbKindFDB_VTEP_GROUP: "vtep_group",
	datapath.CFdbKindFDB_TUNNEL:     "tunnel",
	datapath.CFdbKindFDB_GATEWAY:    "gateway",
	datapath.CFdbKindFDB_HOST:       "host",
	datapath.CFdbKindFDB_FALLBACK:   "fallback",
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
	return Keep(t.Filter, rows, Filter.fdb), errors.Join(errFDB, errGroups)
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
	return Keep(t.Filter, rows, Filter.neighbors), err
}

// Ports lists what the maps say of the uplinks and the ports, which is less than the agent knows.
func (t Tables) Ports() ([]api.Port, error) {
	uplinks, errUplinks := readMap[uint32, datapath.CUplink](t.Maps.Uplinks)
	ports, errPorts := readMap[datapath.CPortKey, datapath.CPort](t.Maps.Ports)
	device := func(index uint32, role plan.Role) api.Device {
		return api.Device{Name: t.Names.device(model.IfIndex(index)), IfIndex: index, Role: role.String()}
	}
	rows := []api.Port{}
	for index, uplink := range uplinks {
		rows = append(rows, api.Port{Device: device(index, plan.RoleUplink), Guards: guardSet{}.add(model.Received, declines(uplink.Reason)).list(model.Received)})
	}
	for key, port := range ports {
		if !t.repeatsPVID(key, port) {
			rows = append(rows, api.Port{
				Device: device(key.Ifindex, plan.RolePort), Switch: t.Names.switchOf(model.VNI(port.Vni)), Tagged: port.Tagged,
				Decline: api.Decline{Reason: reasonName(port.Reason)}, Guards: mapGuards(port.Guard),
			})
		}
	}
	slices.SortFunc(rows, comparePorts)
	return Keep(t.Filter, rows, Filter.Ports), errors.Join(errUplinks, errPorts)
}

// repeatsPVID finds the entry for untagged frames, which is listed under its VLAN too.
func (t Tables) repeatsPVID(key datapath.CPortKey, port datapath.CPort) bool {
	vlan := uint32(t.Names.switches[model.VNI(port.Vni)].Domain.VLAN)
	return key.Vlan != vlan && t.Maps.Ports.Lookup(&datapath.CPortKey{Ifindex: key.Ifindex, Vlan: vlan}, &port) == nil
}

func declines(reasons [2]datapath.CReason) model.PerFamily[model.Decline] {
	return model.PerFamily[model.Decline]{V4: model.Decline{Reason: model.Reason(reasons[0])}, V6: model.Decline{Reason: model.Reason(reasons[1])}}
}

func mapGuards(guard datapath.CGuard) []api.Guard {
	return memberGuards(plan.Guard{Bridged: declines(guard.Bridged), Routed: declines(guard.Routed)})
}

// VNIs lists what the maps say of the broadcast domains. They do not hold the gateways' addresses.
func (t Tables) VNIs() ([]api.VNI, error) {
	tunnels, errTunnels := readMap[datapath.CVniKey, datapath.CTunnel](t.Maps.Vnis)
	ports, errPorts := readMap[datapath.CPortKey, datapath.CPort](t.Maps.Ports)
	fdb, errFDB := readMap[datapath.CFdbKey, datapath.CFdbEntry](t.Maps.Fdb)
	vnis := map[uint32]*api.VNI{}
	row := func(vni uint32) *api.VNI {
		if vnis[vni] == nil {
			vnis[vni] = &api.VNI{Switch: t.Names.switchOf(model.VNI(vni)), Tunnels: []api.Tunnel{}, Gateways: []api.Gateway{}}
		}
		return vnis[vni]
	}
	for key, tunnel := range tunnels {
		known := t.Names.switches[model.VNI(key.Vni)].Tunnels
		row(key.Vni).Tunnels = append(row(key.Vni).Tunnels, api.Tunnel{
			Device: t.Names.device(known.For(model.Family(key.Family)).Domain.Device), Local: tunnel.Local.Addr(), UDPPort: tunnel.UdpPort,
			Decline: api.Decline{Reason: reasonName(tunnel.Reason)}, Guards: mapGuards(tunnel.Guard),
		})
	}
	for key, port := range ports {
		if !t.repeatsPVID(key, port) {
			row(port.Vni).Ports++
		}
	}
	for key, entry := range fdb {
		if entry.Kind == datapath.CFdbKindFDB_GATEWAY {
			row(key.Vni).Gateways = append(row(key.Vni).Gateways, api.Gateway{
				Device: t.Names.gateway(model.Subnet{VNI: model.VNI(key.Vni), Macvlan: model.IfIndex(entry.Gateway.Macvlan)}), MAC: macText(key.Mac),
				Addresses: []netip.Prefix{}, VRF: t.Names.vrf(model.TableID(entry.Gateway.Vrf)), Decline: api.Decline{Reason: reasonName(entry.Reason)},
			})
		}
	}

	rows := []api.VNI{}
	for _, vni := range vnis {
		slices.SortFunc(vni.Tunnels, func(a, b api.Tunnel) int { return a.Local.Compare(b.Local) })
		slices.SortFunc(vni.Gateways, func(a, b api.Gateway) int { return cmp.Compare(a.MAC, b.MAC) })
		rows = append(rows, *vni)
	}
	slices.SortFunc(rows, func(a, b api.VNI) int { return compareSwitches(a.Switch, b.Switch) })
	return Keep(t.Filter, rows, Filter.VNIs), errors.Join(errTunnels, errPorts, errFDB)
}
