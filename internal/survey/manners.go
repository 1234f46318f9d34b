package survey

import (
	"time"

	"golang.org/x/sys/unix"
)

// The longest that a pass keeps the CPU from a thread that waits for it.
const longestStint = 50 * time.Microsecond

// manners keep a long pass from delaying the loop. A lower priority would do that too, but the
// survey takes the kernel's network lock, and must not starve while it holds it.
type manners struct{ since time.Time }

func (m *manners) pause() {
	if time.Since(m.since) >= longestStint {
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
		m.since = time.Now()
	}
}
