// Package differential sends the same random frames through two equal hosts, of which one has
// the fast path, and compares all that comes out.
package differential

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.PrepareOVS, lab.Machine, lab.Newest) }

const batchSize = 50

func TestSameAsTheKernel(t *testing.T) {
	// The guest has the layout that the machine may lack.
	worlds, frames := lab.Scale(12), 12000
	if lab.InGuest() {
		worlds, frames = lab.Scale(3), 4000
	}
	for seed := range worlds {
		v := variant{hook: []string{"tc", "tc", "xdp"}[seed%3], underlay: model.Families()[seed%2], single: lab.InGuest()}
		t.Run(fmt.Sprintf("seed %d, %s over %s", seed, v.hook, v.underlay), func(t *testing.T) {
			compare(t, newWorld(v, uint64(seed)), frames)
		})
	}
}

func TestSameAsOVS(t *testing.T) {
	worlds, frames := lab.Scale(4), 6000
	if lab.InGuest() {
		worlds, frames = lab.Scale(2), 2000
	}
	for seed := range worlds {
		v := variant{hook: lab.OVSHook(), underlay: model.Families()[seed%2], ovs: true}
		t.Run(fmt.Sprintf("seed %d, over %s", seed, v.underlay), func(t *testing.T) { compare(t, newWorld(v, uint64(seed)), frames) })
	}
}

func TestSameAsOVN(t *testing.T) {
	if !lab.InGuest() {
		t.Skip("it runs in the guest, which has OVN")
	}
	for seed := range lab.Scale(2) {
		v := variant{hook: "tc", underlay: model.Families()[seed%2], ovs: true, ovn: true}
		t.Run(fmt.Sprintf("seed %d, over %s", seed, v.underlay), func(t *testing.T) { compare(t, newWorld(v, uint64(seed)), 2000) })
	}
}

func compare(t *testing.T, w *world, frames int) {
	s := newSetup(w)
	kernel, fast := newRig(t, s), newRig(t, s)
	if w.ovs && !w.ovn {
		kernel.host.LaunchAgent("--fast-path=off")
		fast.host.StartAgent()
		kernel.host.Agent.AwaitReady()
	} else {
		fast.host.StartAgent("--uplink-hook="+w.hook, "--port-hook="+w.hook)
	}

	sent, arrived := 0, 0
	for sent < frames {
		var batch []shot
		// On one CPU, so that the frames keep their order.
		lab.Check(t, lab.OnCPU(0, func() error {
			for len(batch) < batchSize {
				next := w.nextShot()
				if taken := kernel.send(next); fast.send(next) || taken {
					batch = append(batch, next)
				}
			}
			return nil
		}))
		sent += len(batch)
		arrived += expectSameArrivals(t, kernel, fast, batch)
	}

	c := fast.host.Counters()
	t.Logf("%d frames gave %d arrivals, and the fast path carried %d", sent, arrived, c.FastPath)
	if c.FastPath < uint64(sent/10) || c.ForwardedBy(w.hook) < c.FastPath/4 {
		t.Errorf("too few took the fast path to prove much: %+v", c)
	}
}

func expectSameArrivals(t *testing.T, kernel, fast *rig, batch []shot) int {
	without, with := map[arrival]int{}, map[arrival]int{}
	// The kernel may leave some of its work to a thread.
	for deadline := time.Now().Add(lab.Stretch(3 * time.Second)); ; time.Sleep(time.Millisecond) {
		kernel.collect(without)
		fast.collect(with)
		lines := differences(without, with)
		if len(lines) == 0 {
			return len(without)
		}
		if time.Now().After(deadline) {
			slices.Sort(lines)
			t.Fatalf("%s\nof the frames:\n%s", strings.Join(lines, "\n"), suspects(batch, lines))
		}
	}
}

// suspects lists the frames whose random payload is in one of the differences.
func suspects(batch []shot, lines []string) string {
	var text strings.Builder
	all := strings.Join(lines, "")
	for _, s := range batch {
		for piece := range slices.Chunk(s.frame[:min(len(s.frame), 160)], 8) {
			if len(piece) == 8 && !slices.Contains(piece, 0) && strings.Contains(all, fmt.Sprintf("%x", piece)) {
				fmt.Fprintf(&text, "%s %+v len=%d %.160x\n", s.device, s.offload, len(s.frame), s.frame)
				break
			}
		}
	}
	return text.String()
}
