package incremental

type readers[K comparable] map[K]map[*Job]struct{}

func (r readers[K]) add(job *Job, key K) {
	if job == nil {
		return
	}
	jobs := r[key]
	if jobs == nil {
		jobs = map[*Job]struct{}{}
		r[key] = jobs
	}
	if _, known := jobs[job]; known {
		return
	}
	jobs[job] = struct{}{}
	job.unwatch = append(job.unwatch, func() {
		if delete(jobs, job); len(jobs) == 0 {
			delete(r, key)
		}
	})
}

func (r readers[K]) wake(key K) {
	for job := range r[key] {
		job.wake()
	}
}

// Watched is one consumer's view of a table. It records which jobs read which rows.
type Watched[K, V comparable] struct {
	table   *Table[K, V]
	readers readers[K]
}

// Watch returns a view of a table.
func Watch[K, V comparable](table *Table[K, V]) Watched[K, V] {
	return Watched[K, V]{table, readers[K]{}}
}

// Read returns a row, and makes the job depend on it, or on its absence.
func (w Watched[K, V]) Read(job *Job, key K) (V, bool) {
	w.readers.add(job, key)
	return w.table.Get(key)
}

// Wake marks the jobs that read a row which has changed.
func (w Watched[K, V]) Wake() {
	if len(w.readers) == 0 {
		return
	}
	for key := range w.table.Changes() {
		w.readers.wake(key)
	}
}

// WatchedGroups is Watched for a Grouped table.
type WatchedGroups[G, K, V comparable] struct {
	table   *Grouped[G, K, V]
	byRow   readers[Member[G, K]]
	byGroup readers[G]
}

// WatchGroups returns a view of a table.
func WatchGroups[G, K, V comparable](table *Grouped[G, K, V]) WatchedGroups[G, K, V] {
	return WatchedGroups[G, K, V]{table, readers[Member[G, K]]{}, readers[G]{}}
}

// Read returns a row, and makes the job depend on it, or on its absence.
func (w WatchedGroups[G, K, V]) Read(job *Job, group G, key K) (V, bool) {
	w.byRow.add(job, Member[G, K]{group, key})
	return w.table.In(group).Get(key)
}

// ReadGroup returns a group's rows, and makes the job depend on all of them.
func (w WatchedGroups[G, K, V]) ReadGroup(job *Job, group G) *Table[K, V] {
	w.byGroup.add(job, group)
	return w.table.In(group)
}

// Wake marks the jobs that read a row or a group which has changed.
func (w WatchedGroups[G, K, V]) Wake() {
	if len(w.byRow)+len(w.byGroup) == 0 {
		return
	}
	for member := range w.table.Changes() {
		w.byRow.wake(member)
		w.byGroup.wake(member.Group)
	}
}

// Waker is a watched table of any type.
type Waker interface{ Wake() }

// Wake wakes the readers of each table.
func Wake(tables ...Waker) {
	for _, table := range tables {
		table.Wake()
	}
}
