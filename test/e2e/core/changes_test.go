package core

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func TestWithdrawal(t *testing.T) { inEachHook(t, twoHosts(), testWithdrawal) }

func testWithdrawal(t *testing.T, fabric *lab.Fabric, hook string, flags []string) {
	h2, agent := fabric.Host("h2"), fabric.Host("h1").StartAgent(flags...)
	blue1, blue2, grey2 := fabric.Workload("blue1"), fabric.Workload("blue2"), fabric.Workload("grey2")

	t.Log("type 5")
	toGrey := func(r api.Route) bool { return r.Prefix.Contains(grey2.IPv4) || r.Prefix.Contains(grey2.IPv6) }
	blue1.Reach(grey2.Addresses()...)
	lab.AwaitRows(agent, (*api.Client).Routes, toGrey, 2)
	h2.FRR.Vtysh("configure", "router bgp", "address-family l2vpn evpn", "no advertise ipv4 unicast", "no advertise ipv6 unicast")
	lab.AwaitRows(agent, (*api.Client).Routes, toGrey, 0)
	blue1.Lose(grey2.Addresses()...)

	t.Log("type 2")
	isBlue2 := func(e api.FDBEntry) bool { return string(e.MAC) == blue2.MAC }
	hasBlue2 := func(n api.Neighbor) bool { return string(n.MAC) == blue2.MAC && n.IP.IsGlobalUnicast() }
	blue1.Reach(blue2.Addresses()...)
	blue2.Reach(blue.IPv4(1), blue.IPv6(1))
	lab.AwaitRows(agent, (*api.Client).FDB, isBlue2, 1)
	lab.AwaitRows(agent, (*api.Client).Neighbors, hasBlue2, 2)
	fabric.ExpectFast(blue1, blue2, hook, bridged...)
	blue2.Unplug()
	lab.AwaitRows(agent, (*api.Client).FDB, isBlue2, 0)
	lab.AwaitRows(agent, (*api.Client).Neighbors, hasBlue2, 0)
	meter := fabric.Host("h1").Meter()
	blue1.Lose(blue2.Addresses()...)
	meter.ExpectFallback(model.ReasonUnknownMAC)

	t.Log("type 3")
	h2InBlue := func(v api.VTEP) bool { return v.IP == h2.VTEP && slices.Contains(v.VNIs, blue.VNI) }
	lab.AwaitRows(agent, (*api.Client).VTEPs, h2InBlue, 1)
	h2.IP("link delete " + lab.VxlanName(blue.VNI))
	lab.AwaitRows(agent, (*api.Client).VTEPs, h2InBlue, 0)

	fabric.ExpectFast(blue1, fabric.Workload("green1"), hook, model.ReasonRoutedLocal)
}

func TestDevicesComeAndGo(t *testing.T) {
	t.Parallel()
	fabric := lab.Build(t, twoHosts())
	h1, h2 := fabric.Host("h1"), fabric.Host("h2")
	agent := h1.StartAgent()
	flooding := "00:00:00:00:00:00 dev vxlan300 dst " + h1.VTEP.String()
	isNew := func(p api.Port) bool { return p.Name == "red1" && p.VNI == red.VNI && p.Hook == "tc" && p.Reason == "" }

	for range 2 {
		h1.AddNetwork(red)
		workload := h1.AddWorkload(lab.WorkloadSpec{Name: "red1", Network: red})
		lab.AwaitRows(agent, (*api.Client).Ports, isNew, 1)
		h2.AwaitEntries(flooding)
		fabric.ExpectFast(workload, fabric.Workload("red2"), "tc", bridged...)

		workload.Remove()
		h1.IP("link delete "+red.Bridge(), "link delete "+lab.VxlanName(red.VNI))
		lab.AwaitRows(agent, (*api.Client).Ports, isNew, 0)
		lab.AwaitRows(agent, (*api.Client).FDB, func(e api.FDBEntry) bool { return e.VNI == red.VNI }, 0)
		h2.AwaitNoEntries(flooding, workload.MAC+" dev vxlan")
	}

	// The kernel announces none of the IPv4 routes that go with the uplink.
	usable := func(v api.VTEP) bool { return v.Reason == "" }
	h1.IP("link set up0 down")
	lab.AwaitRows(agent, (*api.Client).VTEPs, usable, 0)
	lab.AwaitRows(agent, (*api.Client).Routes, func(r api.Route) bool { return r.Prefix == netip.MustParsePrefix("198.51.100.2/31") }, 0)
	h1.IP("link set up0 up")
	fabric.AwaitSessions()
	fabric.AwaitRoutes()
	fabric.ExpectFast(fabric.Workload("blue1"), fabric.Workload("blue2"), "tc", bridged...)
}
