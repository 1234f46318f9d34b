// Package incremental holds tables that remember their changes, and tables derived from others
// that recompute only the rows whose inputs changed.
//
// Work goes in rounds: write the inputs, let every consumer read their changes once, then settle
// them. Nothing here is safe for concurrent use.
package incremental

import (
	"iter"
	"maps"
)

// Change is the net effect of one round on one key.
type Change[V comparable] struct {
	Old, New V
	Had, Has bool
}

// Sides yields the old value with -1 and the new one with +1, where they exist.
func (c Change[V]) Sides() iter.Seq2[V, int] {
	return func(yield func(V, int) bool) {
		if c.Had && !yield(c.Old, -1) {
			return
		}
		if c.Has {
			yield(c.New, +1)
		}
	}
}

// Presence is +1 for a row that appeared, -1 for one that went, and else 0.
func (c Change[V]) Presence() int {
	switch {
	case c.Has && !c.Had:
		return +1
	case c.Had && !c.Has:
		return -1
	}
	return 0
}

type prior[V comparable] struct {
	value   V
	present bool
}

// Table is a map that knows what changed since it was last settled. The zero value is empty, and
// a nil *Table can be read.
type Table[K, V comparable] struct {
	// rows is nil while there are none.
	rows   store[K, V]
	before map[K]prior[V]
	// A table that was empty needs no log, which halves the memory of a first load.
	hadRows bool
}

// TableOf takes a map over.
func TableOf[K, V comparable](rows map[K]V) *Table[K, V] {
	if len(rows) == 0 {
		return new(Table[K, V])
	}
	return &Table[K, V]{rows: mapStore[K, V](rows)}
}

// Get returns the row for a key.
func (t *Table[K, V]) Get(key K) (V, bool) {
	if t == nil || t.rows == nil {
		var zero V
		return zero, false
	}
	return t.rows.get(key)
}

// Has reports whether the key has a row.
func (t *Table[K, V]) Has(key K) bool {
	_, ok := t.Get(key)
	return ok
}

// Len is the number of rows.
func (t *Table[K, V]) Len() int {
	if t == nil || t.rows == nil {
		return 0
	}
	return t.rows.size()
}

// All yields the rows in no particular order.
func (t *Table[K, V]) All() iter.Seq2[K, V] {
	if t == nil || t.rows == nil {
		return maps.All(map[K]V(nil))
	}
	return t.rows.all()
}

// Set adds or replaces a row.
func (t *Table[K, V]) Set(key K, value V) {
	t.Put(key, value, true)
}

// Delete removes a row, if there is one.
func (t *Table[K, V]) Delete(key K) {
	var zero V
	t.Put(key, zero, false)
}

// Put is Set if present is true, and Delete otherwise.
func (t *Table[K, V]) Put(key K, value V, present bool) {
	if t.hadRows {
		old, had := t.Get(key)
		if had == present && (!present || old == value) {
			return
		}
		if _, logged := t.before[key]; !logged {
			if t.before == nil {
				t.before = map[K]prior[V]{}
			}
			t.before[key] = prior[V]{old, had}
		}
	}
	switch {
	case present && t.rows == nil:
		t.rows = newStore[K, V]()
		t.rows.set(key, value)
	case present:
		t.rows.set(key, value)
	case t.rows != nil:
		t.rows.remove(key)
	}
}

// Replace makes the table equal to another, which must not be used afterwards.
func (t *Table[K, V]) Replace(other *Table[K, V]) {
	if !t.hadRows && other != nil {
		t.rows = other.rows
		return
	}
	for key := range t.All() {
		if !other.Has(key) {
			t.Delete(key)
		}
	}
	for key, value := range other.All() {
		t.Set(key, value)
	}
}

// Changes yields the rows that differ from when the table was last settled.
func (t *Table[K, V]) Changes() iter.Seq2[K, Change[V]] {
	return func(yield func(K, Change[V]) bool) {
		if !t.hadRows && t.rows != nil {
			t.yieldAllAsNew(yield)
		}
		for key, old := range t.before {
			value, has := t.Get(key)
			if has == old.present && value == old.value {
				continue
			}
			if !yield(key, Change[V]{Old: old.value, Had: old.present, New: value, Has: has}) {
				return
			}
		}
	}
}

// Changed reports whether Changes yields anything.
func (t *Table[K, V]) Changed() bool {
	for range t.Changes() {
		return true
	}
	return false
}

func (t *Table[K, V]) yieldAllAsNew(yield func(K, Change[V]) bool) {
	for key, value := range t.rows.all() {
		if !yield(key, Change[V]{New: value, Has: true}) {
			return
		}
	}
}

// Settle forgets the changes.
func (t *Table[K, V]) Settle() {
	t.before = nil
	t.hadRows = t.Len() > 0
	if !t.hadRows {
		t.rows = nil
	}
}

// Settler is a table of any type.
type Settler interface{ Settle() }

// Settle settles each table.
func Settle(tables ...Settler) {
	for _, table := range tables {
		table.Settle()
	}
}

// Writer is a table that rows can be projected into.
type Writer[K, V comparable] interface {
	Set(K, V)
	Delete(K)
}

// Project applies a table's changes to another table, in which each of its rows stands for
// several. No two rows may yield the same key.
func Project[K, V, K2, V2 comparable](
	into Writer[K2, V2], changes iter.Seq2[K, Change[V]], rows func(V) map[K2]V2,
) {
	// Removals first, since a key may pass from one row to another.
	for _, change := range changes {
		if change.Had {
			for key := range rows(change.Old) {
				into.Delete(key)
			}
		}
	}
	for _, change := range changes {
		if change.Has {
			for key, value := range rows(change.New) {
				into.Set(key, value)
			}
		}
	}
}
