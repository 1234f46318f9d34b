package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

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

	return total(slices.Concat(xdp, tc)), nil
}

// Path is what carried a packet.
type Path string

// The paths.
const (
	Fast     = Path(api.AnyFast)
	Fallback = Path(api.AnyFallback)
	// NotVXLAN is the uplinks' other traffic.
	NotVXLAN Path = "other"
	// PassedToTC is what XDP declines, and TC counts again.
	PassedToTC Path = "tc"
)

// PathOf sorts a counter.
func PathOf(counter api.Counter) Path {
	switch {
	case counter.Forwarded:
		return Fast
	case counter.Hook == "xdp":
		return PassedToTC
	case counter.Reason == reasonName(model.ReasonNotVxlan):
		return NotVXLAN
	}
	return Fallback
}

func total(counters []api.Counter) api.Stats {
	packets := map[Path]uint64{}
	for _, counter := range counters {
		packets[PathOf(counter)] += counter.Packets
	}
	return api.Stats{
		Totals:   api.Totals{FastPath: packets[Fast], Fallback: packets[Fallback], Other: packets[NotVXLAN]},
		Counters: append([]api.Counter{}, counters...),
	}
}

// Since returns the counts after an earlier reading.
func Since(later, earlier api.Stats) api.Stats {
	var counters []api.Counter
	for _, counter := range later.Counters {
		for _, before := range earlier.Counters {
			if before.Hook == counter.Hook && before.Reason == counter.Reason {
				counter.Packets, counter.Bytes = counter.Packets-before.Packets, counter.Bytes-before.Bytes
			}
		}
		if counter.Packets > 0 {
			counters = append(counters, counter)
		}
	}
	return total(counters)
}

// TopFallbacks returns the three reasons that have declined the most packets.
func TopFallbacks(stats api.Stats) []api.Counter {
	const shown = 3
	top := slices.DeleteFunc(slices.Clone(stats.Counters), func(counter api.Counter) bool { return PathOf(counter) != Fallback })
	slices.SortStableFunc(top, func(a, b api.Counter) int { return cmp.Compare(b.Packets, a.Packets) })
	return append([]api.Counter{}, top[:min(len(top), shown)]...)
}

// Stats returns the counters that match: those of one VNI if the filter has one.
func (t Tables) Stats() (api.Stats, error) {
	stats, err := Stats(t.Maps)
	if t.Filter.VNI != 0 && err == nil {
		var byVNI map[model.VNI][]api.Counter
		byVNI, err = VNICounters(t.Maps)
		stats.Counters = byVNI[model.VNI(t.Filter.VNI)]
	}
	return total(slices.DeleteFunc(stats.Counters, func(counter api.Counter) bool {
		return len(t.Filter.Reasons) > 0 && !slices.Contains(t.Filter.Reasons, counter.Reason) && !slices.Contains(t.Filter.Reasons, api.Reason(PathOf(counter)))
	})), err
}

// VNICounters returns the counters of each VNI that packets have arrived in.
func VNICounters(maps *datapath.CMaps) (map[model.VNI][]api.Counter, error) {
	found, err := maps.VNICounters()
	byVNI := map[model.VNI][]api.Counter{}
	for key, parts := range found {
		byVNI[model.VNI(key.Vni)] = append(byVNI[model.VNI(key.Vni)], sum("", model.Reason(key.Reason), parts))
	}
	for _, counters := range byVNI {
		slices.SortFunc(counters, func(a, b api.Counter) int { return cmp.Compare(a.Reason, b.Reason) })
	}
	return byVNI, err
}

func sum(hook string, reason model.Reason, cpus []datapath.CCounter) api.Counter {
	counter := api.Counter{Hook: hook, Reason: reasonName(reason), Forwarded: reason.Forwarded(), Meaning: reason.Text()}
	for _, cpu := range cpus {
		counter.Packets += cpu.Packets
		counter.Bytes += cpu.Bytes
	}
	return counter
}

func readCounters(hook string, m *ebpf.Map) (counters []api.Counter, err error) {
	slots, cpus := make([]uint32, m.MaxEntries()), ebpf.MustPossibleCPU()
	values := make([]datapath.CCounter, len(slots)*cpus)
	if _, err := m.BatchLookup(new(ebpf.MapBatchCursor), slots, values, nil); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		return nil, fmt.Errorf("read the %s counters: %w", hook, err)
	}
	for slot := range slots {
		if counter := sum(hook, model.Reason(slot), values[slot*cpus:][:cpus]); counter.Packets > 0 {
			counters = append(counters, counter)
		}
	}
	return counters, nil
}
