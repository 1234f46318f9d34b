// Package ovn runs `vtepd run --ovn` beside a real OVN. The chassis needs the guest, and the databases
// alone run on the machine.
package ovn

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.PrepareOVN, lab.Machine, lab.Newest) }

var (
	tenant = lab.Tenant{L3VNI: 5000, VRF: "red"}
	// Blue is bridged over EVPN. Green and white are behind OVN's router, and grey behind the other host's.
	blue               = lab.Network{N: 1, VNI: 100}
	green, white, grey = lab.Network{N: 2, Tenant: tenant}, lab.Network{N: 3, Tenant: tenant}, lab.Network{N: 4, Tenant: tenant}

	// blue2 announces this address to the router's port on blue, over plain BGP.
	announced, routerOnBlue = netip.MustParseAddr("198.18.0.1"), blue.IPv4(254)
)

const (
	routerOnBlueMAC = "02:00:00:00:01:fe"

	// No keepalive may come while a test counts what falls back.
	chassisFRR = `router bgp 65001 vrf red
 neighbor 10.1.0.13 remote-as external
 neighbor 10.1.0.13 timers 3600 10800
 neighbor 10.1.0.13 timers connect 1
exit
`
	neighborFRR = `frr defaults datacenter
router bgp 65100
 bgp router-id 198.18.0.1
 neighbor 10.1.0.254 remote-as external
 neighbor 10.1.0.254 timers 3600 10800
 neighbor 10.1.0.254 timers connect 1
 address-family ipv4 unicast
  network 198.18.0.1/32
 exit-address-family
exit
`
)

// chassis is OVN on h1, and stock Linux on h2.
type chassis struct {
	*lab.Fabric
	*lab.Host
	blue1, blue1b, blue2, green1, white1, grey2 *lab.Workload
}

func inGuestOnly(t testing.TB) {
	if !lab.InGuest() {
		t.Skip("it runs in the guest, which has OVS's kernel datapath")
	}
}

func newChassis(t lab.T) *chassis {
	f := lab.Build(t, lab.Topology{BackToBack: true, Hosts: []lab.HostSpec{
		{Name: "h1", Kind: lab.OVNChassis, FRR: chassisFRR, Workloads: []lab.WorkloadSpec{
			{Name: "blue1", Network: blue}, {Name: "blue1b", Network: blue}, {Name: "green1", Network: green}, {Name: "white1", Network: white},
		}},
		{Name: "h2", Workloads: []lab.WorkloadSpec{{Name: "blue2", Network: blue}, {Name: "grey2", Network: grey}}},
	}})
	c := &chassis{
		Fabric: f, Host: f.Host("h1"), blue1: f.Workload("blue1"), blue1b: f.Workload("blue1b"), blue2: f.Workload("blue2"),
		green1: f.Workload("green1"), white1: f.Workload("white1"), grey2: f.Workload("grey2"),
	}
	c.addSpeaker()
	// Another chassis, with the same abilities, or northd would write other flows.
	abilities := strings.TrimSpace(c.OVS.Script("ovn-sbctl", "get Chassis h1 other_config"))
	c.OVS.Script("ovn-sbctl", "chassis-add other geneve 192.0.2.99", "set Chassis other other_config='"+abilities+"'")
	c.OVS.Nbctl(secure(c.blue1), secure(c.blue1b), secure(c.green1), secure(c.white1))
	c.blue2.AwaitEntries(green.IPv4(0).String()+"/24 ", white.IPv4(0).String()+"/24 ", grey.IPv4(0).String()+"/24 ")
	c.green1.Reach(c.grey2.IPv4, c.grey2.IPv6, announced)
	c.StartAgent()
	return c
}

func secure(w *lab.Workload) string {
	return "lsp-set-port-security " + w.Port + " " + w.OVNAddresses()
}

// addSpeaker lets the host's FRR speak for the router's port on blue.
func (c *chassis) addSpeaker() {
	c.IP(fmt.Sprintf("link add bgp address %s master red type veth peer name speaker", routerOnBlueMAC), "link set bgp addrgenmode none up",
		"link set speaker addrgenmode none up", fmt.Sprintf("address add %s/24 dev bgp", routerOnBlue))
	c.OVS.Vsctl("add-port br-int speaker", "set interface speaker external_ids:iface-id=speaker",
		`set Open_vSwitch . external_ids:dynamic-routing-port-mapping="evpn=br5000,native=bgp"`)
	// northd 26.03.1 crashes on a port without a MAC, where it redistributes addresses.
	c.OVS.Nbctl("lsp-add br100 speaker", "lsp-set-addresses speaker 02:00:00:00:01:fd", fmt.Sprintf("lrp-add red br100-lrp %s %s/24", routerOnBlueMAC, routerOnBlue), `
		lsp-add-router-port br100 br100-router br100-lrp
		lrp-set-gateway-chassis br100-lrp h1
		set Logical_Router_Port br100-lrp options:routing-protocol-redirect=speaker options:routing-protocols=BGP options:dynamic-routing-port-name=native
		set Logical_Router_Port br5000-lrp options:dynamic-routing-port-name=evpn`)
	c.blue2.IP("address add " + announced.String() + "/32 dev lo")
	c.blue2.StartFRR(neighborFRR)
}

// forwardedByOVS is OVS's own count of the packets that have come in by the workloads' ports and the tunnel.
func (c *chassis) forwardedByOVS() (packets uint64) {
	for line := range strings.Lines(c.OVS.Appctl("dpctl/show")) {
		var hit, missed uint64
		if _, err := fmt.Sscanf(strings.TrimSpace(line), "lookups: hit:%d missed:%d", &hit, &missed); err == nil {
			packets += hit + missed
		}
	}
	return packets
}

// TestChassis shares one fabric, which takes the guest long to build. Each part leaves it as it was.
func TestChassis(t *testing.T) {
	inGuestOnly(t)
	c := newChassis(t)
	for _, part := range []struct {
		name string
		run  func(*testing.T, *chassis)
	}{
		{"paths", testPaths}, {"tables", testTables}, {"no writes", testNoWrites}, {"features", testFeatures}, {"ageing", testAgeing}, {"restarts", testRestarts},
	} {
		if !t.Run(part.name, func(t *testing.T) { part.run(t, c) }) {
			return
		}
	}
}

func testPaths(t *testing.T, c *chassis) {
	const pings, chatter = 100, 30
	c.ExpectFast(c.blue1, c.blue2, "tc", model.ReasonBridgedEncap, model.ReasonBridgedDecap)
	c.ExpectFast(c.blue1, c.blue1b, "tc", model.ReasonBridgedLocal)
	c.ExpectFast(c.green1, c.grey2, "tc", model.ReasonRoutedEncap, model.ReasonRoutedDecap)
	c.ExpectFast(c.green1, c.white1, "tc", model.ReasonRoutedLocal)

	for name, path := range map[string][2]lab.Endpoint{
		"L2 EVPN":                  lab.Endpoints(c.blue1, c.blue2)[0],
		"L3 EVPN":                  lab.Endpoints(c.green1, c.grey2)[1],
		"a natively learned route": {c.green1.At(c.green1.IPv4), c.blue2.At(announced)},
	} {
		c.AwaitFast(path[0], path[1])
		seenByOVS := func() uint64 {
			before := c.forwardedByOVS()
			lab.Check(t, path[0].Ping(path[1].Addr, pings, lab.Patience))
			return c.forwardedByOVS() - before
		}
		var with, without uint64
		lab.Measure(func() { with = seenByOVS() }, c.Host)[0].ExpectFast("tc")
		c.paused(func() { without = seenByOVS() })
		if t.Logf("%s: OVS saw %d packets, and %d without the fast path", name, with, without); with > chatter || without < 2*pings {
			t.Errorf("%s: want at most %d, and at least %d", name, chatter, 2*pings)
		}
	}
}
