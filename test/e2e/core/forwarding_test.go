package core

import (
	"errors"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

var (
	bridged = []model.Reason{model.ReasonBridgedEncap, model.ReasonBridgedDecap}
	routed  = []model.Reason{model.ReasonRoutedEncap, model.ReasonRoutedDecap}
)

var conversations = []struct {
	name, from, to string
	reasons        []model.Reason
}{
	{"bridged on one host", "blue1", "blue1b", []model.Reason{model.ReasonBridgedLocal}},
	{"routed on one host", "blue1", "green1", []model.Reason{model.ReasonRoutedLocal}},
	{"type 2, bridged", "blue1", "blue2", bridged},
	{"type 2, routed", "green1", "blue2", routed},
	{"type 5", "green1", "grey2", routed},
	{"type 2, to the stock host", "blue1", "blue3", bridged},
	{"type 2, from the stock host", "blue3", "blue2", bridged},
	{"type 5, to the stock host", "red2", "white3", routed},
	{"type 5, from the stock host", "white3", "grey2", routed},
}

func TestForwarding(t *testing.T) {
	inEachHook(t, lab.Default().ThreeHosts(), func(t *testing.T, fabric *lab.Fabric, hook string, flags []string) {
		fabric.AwaitHostRoutes()
		// The oracle: all of it works without vtepd.
		for _, c := range conversations {
			fabric.Workload(c.from).Reach(fabric.Workload(c.to).Addresses()...)
		}
		fabric.Host("h1").StartAgent(flags...)
		fabric.Host("h2").StartAgent(flags...)

		for _, c := range conversations {
			t.Log(c.name)
			fabric.ExpectFast(fabric.Workload(c.from), fabric.Workload(c.to), hook, c.reasons...)
		}
	})
}

// Nothing has been sent before, so ARP and ND must be flooded along the type-3 routes.
func TestFirstPacketsAreFlooded(t *testing.T) {
	t.Parallel()
	fabric := lab.Build(t, twoHosts())
	h1 := fabric.Host("h1")
	h1.StartAgent()
	fabric.Host("h2").StartAgent()

	meter := h1.Meter()
	for _, addr := range fabric.Workload("blue2").Addresses() {
		lab.Check(t, fabric.Workload("blue1").Ping(addr, 1, lab.Patience))
	}
	if flooded := meter.Counters().Count(model.ReasonMulticast); flooded < 2 {
		t.Errorf("%d packets were left to the bridge to flood", flooded)
	}
}

func TestLargePacketsStayWhole(t *testing.T) {
	t.Parallel()
	fabric := lab.Build(t, twoHosts())
	h1, green1, grey2 := fabric.Host("h1"), fabric.Workload("green1"), fabric.Workload("grey2")
	h1.StartAgent()
	green1.Reach(grey2.IPv4)

	meter := h1.Meter()
	client, server := green1.ConnectTCP(grey2.At(grey2.IPv4))
	lab.Check(t, errors.Join(lab.Transfer(client, server, 4<<20), lab.Transfer(server, client, 4<<20)))
	for _, reason := range []api.Reason{"routed_encap", "routed_decap"} {
		// Half of them are acknowledgements.
		counter, refreshes := meter.Counters().Of("tc", reason), meter.Counters().Of("tc", "refresh")
		if counter.Bytes+refreshes.Bytes < 4<<20 || counter.Bytes/counter.Packets < 3000 {
			t.Errorf("%+v", counter)
		}
	}
}
