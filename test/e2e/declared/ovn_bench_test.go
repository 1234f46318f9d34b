package declared

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

const (
	knownMACs     = 20_000
	probeInterval = 10 * time.Millisecond
)

// Nothing is at this VTEP. Its packets are only seen to leave.
var farVTEP = netip.MustParseAddr("192.0.2.77")

// learner is a host that follows remote MACs.
type learner struct {
	*lab.Host
	b          *testing.B
	daemon     *lab.Process
	from       *lab.Workload
	port, wire *lab.PacketSocket
}

func newLearner(b *testing.B, kind lab.HostKind) learner {
	f := lab.Build(b, lab.Topology{BackToBack: true, NoBGP: true, Hosts: []lab.HostSpec{host("h1", kind, blue, "near"), host("h2", lab.Stock, blue, "far")}})
	h, from := f.Host("h1"), f.Workload("near")
	l := learner{h, b, h.OVS.Controller, from, from.OpenPacketSocket("eth0", 0), f.Host("h2").OpenPacketSocket("up0", unix.ETH_P_IP)}
	if kind == lab.DeclaredOVS {
		h.Agent.AwaitReady()
		l.daemon = h.Agent.Process
	}
	var entries []string
	for _, vtep := range []netip.Addr{farVTEP, f.Host("h2").VTEP} {
		entries = append(entries, fmt.Sprintf("fdb append 00:00:00:00:00:00 dev %s dst %s port 4789 self permanent", h.Vxlan(blue), vtep))
	}
	for n := range knownMACs {
		entries = append(entries, l.entry(n))
	}
	h.Bridge(entries...)
	l.awaitKnown(knownMACs - 1)
	l.awaitIdle()
	return l
}

func nthMAC(n int) model.MAC { return model.MAC{2, 7, 0, 0, byte(n >> 8), byte(n)} }

func (l learner) entry(n int) string {
	return fmt.Sprintf("fdb add %s dev %s dst %s self extern_learn dynamic", nthMAC(n), l.Vxlan(blue), farVTEP)
}

// awaitKnown returns when the first probe was sent that went to its VTEP alone, and was not flooded.
func (l learner) awaitKnown(n int) time.Time {
	source, _ := net.ParseMAC(l.from.MAC)
	var sent []time.Time
	copies := map[uint16][]netip.Addr{}
	for deadline := time.Now().Add(4 * lab.Patience); time.Now().Before(deadline); time.Sleep(probeInterval) {
		frame, err := frames.Frame{
			SrcMAC: model.MAC(source), DstMAC: nthMAC(n), Src: l.from.IPv4, Dst: blue.IPv4(200), Protocol: frames.UDP, TTL: 64,
			SrcPort: 9, DstPort: uint16(len(sent)),
		}.Bytes()
		lab.Check(l.b, err)
		sent = append(sent, time.Now())
		lab.Check(l.b, l.port.Send(frame))
		for _, packet := range l.wire.Waiting() {
			if _, inner := frames.Unwrap(packet); frames.Describe(inner).SrcPort == 9 && model.MAC(inner) == nthMAC(n) {
				number := binary.BigEndian.Uint16(inner[14+20+2:])
				copies[number] = append(copies[number], frames.Describe(packet).Dst)
			}
		}
		// A flooded probe's other copy has come by the time that the next probe's has.
		for number := range uint16(len(sent)) {
			if alone := []netip.Addr{farVTEP}; slices.Equal(copies[number], alone) && slices.Equal(copies[number+1], alone) {
				return sent[number]
			}
		}
	}
	l.b.Fatalf("%s is still flooded in %s", nthMAC(n), l.Name)
	return time.Time{}
}

func (l learner) awaitIdle() {
	lab.Eventually(l.b, "the daemons to rest", func() error {
		const window = time.Second
		busy := func() time.Duration { return l.daemon.CPUTime() + l.OVS.Switch.CPUTime() }
		before := busy()
		if time.Sleep(window); busy()-before > window/4 {
			return fmt.Errorf("they used %v of %v", busy()-before, window)
		}
		return nil
	})
}

// learn returns the time until a new MAC takes effect, and the CPU that the daemon uses until it rests.
func (l learner) learn(n int) (elapsed, cpu time.Duration) {
	before := l.daemon.CPUTime()
	l.Bridge(l.entry(n))
	written := time.Now()
	elapsed = l.awaitKnown(n).Sub(written)
	l.awaitIdle()
	return max(elapsed, probeInterval), l.daemon.CPUTime() - before
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// BenchmarkNewMAC compares vtepd with ovn-controller. The guest is emulated, so only the ratios mean anything.
func BenchmarkNewMAC(b *testing.B) {
	if !lab.InGuest() {
		b.Skip("only the guest has OVN")
	}
	vtepd, ovn := newLearner(b, lab.DeclaredOVS), newLearner(b, lab.OVNChassis)
	var times, cpus []float64
	for n := knownMACs; b.Loop(); n++ {
		ownTime, ownCPU := vtepd.learn(n)
		ovnTime, ovnCPU := ovn.learn(n)
		b.Logf("vtepd: %v, with %v of CPU; ovn-controller: %v, with %v", ownTime, ownCPU, ovnTime, ovnCPU)
		times, cpus = append(times, ownTime.Seconds()/ovnTime.Seconds()), append(cpus, ownCPU.Seconds()/ovnCPU.Seconds())
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(times), "time/ovn(emulated)")
	b.ReportMetric(median(cpus), "cpu/ovn(emulated)")
}
