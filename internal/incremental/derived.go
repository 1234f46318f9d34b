package incremental

// Job computes one row of a Derived table. It reads its inputs through Watched tables, which
// wake it when one of those rows changes. A nil job only reads.
type Job struct {
	wake    func()
	unwatch []func()
}

func (j *Job) forgetReads() {
	for _, unwatch := range j.unwatch {
		unwatch()
	}
	j.unwatch = j.unwatch[:0]
}

type derivedRow struct {
	job   Job
	users int
}

// Derived is a table with a row for each key that is in use, computed by a pure function.
type Derived[K, V comparable] struct {
	*Table[K, V]
	Watched[K, V]
	compute func(*Job, K) (V, bool)
	rows    map[K]*derivedRow
	stale   map[K]*derivedRow
}

// Derive fills `into` from `compute`, which returns false where a key has no row.
func Derive[K, V comparable](into *Table[K, V], compute func(*Job, K) (V, bool)) *Derived[K, V] {
	return &Derived[K, V]{Table: into, Watched: Watch(into), compute: compute, rows: map[K]*derivedRow{}}
}

// Use changes the number of users of a key.
func (d *Derived[K, V]) Use(key K, delta int) {
	if delta == 0 {
		return
	}
	row := d.rows[key]
	if row == nil {
		row = &derivedRow{}
		row.job.wake = func() {
			if d.stale == nil {
				d.stale = map[K]*derivedRow{}
			}
			d.stale[key] = row
		}
		d.rows[key] = row
		row.job.wake()
	}
	row.users += delta
	if row.users == 0 {
		row.job.wake()
	}
}

// Recompute brings the rows up to date and wakes their readers. Call it after waking its inputs.
func (d *Derived[K, V]) Recompute() {
	for key, row := range d.stale {
		row.job.forgetReads()
		if row.users == 0 {
			delete(d.rows, key)
			d.Delete(key)
			continue
		}
		value, ok := d.compute(&row.job, key)
		d.Put(key, value, ok)
	}
	d.stale = nil
	d.Wake()
}
