// Package layouts runs vtepd against stock Linux on the layouts that any kernel can build.
package layouts

import (
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.PrepareNewest, lab.Machine) }

func with(networks lab.Networks, edit func(*lab.Topology)) lab.Topology {
	topology := networks.TwoHosts()
	edit(&topology)
	return topology
}

func unnumbered(t *lab.Topology) { t.Unnumbered = true }

func TestLayouts(t *testing.T) {
	// An L3VNI over IPv6 needs a VRF, and so a guest.
	dualStack, twoSources := lab.Default(), lab.Default()
	dualStack.Blue.VTEP, twoSources.Blue.VTEP = lab.IPv6VTEP, lab.SecondVTEP

	for _, c := range []struct {
		name             string
		topology         lab.Topology
		largeMayFallBack bool
	}{
		{"BGP unnumbered", with(lab.Default(), unnumbered), false},
		{"an IPv6 VTEP with zero checksums", with(dualStack, func(t *lab.Topology) {
			t.Unnumbered, t.ZeroChecksums = true, true
		}), false},
		{"dual-stack VTEPs", with(dualStack, unnumbered), true},
		{"a source address for each VNI", twoSources.TwoHosts(), false},
		{"another UDP port", with(lab.Default(), func(t *lab.Topology) { t.UDPPort = 8472 }), false},
		{"jumbo frames", with(lab.Default(), func(t *lab.Topology) { t.MTU = 9000 }), false},
		{"a gateway on a macvlan", with(lab.Default(), func(t *lab.Topology) { t.MacvlanGateway = true }), false},
		{"taps", with(lab.Default(), func(t *lab.Topology) {
			for i := range t.Hosts[0].Workloads {
				t.Hosts[0].Workloads[i].Link = lab.Tap
			}
		}), true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			fabric := lab.Build(t, c.topology)
			fabric.LargeMayFallBack = c.largeMayFallBack
			fabric.Host("h1").StartAgent()
			fabric.ExpectAllFast("tc")
			fabric.Host("h2").StartAgent()
			fabric.ExpectFast(fabric.Workload("green1"), fabric.Workload("red2"), "tc", model.ReasonRoutedEncap, model.ReasonRoutedDecap)
		})
	}
}

func TestAsymmetricRouting(t *testing.T) {
	t.Parallel()
	n := lab.NetworksOf(lab.Tenant{Asymmetric: true})
	fabric := lab.Build(t, lab.Topology{Hosts: []lab.HostSpec{
		{Name: "h1", Workloads: []lab.WorkloadSpec{{Name: "blue1", Network: n.Blue}}, Also: []lab.Network{n.Green}},
		{Name: "h2", Workloads: []lab.WorkloadSpec{{Name: "green2", Network: n.Green}}, Also: []lab.Network{n.Blue}},
	}})
	fabric.Host("h1").StartAgent()
	fabric.AwaitHostRoutes()
	fabric.ExpectFast(fabric.Workload("blue1"), fabric.Workload("green2"), "tc", model.ReasonRoutedEncap, model.ReasonBridgedDecap)
}

func TestOnlyBridging(t *testing.T) {
	t.Parallel()
	topology := lab.NetworksOf(lab.Tenant{}).TwoHosts()
	topology.Hosts[1].Workloads = topology.Hosts[1].Workloads[:1]
	fabric := lab.Build(t, topology)
	fabric.Host("h1").StartAgent()
	fabric.ExpectFast(fabric.Workload("blue1"), fabric.Workload("blue2"), "tc", model.ReasonBridgedEncap, model.ReasonBridgedDecap)
}
