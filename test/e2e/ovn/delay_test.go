package ovn

import (
	"slices"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/ovsdb"
	"github.com/vtepd/vtepd/test/lab"
)

// aclDelay is the time from when the Southbound database tells of a new ACL to the last datagram that
// gets through. A datagram leaves each millisecond, or in a guest each four.
func aclDelay(b *testing.B, o *lab.OVS, logicalSwitch string, from, to lab.Endpoint) float64 {
	const match, priority = "udp", 1000 + 7
	client, err := ovsdb.Endpoint{Address: o.SouthboundRemote(), Database: "OVN_Southbound"}.Dial(b.Context())
	lab.Check(b, err)
	defer client.Close()
	told := make(chan time.Time, 1)
	watch := ovsdb.Watch{Columns: []string{"match"}, Where: []ovsdb.Clause{ovsdb.Equals("priority", ovsdb.Number(priority))}}
	_, err = client.Monitor(map[string]ovsdb.Watch{"Logical_Flow": watch}, func(replica ovsdb.Replica, _ ovsdb.Touched) {
		if len(replica["Logical_Flow"]) > 0 && len(told) == 0 {
			told <- time.Now()
		}
	})
	lab.Check(b, err)

	stream := from.StartStream(to)
	lab.Streams{stream}.Await(200)
	o.Nbctl("acl-add " + logicalSwitch + " from-lport 7 " + match + " drop")
	stream.AwaitSilence()
	delay := stream.LastArrival().Sub(<-told)
	o.Nbctl("acl-del " + logicalSwitch)
	from.Reach(to.Addr)
	stream.Stop()
	return max(delay.Seconds(), 0) * 1000
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// BenchmarkACLDelay gives the fast path's own delay on the machine, and in the guest that of a whole
// chassis with vtepd and without.
func BenchmarkACLDelay(b *testing.B) {
	var with, without []float64
	defer b.ReportMetric(0, "ns/op")
	if !lab.InGuest() {
		s := newShell(b)
		s.bind()
		s.StartAgent("--ovn")
		for s.a.Reach(s.b.Addr); b.Loop(); {
			with = append(with, aclDelay(b, s.OVS, "s", s.a, s.b))
		}
		b.ReportMetric(median(with), "ms")
		b.ReportMetric(slices.Max(with), "ms(worst)")
		return
	}
	c := newChassis(b)
	ends := lab.Endpoints(c.blue1, c.blue2)[0]
	for b.Loop() {
		c.AwaitFast(ends[0], ends[1])
		with = append(with, aclDelay(b, c.OVS, "br100", ends[0], ends[1]))
		c.paused(func() { without = append(without, aclDelay(b, c.OVS, "br100", ends[0], ends[1])) })
	}
	b.Logf("with vtepd: %.0f ms; without: %.0f ms", with, without)
	b.ReportMetric(median(with)/median(without), "time/ovn(emulated)")
}
