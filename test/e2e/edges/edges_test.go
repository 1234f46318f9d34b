// Package edges tests what the kernel does beside plain forwarding: MTUs, offloads, ageing and
// suppression.
package edges

import (
	"testing"

	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.Prepare, lab.Machine) }

// withAndWithout runs a test on the kernel alone too, to show that it asks for nothing new.
func withAndWithout(t *testing.T, topology lab.Topology, test func(t *testing.T, fabric *lab.Fabric, fast bool)) {
	for name, fast := range map[string]bool{"kernel": false, "vtepd": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			fabric := lab.Build(t, topology)
			if fast {
				fabric.Host("h1").StartAgent()
				fabric.Host("h2").StartAgent()
			}
			fabric.AwaitHostRoutes()
			test(t, fabric, fast)
		})
	}
}
