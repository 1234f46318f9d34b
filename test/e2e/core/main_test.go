// Package core tests the vtepd binary on a fabric of real FRR, with one vxlan device for each VNI.
package core

import (
	"testing"

	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.Prepare, lab.Machine, lab.Oldest) }

var blue, red = lab.Default().Blue, lab.Default().Red

// twoHosts needs no spine, and so starts sooner.
func twoHosts() lab.Topology {
	topology := lab.Default().TwoHosts()
	topology.BackToBack = true
	return topology
}

// inEachHook runs a test with the defaults, which give TC, and with XDP forced.
func inEachHook(t *testing.T, topology lab.Topology, test func(t *testing.T, fabric *lab.Fabric, hook string, flags []string)) {
	for hook, flags := range map[string][]string{"tc": nil, "xdp": {"--uplink-hook=xdp", "--port-hook=xdp"}} {
		t.Run(hook, func(t *testing.T) {
			t.Parallel()
			topology := topology
			topology.OffloadsOff = hook == "xdp"
			fabric := lab.Build(t, topology)
			// Linux 6.1 cannot say whether a veth takes XDP frames, so GRO and TC get what XDP passes on.
			if lab.InGuest() && hook == "xdp" {
				hook, fabric.LargeMayFallBack = "tc", true
			}
			test(t, fabric, hook, flags)
		})
	}
}
