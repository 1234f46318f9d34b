// Package core tests the vtepd binary on a fabric of real FRR, with one vxlan device for each VNI.
package core

import (
	"testing"

	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.Prepare, lab.Machine, lab.Oldest) }

var (
	tenant = lab.Tenant{L3VNI: 5000}
	blue   = lab.Network{N: 1, VNI: 100, Tenant: tenant}
	green  = lab.Network{N: 2, VNI: 200, Tenant: tenant}
	red    = lab.Network{N: 3, VNI: 300, Tenant: tenant}
	// These two have no VNI, and are reached by type-5 routes alone.
	grey  = lab.Network{N: 4, Tenant: tenant}
	white = lab.Network{N: 5, Tenant: tenant}
)

// threeHosts shares blue among all hosts. Each other network is on one host.
func threeHosts() lab.Topology {
	return lab.Topology{Hosts: []lab.HostSpec{
		{Name: "h1", Workloads: []lab.WorkloadSpec{{Name: "blue1", Network: blue}, {Name: "blue1b", Network: blue}, {Name: "green1", Network: green}}},
		{Name: "h2", Workloads: []lab.WorkloadSpec{{Name: "blue2", Network: blue}, {Name: "red2", Network: red}, {Name: "grey2", Network: grey}}},
		{Name: "stock", Workloads: []lab.WorkloadSpec{{Name: "blue3", Network: blue}, {Name: "white3", Network: white}}},
	}}
}

// inEachHook runs a test on three hosts: with the defaults, which give TC, and with XDP forced.
func inEachHook(t *testing.T, test func(t *testing.T, fabric *lab.Fabric, hook string, flags []string)) {
	for hook, flags := range map[string][]string{"tc": nil, "xdp": {"--uplink-hook=xdp", "--port-hook=xdp"}} {
		t.Run(hook, func(t *testing.T) {
			t.Parallel()
			topology := threeHosts()
			topology.OffloadsOff = hook == "xdp"
			test(t, lab.Build(t, topology), hook, flags)
		})
	}
}
