// Package mirror keeps a copy of the kernel's links, addresses, FDBs, neighbours, nexthops,
// rules and routes, from netlink.
//
// Netlink is treated as lossy. The mirror subscribes first, dumps on a second socket, and then
// replays what was queued meanwhile. It dumps again after an overrun, after each event that the
// kernel follows with silent deletions, and on a timer.
package mirror

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

const (
	// DefaultBuffer holds about 80,000 events.
	DefaultBuffer = 32 << 20
	// Bounds the work of one round, so that the first of a burst of changes are not held back.
	maxBatch = 4096
	// Catches any silent change that doubt.go does not know.
	auditInterval = 5 * time.Minute
	// Suspect tables are dumped again after a pause, so that churn cannot keep the mirror busy.
	minRecheckPause    = 100 * time.Millisecond
	recheckPauseFactor = 10
)

// Values that x/sys/unix lacks.
const (
	groupBridgeVLANs = 33
	groupTunnels     = 35
)

var groups = []int{
	unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_NEXTHOP, groupBridgeVLANs, groupTunnels,
	unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV4_RULE,
	unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_NETCONF, unix.RTNLGRP_IPV6_RULE,
}

// Stats count what the mirror has had to do.
type Stats struct {
	Overruns uint64
	Resyncs  uint64
}

// Mirror writes to a model.Observed. Only Readable may be used from another goroutine.
type Mirror struct {
	tables         *tables
	events, dumps  *nlwire.Socket
	readable, done chan struct{}
	// arrived is when the first event came since Arrival was last called.
	arrived atomic.Pointer[time.Time]

	// lost says that events were missed since the last full dump.
	lost bool
	// justDumped sections have not yet seen the events from the time of their dump.
	justDumped             section
	nextRecheck, nextAudit time.Time
	stats                  Stats
}

// Open subscribes to the current network namespace, with room for `buffer` bytes of events. The
// tables are filled by the first Resync.
func Open(observed *model.Observed, buffer int) (*Mirror, error) {
	events, err := nlwire.Open(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	dumps, err := nlwire.Open(unix.NETLINK_ROUTE)
	if err != nil {
		events.Close()
		return nil, err
	}
	m := &Mirror{
		tables: newTables(observed), events: events, dumps: dumps,
		readable: make(chan struct{}), done: make(chan struct{}),
	}
	m.loseEvents()
	if err := events.Subscribe(buffer, groups); err != nil {
		m.Close()
		return nil, err
	}
	go m.signalReadable()
	return m, nil
}

// Close releases the sockets.
func (m *Mirror) Close() {
	close(m.done)
	m.events.Close()
	m.dumps.Close()
}

// Readable delivers whenever events may be waiting.
func (m *Mirror) Readable() <-chan struct{} { return m.readable }

func (m *Mirror) signalReadable() {
	for m.events.WaitReadable() == nil {
		m.arrived.CompareAndSwap(nil, new(time.Now()))
		select {
		case m.readable <- struct{}{}:
		case <-m.done:
			return
		}
	}
}

// Arrival returns since when events have waited, and starts anew. Netlink has no timestamps, so
// that is when the socket was seen to be readable.
func (m *Mirror) Arrival() time.Time {
	if arrived := m.arrived.Swap(nil); arrived != nil {
		return *arrived
	}
	return time.Now()
}

// ReadDevices fills in the links and their addresses alone, once.
func ReadDevices(observed *model.Observed) error {
	const attempts = 10
	dumps, err := nlwire.Open(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer dumps.Close()
	m := &Mirror{tables: newTables(observed), dumps: dumps}
	for range attempts {
		m.justDumped = 0
		if err := errors.Join(m.dumpSection(sectionLinks), m.dumpSection(sectionAddresses)); err != nil || m.justDumped == sectionLinks|sectionAddresses {
			return err
		}
	}
	return nlwire.ErrInterrupted
}

// Stats returns the counts so far.
func (m *Mirror) Stats() Stats { return m.stats }

// Lost reports whether events were missed, so that nothing in the tables can be trusted.
func (m *Mirror) Lost() bool { return m.lost }

func (m *Mirror) loseEvents() {
	m.lost = true
	m.tables.stale = allSections
}

// Drain applies a batch of waiting events. It reports whether the tables now equal the kernel's:
// no event is left, and none calls for a dump.
func (m *Mirror) Drain() (current bool, err error) {
	// After a loss everything is dumped anyway, and the backlog must not be replayed over that.
	for count := 0; count < maxBatch || m.lost; count++ {
		datagram, err := m.events.Receive()
		switch {
		case errors.Is(err, nlwire.ErrWouldBlock):
			m.tables.suspect |= m.justDumped & m.tables.shrunk
			m.justDumped, m.tables.vanished = 0, nil
			return m.tables.stale == 0, nil
		case errors.Is(err, unix.ENOBUFS):
			m.stats.Overruns++
			m.loseEvents()
		case err != nil:
			return false, fmt.Errorf("read netlink events: %w", err)
		case m.tables.stale == allSections:
		case nlwire.EachMessage(datagram, m.tables.apply) != nil:
			m.loseEvents()
		}
	}
	return false, nil
}

// Resync dumps the tables that need it, and reports whether there were any. Drain must follow.
func (m *Mirror) Resync(now time.Time) (dumped bool, err error) {
	due := m.tables.stale
	if now.After(m.nextRecheck) {
		due |= m.tables.suspect
	}
	if now.After(m.nextAudit) {
		due = allSections
	}
	if due == 0 {
		return false, nil
	}
	if err := awaitKernel(m.dumps); err != nil {
		return false, fmt.Errorf("query the kernel over netlink: %w", err)
	}

	m.stats.Resyncs++
	started := time.Now()
	for s := sectionLinks; s <= sectionRoutes; s <<= 1 {
		if due&s != 0 {
			if err := m.dumpSection(s); err != nil {
				return false, err
			}
		}
	}
	m.lost = m.lost && m.tables.stale != 0
	m.nextRecheck = now.Add(max(minRecheckPause, recheckPauseFactor*time.Since(started)))
	if due == allSections {
		m.nextAudit = now.Add(auditInterval)
	}
	return true, nil
}

// dumpSection leaves the section due if the dump is interrupted, for the next Resync to retry.
func (m *Mirror) dumpSection(s section) error {
	dumped, err := dump(m.dumps, s)
	if errors.Is(err, nlwire.ErrInterrupted) {
		m.tables.suspect |= s
		return nil
	}
	if err != nil {
		return err
	}
	m.tables.adopt(s, dumped)
	m.tables.shrunk &^= s
	m.justDumped |= s
	return nil
}
