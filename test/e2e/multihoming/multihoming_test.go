// Package multihoming tests MACs that are behind several VTEPs.
package multihoming

import (
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

// Linux 7.2 refuses the FDB entries that FRR 10.7 writes for an Ethernet segment.
func TestMain(m *testing.M) { lab.Main(m, nil, lab.Oldest) }

// A server is on one Ethernet segment with h2 and h3, and h1 sends to it.
func TestMultihoming(t *testing.T) {
	blue := lab.NetworksOf(lab.Tenant{}).Blue
	fabric := lab.Build(t, lab.Topology{SingleDevice: true, Hosts: []lab.HostSpec{
		{Name: "h1", Workloads: []lab.WorkloadSpec{{Name: "blue1", Network: blue}}},
		{Name: "h2", Also: []lab.Network{blue}},
		{Name: "h3", Also: []lab.Network{blue}},
	}})
	fabric.WatchForStrays()
	const mac = "02:00:00:00:01:63"
	server := lab.Endpoint{Namespace: lab.NewNamespace(t, lab.UniquePrefix()+"server"), Addr: blue.IPv4(99)}
	server.IP("link add eth0 address " + mac + " type bond mode balance-xor xmit_hash_policy layer3+4 miimon 100")
	for _, name := range []string{"h2", "h3"} {
		host := fabric.Host(name)
		host.IP("link add segment type bond mode active-backup miimon 100", "link add leg master segment type veth peer name "+name+" netns "+server.Name)
		server.IP("link set " + name + " master eth0")
		host.AttachPort("segment", blue, false)
		host.FRR.Vtysh("configure", "evpn mh startup-delay 0", "interface up0", "evpn mh uplink", "exit",
			"interface segment", "evpn mh es-id 1", "evpn mh es-sys-mac 02:00:00:00:e5:01")
	}
	server.IP("address add "+server.Addr.String()+"/24 dev eth0", "link set eth0 up")

	h1, blue1 := fabric.Host("h1"), fabric.Workload("blue1")
	agent := h1.StartAgent()
	awaitVTEPs := func(count int) {
		lab.AwaitRows(agent, (*api.Client).FDB, func(e api.FDBEntry) bool { return e.MAC == mac && e.Kind == "vtep_group" && len(e.VTEPs) == count }, 1)
	}
	expectShares := func(shares ...float64) {
		blue1.Reach(server.Addr)
		meter := h1.Meter()
		lab.ExpectShares(t, lab.Spread(blue1.At(blue1.IPv4), server.ListenUDP(), server.Received("h2"), server.Received("h3")), shares...)
		meter.ExpectFast("tc", model.ReasonBridgedEncap)
	}

	blue1.Reach(server.Addr)
	awaitVTEPs(2)
	expectShares(0.5, 0.5)

	fabric.Host("h2").IP("link set segment down")
	awaitVTEPs(1)
	expectShares(0, 1)
	agent.AwaitAgreement()
}
