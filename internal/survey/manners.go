package survey

import (
	"time"

	"golang.org/x/sys/unix"
)

const (
	// The longest that a pass keeps the CPU from a thread that waits for it.
	longestStint = 50 * time.Microsecond
	// On a busy host each yield costs a whole time slice, and a late pass would end the lease.
	longestWait = 50 * time.Millisecond
)

// manners keep one long pass from delaying the loop. A lower priority would do that too, but the
// survey takes the kernel's network lock, and must not starve while it holds it.
type manners struct {
	now    func() time.Time
	yield  func()
	since  time.Time
	waited time.Duration
}

func newManners() *manners {
	return &manners{now: time.Now, yield: func() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }}
}

func (m *manners) pause() {
	if before := m.now(); before.Sub(m.since) >= longestStint && m.waited < longestWait {
		m.yield()
		m.since = m.now()
		m.waited += m.since.Sub(before)
	}
}
