package inspect

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// routerPorts lists the gateways of OVS's switches.
func (t Topology) routerPorts() map[model.VNI][]api.Gateway {
	gateways := map[model.VNI][]api.Gateway{}
	for _, port := range t.Plan.RouterPorts.All() {
		row := api.Gateway{Device: port.Name, MAC: macText(port.MAC), VRF: t.Names.vrf(port.Router), Decline: decline(port.Decline)}
		row.Addresses = slices.DeleteFunc(port.Networks.Slice(), func(network netip.Prefix) bool { return !network.Addr().IsGlobalUnicast() })
		if port.Virtual.Exists() {
			row.VirtualMAC, row.VirtualAddresses = macText(port.Virtual.MAC), slices.DeleteFunc(port.Virtual.Addresses.Slice(), netip.Addr.IsLinkLocalUnicast)
		}
		gateways[port.VNI] = append(gateways[port.VNI], row)
		slices.SortFunc(gateways[port.VNI], func(a, b api.Gateway) int { return cmp.Compare(a.Device, b.Device) })
	}
	return gateways
}

// routerGuards lists, for each switch, what holds back the traffic that its routers would forward.
func (t Topology) routerGuards(prefixes map[model.TableID][]api.Guard) map[model.VNI][]api.Guard {
	var ports []model.RouterPort
	for _, port := range t.Plan.RouterPorts.All() {
		ports = append(ports, port)
	}
	slices.SortFunc(ports, func(a, b model.RouterPort) int { return cmp.Compare(a.Name, b.Name) })
	through := func(port model.RouterPort) api.Guard {
		return api.Guard{Traffic: "routed through " + port.Name, Decline: decline(port.Decline)}
	}
	bySwitch, byRouter := map[model.VNI][]api.Guard{}, map[model.TableID][]api.Guard{}
	for _, port := range ports {
		if port.Decline.Reason != model.ReasonNone && port.Decline.Reason != model.ReasonOVNPath && len(byRouter[port.Router]) < prefixesListed {
			byRouter[port.Router] = append(byRouter[port.Router], through(port))
		}
	}
	for _, port := range ports {
		if port.Decline.Reason != model.ReasonNone {
			bySwitch[port.VNI] = append(bySwitch[port.VNI], through(port))
		} else if port.OfOVN {
			bySwitch[port.VNI] = slices.Concat(bySwitch[port.VNI], byRouter[port.Router], prefixes[port.Router])
		}
	}
	return bySwitch
}

// CompareAdvertised orders advertised routes.
func CompareAdvertised(a, b api.AdvertisedRoute) int {
	return cmp.Or(cmp.Compare(a.Datapath, b.Datapath), a.IPPrefix.Compare(b.IPPrefix), cmp.Compare(a.LogicalPort, b.LogicalPort), cmp.Compare(a.TrackedPort, b.TrackedPort))
}

// CompareLearned orders learned routes.
func CompareLearned(a, b api.LearnedRoute) int {
	return cmp.Or(cmp.Compare(a.Datapath, b.Datapath), a.IPPrefix.Compare(b.IPPrefix), cmp.Compare(a.Metric, b.Metric),
		a.Nexthop.Compare(b.Nexthop), cmp.Compare(a.LogicalPort, b.LogicalPort))
}

// VRFs adds those that were found on the host to a source's.
func (t Topology) VRFs(rows []api.RouterVRF) []api.RouterVRF {
	listed := map[model.TableID]bool{}
	for _, row := range rows {
		listed[model.TableID(row.Table)] = true
	}
	for _, s := range t.Names.switches {
		for gateway := range s.Gateways.All() {
			if !listed[gateway.VRF] && (gateway.Forwards.V4 || gateway.Forwards.V6) {
				rows, listed[gateway.VRF] = append(rows, api.RouterVRF{VRF: t.Names.vrf(gateway.VRF), State: "found"}), true
			}
		}
	}
	for i := range rows {
		rows[i].Routes = t.Plan.Routes.In(model.TableID(rows[i].Table)).Len()
	}
	slices.SortFunc(rows, func(a, b api.RouterVRF) int { return cmp.Compare(a.Table, b.Table) })
	return rows
}
