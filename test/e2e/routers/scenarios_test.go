package routers

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

// These are faults that OVN has had. Each is named with the commit that mended it there.

const twoUplinks = `version: 1
evpn: {local-ip: $VTEP}
switches:
  - name: blue
    ports:
      - {name: vm1, mac: "02:00:00:00:01:0a", ips: [10.0.1.10]}
      - {name: vm2, mac: "02:00:00:00:01:0b", ips: [10.0.1.11]}
      - {name: vip, ips: [10.0.1.99], virtual-parents: [vm1, vm2]}
      - {name: speaker}
routers:
  - name: r
    dynamic-routing: {vrf-id: 42}
    ports:
      - {name: r-blue, switch: blue, mac: "02:00:00:00:01:01", networks: [10.0.1.1/24, "fd00:1::1/64"]}
      - {name: r-east, interface: east, mac: "02:00:00:00:08:01", networks: [192.168.8.1/24, "fd00:8::1/64"]}
      - {name: r-west, interface: west, mac: "02:00:00:00:09:01"}
`

// routerWith parses more keys of the router.
func routerWith(t *testing.T, keys string) config.Router {
	return lab.ParseConfig(t, strings.Replace(twoUplinks, "$VTEP", "192.0.2.1", 1)+keys).Routers[0]
}

// addDevice makes one for a daemon's routes to name.
func addDevice(h *lab.Host, name string) {
	h.IP(fmt.Sprintf("link add %s up type veth peer name %[1]s-p", name), "link set "+name+"-p up")
}

type scenario struct {
	*lab.Host
	t               *testing.T
	vm1, east, west *lab.Workload
}

func newScenario(t *testing.T) *scenario {
	lab.OnMachineOnly(t)
	_, h := oneHost(t, twoUplinks)
	s := &scenario{Host: h, t: t, vm1: h.Connect("vm1", "02:00:00:00:01:0a", "10.0.1.10/24", "fd00:1::10/64")}
	s.east, s.west = h.Connect("east", "02:00:00:00:08:02", "192.168.8.2/24", "fd00:8::2/64"), h.Connect("west", "02:00:00:00:09:02")
	s.west.IP("route add 0.0.0.0/0 via inet6 fe80::ff:fe00:901 dev eth0")
	s.west.IP("route add default via fe80::ff:fe00:901 dev eth0")
	for _, w := range []*lab.Workload{s.east, s.west} {
		w.IP("address add 203.0.113.10/32 dev lo", "address add 2001:db8:7::10/128 dev lo")
	}
	addDevice(h, "wan1")
	addDevice(h, "wan2")
	return s
}

func (s *scenario) edit(change func(*config.Router)) {
	s.t.Helper()
	s.Agent.Reconfigure(func(c *config.Config) { change(&c.Routers[0]) })
}

func (s *scenario) redistribute(sources ...config.RouteSource) {
	s.edit(func(r *config.Router) { r.DynamicRouting.Redistribute = sources })
}

// hear adds routes as a daemon does.
func (s *scenario) hear(routes ...string) {
	s.t.Helper()
	for _, route := range routes {
		s.IP("route append table 42 proto bgp " + route)
	}
}

func (s *scenario) expectLearned(lines ...string) {
	s.t.Helper()
	lab.AwaitLines(s.t, "the learned routes", learned(s.Host), lines...)
	s.Agent.AwaitReady()
}

func (s *scenario) expectAdvertised(lines ...string) {
	s.t.Helper()
	lab.AwaitLines(s.t, "the advertised routes", advertised(s.t, s.Namespace, 42), lines...)
	lab.AwaitRows(s.Agent, (*api.Client).AdvertisedRoutes, func(r api.AdvertisedRoute) bool { return r.State == "advertised" }, len(lines))
}

const (
	viaEast = "203.0.113.0/24 via 192.168.8.2 dev wan1 onlink"
	viaWest = "203.0.113.0/24 via inet6 fe80::ff:fe00:902 dev wan2"

	usesEast = "203.0.113.0/24 192.168.8.2 r-east used"
	usesWest = "203.0.113.0/24 fe80::ff:fe00:902 r-west used"
)

var target = addr("203.0.113.10")

func TestWhatIsLearned(t *testing.T) {
	s := newScenario(t)
	t.Log("93437ea2f: only a daemon's routes, and only those with a gateway")
	for i, protocol := range []string{"boot", "static", "kernel", "84"} {
		s.IP(fmt.Sprintf("route add 172.16.%d.0/24 via 192.168.8.2 dev wan1 onlink table 42 proto %s", i, protocol))
	}
	s.hear("169.254.0.0/16 via 192.168.8.2 dev wan1 onlink", "fe80::/64 via fd00:8::2 dev wan1 onlink", "172.17.0.0/16 dev wan1", "blackhole 172.18.0.0/16")
	s.IP("route add 172.19.0.0/16 via 192.168.8.2 dev wan1 onlink table 43 proto bgp")
	t.Log("09c8d2d51: one next hop with two metrics is one row")
	s.hear(viaEast+" metric 20", viaEast+" metric 30")
	s.expectLearned(usesEast)
	s.vm1.Reach(target)

	t.Log("047086638: an IPv6 prefix over an IPv4 next hop")
	s.hear("2001:db8:7::/48 via ::ffff:192.168.8.2 dev wan1 onlink")
	s.vm1.Reach(addr("2001:db8:7::10"))
	s.IP("route delete 2001:db8:7::/48 table 42")

	t.Log("the longest prefix wins, then connected, static and learned")
	s.hear("10.0.1.0/24 via 192.168.8.2 dev wan1 onlink", "172.20.0.0/16 via 100.64.0.1 dev wan1 onlink")
	s.edit(func(r *config.Router) {
		r.StaticRoutes = routerWith(t, "    static-routes: [{prefix: 203.0.113.0/24, nexthop: discard}, {prefix: 10.0.1.0/24, nexthop: discard}]").StaticRoutes
	})
	s.expectLearned("203.0.113.0/24 192.168.8.2 r-east overridden", "10.0.1.0/24 192.168.8.2 r-east overridden", "172.20.0.0/16 100.64.0.1 unusable")
	s.vm1.Lose(target)
	s.hear("203.0.113.0/25 via 192.168.8.2 dev wan1 onlink")
	s.vm1.Reach(target)

	t.Log("no-learning, on the router and then undone on a port")
	s.edit(func(r *config.Router) { r.StaticRoutes, r.DynamicRouting.NoLearning = nil, true })
	s.expectLearned()
	s.vm1.Lose(target)
	s.IP("route flush table 42")
	s.hear(viaEast)
	s.edit(func(r *config.Router) { r.Ports[1].DynamicRouting.NoLearning = new(false) })
	s.expectLearned(usesEast)

	t.Log("542497a8f, 94d478982, 5b23b9709: the rows go with the port, its interface, and the option")
	ports := s.Config.Routers[0].Ports
	s.edit(func(r *config.Router) { r.Ports = ports[:1] })
	s.expectLearned()
	s.edit(func(r *config.Router) { r.Ports = ports })
	s.expectLearned(usesEast)
	s.IP("link set east down")
	s.expectLearned()
	s.IP("link set east up")
	s.expectLearned(usesEast)
	s.edit(func(r *config.Router) { r.DynamicRouting, r.Ports[1].DynamicRouting = nil, config.PortRouting{} })
	s.expectLearned()
	s.vm1.Lose(target)
}

func TestPortNamesMetricsAndWeights(t *testing.T) {
	s := newScenario(t)
	s.hear(viaEast+" metric 30", viaWest+" metric 20")
	t.Log("470244c60: once a port has a port-name, those without one learn nothing")
	s.edit(func(r *config.Router) { r.Ports[2].DynamicRouting.PortName = "speaker" })
	s.expectLearned()
	s.Agent.AwaitOutput("r-west learns nothing")

	t.Log("5bf4e2ea5: the named port is bound later")
	s.OVS.Vsctl("add-port br-int wan2", "set interface wan2 external_ids:iface-id=speaker")
	s.expectLearned(usesWest)
	t.Log("158c547fd, d682437f9: a port without an address resolves an IPv6 next hop for an IPv4 prefix")
	s.vm1.Reach(target)

	t.Log("the mapping in OVS's database names an interface too, and a higher metric is a backup")
	s.OVS.Vsctl("set Open_vSwitch . external_ids:dynamic-routing-port-mapping=other:eth9,eastern=wan1")
	s.edit(func(r *config.Router) { r.Ports[1].DynamicRouting.PortName = "eastern" })
	s.expectLearned(usesWest, "203.0.113.0/24 192.168.8.2 r-east backup")
	s.IP("route delete 203.0.113.0/24 table 42 metric 20")
	s.expectLearned(usesEast)
	s.west.IP("address delete 203.0.113.10/32 dev lo")
	s.vm1.Reach(target)

	t.Log("weights count on both paths, and so does a change to a nexthop group")
	s.IP("nexthop add id 1 via 192.168.8.2 dev wan1 onlink", "nexthop add id 2 via fe80::ff:fe00:902 dev wan2", "nexthop add id 3 group 1/2")
	s.hear("203.0.113.0/24 nhid 3 metric 10")
	s.IP("nexthop replace id 3 group 1,3/2,1")
	lab.AwaitRows(s.Agent, (*api.Client).LearnedRoutes, func(r api.LearnedRoute) bool { return r.Weight == 3 }, 1)
	s.expectLearned(usesEast, usesWest)
	lab.InEachMode(func(mode lab.Mode) {
		const flows = 400
		east, west, meter := s.east.Count("eth0", "udp dport 9"), s.west.Count("eth0", "udp dport 9"), s.Meter()
		// In small batches, since OVS drops what it has no time for.
		for sent := 1; sent <= flows; sent++ {
			if s.vm1.Broadcast(target); sent%50 == 0 {
				lab.Eventually(t, "the datagrams", func() error { return errorUnless(east()+west() == sent) })
			}
		}
		if share := float64(east()) / flows; share < 0.63 || share > 0.87 {
			t.Errorf("%s: the path with three parts in four took %.2f of the flows", mode, share)
		}
		if fast := meter.Counters().Count(model.ReasonRoutedLocal); mode == lab.Accelerated && fast < flows*9/10 {
			t.Errorf("the fast path carried %d", fast)
		}
	}, s.Host)
}

func TestWhatIsAdvertised(t *testing.T) {
	s := newScenario(t)
	// None of these is vtepd's, though one has the place of a route of its own.
	foreign := []string{"blackhole 172.30.0.0/16 proto 84 metric 1000", "blackhole 192.168.8.0/24 proto static metric 1000", "172.31.0.0/16 via 192.168.8.9 dev wan1 proto 84 metric 1000 onlink"}
	for _, route := range foreign {
		s.IP("route add " + route + " table 42")
	}
	t.Log("cf2fd0405: a static route with two next hops is advertised once")
	s.edit(func(r *config.Router) {
		r.StaticRoutes = routerWith(t, `    static-routes:
      - {prefix: 172.16.0.0/16, nexthop: 10.0.1.10}
      - {prefix: 172.16.0.0/16, nexthop: 10.0.1.11}
      - {prefix: 172.31.0.0/16, nexthop: 10.0.1.11}
      - {prefix: 172.17.0.0/16, nexthop: discard}`).StaticRoutes
	})
	s.redistribute(config.RouteConnected, config.RouteStatic)
	lab.AwaitRows(s.Agent, (*api.Client).AdvertisedRoutes, func(r api.AdvertisedRoute) bool { return r.State == "blocked" }, 2)
	lab.AwaitRows(s.Agent, (*api.Client).AdvertisedRoutes, func(r api.AdvertisedRoute) bool { return r.State == "advertised" }, 4)
	s.redistribute()
	s.Agent.Stop(syscall.SIGTERM)
	s.Vtepd("cleanup")
	lab.AwaitLines(t, "the other routes", func() []string {
		return strings.FieldsFunc(strings.ReplaceAll(s.IP("route show table 42"), " \n", "\n"), func(r rune) bool { return r == '\n' })
	}, foreign...)
	s.IP("route flush table 42")
	s.StartAgent()

	t.Log("7308fd8fd: a port's routes leave a host with its interface")
	s.redistribute(config.RouteConnected)
	s.expectAdvertised("10.0.1.0/24 1000", "fd00:1::/64 1000", "192.168.8.0/24 1000", "fd00:8::/64 1000")
	s.east.Unplug()
	s.expectAdvertised("10.0.1.0/24 1000", "fd00:1::/64 1000")

	t.Log("ac1c00261: a NAT address that is the port's own is one row")
	s.edit(func(r *config.Router) {
		r.NAT = routerWith(t, "    nat: [{type: snat, external-ip: 10.0.1.1, logical-ip: 10.9.0.0/16}]").NAT
	})
	s.redistribute(config.RouteConnectedAsHost, config.RouteNAT)
	always := []string{"10.0.1.1 100", "fd00:1::1 100", "10.0.1.10 100"}
	s.expectAdvertised(append(always, "10.0.1.11 1000")...)

	t.Log("a3f72e44d: a port that comes here takes metric 100, and the prefix is never absent")
	monitor := s.Start("ip", "monitor", "route")
	lab.Eventually(t, "the monitor", func() error {
		s.IP("route add blackhole 172.29.0.0/16 table 7", "route flush table 7")
		return errorUnless(strings.Contains(monitor.Output(), "172.29"))
	})
	vm2 := s.Connect("vm2", "02:00:00:00:01:0b", "10.0.1.11/24")
	s.expectAdvertised(append(always, "10.0.1.11 100")...)
	s.IP("link set vm2 down")
	s.expectAdvertised(append(always, "10.0.1.11 1000")...)
	lab.AwaitText(t, func() string {
		return strings.Join(regexp.MustCompile(`.*10.0.1.11.*\d`).FindAllString(monitor.Output(), -1), ";")
	}, true, strings.ReplaceAll("R 100;Deleted R 1000;R 1000;Deleted R 100", "R", "blackhole 10.0.1.11 table 42 proto 84 metric"))
	s.IP("link set vm2 up")

	t.Log("0bf8aec8c: a virtual port's route tracks the parent that claims it")
	for _, parent := range []*lab.Workload{vm2, s.vm1} {
		parent.IP("address add 10.0.1.99/32 dev eth0", "route replace default via 10.0.1.1 src 10.0.1.99")
		lab.Eventually(t, "the claim", func() error {
			parent.IP("neighbor flush dev eth0")
			_ = parent.Ping(target, 1, 0)
			return errorUnless(slices.ContainsFunc(lab.Ask(s.Agent, (*api.Client).AdvertisedRoutes), func(r api.AdvertisedRoute) bool {
				return r.IPPrefix.Addr() == addr("10.0.1.99") && r.TrackedPort == parent.Port && r.Metric == 100
			}))
		})
		parent.IP("route replace default via 10.0.1.1", "address delete 10.0.1.99/32 dev eth0")
	}

	t.Log("a deleted route comes back, and a next hop takes a blackhole's place")
	s.redistribute(config.RouteConnected)
	s.expectAdvertised("10.0.1.0/24 1000", "fd00:1::/64 1000")
	s.IP("route flush table 42", "route add fd00:77::/64 dev wan1 table 42", "route add fd00:77::/64 dev wan1")
	s.edit(func(r *config.Router) {
		r.DynamicRouting.V4PrefixNexthop.Addr, r.DynamicRouting.V6PrefixNexthop.Addr = addr("fd00:77::4"), addr("fd00:77::6")
	})
	s.expectAdvertised("10.0.1.0/24 1000 fd00:77::4", "fd00:1::/64 1000 fd00:77::6")
}

func TestRoutesThatShareAPlaceAreLeftAlone(t *testing.T) {
	lab.OnMachineOnly(t)
	_, h := oneHost(t, `version: 1
fallback: linux
switches: [{name: a}]
routers:
  - name: r
    dynamic-routing: {vrf-id: 42}
    ports: [{name: p, switch: a, mac: "02:00:00:00:01:01", networks: [10.0.1.1/24, "fd00:1::1/64"]}]
    static-routes:
      - {prefix: 172.16.0.0/16, nexthop: 10.0.1.11}
      - {prefix: 172.16.0.0/16, nexthop: 10.0.1.10}
      - {prefix: 172.17.0.0/16, nexthop: discard}
      - {prefix: "fd00:7::/48", nexthop: "fd00:1::10"}
      - {prefix: "fd00:8::/48", nexthop: "fd00:1::10"}
      - {prefix: "fd00:8::/48", nexthop: "fd00:1::11"}
      - {prefix: "fd00:9::/48", nexthop: discard}
`)
	static := func() (lines []string) {
		for _, r := range kernelRoutes(t, h.Namespace, "table 42 metric 10") {
			line := r.Dst
			for _, hop := range append(r.Nexthops, r) {
				line += " " + hop.Gateway
			}
			lines = append(lines, strings.TrimSpace(line))
		}
		return lines
	}
	h.Agent.Reconfigure(func(c *config.Config) { c.Routers[0].StaticRoutes[5].Nexthop.Addr = addr("fd00:1::12") })
	lab.AwaitLines(t, "the static routes", static, "172.16.0.0/16 10.0.1.10 10.0.1.11", "172.17.0.0/16", "fd00:7::/48 fd00:1::10", "fd00:8::/48 fd00:1::10 fd00:1::12", "fd00:9::/48")

	addDevice(h, "wan")
	const place = " dev wan onlink table 42 proto static metric 10"
	h.IP("route prepend 172.16.0.0/16 via 192.168.8.9"+place, "route replace 172.17.0.0/16 via 192.168.8.9"+place, "route append fd00:7::/48 via fd00:88::9"+place)
	h.Agent.Reconfigure(func(c *config.Config) { c.Routers[0].StaticRoutes = nil })
	lab.AwaitLines(t, "the other routes", static, "172.16.0.0/16 192.168.8.9", "172.17.0.0/16 192.168.8.9", "fd00:7::/48 fd00:88::9")
}

func errorUnless(condition bool) error {
	if condition {
		return nil
	}
	return errors.New("not yet")
}

func TestRoutesWhileOVSIsDown(t *testing.T) {
	s := newScenario(t)
	t.Log("68c83ffbb: a route that comes while it cannot be written is written later")
	s.OVS.Restart(s.OVS.Switch, func() { s.hear(viaEast) })
	s.expectLearned(usesEast)
	s.Agent.Stop(syscall.SIGKILL)
	s.AwaitLapse()
	s.vm1.Reach(target)
}

// On a kernel without VRFs, the table alone is checked.
func TestVRFs(t *testing.T) {
	const file = `version: 1
fallback: linux
switches: [{name: blue}]
routers:
  - name: r
    dynamic-routing: {vrf-id: 254, maintain-vrf: true, redistribute: [connected]}
    ports: [{name: r-blue, switch: blue, mac: "02:00:00:00:01:01", networks: [10.0.1.1/24]}]
`
	_, h := oneHost(t, file)
	s := &scenario{Host: h, t: t}
	expectVRF := func(name string, table int, state string) {
		t.Helper()
		lab.AwaitLines(t, "the routes", advertised(t, h.Namespace, table), "10.0.1.0/24 1000")
		if !h.HasVRFs() {
			state = "table only"
		}
		lab.AwaitRows(h.Agent, (*api.Client).VRFs, func(v api.RouterVRF) bool { return v.VRF.VRF == name && v.Table == uint32(table) && v.State == state }, 1)
	}

	t.Log("1ef38b71a: a reserved table gives a warning and a stable key, until it is changed")
	const key = 7798685
	h.Agent.AwaitOutput(fmt.Sprintf("table 254 is the kernel's own, so %d is used instead", key))
	expectVRF(fmt.Sprint("ovnvrf", key), key, "maintained")
	s.edit(func(r *config.Router) { r.DynamicRouting.VRFID = 4294967294 })
	expectVRF("vrf4294967294", 4294967294, "maintained")
	lab.AwaitLines(t, "the old table", advertised(t, h.Namespace, key))
	if !h.HasVRFs() {
		return
	}

	t.Log("a VRF that vtepd did not make is used, and stays")
	h.IP("link add red up type vrf table 42", "link add blue up type vrf table 43")
	s.edit(func(r *config.Router) { r.DynamicRouting.VRFID = 42 })
	expectVRF("red", 42, "found")
	s.edit(func(r *config.Router) { r.DynamicRouting.VRFID, r.DynamicRouting.VRFName = 44, "blue" })
	h.Agent.AwaitOutput("blue is left alone, as it is not a VRF for table 44")

	t.Log("fa9f3a8fd: a VRF that is deleted by hand comes back, and is not missed once it is unwanted")
	s.edit(func(r *config.Router) { r.DynamicRouting.VRFName = "green" })
	expectVRF("green", 44, "maintained")
	h.IP("link delete green")
	vrfs := func() []string {
		return regexp.MustCompile(`(?m)^\w+`).FindAllString(h.Run("ip", "-brief", "link", "show", "type", "vrf"), -1)
	}
	lab.AwaitLines(t, "the VRFs", vrfs, "red", "blue", "green")
	h.Agent.Stop(syscall.SIGTERM)
	h.IP("link delete green")
	h.Config.Routers = nil
	h.WriteConfig(h.Config)
	h.StartAgent()
	lab.AwaitLines(t, "the VRFs", vrfs, "red", "blue")
}
