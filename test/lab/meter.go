package lab

import (
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

// Meter tells which path has carried a host's traffic since it was started.
type Meter struct {
	// LargeMayFallBack excuses the packets that stand for several segments.
	LargeMayFallBack bool
	namespace        *Namespace
	counters         Counters
	kernel           uint64
	started          time.Time
}

// Meter starts one. The namespace's agent must have run.
func (n *Namespace) Meter() Meter {
	return Meter{namespace: n, counters: n.Counters(), kernel: n.tunnelledByFallback(), started: time.Now()}
}

// Measure returns a meter for each host's share of some traffic. Any program can stall the kernel's
// network lock, and the agents then rightly let their leases run out: such a run is repeated, twice
// at most.
func Measure(traffic func(), hosts ...*Host) []Meter {
	const attempts = 3
	for attempt := 1; ; attempt++ {
		var meters []Meter
		for _, host := range hosts {
			meters = append(meters, host.Meter())
		}
		traffic()
		lapsed := slices.ContainsFunc(meters, func(m Meter) bool { return m.Counters().Count(model.ReasonNoLease) > 0 })
		if !lapsed || attempt == attempts {
			return meters
		}
		for _, host := range hosts {
			host.t.Logf("a lease ran out, so the traffic is repeated")
			host.Agent.AwaitReady()
		}
	}
}

var ovsPackets = regexp.MustCompile(`x pkts=(\d+)`)

// tunnelledByFallback is a witness that does not depend on vtepd's counters.
func (n *Namespace) tunnelledByFallback() (packets uint64) {
	n.Do(func() error {
		links, err := netlink.LinkList()
		for _, link := range links {
			if statistics := link.Attrs().Statistics; link.Type() == "vxlan" {
				packets += statistics.RxPackets + statistics.TxPackets
			}
		}
		return err
	})
	if n.hasUserspaceOVS() {
		for _, counter := range ovsPackets.FindAllStringSubmatch(n.OVS.Ofctl("dump-ports", "br-int", declared.TunnelPortName(config.DefaultUDPPort)), -1) {
			count, _ := strconv.ParseUint(counter[1], 10, 64)
			packets += count
		}
	}
	return packets
}

// Counters returns the counts so far.
func (m Meter) Counters() Counters { return m.namespace.Counters().Since(m.counters) }

// Count adds up one reason over both hooks, and counts no packet twice.
func (c Counters) Count(reason model.Reason) uint64 {
	packets := c.Of("tc", api.Reason(reason.String())).Packets
	if reason.Forwarded() {
		packets += c.Of("xdp", api.Reason(reason.String())).Packets
	}
	return packets
}

// chatter counts the declined packets that are not unicast IP traffic.
func (c Counters) chatter() uint64 {
	return c.Count(model.ReasonMulticast) + c.Count(model.ReasonNotIP) + c.Count(model.ReasonNeighborDiscovery)
}

// ExpectFast fails unless a hook carried 99% of the unicast packets, some for each of the reasons.
func (m Meter) ExpectFast(hook string, reasons ...model.Reason) {
	t := m.namespace.t
	t.Helper()
	kernel := m.namespace.tunnelledByFallback() - m.kernel
	c := m.Counters()
	unicast := c.FastPath + c.Fallback - c.chatter()
	if large := c.Of("tc", "offload"); m.LargeMayFallBack && large.Bytes > large.Packets*defaultMTU {
		unicast -= large.Packets
	}
	// Refreshes go by the clock, which an emulated guest's packets do not keep up with. A second can
	// bring one for each end's MAC, and one for its neighbour entry.
	if InGuest() {
		turns := min(c.Count(model.ReasonRefresh), 4*uint64(1+time.Since(m.started).Seconds()))
		unicast -= turns
		// Until TC has taken the turn, XDP passes it the rest of a NIC's batch too, and TC forwards those.
		const batch = 64
		if passed := c.Of("xdp", "refresh").Packets; hook == "xdp" && passed > turns {
			unicast -= min(passed-turns, c.ForwardedBy("tc"), batch*turns)
		}
	}
	missing := slices.ContainsFunc(reasons, func(reason model.Reason) bool { return c.Count(reason) == 0 })
	if carried := c.ForwardedBy(hook); carried == 0 || carried*100 < unicast*99 || missing {
		t.Fatalf("%s: %s carried %d of %d unicast packets, and 99%% are wanted, as %v: %+v", m.namespace.Name, hook, carried, unicast, reasons, c)
	}
	// Flooding multiplies a packet, and the host sends some of its own.
	const ownPackets, copies = 20, 4
	if kernel > ownPackets+copies*c.Fallback {
		t.Fatalf("%s: the vxlan devices carried %d packets, but the programs declined %d", m.namespace.Name, kernel, c.Fallback)
	}
}

// ExpectFallback fails unless a reason has declined packets, and the fast path has carried none.
func (m Meter) ExpectFallback(reason model.Reason) {
	m.namespace.t.Helper()
	if c := m.Counters(); c.FastPath != 0 || c.Count(reason) == 0 {
		m.namespace.t.Fatalf("%s: want only the fallback, for %s: %+v", m.namespace.Name, reason, c)
	}
}
