package datapath

import (
	"errors"

	"github.com/cilium/ebpf"
)

// VNICounters returns each counter's parts, of which a CPU may have several.
func (m *CMaps) VNICounters() (map[CVniCounterKey][]CCounter, error) {
	found := map[CVniCounterKey][]CCounter{}
	var key CVniCounterKey
	var values []CCounter
	entries := m.CountersVni.Iterate()
	for entries.Next(&key, &values) {
		found[key], values = values, nil
	}
	firsts, err := m.firstCounters()
	for _, first := range firsts {
		if first.Counter.Packets > 0 {
			found[first.Key] = append(found[first.Key], first.Counter)
		}
	}
	return found, errors.Join(entries.Err(), err)
}

// DropVNICounters is for VNIs that carry no traffic.
func (m *CMaps) DropVNICounters(keys map[CVniCounterKey]bool) error {
	if len(keys) == 0 {
		return nil
	}
	firsts, err := m.firstCounters()
	for slot, first := range firsts {
		if keys[first.Key] {
			err = errors.Join(err, m.CountersFirst.Put(uint32(slot), &CFirstCounter{}))
		}
	}
	for key := range keys {
		if failure := m.CountersVni.Delete(&key); !errors.Is(failure, ebpf.ErrKeyNotExist) {
			err = errors.Join(err, failure)
		}
	}
	return err
}

func (m *CMaps) firstCounters() ([]CFirstCounter, error) {
	slots := m.CountersFirst.MaxEntries()
	firsts := make([]CFirstCounter, slots)
	_, err := m.CountersFirst.BatchLookup(new(ebpf.MapBatchCursor), make([]uint32, slots), firsts, nil)
	if err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		return nil, err
	}
	return firsts, nil
}
