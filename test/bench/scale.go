package main

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

const (
	// For the rows whose rounds take seconds.
	slowRounds      = 3
	changesPerRound = 1000
	burstSize       = 100_000
)

// routedFabric has no FRR, and tables that are written by hand.
type routedFabric struct {
	*lab.Fabric
	fillers []*filler
}

func buildRouted(t lab.T) routedFabric {
	topology := twoHosts()
	topology.NoBGP = true
	f := lab.Build(t, topology)
	h1, h2, receiver := f.Host("h1"), f.Host("h2"), f.Workload("routed")
	receiver.IP("link set lo up", "route add local "+routedRange+" dev lo")
	return routedFabric{f, []*filler{newFiller(h1, h2, receiver), newFiller(h2, h1, receiver)}}
}

func (f routedFabric) flood(to []netip.Addr) lab.Flood {
	flood := between(f.Fabric, "sender", "routed")
	flood.To.Addr, flood.Destinations = netip.IPv4Unspecified(), to
	return flood
}

func seconds(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

func atScale(b *bench) {
	small, large := buildRouted(b.t), buildRouted(b.t)
	h1 := large.Host("h1")
	for _, f := range large.fillers {
		f.addRoutes()
		b.t.Cleanup(f.removeRoutes)
	}
	b.coldStart(h1)
	h1.StartAgent()
	b.weigh("1,000,000 routes", h1)
	for _, flags := range []string{"--ip 32.0.0.1", "--limit 1000", "--limit 0"} {
		b.cost("show routes "+flags+", 1,000,000 routes", "s", seconds(func() { h1.Vtepd(strings.Fields("show routes " + flags)...) }))
	}
	h1.Agent.Stop(syscall.SIGTERM)

	b.t.Logf("Adding the VNIs and the MACs")
	for _, f := range large.fillers {
		f.addSwitches()
	}
	b.cost("cold start, all large tables", "s", seconds(func() { h1.StartAgent() }))
	b.weigh("all large tables", h1)
	small.Host("h1").StartAgent()
	b.oneChange(h1, small.Host("h1"))
	b.burst(h1)

	large.Host("h2").StartAgent()
	small.Host("h2").StartAgent()
	awaitQuiet()
	many, both := destinations(), slices.Concat(hostsOf(large.Fabric), hostsOf(small.Fabric))
	b.play(match{row{Name: "large tables, 4,096 destinations", Peer: "small tables", Target: atLeast(0.7, 0.9)},
		packets, large.flood(many), small.flood(many), lab.Flood{}, carriedBy("tc"), both})
}

func (b *bench) coldStart(h *lab.Host) {
	r := row{Name: "cold start, 1,000,000 routes", Unit: "s", Peer: "ip route show", Target: atMost(3, 1.5)}
	if !b.wants(r.Name) {
		return
	}
	all := takeTurns(min(b.Rounds, slowRounds), func() float64 {
		took := seconds(func() { h.StartAgent() })
		h.Agent.Stop(syscall.SIGTERM)
		h.Vtepd("cleanup")
		awaitQuiet()
		return took
	}, func() float64 { return seconds(func() { h.Run("sh", "-c", "ip route show >/dev/null") }) })
	b.add(r, all[0], all[1])
}

// awaitQuiet lets the kernel finish freeing large maps, which would slow the next contender.
func awaitQuiet() {
	const slice, attempts = 100 * time.Millisecond, 50
	for range attempts {
		before := idleTicks()
		if time.Sleep(slice); idleTicks()-before >= 0.9*float64(ebpf.MustPossibleCPU())*float64(slice/(10*time.Millisecond)) {
			return
		}
	}
}

func idleTicks() (idle float64) {
	stat, _ := os.ReadFile("/proc/stat")
	var other float64
	_, _ = fmt.Sscanf(string(stat), "cpu %f %f %f %f", &other, &other, &other, &idle)
	return idle
}

// routeWatch sees a host's map as its programs do.
type routeWatch struct {
	t      lab.T
	routes *ebpf.Map
}

func watchRoutes(t lab.T, h *lab.Host) routeWatch {
	routes, err := ebpf.LoadPinnedMap(h.PinDir()+"/"+datapath.CMapRoutes4, nil)
	lab.Check(t, err)
	t.Cleanup(func() { routes.Close() })
	return routeWatch{t, routes}
}

func (w routeWatch) await(host netip.Addr, present bool, pause func()) {
	key := datapath.CRoute4Key{MatchBits: datapath.VRFBits + 32, Vrf: unix.RT_TABLE_MAIN, Address: host.As4()}
	for deadline := time.Now().Add(lab.Patience); time.Now().Before(deadline); pause() {
		var route datapath.CRoute
		if err := w.routes.Lookup(&key, &route); (err == nil && route.PrefixLen == 32) == present {
			return
		}
	}
	w.t.Fatalf("the route to %s has not changed in the map", host)
}

func yieldCPU() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// timeChanges returns the 99th percentile of the time from asking the kernel until the map has changed.
func timeChanges(t lab.T, h *lab.Host) func() float64 {
	var handle *netlink.Handle
	h.Do(func() (err error) {
		handle, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		return err
	})
	t.Cleanup(handle.Close)
	watch, device := watchRoutes(t, h), h.Link(fmt.Sprint("br", tenant.L3VNI)).Index
	return func() float64 {
		var delays samples
		for n := range changesPerRound {
			// Beside the large table's routes, and none of them.
			_, host := nthRoute(manyRoutes + n/2)
			route := &netlink.Route{
				Dst: &net.IPNet{IP: host.AsSlice(), Mask: net.CIDRMask(32, 32)}, Gw: net.IPv4(192, 0, 2, 2), LinkIndex: device, Flags: unix.RTNH_F_ONLINK,
			}
			time.Sleep(time.Millisecond)
			delays = append(delays, 1e6*seconds(func() {
				lab.Check(t, []func(*netlink.Route) error{handle.RouteAdd, handle.RouteDel}[n%2](route))
				watch.await(host, n%2 == 0, yieldCPU)
			}))
		}
		return delays.quantile(0.99)
	}
}

// without keeps another host's agent from slowing a contender.
func without(other *lab.Host, measure func() float64) func() float64 {
	return func() float64 {
		other.Agent.Signal(syscall.SIGSTOP)
		defer other.Agent.AwaitReady()
		defer other.Agent.Signal(syscall.SIGCONT)
		return measure()
	}
}

func (b *bench) oneChange(large, small *lab.Host) {
	if r := (row{Name: "one change to the map, p99, large tables", Unit: "µs", Peer: "small tables", Target: atMost(2, 1.1)}); b.wants(r.Name) {
		all := takeTurns(min(b.Rounds, 3*slowRounds), without(small, timeChanges(b.t, large)), without(large, timeChanges(b.t, small)))
		b.add(r, all[0], all[1])
	}
}

// burst adds and deletes in turn. Both times of a round begin together.
func (b *bench) burst(h *lab.Host) {
	r := row{Name: "a burst of 100,000 changes, large tables", Unit: "s", Peer: "ip -batch", Target: atMost(1.5, 1.1)}
	if !b.wants(r.Name) {
		return
	}
	var followed, written samples
	watch := watchRoutes(b.t, h)
	for round := range min(b.Rounds, slowRounds) + 1 {
		var script strings.Builder
		var last netip.Addr
		for n := range burstSize {
			_, last = nthRoute(manyRoutes + n)
			fmt.Fprintf(&script, "route %s %s/32 nhid %d\n", []string{"add", "delete"}[round%2], last, firstNexthop+n%manyVTEPs)
		}
		start := time.Now()
		_, err := h.TryRun(script.String(), "ip", "-batch", "-")
		written = append(written, time.Since(start).Seconds())
		lab.Check(b.t, err)
		watch.await(last, round%2 == 0, func() { time.Sleep(time.Millisecond) })
		// The loop answers between two rounds, so the last route's round is then over.
		lab.Ask(h.Agent, (*api.Client).AdvertisedRoutes)
		followed = append(followed, time.Since(start).Seconds())
	}
	if status := lab.Ask(h.Agent, (*api.Client).Status); status.Overruns > 0 {
		b.t.Logf("the agent lost events %d times", status.Overruns)
	}
	b.add(r, followed, written)
}
