package kubernetes

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/kube/ovn"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

// The external host's side of each VPN.
var (
	withBoth, withIP = lab.Tenant{L3VNI: 201, VRF: "both"}, lab.Tenant{L3VNI: 301, VRF: "ip"}
	outside          = []lab.WorkloadSpec{
		{Name: "mac", Network: lab.Network{N: 1, VNI: 100}},
		{Name: "near", Network: lab.Network{N: 2, VNI: 200, Tenant: withBoth}},
		{Name: "far", Network: lab.Network{N: 4, Tenant: withBoth}},
		{Name: "routed", Network: lab.Network{N: 3, Tenant: withIP}},
	}
	networks = []string{
		network("mac", 2, "mtu: 1500, subnets: [10.1.0.0/24], reservedSubnets: [10.1.0.0/27]", `macVRF: {vni: 100, routeTarget: "65003:100"}`),
		network("mac-twin", 2, "mtu: 1500, subnets: [10.1.0.0/24], reservedSubnets: [10.1.0.0/27]", "macVRF: {vni: 110}"),
		network("both", 2, `mtu: 1500, subnets: [10.2.0.0/24, "fd00:2::/64"], reservedSubnets: [10.2.0.8/29, 10.2.0.16/28, "fd00:2::10/124"], infrastructureSubnets: [10.2.0.0/29], defaultGatewayIPs: [10.2.0.1]`,
			`macVRF: {vni: 200, routeTarget: "*:200"}, ipVRF: {vni: 201, routeTarget: "*:201"}`),
		network("routed", 3, "mtu: 1500, subnets: [{cidr: 10.30.0.0/16}]", "ipVRF: {vni: 301}"),
		network("routed-twin", 3, "mtu: 1500, subnets: [{cidr: 10.30.0.0/16}]", "ipVRF: {vni: 311}"),
	}
)

// fabric has two leaves, each with a link to both nodes and to an external host.
type fabric struct {
	*lab.Fabric
	t          *testing.T
	api        *server
	one, two   *worker
	controller *lab.Process
	// pods are by their networks, the first node's first.
	pods map[string][2]*lab.Workload
}

func newFabric(t *testing.T) *fabric {
	f := &fabric{t: t, api: newServer(t), pods: map[string][2]*lab.Workload{}}
	f.api.apply(append(networks, vtep("evpn-vtep", "{cidr: 192.0.2.128/26, mode: managed}"), advertiseAll)...)
	f.Fabric = lab.Build(t, lab.Topology{Spines: 2, BFD: true, SingleDevice: true, Hosts: []lab.HostSpec{
		{Name: "node1", Kind: lab.Bare}, {Name: "node2", Kind: lab.Bare}, {Name: "external", Workloads: outside, FRR: slowBFD(65003, "fabric")},
	}})
	f.one, f.two = &worker{Host: f.Host("node1"), t: t, name: "node1"}, &worker{Host: f.Host("node2"), t: t, name: "node2"}
	f.one.NewOVS().Vsctl("add-br br-int", "set-fail-mode br-int secure")
	for i, w := range []*worker{f.one, f.two} {
		f.api.apply(node(w.name, w.VTEP.String()), peering(w.name, fmt.Sprintf(`{nodeSelector: {matchLabels: {kubernetes.io/hostname: %s}}, bgp: {bfdProfiles: [{name: leaves}],
			routers: [{asn: 65100, neighbors: [{address: %s, asn: 65000, bfdProfile: leaves}, {address: %s, asn: 65000, bfdProfile: leaves}]}]}}`, w.name, w.Peers()[0], w.Peers()[1])))
		w.files, w.dir = f.api.startNode(w.Namespace, w.name, i)
	}
	f.controller = f.api.startController()
	lab.AwaitText(t, func() string { return f.frrOf("node1") + f.frrOf("node2") }, true, "network 192.0.2.129/32", "network 192.0.2.130/32")
	for _, w := range []*worker{f.one, f.two} {
		awaitFile(t, filepath.Join(w.dir, "vtepd.yaml"), true, "vni: 100", "vni: 110", "l3vni: 201", "l3vni: 301", "l3vni: 311")
		w.startAgent()
		w.FRR = w.StartFRR(f.frrOf(w.name) + slowBFD(65100, w.Peers()...))
	}
	for _, name := range []string{"mac", "mac-twin", "both", "routed", "routed-twin"} {
		f.pods[name] = [2]*lab.Workload{f.one.newPod(name, ""), f.two.newPod(name, "")}
	}
	return f
}

// frrOf first restarts the controller, as Kubernetes would, if a slow guest has cost it its lease.
func (f *fabric) frrOf(node string) string {
	if f.controller.HasExited() && strings.Contains(f.controller.Output(), "leader election lost") {
		f.t.Log("the controller has lost its lease")
		f.controller = f.api.startController()
	}
	return f.api.frrOf(node)
}

// slowBFD suits an emulated machine. It still gives up long before BGP's own timer of a minute.
func slowBFD(as int, peers ...string) string {
	text := fmt.Sprintf("bfd\n profile slow\n  receive-interval 2000\n  transmit-interval 2000\n  detect-multiplier 5\n exit\nexit\nrouter bgp %d\n", as)
	for _, peer := range peers {
		text += fmt.Sprintf(" neighbor %s bfd profile slow\n neighbor %[1]s timers connect 1\n", peer)
	}
	return text + "exit\n"
}

func TestFabric(t *testing.T) {
	if !lab.InGuest() {
		t.Skip("it runs in the guest, which has VRFs and VLANs")
	}
	f := newFabric(t)
	for _, part := range []struct {
		name string
		run  func()
	}{
		{"VPNs", f.testVPNs}, {"multicast", f.testMulticast}, {"migration", f.testMigration}, {"deletion", f.testDeletion},
		{"without the API server", f.testWithoutServer}, {"discovery beside OVS", f.testDiscovery}, {"failover", f.testFailover},
	} {
		start := time.Now()
		part.run()
		t.Logf("%s: %.0f s", part.name, time.Since(start).Seconds())
	}
}

var (
	bridged = []model.Reason{model.ReasonBridgedEncap, model.ReasonBridgedDecap}
	routed  = []model.Reason{model.ReasonRoutedEncap, model.ReasonRoutedDecap}
)

func (f *fabric) testVPNs() {
	f.ExpectFast(f.pods["mac"][0], f.pods["mac"][1], "tc", bridged...)
	f.ExpectFast(f.pods["mac"][0], f.Workload("mac"), "tc", bridged...)
	f.ExpectFast(f.pods["routed"][0], f.pods["routed"][1], "tc", routed...)
	f.ExpectFast(f.pods["routed"][1], f.Workload("routed"), "tc", routed...)
	f.ExpectFast(f.pods["both"][0], f.pods["both"][1], "tc", bridged...)
	f.pods["both"][0].Reach(f.Workload("near").Addresses()...)
	// Until it has these, the external host bridges its answers.
	f.pods["both"][0].Reach(outside[1].Network.IPv4(1), outside[1].Network.IPv6(1))
	for _, addr := range f.pods["both"][0].Addresses() {
		f.Host("external").AwaitEntries("\n" + addr.String() + " nhid")
	}
	f.ExpectFast(f.pods["both"][0], f.Workload("far"), "tc", routed...)

	for twin, original := range map[string]string{"mac-twin": "mac", "routed-twin": "routed"} {
		pods := f.pods[twin]
		if pods[1].IPv4 != f.pods[original][1].IPv4 {
			f.t.Fatalf("%s does not overlap %s", twin, original)
		}
		// The right one of the two with that address must get it.
		client, server := pods[0].At(pods[0].IPv4), pods[1].At(pods[1].IPv4)
		client.Reach(server.Addr)
		lab.Traffics()[1].Run(client, server)
		client.Lose(f.Workload(original).IPv4)
	}
	f.pods["routed"][0].Lose(f.pods["both"][0].IPv4, f.Workload("far").IPv4)

	macOf := func(w *worker) string { return w.Link("vtbr301").HardwareAddr.String() }
	if exported := f.one.FRR.Vtysh("show bgp l2vpn evpn vni 301"); macOf(f.one) == macOf(f.two) || !strings.Contains(exported, "65100:301") {
		f.t.Errorf("want a router MAC for each node, and the default route target: %s\n%s", macOf(f.one), exported)
	}
}

func (f *fabric) testMulticast() {
	group, sender := net.UDPAddrFromAddrPort(netip.MustParseAddrPort("239.1.2.3:5000")), f.pods["mac"][0]
	join := func(w *lab.Workload) (socket *net.UDPConn) {
		w.Do(func() error {
			device, err := net.InterfaceByName("eth0")
			if err == nil {
				socket, err = net.ListenMulticastUDP("udp4", device, group)
			}
			return err
		})
		f.t.Cleanup(func() { socket.Close() })
		return socket
	}
	hears := func(socket *net.UDPConn, patience time.Duration) error {
		err := socket.SetReadDeadline(time.Now().Add(patience))
		_, errRead := socket.Read(make([]byte, 16))
		return errors.Join(err, errRead)
	}
	pod, external, stranger := join(f.pods["mac"][1]), join(f.Workload("mac")), join(f.pods["mac-twin"][1])
	sender.IP("route add 239.0.0.0/8 dev eth0")
	_, err := sender.At(sender.IPv4).ListenUDP().WriteToUDP([]byte("hello"), group)
	lab.Check(f.t, errors.Join(err, hears(pod, lab.Patience), hears(external, lab.Patience)))
	if hears(stranger, time.Second) == nil {
		f.t.Errorf("multicast has reached another VPN")
	}
}

func (f *fabric) testMigration() {
	const identity = `"ips": ["10.2.0.20/24", "fd00:2::18/64"], "mac": "02:00:00:00:02:77"`
	machine := f.one.newPod("both-static", identity)
	var connections [][2]net.Conn
	for _, peer := range []*lab.Workload{f.pods["both"][0], f.Workload("far")} {
		peer.Reach(machine.IPv4)
		client, server := peer.ConnectTCP(machine.At(machine.IPv4))
		connections = append(connections, [2]net.Conn{client, server})
	}
	f.one.cni("DEL", "both-static", machine, identity)
	f.two.attach(machine, "both-static", identity)
	for _, ends := range connections {
		lab.Check(f.t, errors.Join(lab.Transfer(ends[0], ends[1], 64<<10), lab.Transfer(ends[1], ends[0], 64<<10), ends[0].Close(), ends[1].Close()))
	}
	f.two.AwaitFast(f.Workload("far").At(f.Workload("far").IPv4), machine.At(machine.IPv4))
}

// testDeletion can cost another network some packets: when the vxlan device's VLANs change, zebra
// withdraws the routes of all its VNIs, and announces them again.
func (f *fabric) testDeletion() {
	from, to := f.pods["routed"][0], f.pods["routed"][1]
	client, server := from.ConnectTCP(to.At(to.IPv4))
	vlan := get[ovn.ClusterUserDefinedNetwork](f.api, networkKind, "mac-twin").Status.VLANs.MACVRF
	state := func() string {
		files, _ := filepath.Glob(filepath.Join(f.one.dir, "cni", "*"))
		return fmt.Sprint("pods in the VLAN: ", strings.Contains(f.one.Bridge(fmt.Sprint("vlan show vid ", vlan)), "veth"), files,
			f.one.OVS.Vsctl("list-ports br-int"), f.frrOf("node1"), f.one.IP("link show"))
	}
	gone := []string{"vtbr311", "vtbr110", ": routed-twin:", "vrf routed-twin", "ovl2-mac-twin", "twin.conf", "pods in the VLAN: true"}
	lab.AwaitText(f.t, state, true, gone...)
	f.api.delete(networkKind, "routed-twin")
	f.api.delete(networkKind, "mac-twin")
	lab.AwaitText(f.t, state, false, gone...)
	for _, w := range []*worker{f.one, f.two} {
		lab.AwaitText(f.t, func() string { return w.FRR.Vtysh("show evpn vni", "show bgp l2vpn evpn route") }, false, "\n110 ", "RT:65100:110", "RT:65100:311")
	}
	lab.Check(f.t, errors.Join(lab.Transfer(client, server, 64<<10), client.Close(), server.Close()))
	f.ExpectFast(from, to, "tc", routed...)
}

func (f *fabric) testWithoutServer() {
	pods := f.pods["routed"]
	stream := lab.Streams{pods[0].StartStream(pods[1].At(pods[1].IPv4))}
	f.api.process.Stop(syscall.SIGKILL)
	f.one.files.Stop(syscall.SIGKILL)
	f.one.Agent.Stop(syscall.SIGKILL)
	f.one.files, _ = f.api.startNode(f.one.Namespace, f.one.name, 0)
	f.one.startAgent()
	stream.Await(50)
	stream.ExpectNoLoss()
	f.one.AwaitFast(pods[0].At(pods[0].IPv4), pods[1].At(pods[1].IPv4))
}

// testDiscovery has the layout stand for ovn-kubernetes', and two flows for OVN's.
func (f *fabric) testDiscovery() {
	o, remote := f.one.OVS, f.pods["mac"][1]
	if found := o.Vsctl("get interface ovl2-mac type external_ids:iface-id"); found != "internal\nmac\n" {
		f.t.Fatalf("%q", found)
	}
	f.one.Agent.Stop(syscall.SIGTERM)
	f.one.StartAgent()
	pod := f.one.Connect("in-ovn", "02:00:00:00:01:77", "10.1.0.20/24")
	o.Vsctl("add-port br-int in-ovn")
	o.Ofctl("add-flow", "br-int", "priority=1,in_port=in-ovn,actions=output:ovl2-mac")
	o.Ofctl("add-flow", "br-int", "priority=1,in_port=ovl2-mac,actions=output:in-ovn")
	// As to a tap, only the kernel can pass a tunnel's large packets to an internal port.
	f.LargeMayFallBack = true
	f.ExpectFast(pod, remote, "tc", bridged...)
	f.LargeMayFallBack = false
	for _, match := range []string{"ip,nw_src=10.1.0.20", "ip,nw_dst=10.1.0.20"} {
		o.Ofctl("add-flow", "br-int", "priority=2,"+match+",actions=drop")
		pod.Lose(remote.IPv4)
		o.Ofctl("del-flows", "br-int", match)
		pod.Reach(remote.IPv4)
	}
}

// testFailover has a leaf fall silent with its links up.
func (f *fabric) testFailover() {
	pods, paths := f.pods["routed"], func() string { return f.one.IP("route show 192.0.2.130") + f.two.IP("route show 192.0.2.129") }
	lab.AwaitText(f.t, paths, true, f.one.Peers()[0]+" ", f.one.Peers()[1]+" ", f.two.Peers()[0]+" ")
	lab.AwaitText(f.t, func() string { return f.one.FRR.Vtysh("show bfd peers brief") }, false, "down", "init")
	client, server := pods[0].ConnectTCP(pods[1].At(pods[1].IPv4))
	f.Spine(0).Run("nft", "add table inet dead; add chain inet dead in { type filter hook prerouting priority 0; policy drop; }; "+
		"add chain inet dead out { type filter hook output priority 0; policy drop; }")
	lab.AwaitText(f.t, paths, false, f.one.Peers()[0]+" ", f.two.Peers()[0]+" ")
	if session := f.one.FRR.Vtysh("show bgp neighbors " + f.one.Peers()[0]); !strings.Contains(session, "BFD") || !strings.Contains(session, "Status: Down") || strings.Contains(session, "Hold Timer Expired") {
		f.t.Errorf("BFD has not ended the session: %s", session)
	}
	lab.Check(f.t, errors.Join(lab.Transfer(client, server, 64<<10), client.Close(), server.Close()))
	f.ExpectFast(pods[0], pods[1], "tc", routed...)
}
