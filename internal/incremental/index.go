package incremental

import (
	"iter"
	"maps"
	"slices"
)

// Index lists the keys of a table by something in their values.
type Index[G, K comparable] struct {
	keys    map[G]map[K]struct{}
	readers readers[G]
}

// NewIndex returns an empty index.
func NewIndex[G, K comparable]() *Index[G, K] {
	return &Index[G, K]{keys: map[G]map[K]struct{}{}, readers: readers[G]{}}
}

// Read returns a group's keys in no particular order, and makes the job depend on them.
func (x *Index[G, K]) Read(job *Job, group G) []K {
	x.readers.add(job, group)
	return slices.Collect(maps.Keys(x.keys[group]))
}

// Any reports whether a group has keys, and makes the job depend on them.
func (x *Index[G, K]) Any(job *Job, group G) bool {
	x.readers.add(job, group)
	return len(x.keys[group]) > 0
}

// Reindex applies a table's changes to an index of it, and wakes the index's readers.
func Reindex[G, K, V comparable](index *Index[G, K], changes iter.Seq2[K, Change[V]], groupsOf func(V) []G) {
	for key, change := range changes {
		var before, after []G
		if change.Had {
			before = groupsOf(change.Old)
		}
		if change.Has {
			after = groupsOf(change.New)
		}
		if slices.Equal(before, after) {
			continue
		}
		for _, group := range before {
			index.remove(group, key)
		}
		for _, group := range after {
			index.add(group, key)
		}
	}
}

func (x *Index[G, K]) add(group G, key K) {
	if x.keys[group] == nil {
		x.keys[group] = map[K]struct{}{}
	}
	x.keys[group][key] = struct{}{}
	x.readers.wake(group)
}

func (x *Index[G, K]) remove(group G, key K) {
	if delete(x.keys[group], key); len(x.keys[group]) == 0 {
		delete(x.keys, group)
	}
	x.readers.wake(group)
}
