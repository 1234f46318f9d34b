package model

import (
	"fmt"
	"maps"
	"slices"
)

// Reason says what happened to a packet, or why an object is not accelerated. The values are
// generated from the programs.
type Reason uint8

type reasonInfo struct{ name, text string }

func (r Reason) String() string {
	if info, ok := reasons[r]; ok {
		return info.name
	}
	return fmt.Sprintf("reason_%d", uint8(r))
}

// Text explains the reason in a phrase.
func (r Reason) Text() string { return reasons[r].text }

// Forwarded reports whether the fast path carried the packet.
func (r Reason) Forwarded() bool { return r != ReasonNone && r < ReasonNotVxlan }

// Reasons lists them all, in order.
func Reasons() []Reason {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(reasons)), func(r Reason) bool { return r == ReasonNone })
}
