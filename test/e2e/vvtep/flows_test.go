package vvtep

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

// TestFlows has real workloads, and the FRR configuration that `vtepd check` prints.
func TestFlows(t *testing.T) {
	t.Parallel()
	f := newFabric(t, model.IPv4, true)
	f.testCommands()
	for _, ends := range lab.Endpoints(f.blue3, f.green3) {
		f.awaitBothFast(ends[0], ends[1])
		for _, traffic := range lab.Traffics() {
			f.expectFast(func() { traffic.Run(ends[0], ends[1]) }, model.ReasonRoutedTransit)
		}
	}
	for _, g := range f.gateways {
		ends := lab.Endpoints(f.green3, g.blue)[0]
		f.awaitBothFast(ends[0], ends[1])
		f.expectFast(func() { lab.Traffics()[1].Run(ends[0], ends[1]) }, model.ReasonRoutedEncap)
	}
	f.red3.Reach(red.IPv4(1), red.IPv6(1))
	f.red3.Lose(f.green3.IPv4)

	transits := func(g *gateway) func() uint64 {
		return func() uint64 { return g.Counters().Count(model.ReasonRoutedTransit) }
	}
	from, to := f.blue3.At(f.blue3.IPv4), f.green3.At(f.green3.IPv4)
	lab.ExpectShares(t, lab.Spread(from, to.ListenUDP(), transits(f.gateways[0]), transits(f.gateways[1])), 0.5, 0.5)
	f.testOneWay(from, to)
	f.testRouterOnOneHost()
	f.testLoss(from, to)
	f.expectVirtualMACNeverMoved()
}

// awaitBothFast sends on many flows, until each gateway has met both ends.
func (f *fabric) awaitBothFast(from, to lab.Endpoint) {
	from.Reach(to.Addr)
	there, back := to.ListenUDP(), from.ListenUDP()
	lab.Eventually(f.t, "both gateways to accelerate "+to.Addr.String(), func() error {
		meters := [...]lab.Meter{f.gateways[0].Meter(), f.gateways[1].Meter()}
		greetFromManyPorts(from, there)
		greetFromManyPorts(to, back)
		from.Reach(to.Addr)
		return bothFast(meters)
	})
}

func greetFromManyPorts(from lab.Endpoint, to *net.UDPConn) {
	const flows = 24
	for range flows {
		socket := from.DialUDP(to)
		// One that is lost shows in the counters.
		_, _ = socket.Write([]byte("hello"))
		socket.Close()
	}
}

func bothFast(meters [2]lab.Meter) error {
	for _, meter := range meters {
		if c := meter.Counters(); c.FastPath == 0 || c.Count(model.ReasonNoNeighbor)+c.Count(model.ReasonUnknownMAC)+c.Count(model.ReasonUnknownSource) > 0 {
			return fmt.Errorf("%+v", c)
		}
	}
	return nil
}

// expectFast judges the gateways that the spine has given some of the traffic.
func (f *fabric) expectFast(traffic func(), reason model.Reason) {
	const stray = 20
	meters := lab.Measure(traffic, f.gateways[0].Host, f.gateways[1].Host)
	if !slices.ContainsFunc(meters, func(m lab.Meter) bool { return m.Counters().Count(reason) > 0 }) {
		f.t.Fatalf("no packet was %s: %+v", reason, meters)
	}
	for _, meter := range meters {
		if c := meter.Counters(); c.FastPath > 0 && c.Count(model.ReasonRoutedTransit)+c.Count(model.ReasonRoutedEncap) > stray || c.Count(model.ReasonOffload)+c.Count(model.ReasonTransit) > 0 {
			meter.ExpectFast(lab.OVSHook())
		}
	}
}

// testOneWay has the gateways forget where a silent workload is. Its replies to the virtual MAC all go to one.
func (f *fabric) testOneWay(to, from lab.Endpoint) {
	learned := fmt.Sprintf("table=%d,dl_dst=%s", openflow.TableLearned, f.blue3.MAC)
	for _, g := range f.gateways {
		g.OVS.Ofctl("del-flows", "br-int", learned)
	}
	listener := to.ListenUDP()
	lab.Eventually(f.t, "both gateways to find the workload", func() error {
		meters := [...]lab.Meter{f.gateways[0].Meter(), f.gateways[1].Meter()}
		greetFromManyPorts(from, listener)
		for _, g := range f.gateways {
			if !strings.Contains(g.OVS.Ofctl("dump-flows", "br-int", learned), f.blue3.MAC) {
				return errors.New(g.name + " has not learned it")
			}
		}
		return bothFast(meters)
	})
}

func (f *fabric) testRouterOnOneHost() {
	edge := lab.ParseConfig(f.t, `{version: 1, switches: [{name: blue}], routers: [{name: edge, ports: [
		{name: edge, switch: blue, mac: "02:00:00:00:98:01", networks: [10.1.0.254/24, "fd00:1::254/64"]}],
		static-routes: [{prefix: 0.0.0.0/0, nexthop: 10.1.0.1}, {prefix: "::/0", nexthop: "fd00:1::1"}]}]}`).Routers
	f.gateways[1].Agent.Reconfigure(func(c *config.Config) { c.Routers = append(c.Routers, edge...) })
	for _, family := range model.Families() {
		s := &scene{capture: &capture{fabric: f}, family: family}
		s.ping(f.gateways[0], s.address(blue, 254))
	}
}

// testLoss takes a gateway's address away for a moment, kills its agent, which costs nothing, and then
// cuts its host off.
func (f *fabric) testLoss(from, to lab.Endpoint) {
	const flows = 12
	start := func() (streams lab.Streams) {
		for range flows {
			streams = append(streams, from.StartStream(to))
		}
		streams.Await(20)
		return streams
	}
	lost, kept := f.gateways[0], f.gateways[1]
	for i, verb := range []string{"del", "add"} {
		lost.IP(fmt.Sprintf("address %s %s/32 dev %s", verb, f.vtep(virtualVTEP), vtepDevice(lost.Host)))
		f.awaitECMP(1 + i)
	}
	f.awaitBothFast(from, to)
	streams := start()
	lost.Agent.Stop(syscall.SIGKILL)
	lost.AwaitLapse()
	streams.Await(20)
	streams.ExpectNoLoss()

	streams = start()
	client, server := from.ConnectTCP(to)
	f.Spine(0).IP("link set " + lost.name + " down")
	f.awaitECMP(1)
	streams.Await(50)
	for _, stream := range streams {
		if result := stream.Stop(); result.Duplicated > 0 {
			f.t.Errorf("%+v", result)
		}
	}
	lab.Measure(func() {
		start().ExpectNoLoss()
		lab.Check(f.t, lab.Transfer(client, server, 256<<10))
	}, kept.Host)[0].ExpectFast(lab.OVSHook(), model.ReasonRoutedTransit)
}

func (f *fabric) testCommands() {
	g := f.gateways[0]
	expect := func(wanted string, succeeds bool, args ...string) {
		f.t.Helper()
		if output, err := g.TryVtepd(args...); !strings.Contains(output, wanted) || (err == nil) != succeeds {
			f.t.Errorf("vtepd %s: %v, and no %q in\n%s", strings.Join(args, " "), err, wanted, output)
		}
	}
	ping := func(router, address string) []string {
		return []string{"ping", "--router", router, "-c2", "-i10ms", "-W20s", address}
	}
	f.awaitBothFast(f.blue3.At(f.blue3.IPv4), f.green3.At(f.green3.IPv4))
	expect("2: reply from 10.2.0.13 to 10.2.0.201, ttl 64", true, ping("gateway", "10.2.0.13")...)
	expect(`"result": "reply"`, true, append(ping("gateway", "10.2.0.13"), "-ojson")...)
	expect("router red: it has no route to 10.2.0.13", false, ping("red", "10.2.0.13")...)
	expect("10.255.0.1 is its own address", false, ping("gateway", "10.255.0.1")...)
	expect(`there is no router "x"`, false, ping("x", "10.2.0.13")...)
	expect("224.0.0.1 is no address", false, ping("gateway", "224.0.0.1")...)
	expect("192.0.2.1:4789 (virtual 192.0.2.100)", true, "show", "vnis")
	expect("routed_transit", true, "trace", "--src", "10.1.0.13", "--vni", "100", "--dst", "10.2.0.13")
	expect("they equal", true, "doctor")

	if !lab.UserspaceOVS() {
		warnings := func() string { return strings.Join(lab.Ask(g.Agent, (*api.Client).Status).Config.Warnings, "\n") }
		g.Sysctl("ipv4/conf/all/accept_local=0")
		lab.AwaitText(f.t, warnings, true, "accept_local")
		g.Sysctl("ipv4/conf/all/accept_local=1")
		lab.AwaitText(f.t, warnings, false, "accept_local")
	}
}
