package incremental

import (
	"iter"
	"maps"
	"net/netip"
)

// store holds a table's rows. Rows may be deleted or replaced while they are listed.
type store[K, V comparable] interface {
	get(K) (V, bool)
	set(K, V)
	remove(K)
	size() int
	all() iter.Seq2[K, V]
}

func newStore[K, V comparable]() store[K, V] {
	if _, keysArePrefixes := any((*K)(nil)).(*netip.Prefix); keysArePrefixes {
		packed, _ := any(new(prefixStore[V])).(store[K, V])
		return packed
	}
	return mapStore[K, V]{}
}

type mapStore[K, V comparable] map[K]V

func (s mapStore[K, V]) get(key K) (V, bool) {
	value, ok := s[key]
	return value, ok
}

func (s mapStore[K, V]) set(key K, value V) { s[key] = value }

func (s mapStore[K, V]) remove(key K) { delete(s, key) }

func (s mapStore[K, V]) size() int { return len(s) }

func (s mapStore[K, V]) all() iter.Seq2[K, V] { return maps.All(s) }

// prefixStore suits a million routes that share a few values. An IPv4 row takes 12 bytes, and holds
// no pointer for the collector to follow. All invalid prefixes are one key.
type prefixStore[V comparable] struct {
	v4     map[prefix4]valueID
	others map[prefix6]valueID
	values pool[V]
}

type (
	prefix4 struct {
		addr [4]byte
		bits int32
	}
	prefix6 struct {
		addr [16]byte
		bits int32
	}
)

func is4(p netip.Prefix) bool { return p.IsValid() && p.Addr().Is4() }

func pack4(p netip.Prefix) prefix4 { return prefix4{p.Addr().As4(), int32(p.Bits())} }

func pack6(p netip.Prefix) prefix6 {
	if !p.IsValid() {
		return prefix6{bits: -1}
	}
	return prefix6{p.Addr().As16(), int32(p.Bits())}
}

func (p prefix6) unpack() netip.Prefix {
	if p.bits < 0 {
		return netip.Prefix{}
	}
	return netip.PrefixFrom(netip.AddrFrom16(p.addr), int(p.bits))
}

func (s *prefixStore[V]) find(key netip.Prefix) valueID {
	if is4(key) {
		return s.v4[pack4(key)]
	}
	return s.others[pack6(key)]
}

func (s *prefixStore[V]) get(key netip.Prefix) (V, bool) { return s.values.get(s.find(key)) }

func (s *prefixStore[V]) set(key netip.Prefix, value V) {
	old, id := s.find(key), s.values.use(value)
	if s.values.release(old); is4(key) {
		s.v4 = with(s.v4, pack4(key), id)
	} else {
		s.others = with(s.others, pack6(key), id)
	}
}

func with[K comparable, V any](m map[K]V, key K, value V) map[K]V {
	if m == nil {
		m = map[K]V{}
	}
	m[key] = value
	return m
}

func (s *prefixStore[V]) remove(key netip.Prefix) {
	if s.values.release(s.find(key)); is4(key) {
		delete(s.v4, pack4(key))
	} else {
		delete(s.others, pack6(key))
	}
}

func (s *prefixStore[V]) size() int { return len(s.v4) + len(s.others) }

func (s *prefixStore[V]) all() iter.Seq2[netip.Prefix, V] {
	return func(yield func(netip.Prefix, V) bool) {
		for key, id := range s.v4 {
			if value, _ := s.values.get(id); !yield(netip.PrefixFrom(netip.AddrFrom4(key.addr), int(key.bits)), value) {
				return
			}
		}
		for key, id := range s.others {
			if value, _ := s.values.get(id); !yield(key.unpack(), value) {
				return
			}
		}
	}
}

// valueID counts from 1. Zero stands for no value.
type valueID uint32

// pool keeps one copy of each value that is in use.
type pool[V comparable] struct {
	ids   map[V]valueID
	slots []pooled[V]
	free  []valueID
}

type pooled[V comparable] struct {
	value V
	uses  int
}

func (p *pool[V]) get(id valueID) (value V, ok bool) {
	if id == 0 {
		return value, false
	}
	return p.slots[id-1].value, true
}

func (p *pool[V]) use(value V) valueID {
	id := p.ids[value]
	if id == 0 {
		if last := len(p.free) - 1; last >= 0 {
			id, p.free = p.free[last], p.free[:last]
		} else {
			p.slots = append(p.slots, pooled[V]{})
			id = valueID(len(p.slots))
		}
		p.ids, p.slots[id-1].value = with(p.ids, value, id), value
	}
	p.slots[id-1].uses++
	return id
}

func (p *pool[V]) release(id valueID) {
	if id == 0 {
		return
	}
	slot := &p.slots[id-1]
	if slot.uses--; slot.uses == 0 {
		delete(p.ids, slot.value)
		*slot, p.free = pooled[V]{}, append(p.free, id)
	}
}
