package survey

// rota holds the last findings for some keys, and hands the keys out in turn, so that a pass
// costs the same however many there are.
type rota[K, V comparable] struct {
	known   map[K]V
	waiting []K
}

func (r *rota[K, V]) has(key K) bool {
	_, ok := r.known[key]
	return ok
}

// record reports whether the value is news.
func (r *rota[K, V]) record(key K, value V) bool {
	if r.known == nil {
		r.known = map[K]V{}
	}
	old, had := r.known[key]
	r.known[key] = value
	return !had || old != value
}

func (r *rota[K, V]) forget(key K) { delete(r.known, key) }

// next returns up to `count` keys.
func (r *rota[K, V]) next(count int) (keys []K) {
	if len(r.waiting) == 0 {
		for key := range r.known {
			r.waiting = append(r.waiting, key)
		}
	}
	for len(r.waiting) > 0 && len(keys) < count {
		if r.has(r.waiting[0]) {
			keys = append(keys, r.waiting[0])
		}
		r.waiting = r.waiting[1:]
	}
	return keys
}
