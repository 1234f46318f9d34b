package cli

import (
	"fmt"

	"github.com/vtepd/vtepd/pkg/api"
)

func printAdvertisedRoutes(t *table, routes []api.AdvertisedRoute) {
	t.row("DATAPATH", "LOGICAL PORT", "IP PREFIX", "TRACKED PORT", "SOURCE", "METRIC", "STATE")
	for _, r := range routes {
		t.row(r.Datapath, r.LogicalPort, r.IPPrefix.String(), r.TrackedPort, r.Source, number(r.Metric), r.State)
	}
}

func printLearnedRoutes(t *table, routes []api.LearnedRoute) {
	t.row("DATAPATH", "LOGICAL PORT", "IP PREFIX", "NEXTHOP", "DEVICE", "METRIC", "WEIGHT", "STATE")
	for _, r := range routes {
		state := r.State
		if state == "unusable" && r.LogicalPort == "" {
			state += ": no port leads to the next hop"
		}
		t.row(r.Datapath, r.LogicalPort, r.IPPrefix.String(), r.Nexthop.String(), r.Device, number(r.Metric), fmt.Sprint(r.Weight), state)
	}
}

func printVRFs(t *table, vrfs []api.RouterVRF) {
	t.row("DATAPATH", "VRF", "TABLE", "L3VNI", "STATE", "ADVERTISED", "ROUTES")
	for _, v := range vrfs {
		t.row(v.Datapath, v.VRF.VRF, number(v.Table), number(v.L3VNI), v.State, fmt.Sprint(v.Advertised), fmt.Sprint(v.Routes))
	}
}
