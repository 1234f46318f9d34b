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
		row := api.Gateway{Device: port.Name, MAC: macText(port.MAC), VRF: t.Names.vrf(port.Router)}
		row.Addresses = slices.DeleteFunc(port.Networks.Slice(), func(network netip.Prefix) bool { return !network.Addr().IsGlobalUnicast() })
		gateways[port.VNI] = append(gateways[port.VNI], row)
		slices.SortFunc(gateways[port.VNI], func(a, b api.Gateway) int { return cmp.Compare(a.Device, b.Device) })
	}
	return gateways
}

// VRFs adds those that were found on the host to the declared routers'.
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
