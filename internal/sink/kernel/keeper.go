package kernel

import (
	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

type job = incremental.Job

// lack says that the kernel does not have a thing as it is wanted, and what stands in its way.
type lack[V comparable] struct {
	wanted V
	found  finding
	// unfit is a device that must be made anew.
	unfit model.IfIndex
	// rival is the vxlan table that has the MAC.
	rival model.TunnelDomain
	// inPlace is the different route that the kernel has.
	inPlace record
}

// keeper keeps one kind of thing in the kernel.
type keeper[K, V comparable] struct {
	table    *incremental.Table[K, V]
	wanted   incremental.Watched[K, V]
	lacks    *incremental.Derived[K, lack[V]]
	recordOf func(K, V) record
	put      func(writer, record, lack[V]) error
	// had holds the things that the kernel has had since they were last wanted anew.
	had map[K]bool
}

// finding is a judge's view of a thing.
type finding uint8

const (
	present finding = iota
	absent
	// moved is present, but no longer vtepd's.
	moved
	// different may be vtepd's, from an earlier file, or else another program's.
	different
)

func keep[K, V comparable](
	table *incremental.Table[K, V], recordOf func(K, V) record,
	judge func(*job, K, *lack[V]) finding, put func(writer, record, lack[V]) error,
) *keeper[K, V] {
	k := &keeper[K, V]{table: table, wanted: incremental.Watch(table), recordOf: recordOf, put: put, had: map[K]bool{}}
	k.lacks = incremental.Derive(new(incremental.Table[K, lack[V]]), func(j *job, key K) (lack[V], bool) {
		var l lack[V]
		l.wanted, _ = k.wanted.Read(j, key)
		if l.found = judge(j, key, &l); l.found == present {
			k.had[key] = true
		}
		// To take it back would start a fight between two hosts.
		return l, l.found != present && (l.found != moved || !k.had[key])
	})
	return k
}

func (k *keeper[K, V]) update(s *Sink) {
	k.wanted.Wake()
	for key, change := range k.table.Changes() {
		k.lacks.Use(key, change.Presence())
		if delete(k.had, key); change.Had {
			s.want(k.recordOf(key, change.Old), -1)
		}
		if change.Has {
			s.want(k.recordOf(key, change.New), +1)
		}
	}
	k.lacks.Recompute()
	for key, change := range k.lacks.Changes() {
		if change.Had {
			s.queue.Put(step{record: k.recordOf(key, change.Old.wanted)}, task{}, false)
		}
	}
	for key, change := range k.lacks.Changes() {
		if r := k.recordOf(key, change.New.wanted); change.Has {
			put := func(w writer) error { return k.put(w, r, change.New) }
			s.queue.Put(step{record: r}, task{put, change.New.found == moved, change.New.inPlace}, true)
		}
	}
	k.lacks.Settle()
}
