// Package vlans runs vtepd against stock Linux on the layouts that need VRFs, VLANs, bonds or a NIC.
package vlans

import (
	"fmt"
	"slices"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, nil, lab.Newest) }

var (
	networks = lab.NetworksOf(lab.Tenant{L3VNI: 5000, VRF: "first"})
	bridged  = []model.Reason{model.ReasonBridgedEncap, model.ReasonBridgedDecap}
	routed   = []model.Reason{model.ReasonRoutedEncap, model.ReasonRoutedDecap}
)

// twoTenants gives a second tenant the MACs and addresses of blue1, blue2, green1 and red2.
func twoTenants(first lab.Networks) lab.Topology {
	other := lab.NetworksOf(lab.Tenant{L3VNI: 5001, VRF: "second"})
	other.Blue.VNI, other.Green.VNI, other.Red.VNI = 101, 201, 301
	topology := first.TwoHosts()
	topology.BackToBack = true
	h1, h2 := &topology.Hosts[0], &topology.Hosts[1]
	h1.Workloads = append(h1.Workloads, lab.WorkloadSpec{Name: "twin-blue1", Network: other.Blue},
		lab.WorkloadSpec{Name: "twin-blue1b", Network: other.Blue}, lab.WorkloadSpec{Name: "twin-green1", Network: other.Green})
	h2.Workloads = append(h2.Workloads, lab.WorkloadSpec{Name: "twin-blue2", Network: other.Blue}, lab.WorkloadSpec{Name: "twin-red2", Network: other.Red})
	return topology
}

// One tenant has IPv6 VTEPs, and the other IPv4 ones.
func TestVRFsOverABond(t *testing.T) {
	topology := twoTenants(lab.NetworksOf(lab.Tenant{L3VNI: 5000, VRF: "first", VTEP: lab.IPv6VTEP}))
	topology.Uplinks, topology.Unnumbered = lab.Bond, true
	fabric := lab.Build(t, topology)
	fabric.LargeMayFallBack = true
	fabric.Host("h1").StartAgent()
	fabric.ExpectAllFast("tc")
	expectTenantsApart(t, fabric)
}

func TestSingleDeviceOverAVLAN(t *testing.T) {
	topology := twoTenants(networks)
	topology.SingleDevice, topology.Uplinks = true, lab.Tagged
	topology.Hosts[0].Workloads[0].Link = lab.Tagged
	fabric := lab.Build(t, topology)
	fabric.Host("h1").StartAgent()
	fabric.ExpectAllFast("tc")
	expectTenantsApart(t, fabric)
}

func expectTenantsApart(t *testing.T, fabric *lab.Fabric) {
	fabric.Host("h2").StartAgent()
	for _, pair := range [][2]string{{"blue1", "blue2"}, {"green1", "red2"}} {
		var streams [2]lab.Streams
		for tenant, prefix := range []string{"", "twin-"} {
			from, to := fabric.Workload(prefix+pair[0]), fabric.Workload(prefix+pair[1])
			if twin := fabric.Workload("twin-" + pair[1]); to.MAC != twin.MAC || to.IPv4 != twin.IPv4 {
				t.Fatalf("%s and its twin have different addresses", to.Name)
			}
			from.Reach(to.Addresses()...)
			// Each tenant marks its packets, and counts those with the other's mark.
			for _, w := range []*lab.Workload{from, to} {
				w.Nft(fmt.Sprintf(marking, tenant+1))
			}
			streams[tenant] = lab.Streams{from.StartStream(to.At(to.IPv4)), to.StartStream(from.At(from.IPv6))}
		}
		meter := fabric.Host("h1").Meter()
		all := slices.Concat(streams[:]...)
		all.Await(300)
		all.ExpectNoLoss()
		meter.ExpectFast("tc")

		for _, name := range []string{pair[0], pair[1], "twin-" + pair[0], "twin-" + pair[1]} {
			fabric.Workload(name).Run("sh", "-ec", `nft list counter inet marks foreign | grep 'packets 0 '; ! nft list counter inet marks own | grep 'packets 0 '`)
		}
	}
}

const marking = `table inet marks {
	counter own {}
	counter foreign {}
	chain out {
		type filter hook output priority 0
		meta l4proto udp ip dscp set %[1]d
		meta l4proto udp ip6 dscp set %[1]d
	}
	chain in {
		type filter hook prerouting priority 0
		ip dscp %[1]d counter name own accept
		ip6 dscp %[1]d counter name own accept
		meta l4proto udp counter name foreign
	}
}`

func TestDownstreamVNI(t *testing.T) {
	topology := networks.TwoHosts()
	topology.BackToBack, topology.SingleDevice, topology.Hosts[1].L3VNIOffset = true, true, 7
	fabric := lab.Build(t, topology)
	h1, h2, green1, grey2 := fabric.Host("h1"), fabric.Host("h2"), fabric.Workload("green1"), fabric.Workload("grey2")
	// The kernel sends such packets from the source of the route to the VTEP.
	for _, host := range []*lab.Host{h1, h2} {
		host.FRR.Vtysh("configure", "route-map source permit 10", "set src "+host.VTEP.String(), "exit", "ip protocol bgp route-map source")
		host.AwaitEntries(" src " + host.VTEP.String())
	}
	agent := h1.StartAgent()
	lab.AwaitRows(agent, (*api.Client).Routes, func(r api.Route) bool {
		return r.Prefix.Contains(grey2.IPv4) && len(r.Nexthops) == 1 && r.Nexthops[0].VNI == 5007 && r.Nexthops[0].Device == "vxlan0"
	}, 1)
	fabric.ExpectFast(green1, grey2, "tc", routed...)
}

func TestNativeXDPOnVirtio(t *testing.T) {
	fabric := lab.Build(t, lab.Topology{BackToBack: true, Uplinks: lab.Virtio, MTU: 1400, Hosts: []lab.HostSpec{
		{Name: "h1", Workloads: []lab.WorkloadSpec{
			{Name: "blue1", Network: networks.Blue, Link: lab.Virtio}, {Name: "green1", Network: networks.Green, Link: lab.Virtio},
		}},
		{Name: "h2", Workloads: []lab.WorkloadSpec{{Name: "blue2", Network: networks.Blue}, {Name: "grey2", Network: networks.Grey}}},
	}})
	// With no flags: NICs that forward to each other get XDP.
	lab.AwaitRows(fabric.Host("h1").StartAgent(), (*api.Client).Ports, func(p api.Port) bool { return p.Hook == "xdp" }, 3)
	fabric.ExpectFast(fabric.Workload("blue1"), fabric.Workload("blue2"), "xdp", bridged...)
	fabric.ExpectFast(fabric.Workload("green1"), fabric.Workload("grey2"), "xdp", routed...)
}
