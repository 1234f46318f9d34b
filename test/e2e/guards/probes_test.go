// Package guards adds each kind of host policy under traffic, and takes it away again.
package guards

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.Prepare, lab.Machine, lab.Oldest) }

// way is one direction of traffic through h1.
type way string

const (
	bridged4    way = "bridged IPv4 from blue1"
	bridged6    way = "bridged IPv6 from blue1"
	bridgedIn   way = "bridged to blue1"
	routed4     way = "routed IPv4 from green1 to red2"
	routed6     way = "routed IPv6 from green1 to red2"
	routedFar   way = "routed from green1 to grey2"
	local       way = "bridged from blue1b to blue1c"
	routedLocal way = "routed from blue1b to green1"
	spoofed     way = "routed from green1, with a source that is elsewhere"
)

var allWays = []way{bridged4, bridged6, bridgedIn, routed4, routed6, routedFar, local, routedLocal, spoofed}

// probe sends numbered datagrams one way.
type probe struct {
	from             lab.Endpoint
	sender, receiver *net.UDPConn
	number           uint32
}

// field is a fabric with a probe for each way.
type field struct {
	t      *testing.T
	h1     *lab.Host
	probes map[way]*probe
}

func newField(t *testing.T) *field {
	topology := lab.Default().TwoHosts()
	topology.BackToBack = true
	topology.Hosts[0].Workloads = append(topology.Hosts[0].Workloads, lab.WorkloadSpec{Name: "blue1c", Network: lab.Default().Blue})
	fabric := lab.Build(t, topology)
	fabric.AwaitHostRoutes()
	f := &field{t: t, h1: fabric.Host("h1"), probes: map[way]*probe{}}

	elsewhere := netip.MustParseAddr("10.3.0.99")
	fabric.Workload("green1").IP("address add " + elsewhere.String() + " dev lo")
	for way, ends := range map[way][2]string{
		bridged4: {"blue1", "blue2"}, bridged6: {"blue1", "blue2"}, bridgedIn: {"blue2", "blue1"},
		routed4: {"green1", "red2"}, routed6: {"green1", "red2"}, routedFar: {"green1", "grey2"},
		local: {"blue1b", "blue1c"}, routedLocal: {"blue1b", "green1"}, spoofed: {"green1", "blue1b"},
	} {
		from, to := fabric.Workload(ends[0]), fabric.Workload(ends[1])
		source, destination := from.IPv4, to.IPv4
		if way == bridged6 || way == routed6 {
			source, destination = from.IPv6, to.IPv6
		}
		from.Reach(destination)
		if way == spoofed {
			source = elsewhere
		}
		f.probes[way] = &probe{from: from.At(source), sender: from.At(source).ListenUDP(), receiver: to.At(destination).ListenUDP()}
	}
	return f
}

// passes sends one datagram. Every way is within one kernel, and takes microseconds.
func (p *probe) passes() bool {
	p.number++
	_, err := p.sender.WriteToUDPAddrPort(binary.BigEndian.AppendUint32(nil, p.number), lab.AddrOf(p.receiver))
	err = errors.Join(err, p.receiver.SetReadDeadline(time.Now().Add(lab.Stretch(20*time.Millisecond))))
	for got := make([]byte, 4); err == nil; {
		if _, err = p.receiver.Read(got); binary.BigEndian.Uint32(got) == p.number {
			return true
		}
	}
	return false
}

const burst = 5

// delivered counts the datagrams of a burst that arrive.
func (p *probe) delivered() (count int) {
	for range burst {
		if p.passes() {
			count++
		}
	}
	return count
}

// awaitBlocked returns when the last datagram that still arrived was sent.
func (f *field) awaitBlocked(w way) (lastPassed time.Time) {
	f.t.Helper()
	lab.Eventually(f.t, string(w)+" to be blocked", func() error {
		if now := time.Now(); f.probes[w].delivered() > 0 {
			lastPassed = now
			return errors.New("it passes")
		}
		return nil
	})
	return lastPassed
}

// awaitPath waits until a whole burst arrives, and without an agent asks no more.
func (f *field) awaitPath(w way, agent *lab.Agent, fast bool) {
	f.t.Helper()
	lab.Eventually(f.t, fmt.Sprintf("%s to pass (fast: %v)", w, fast), func() error {
		var meter lab.Meter
		if agent != nil {
			meter = f.h1.Meter()
		}
		if count := f.probes[w].delivered(); count < burst {
			return fmt.Errorf("%d of %d arrived", count, burst)
		}
		if agent == nil {
			return nil
		}
		if c := meter.Counters(); fast && c.FastPath < burst || !fast && c.FastPath > 0 {
			return fmt.Errorf("%+v", c)
		}
		return nil
	})
}
