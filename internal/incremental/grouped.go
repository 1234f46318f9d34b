package incremental

import (
	"iter"
	"maps"
)

// Member is the full key of a row in a Grouped table.
type Member[G, K comparable] struct {
	Group G
	Key   K
}

// Grouped is a table whose rows can also be listed by the first half of their key. The zero
// value is empty.
type Grouped[G, K, V comparable] struct {
	groups  map[G]*Table[K, V]
	touched map[G]*Table[K, V]
}

// In returns a group's rows, for reading only. It may be nil.
func (g *Grouped[G, K, V]) In(group G) *Table[K, V] {
	return g.groups[group]
}

// Groups yields every group. Some may be empty until the table is settled.
func (g *Grouped[G, K, V]) Groups() iter.Seq2[G, *Table[K, V]] {
	return maps.All(g.groups)
}

// All yields every row.
func (g *Grouped[G, K, V]) All() iter.Seq2[Member[G, K], V] {
	return flatten(g.groups, (*Table[K, V]).All)
}

// Changes yields the rows that differ from when the table was last settled.
func (g *Grouped[G, K, V]) Changes() iter.Seq2[Member[G, K], Change[V]] {
	return flatten(g.touched, (*Table[K, V]).Changes)
}

func flatten[G, K, V comparable, Row any](
	groups map[G]*Table[K, V], rows func(*Table[K, V]) iter.Seq2[K, Row],
) iter.Seq2[Member[G, K], Row] {
	return func(yield func(Member[G, K], Row) bool) {
		for group, table := range groups {
			for key, row := range rows(table) {
				if !yield(Member[G, K]{group, key}, row) {
					return
				}
			}
		}
	}
}

func (g *Grouped[G, K, V]) edit(group G) *Table[K, V] {
	if table := g.touched[group]; table != nil {
		return table
	}
	if g.groups == nil {
		g.groups = map[G]*Table[K, V]{}
	}
	if g.touched == nil {
		g.touched = map[G]*Table[K, V]{}
	}
	table := g.groups[group]
	if table == nil {
		table = &Table[K, V]{}
		g.groups[group] = table
	}
	g.touched[group] = table
	return table
}

// Set adds or replaces a row.
func (g *Grouped[G, K, V]) Set(group G, key K, value V) {
	g.edit(group).Set(key, value)
}

// Put is Set if present is true, and removes the row otherwise.
func (g *Grouped[G, K, V]) Put(group G, key K, value V, present bool) {
	g.edit(group).Put(key, value, present)
}

// Flat returns a view that takes full keys.
func (g *Grouped[G, K, V]) Flat() Writer[Member[G, K], V] { return flat[G, K, V]{g} }

type flat[G, K, V comparable] struct{ table *Grouped[G, K, V] }

func (f flat[G, K, V]) Set(key Member[G, K], value V) { f.table.Set(key.Group, key.Key, value) }

func (f flat[G, K, V]) Delete(key Member[G, K]) { f.table.edit(key.Group).Delete(key.Key) }

// DeleteGroup removes all rows of a group.
func (g *Grouped[G, K, V]) DeleteGroup(group G) {
	if g.groups[group] != nil {
		g.edit(group).Replace(nil)
	}
}

// DeleteGroups removes all rows of the groups that match.
func (g *Grouped[G, K, V]) DeleteGroups(match func(G) bool) {
	for group := range g.groups {
		if match(group) {
			g.DeleteGroup(group)
		}
	}
}

// Replace makes the table equal to another, which must not be used afterwards.
func (g *Grouped[G, K, V]) Replace(other *Grouped[G, K, V]) {
	g.DeleteGroups(func(group G) bool { return other.groups[group] == nil })
	for group, table := range other.groups {
		g.edit(group).Replace(table)
	}
}

// Settle forgets the changes.
func (g *Grouped[G, K, V]) Settle() {
	for group, table := range g.touched {
		table.Settle()
		if table.Len() == 0 {
			delete(g.groups, group)
		}
	}
	g.touched = nil
}

// Counts is a multiset.
type Counts[K comparable] map[K]int

// Add changes a key's count, and forgets the key at zero.
func (c Counts[K]) Add(key K, delta int) {
	if count := c[key] + delta; count == 0 {
		delete(c, key)
	} else {
		c[key] = count
	}
}
