package routers

import (
	"fmt"
	"testing"

	"github.com/vtepd/vtepd/examples"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

// The deployment scenario of OVN's design for IP route exchange. As in OVN's fault 31d9441e8, the peer's
// VTEP is on none of the router's networks.
func TestLR1(t *testing.T) {
	f := build(t, lab.Topology{BackToBack: true, Hosts: []lab.HostSpec{declaredHost("h1", examples.Router), externalPeer(65002, "203.0.113.0/24", "198.51.100.0/24")}})
	h1, peer := f.Host("h1"), f.Host("peer")
	vm1, vm2 := h1.Connect("vm1", "02:00:00:00:01:0a", "10.0.1.10/24"), h1.Connect("vm2", "02:00:00:00:01:0b", "10.0.1.11/24")
	vm4, vm6 := h1.Connect("vm4", "02:00:00:00:02:0a", "10.0.2.10/24"), h1.Connect("vm6", "02:00:00:00:03:0a", "10.0.3.10/24")
	far, farther := outsider(peer, "far", "203.0.113.10/25"), outsider(peer, "farther", "198.51.100.200/25")
	vm1.IP("address add 172.16.0.1/32 dev lo")
	for _, w := range []*lab.Workload{vm1, vm4, far} {
		serve(t, w)
	}

	var seven []string
	for _, prefix := range []string{"10.0.1.0/24", "10.0.2.0/24", "10.0.3.0/24", "172.16.0.0/16", "192.168.50.10", "192.168.50.20", "192.168.60.100"} {
		seven = append(seven, prefix+" 192.0.2.1")
	}
	lab.AwaitLines(t, "the peer's routes", received(t, peer), seven...)
	lab.AwaitLines(t, "the learned routes", learned(h1), "203.0.113.0/24 192.0.2.2 lr1-l3vni used", "198.51.100.0/24 192.0.2.2 lr1-l3vni used")
	state := map[bool]string{true: "maintained", false: "table only"}[h1.HasVRFs()]
	lab.AwaitRows(h1.Agent, (*api.Client).VRFs, func(v api.RouterVRF) bool { return v.VRF.VRF == "ovnvrf42" && v.State == state && v.Advertised == 7 }, 1)
	if !h1.HasVRFs() {
		h1.Agent.AwaitOutput("this kernel has no VRF devices")
	}

	reached := func(lab.Mode) {
		far.Reach(vm1.IPv4, vm2.IPv4, vm4.IPv4, vm6.IPv4, addr("172.16.0.1"), addr("192.168.50.10"), addr("192.168.50.20"), addr("10.0.3.1"))
		expectAnswers(t, far, "tcp", "192.168.50.10:8080", "vm1 sees 203.0.113.10")
		expectAnswers(t, far, "tcp", "192.168.60.100:80", "vm1 sees 203.0.113.10", "vm4 sees 203.0.113.10")
		expectAnswers(t, far, "udp", "10.0.2.10:8080", "vm4 sees 203.0.113.10")
		expectAnswers(t, vm1, "tcp", "203.0.113.10:8080", "far sees 192.168.50.10")
		expectAnswers(t, vm4, "udp", "203.0.113.10:8080", "far sees 192.168.50.20")
		expectAnswers(t, vm6, "tcp", "203.0.113.10:8080", "far sees 10.0.3.10")
		expectAnswers(t, vm2, "tcp", "192.168.60.100:80", "vm1 sees 192.168.60.100", "vm4 sees 10.0.1.11")
	}
	if lab.InGuest() {
		reached(lab.Accelerated)
	} else {
		lab.InEachMode(reached, h1)
	}

	f.ExpectFast(vm2, far, hookOf(h1), routed...)
	f.ExpectFast(vm6, farther, hookOf(h1), routed...)
	// NAT does not apply between the router's own networks.
	f.ExpectFast(vm1, vm4, hookOf(h1), model.ReasonRoutedLocal)
	expectDeclinedForNAT(t, h1, func() {
		call(t, vm4, "tcp", "203.0.113.10:8080")
		call(t, far, "tcp", "10.0.1.10:8080")
		call(t, far, "tcp", "192.168.50.10:8080")
		call(t, vm6, "tcp", "192.168.60.100:80")
	})

	peer.FRR.Vtysh("configure", fmt.Sprint("router bgp ", peer.AS), "address-family ipv4 unicast", "no network 203.0.113.0/24")
	lab.AwaitLines(t, "the withdrawal", learned(h1), "198.51.100.0/24 192.0.2.2 lr1-l3vni used")
	vm2.Lose(far.IPv4)
	vm2.Reach(farther.IPv4)

	h1.Agent.Reconfigure(func(c *config.Config) { c.Routers = nil })
	lab.AwaitLines(t, "the peer's routes to go", received(t, peer))
	lab.AwaitText(t, func() string { return h1.IP("link show") }, false, "ovnvrf42", "vtresp", "vtbr5000")
}
