package model

import (
	"fmt"
	"iter"
	"slices"
	"unique"
)

// List is an immutable list that compares with ==. Equal lists share their memory, so a million
// routes through the same next hops cost a pointer each. The zero value is empty.
type List[T comparable] struct {
	first unique.Handle[cell[T]]
}

type cell[T comparable] struct {
	item T
	rest List[T]
}

// ListOf returns a list of the items.
func ListOf[T comparable](items ...T) List[T] {
	var list List[T]
	for _, item := range slices.Backward(items) {
		list = List[T]{unique.Make(cell[T]{item, list})}
	}
	return list
}

// Empty reports whether the list has no item.
func (l List[T]) Empty() bool {
	return l == List[T]{}
}

// All yields the items in order.
func (l List[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		for !l.Empty() {
			next := l.first.Value()
			if !yield(next.item) {
				return
			}
			l = next.rest
		}
	}
}

// Slice returns a copy of the items.
func (l List[T]) Slice() []T {
	return slices.Collect(l.All())
}

func (l List[T]) String() string { return fmt.Sprintf("%+v", l.Slice()) }
