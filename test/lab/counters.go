package lab

import (
	"github.com/cilium/ebpf"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/pkg/api"
)

// Counters are a host's packet counts, over some time.
type Counters api.Stats

// Counters reads the pinned counters, so it works while the agent is dead or frozen too.
func (n *Namespace) Counters() Counters {
	n.t.Helper()
	open := func(name string) *ebpf.Map {
		m, err := ebpf.LoadPinnedMap(n.PinDir()+"/"+name, nil)
		Check(n.t, err)
		return m
	}
	maps := datapath.CMaps{CountersTc: open(datapath.CMapCountersTc), CountersXdp: open(datapath.CMapCountersXdp)}
	defer maps.CountersTc.Close()
	defer maps.CountersXdp.Close()
	stats, err := inspect.Stats(&maps)
	Check(n.t, err)
	return Counters(stats)
}

// PinDir is where the namespace's agent pins its maps.
func (n *Namespace) PinDir() string { return instance.Instance{Netns: n.Name}.PinDir() }

// Since returns the counts after an earlier reading.
func (c Counters) Since(earlier Counters) Counters {
	delta := Counters{Totals: api.Totals{
		FastPath: c.FastPath - earlier.FastPath, Fallback: c.Fallback - earlier.Fallback, Other: c.Other - earlier.Other,
	}}
	for _, counter := range c.Counters {
		before := earlier.Of(counter.Hook, counter.Reason)
		counter.Packets, counter.Bytes = counter.Packets-before.Packets, counter.Bytes-before.Bytes
		if counter.Meaning = ""; counter.Packets > 0 {
			delta.Counters = append(delta.Counters, counter)
		}
	}
	return delta
}

// Of returns one counter.
func (c Counters) Of(hook string, reason api.Reason) api.Counter {
	for _, counter := range c.Counters {
		if counter.Hook == hook && counter.Reason == reason {
			return counter
		}
	}
	return api.Counter{}
}

// ForwardedBy counts the packets that one hook carried.
func (c Counters) ForwardedBy(hook string) (packets uint64) {
	for _, counter := range c.Counters {
		if counter.Hook == hook && counter.Forwarded {
			packets += counter.Packets
		}
	}
	return packets
}
