package maps

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// Bounds the memory of a batch, and the time of one system call.
const batchSize = 4096

// table writes one BPF map in batches. An entry that does not fit is absent from the map, never
// out of date, and is written once there is room.
type table[K comparable, V any] struct {
	name    string
	bpf     *ebpf.Map
	keys    []K
	values  []V
	deletes []K
	// wanted counts the entries, with the missing ones.
	wanted  int
	missing map[K]V
	// onMissing hears +1 before an entry is left out, and -1 once it no longer is.
	onMissing func(K, int) error
	changed   bool
	err       error
}

func newTable[K comparable, V any](name string, bpf *ebpf.Map) *table[K, V] {
	return &table[K, V]{name: name, bpf: bpf, missing: map[K]V{}, onMissing: func(K, int) error { return nil }}
}

// update queues a deletion if `growth` is -1, and else a write.
func (t *table[K, V]) update(key K, value V, growth int) {
	present := growth >= 0
	t.changed, t.wanted = true, t.wanted+growth
	if _, isMissing := t.missing[key]; isMissing && present {
		t.missing[key] = value
		return
	}
	if !present {
		t.deletes = append(t.deletes, key)
		return
	}
	t.keys, t.values = append(t.keys, key), append(t.values, value)
	if len(t.keys) == batchSize {
		t.write()
	}
}

func (t *table[K, V]) fail(err error) {
	if t.err == nil && err != nil {
		t.err = fmt.Errorf("write the %s map: %w", t.name, err)
	}
}

func isFull(err error) bool {
	return errors.Is(err, unix.E2BIG) || errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.ENOMEM)
}

func (t *table[K, V]) write() {
	keys, values := t.keys, t.values
	for len(keys) > 0 && t.err == nil {
		written, err := t.bpf.BatchUpdate(keys, values, nil)
		if !isFull(err) {
			t.fail(err)
			break
		}
		// The kernel leaves the count as it was if it fails before the first entry.
		written %= len(keys)
		t.missing[keys[written]] = values[written]
		t.fail(t.onMissing(keys[written], +1))
		// Some kernels refuse to replace an entry of a full map, and keep the old value.
		t.delete(keys[written])
		keys, values = keys[written+1:], values[written+1:]
	}
	t.keys, t.values = t.keys[:0], t.values[:0]
}

func (t *table[K, V]) delete(key K) {
	if err := t.bpf.Delete(&key); !errors.Is(err, ebpf.ErrKeyNotExist) {
		t.fail(err)
	}
}

func (t *table[K, V]) forgetMissing(key K) {
	delete(t.missing, key)
	t.fail(t.onMissing(key, -1))
}

// flush writes, then deletes, then uses any room that this has made.
func (t *table[K, V]) flush() (changed bool, err error) {
	t.write()
	for _, key := range t.deletes {
		if _, isMissing := t.missing[key]; isMissing {
			t.forgetMissing(key)
		} else {
			t.delete(key)
		}
	}
	t.deletes = nil

	for key, value := range t.missing {
		if err := t.bpf.Put(&key, &value); err != nil {
			if !isFull(err) {
				t.fail(err)
			}
			break
		}
		t.forgetMissing(key)
		t.changed = true
	}
	changed, t.changed = t.changed, false
	return changed, t.err
}

func (t *table[K, V]) fill() Fill {
	return Fill{Map: t.name, Entries: t.wanted - len(t.missing), Capacity: t.bpf.MaxEntries(), Missing: len(t.missing)}
}
