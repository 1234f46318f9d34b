package layouts

import (
	"net/netip"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func TestUnderlayECMP(t *testing.T) {
	t.Parallel()
	fabric := lab.Build(t, with(lab.Default(), func(t *lab.Topology) { t.Spines = 2 }))
	h1, blue1, blue2 := fabric.Host("h1"), fabric.Workload("blue1"), fabric.Workload("blue2")
	lab.AwaitRows(h1.StartAgent(), (*api.Client).VTEPs, func(v api.VTEP) bool { return len(v.Paths) == 2 }, 1)
	fabric.ExpectAllFast("tc")

	meter := h1.Meter()
	shares := lab.Spread(blue1.At(blue1.IPv4), blue2.At(blue2.IPv4).ListenUDP(), fabric.Spine(0).Received("h1"), fabric.Spine(1).Received("h1"))
	lab.ExpectShares(t, shares, 0.5, 0.5)
	meter.ExpectFast("tc", model.ReasonBridgedEncap)
}

// Two hosts advertise one prefix, with link bandwidths of one to four.
func TestWeightedOverlayECMP(t *testing.T) {
	t.Parallel()
	fabric := lab.Build(t, lab.Default().ThreeHosts())
	h1, h2, stock := fabric.Host("h1"), fabric.Host("h2"), fabric.Host("stock")
	service := netip.MustParseAddr("10.9.9.9")
	receiver := fabric.Workload("blue2")
	receiver.IP("address add " + service.String() + " dev lo")
	for host, bandwidth := range map[*lab.Host]string{h2: "100", stock: "400"} {
		host.IP("route add " + service.String() + " via " + receiver.IPv4.String())
		host.FRR.Vtysh("configure", "route-map overlay4 permit 10", "set extcommunity bandwidth "+bandwidth, "exit",
			"router bgp", "address-family ipv4 unicast", "redistribute kernel")
	}
	fabric.AwaitHostRoutes()
	stock.IP("route replace " + receiver.IPv4.String() + " dev br100 metric 1")
	lab.AwaitRows(h1.StartAgent(), (*api.Client).Routes, func(r api.Route) bool {
		return r.Prefix.Addr() == service && len(r.Nexthops) == 2 && r.Nexthops[0].Share != r.Nexthops[1].Share
	}, 1)

	green1, meter := fabric.Workload("green1"), h1.Meter()
	shares := lab.Spread(green1.At(green1.IPv4), receiver.At(service).ListenUDP(), h2.Received("vxlan5000"), stock.Received("vxlan5000"))
	lab.ExpectShares(t, shares, 0.2, 0.8)
	meter.ExpectFast("tc", model.ReasonRoutedEncap)
}
