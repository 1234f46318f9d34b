// Package wake tells a goroutine that there is work, without waiting for it.
package wake

// Signal delivers once for any number of sends.
type Signal chan struct{}

// New returns one that has not been sent.
func New() Signal { return make(Signal, 1) }

// Send never blocks.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}
