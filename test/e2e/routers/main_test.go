// Package routers tests the routers of `vtepd run --config`. On the machine OVS has its userspace
// datapath, and the kernel may lack VRFs. The guest has both, and OVN.
package routers

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.PrepareOVS, lab.Machine, lab.Newest) }

var (
	addr   = netip.MustParseAddr
	routed = []model.Reason{model.ReasonRoutedEncap, model.ReasonRoutedDecap}
)

func declaredHost(name, file string) lab.HostSpec {
	if strings.Contains(file, "fallback: linux") {
		return lab.HostSpec{Name: name, Kind: lab.DeclaredLinux, File: file}
	}
	return lab.HostSpec{Name: name, Kind: lab.DeclaredOVS, File: file}
}

func build(t *testing.T, topology lab.Topology) *lab.Fabric {
	t.Parallel()
	for _, host := range topology.Hosts {
		topology.OffloadsOff = topology.OffloadsOff || lab.UserspaceOVS() && host.Kind == lab.DeclaredOVS
	}
	return lab.Build(t, topology)
}

// oneHost has no FRR.
func oneHost(t *testing.T, file string) (*lab.Fabric, *lab.Host) {
	f := build(t, lab.Topology{NoBGP: true, Hosts: []lab.HostSpec{declaredHost("h1", file)}})
	return f, f.Host("h1")
}

func hookOf(h *lab.Host) string {
	if h.OVS != nil {
		return lab.OVSHook()
	}
	return "tc"
}

// externalPeer is a stock host in the L3VNI 5000, which announces some prefixes.
func externalPeer(as int, prefixes ...string) lab.HostSpec {
	config := ""
	for _, prefix := range prefixes {
		list, family := "ip", "ipv4"
		if strings.Contains(prefix, ":") {
			list, family = "ipv6", "ipv6"
		}
		config += fmt.Sprintf("%s prefix-list tenants permit %s\nrouter bgp %d\n no bgp network import-check\n address-family %s unicast\n  network %[2]s\n exit-address-family\nexit\n",
			list, prefix, as, family)
	}
	// The lab makes an L3VNI for a tenant's network. This one is not announced.
	return lab.HostSpec{Name: "peer", Also: []lab.Network{{N: 99, Tenant: lab.Tenant{L3VNI: 5000}}}, FRR: config +
		"ip prefix-list tenants seq 1 deny 10.99.0.0/24\nipv6 prefix-list tenants seq 1 deny fd00:99::/64\n"}
}

// outsider is a workload behind a router that is not vtepd's, at the first addresses of its subnets.
func outsider(peer *lab.Host, name string, addresses ...string) *lab.Workload {
	w := peer.Connect(name, "02:00:00:00:99:99", addresses...)
	peer.IP("link set "+name+" down", "link set "+name+" addrgenmode eui64", "link set "+name+" up")
	for _, address := range addresses {
		prefix := netip.MustParsePrefix(address)
		peer.IP(fmt.Sprintf("address add %s/%d dev %s", prefix.Masked().Addr().Next(), prefix.Bits(), name))
	}
	return w
}

type kernelRoute struct {
	Dst, Gateway, Dev, Table string
	Via                      struct{ Host string }
	Metric                   uint32
	Nexthops                 []kernelRoute
}

func (r kernelRoute) String() string {
	return strings.TrimSpace(fmt.Sprint(r.Dst, " ", r.Metric, " ", r.Gateway, r.Via.Host))
}

func kernelRoutes(t *testing.T, n *lab.Namespace, selector string) (routes []kernelRoute) {
	for _, family := range []string{"-4", "-6"} {
		var some []kernelRoute
		// It fails for a table that has never had a route.
		if output, err := n.TryRun("", append([]string{"ip", "-json", family, "route", "show"}, strings.Fields(selector)...)...); err == nil {
			lab.Check(t, json.Unmarshal([]byte(output), &some))
		}
		routes = append(routes, some...)
	}
	return routes
}

// advertised lists a table's routes with protocol 84, as "PREFIX METRIC", and perhaps a gateway.
func advertised(t *testing.T, n *lab.Namespace, table int) func() []string {
	return func() (lines []string) {
		for _, r := range kernelRoutes(t, n, fmt.Sprint("proto 84 table ", table)) {
			lines = append(lines, r.String())
		}
		return lines
	}
}

// received lists the tenant's routes that BGP gave a peer, as "PREFIX VTEP...".
func received(t *testing.T, peer *lab.Host) func() []string {
	return func() (lines []string) {
		for _, r := range kernelRoutes(t, peer.Namespace, "proto bgp") {
			line := r.Dst
			for _, hop := range append(r.Nexthops, r) {
				if hop.Dev == "br5000" {
					line += " " + addr(hop.Gateway).Unmap().String()
				}
			}
			if line != r.Dst {
				lines = append(lines, line)
			}
		}
		return lines
	}
}

func learned(h *lab.Host) func() []string {
	return func() (lines []string) {
		for _, r := range lab.Ask(h.Agent, (*api.Client).LearnedRoutes) {
			lines = append(lines, strings.Join(strings.Fields(fmt.Sprint(r.IPPrefix, " ", r.Nexthop, " ", r.LogicalPort, " ", r.State)), " "))
		}
		return lines
	}
}

// serve answers each TCP connection and each datagram on port 8080 with its own name and the
// client's address. A connection is then echoed.
func serve(t *testing.T, w *lab.Workload) {
	const port = 8080
	var listener net.Listener
	var socket net.PacketConn
	w.Do(func() (err error) {
		var plain net.ListenConfig
		plain.SetMultipathTCP(false)
		if listener, err = plain.Listen(t.Context(), "tcp", fmt.Sprint(":", port)); err == nil {
			socket, err = net.ListenPacket("udp", fmt.Sprint(":", port))
		}
		return err
	})
	t.Cleanup(func() { listener.Close(); socket.Close() })
	greeting := func(client net.Addr) []byte {
		return fmt.Appendf(nil, "%-64s", fmt.Sprint(w.Port, " sees ", netip.MustParseAddrPort(client.String()).Addr().Unmap()))
	}
	go func() {
		for connection, err := listener.Accept(); err == nil; connection, err = listener.Accept() {
			go func() {
				defer connection.Close()
				_, _ = connection.Write(greeting(connection.RemoteAddr()))
				// Hides the type, since splice cannot read and write one socket.
				_, _ = io.Copy(struct{ io.Writer }{connection}, struct{ io.Reader }{connection})
			}()
		}
	}()
	go func() {
		for buffer := make([]byte, 9000); ; {
			_, client, err := socket.ReadFrom(buffer)
			if err != nil {
				return
			}
			_, _ = socket.WriteTo(greeting(client), client)
		}
	}()
}

// call returns what `serve` says to a client. Over TCP it also has some data echoed.
func call(t *testing.T, from *lab.Workload, network, to string) string {
	t.Helper()
	var connection net.Conn
	from.Do(func() (err error) {
		connection, err = net.DialTimeout(network, to, lab.Patience)
		return err
	})
	defer connection.Close()
	if network == "udp" {
		_, err := connection.Write([]byte("hello"))
		lab.Check(t, err)
	}
	greeting := make([]byte, 64)
	lab.Check(t, connection.SetDeadline(time.Now().Add(lab.Patience)))
	if _, err := io.ReadFull(connection, greeting); err != nil {
		t.Fatalf("%s to %s over %s: %v", from.Port, to, network, err)
	}
	if network == "tcp" {
		lab.Check(t, lab.Transfer(connection, connection, 64<<10))
	}
	return strings.TrimSpace(string(greeting))
}

// expectAnswers calls until it has had each of the answers, and fails on any other.
func expectAnswers(t *testing.T, from *lab.Workload, network, to string, answers ...string) {
	t.Helper()
	missing := slices.Clone(answers)
	lab.Eventually(t, fmt.Sprintf("the answers from %s", to), func() error {
		got := call(t, from, network, to)
		if !slices.Contains(answers, got) {
			t.Fatalf("%s to %s over %s: %q, and not one of %q", from.Port, to, network, got, answers)
		}
		if missing = slices.DeleteFunc(missing, func(answer string) bool { return answer == got }); len(missing) > 0 {
			return fmt.Errorf("%q are missing", missing)
		}
		return nil
	})
}

// expectDeclinedForNAT fails unless the fast path leaves all of some traffic to conntrack.
func expectDeclinedForNAT(t *testing.T, h *lab.Host, traffic func()) {
	t.Helper()
	counters := lab.Measure(traffic, h)[0].Counters()
	if counters.Count(model.ReasonNAT) == 0 || counters.FastPath > counters.Count(model.ReasonARPAnswered)+counters.Count(model.ReasonNDAnswered) {
		t.Fatalf("%s: want only the fallback, for NAT: %+v", h.Name, counters)
	}
}
