// Package declared tests `vtepd run --config`. On the machine OVS has its userspace datapath, and
// in the guest the kernel's.
package declared

import (
	"fmt"
	"slices"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.PrepareOVS, lab.Machine, lab.Newest) }

var blue = lab.Network{N: 1, VNI: 1000}

func host(name string, kind lab.HostKind, network lab.Network, workloads ...string) lab.HostSpec {
	spec := lab.HostSpec{Name: name, Kind: kind}
	for _, workload := range workloads {
		spec.Workloads = append(spec.Workloads, lab.WorkloadSpec{Name: workload, Network: network})
	}
	return spec
}

// build switches the offloads off where OVS's userspace datapath needs that.
func build(t *testing.T, topology lab.Topology) *lab.Fabric {
	t.Parallel()
	topology.OffloadsOff = lab.UserspaceOVS() && slices.ContainsFunc(topology.Hosts, func(h lab.HostSpec) bool { return h.Kind == lab.DeclaredOVS })
	return lab.Build(t, topology)
}

// expectTraffic fails unless all kinds of traffic pass, once each, on the path that the mode calls for.
func expectTraffic(f *lab.Fabric, mode lab.Mode, from, to *lab.Workload) {
	reasons := []model.Reason{model.ReasonBridgedEncap, model.ReasonBridgedDecap}
	if from.Host == to.Host {
		reasons = []model.Reason{model.ReasonBridgedLocal}
	}
	hook := "tc"
	if from.Host.OVS != nil {
		hook = lab.OVSHook()
	}
	from.Reach(to.Addresses()...)
	if mode == lab.Accelerated {
		f.ExpectFast(from, to, hook, reasons...)
		return
	}
	for _, ends := range lab.Endpoints(from, to) {
		for _, traffic := range lab.Traffics() {
			traffic.Run(ends[0], ends[1])
		}
	}
}

// expectDatagrams is a quicker expectTraffic.
func expectDatagrams(mode lab.Mode, from, to *lab.Workload) {
	from.Reach(to.IPv4)
	to.Reach(from.IPv4)
	if mode == lab.Accelerated {
		from.Host.AwaitFast(from.At(from.IPv4), to.At(to.IPv4))
	}
	streams := lab.Streams{from.StartStream(to.At(to.IPv4)), to.StartStream(from.At(from.IPv4))}
	streams.Await(50)
	streams.ExpectNoLoss()
}

// awaitMAC waits until the maps and the flows have a MAC in a place.
func awaitMAC(h *lab.Host, mac string, where func(api.FDBEntry) bool) {
	lab.AwaitRows(h.Agent, (*api.Client).FDB, func(e api.FDBEntry) bool { return e.MAC == api.MAC(mac) && where(e) }, 1)
	h.Agent.AwaitReady()
}

func behind(h *lab.Host) func(api.FDBEntry) bool {
	return func(e api.FDBEntry) bool { return slices.Contains(e.VTEPs, h.VTEP) }
}

func at(port string) func(api.FDBEntry) bool {
	return func(e api.FDBEntry) bool { return e.Port == port }
}

func awaitCount(t *testing.T, count func() int, wanted int) {
	t.Helper()
	lab.AwaitText(t, func() string { return fmt.Sprintf("(%d)", count()) }, true, fmt.Sprintf("(%d)", wanted))
}
