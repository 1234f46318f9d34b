package inspect

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// Stats sums the counters over the CPUs, and leaves out those at zero.
func Stats(maps *datapath.CMaps) (api.Stats, error) {
	xdp, err := readCounters("xdp", maps.CountersXdp)
	if err != nil {
		return api.Stats{}, err
	}
	tc, err := readCounters("tc", maps.CountersTc)
	if err != nil {
		return api.Stats{}, err
	}

	stats := api.Stats{Counters: append(append([]api.Counter{}, xdp...), tc...)}
	for i, counter := range stats.Counters {
		switch {
		case counter.Forwarded:
			stats.FastPath += counter.Packets
		case i < len(xdp):
			// TC sees the packet next, and counts its fate.
		case counter.Reason == reasonName(model.ReasonNotVxlan):
			stats.Other += counter.Packets
		default:
			stats.Fallback += counter.Packets
		}
	}
	return stats, nil
}

func readCounters(hook string, m *ebpf.Map) (counters []api.Counter, err error) {
	slots, cpus := make([]uint32, m.MaxEntries()), ebpf.MustPossibleCPU()
	values := make([]datapath.CCounter, len(slots)*cpus)
	if _, err := m.BatchLookup(new(ebpf.MapBatchCursor), slots, values, nil); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		return nil, fmt.Errorf("read the %s counters: %w", hook, err)
	}
	for slot := range slots {
		counter := api.Counter{Hook: hook}
		for _, cpu := range values[slot*cpus:][:cpus] {
			counter.Packets += cpu.Packets
			counter.Bytes += cpu.Bytes
		}
		if reason := model.Reason(slot); counter.Packets > 0 {
			counter.Reason, counter.Forwarded, counter.Meaning = reasonName(reason), reason.Forwarded(), reason.Text()
			counters = append(counters, counter)
		}
	}
	return counters, nil
}
