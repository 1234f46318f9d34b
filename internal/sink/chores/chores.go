// Package chores runs a sink's slow work outside the agent's loop, and repeats it until it is no
// longer needed.
package chores

import (
	"context"
	"sync"
	"time"

	"github.com/vtepd/vtepd/internal/wake"
)

const retryInterval = time.Second

// Chore is one piece of work. It must be safe to repeat.
type Chore[K comparable, V any] struct {
	Key   K
	Value V
	// The worker sets these. A chore that is not Finished stays until its owner withdraws it.
	Err      error
	Finished bool
}

type entry[V any] struct {
	value V
	due   time.Time
	err   error
}

// Queue holds the latest chore for each key.
type Queue[K comparable, V any] struct {
	wake wake.Signal
	// gathering keeps the worker from taking a batch.
	gathering sync.Mutex
	mutex     sync.Mutex
	entries   map[K]*entry[V]
}

// NewQueue returns an empty queue.
func NewQueue[K comparable, V any]() *Queue[K, V] {
	return &Queue[K, V]{wake: wake.New(), entries: map[K]*entry[V]{}}
}

// Put adds a chore if it is needed, and else withdraws it.
func (q *Queue[K, V]) Put(key K, value V, needed bool) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if !needed {
		delete(q.entries, key)
		return
	}
	q.entries[key] = &entry[V]{value: value}
	q.wake.Send()
}

// Together makes sure that the chores which `put` adds come in one batch.
func (q *Queue[K, V]) Together(put func()) {
	q.gathering.Lock()
	defer q.gathering.Unlock()
	put()
}

// State returns the number of chores, and the error of one that fails, the same one each time.
func (q *Queue[K, V]) State() (pending int, err error) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	for _, e := range q.entries {
		if e.err != nil && (err == nil || e.err.Error() < err.Error()) {
			err = e.err
		}
	}
	return len(q.entries), err
}

// Run hands batches of chores to `work` until the context ends.
func (q *Queue[K, V]) Run(ctx context.Context, work func([]Chore[K, V])) {
	ticker := time.NewTicker(retryInterval / 2)
	defer ticker.Stop()
	for ctx.Err() == nil {
		if batch, entries := q.take(); len(batch) > 0 {
			work(batch)
			q.record(batch, entries)
		}
		select {
		case <-ctx.Done():
		case <-q.wake:
		case <-ticker.C:
		}
	}
}

func (q *Queue[K, V]) take() (batch []Chore[K, V], entries map[K]*entry[V]) {
	q.gathering.Lock()
	defer q.gathering.Unlock()
	q.mutex.Lock()
	defer q.mutex.Unlock()
	entries, now := map[K]*entry[V]{}, time.Now()
	for key, e := range q.entries {
		if now.After(e.due) {
			batch, entries[key] = append(batch, Chore[K, V]{Key: key, Value: e.value}), e
		}
	}
	return batch, entries
}

func (q *Queue[K, V]) record(batch []Chore[K, V], entries map[K]*entry[V]) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	due := time.Now().Add(retryInterval)
	for _, chore := range batch {
		e := entries[chore.Key]
		e.due, e.err = due, chore.Err
		if chore.Finished && q.entries[chore.Key] == e {
			delete(q.entries, chore.Key)
		}
	}
}
