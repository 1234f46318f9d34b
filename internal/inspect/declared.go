package inspect

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/pkg/api"
)

// Bindings lists the remote VTEPs of each VNI.
func (t Topology) Bindings() []api.Binding {
	host, _ := t.Plan.Host.Get(struct{}{})
	rows := []api.Binding{}
	for key, peer := range t.Plan.Peers.All() {
		tunnel, _ := t.Plan.Tunnels.Get(plan.TunnelKey{VNI: key.Group, Family: model.FamilyOf(key.Key)})
		port, _ := host.TunnelPort(peer.UDPPort)
		if host.Fallback == model.OVN {
			// ovn-controller has keys of its own.
			peer.Key = 0
		}
		rows = append(rows, api.Binding{
			Switch: t.Names.switchOf(key.Group), VTEP: key.Key, Local: tunnel.Encap.Local,
			UDPPort: cmp.Or(peer.UDPPort, tunnel.Encap.UDPPort), Key: uint32(peer.Key), OFPort: uint16(port.Number),
		})
	}
	slices.SortFunc(rows, func(a, b api.Binding) int { return cmp.Or(compareSwitches(a.Switch, b.Switch), a.VTEP.Compare(b.VTEP)) })
	return rows
}

// Flood lists each switch's flood group.
func (t Topology) Flood() []api.FloodGroup {
	ports := map[model.VNI][]string{}
	for key, port := range t.Plan.Ports.All() {
		if !t.repeatsPVID(key, port) {
			ports[port.VNI] = append(ports[port.VNI], t.Names.device(key.Device))
		}
	}
	rows := []api.FloodGroup{}
	for vni := range t.Names.switches {
		row := api.FloodGroup{Switch: t.Names.switchOf(vni), VTEPs: []netip.Addr{}, Ports: append([]string{}, ports[vni]...)}
		for vtep, peer := range t.Plan.Peers.In(vni).All() {
			if peer.OnFloodList {
				row.VTEPs = append(row.VTEPs, vtep)
			}
		}
		slices.SortFunc(row.VTEPs, netip.Addr.Compare)
		slices.Sort(row.Ports)
		rows = append(rows, row)
	}
	slices.SortFunc(rows, func(a, b api.FloodGroup) int { return compareSwitches(a.Switch, b.Switch) })
	return rows
}

// AdvertisedMACs lists the entries that are written for FRR.
func (t Topology) AdvertisedMACs() []api.AdvertisedMAC {
	rows := []api.AdvertisedMAC{}
	add := func(claim model.Claim, mac model.MAC, ip netip.Addr, written, moved bool) {
		row := api.AdvertisedMAC{Switch: t.Names.switchOf(claim.VNI), Port: claim.Port, MAC: macText(mac), IP: ip, State: "pending"}
		if written {
			row.State = "advertised"
		} else if moved {
			row.State = "moved"
		}
		if claim.Port != "" {
			rows = append(rows, row)
		}
	}
	for key, wanted := range t.Wanted.MACs.All() {
		found, ok := t.Observed.BridgeFDB.In(key.Domain).Get(key.MAC)
		add(wanted.Claim, key.MAC, netip.Addr{}, found.Port == wanted.Device, ok)
	}
	for key, wanted := range t.Wanted.Neighbors.All() {
		found, _ := t.Observed.Neighbors.In(key.Device).Get(key.Addr)
		add(wanted.Claim, wanted.MAC, key.Addr, found.Origin == model.NeighborStatic, found.Origin == model.NeighborFromEVPN)
	}
	return SortAdvertised(rows)
}

// SortAdvertised returns its argument.
func SortAdvertised(rows []api.AdvertisedMAC) []api.AdvertisedMAC {
	slices.SortFunc(rows, func(a, b api.AdvertisedMAC) int {
		return cmp.Or(compareSwitches(a.Switch, b.Switch), cmp.Compare(a.Port, b.Port), cmp.Compare(a.MAC, b.MAC), a.IP.Compare(b.IP))
	})
	return rows
}

var flowOwners = map[openflow.Cookie]string{openflow.OwnCookies: "vtepd", openflow.LearnedCookies: "learned"}

// Flows puts a bridge's flows in the order in which they are tried.
func Flows(flows []openflow.Flow) []api.Flow {
	rows := make([]api.Flow, len(flows))
	for i, flow := range flows {
		rows[i] = api.Flow{
			Owner: cmp.Or(flowOwners[flow.Cookie.Mark()], "other"), Table: uint8(flow.Table), Stage: flow.Table.Stage(), Priority: flow.Priority,
			Cookie: fmt.Sprintf("%#x", flow.Cookie), Match: flow.Match, Actions: flow.Actions, Packets: flow.Packets, Bytes: flow.Bytes,
		}
	}
	slices.SortFunc(rows, func(a, b api.Flow) int {
		return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(b.Priority, a.Priority), cmp.Compare(a.Match, b.Match))
	})
	return rows
}
