// Package watch has the programs report on single packets: real ones to monitors, and made-up ones
// for traces. It shares nothing with the agent's loop.
package watch

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/cilium/ebpf/ringbuf"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
)

// A monitor that falls further behind than this loses reports.
const backlog = 4096

// The programs stop watching this long after the agent's last word.
const leaseTime, renewInterval = 5 * time.Second, time.Second

// Report is a program's account of one packet.
type Report struct {
	datapath.CReport
	// Packet is its beginning, as it arrived.
	Packet   []byte
	AfterGap bool
}

// Interest is what a monitor wants. Of its filters, a zero VNI, MAC or IP matches all.
type Interest struct {
	VNI           model.VNI
	MAC           model.MAC
	IP            netip.Prefix
	Reasons       []model.Reason
	Rate, Capture uint32
}

func (i Interest) encode() *datapath.CWatch {
	watch := &datapath.CWatch{
		IntervalNs: uint64(time.Second) / uint64(i.Rate), Vni: uint32(i.VNI), CaptureLen: i.Capture, Ip: datapath.IP(i.IP.Addr()), Mac: i.MAC,
	}
	copy(watch.Mask[:], net.CIDRMask(i.IP.Bits(), i.IP.Addr().BitLen()))
	for _, reason := range i.Reasons {
		watch.Reasons[reason/64] |= 1 << (reason % 64)
	}
	return watch
}

// Watcher may be used from any goroutine.
type Watcher struct {
	datapath *datapath.Datapath
	// tracing lets one trace run at a time.
	tracing sync.Mutex

	mutex    sync.Mutex
	watchers uint32
	// monitors are by their slots in the map.
	monitors []*Monitor
}

// New returns a watcher whose monitors get nothing until Run.
func New(d *datapath.Datapath) *Watcher {
	return &Watcher{datapath: d, monitors: make([]*Monitor, d.Watches.MaxEntries())}
}

func (w *Watcher) countWatcher(delta int) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.watchers += uint32(delta)
	return errors.Join(w.datapath.WatchedUntilNs.Set(uint64(datapath.Now().Add(leaseTime))), w.datapath.Watchers.Set(w.watchers))
}

// Monitor is one listener's stream.
type Monitor struct {
	Reports chan Report
	watcher *Watcher
	slot    uint32
	// since keeps out the reports that were meant for the slot's last owner.
	since datapath.Instant
	gap   bool
}

// Monitor starts one.
func (w *Watcher) Monitor(interest Interest) (*Monitor, error) {
	m := &Monitor{Reports: make(chan Report, backlog), watcher: w, since: datapath.Now()}
	w.mutex.Lock()
	slot := slices.Index(w.monitors, nil)
	if slot >= 0 {
		m.slot, w.monitors[slot] = uint32(slot), m
	}
	w.mutex.Unlock()
	if slot < 0 {
		return nil, fmt.Errorf("%d monitors are running, and there is no room for more", len(w.monitors))
	}
	if err := errors.Join(w.countWatcher(+1), w.datapath.Watches.Put(m.slot, interest.encode())); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

// Close ends the monitor.
func (m *Monitor) Close() error {
	w := m.watcher
	err := errors.Join(w.datapath.Watches.Put(m.slot, &datapath.CWatch{}), w.countWatcher(-1))
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.monitors[m.slot] = nil
	return err
}

// Run hands out the reports until the context ends.
func (w *Watcher) Run(ctx context.Context) error {
	ring, err := ringbuf.NewReader(w.datapath.Reports)
	if err != nil {
		return err
	}
	defer ring.Close()
	defer context.AfterFunc(ctx, func() { ring.Close() })()
	for renewal := time.Now(); ; {
		ring.SetDeadline(renewal)
		record, err := ring.Read()
		switch {
		case errors.Is(err, ringbuf.ErrClosed):
			// The programs outlive the agent, and must not go on reporting.
			return w.datapath.Watchers.Set(uint32(0))
		case errors.Is(err, os.ErrDeadlineExceeded):
			err = nil
		case err == nil:
			err = w.deliver(record.RawSample)
		}
		if now := time.Now(); !now.Before(renewal) {
			renewal, err = now.Add(renewInterval), errors.Join(err, w.countWatcher(0))
		}
		if err != nil {
			return err
		}
	}
}

func (w *Watcher) deliver(sample []byte) error {
	var report Report
	var lost uint32
	size, err := binary.Decode(sample, binary.NativeEndian, &report.CReport)
	if err := errors.Join(err, w.datapath.ReportsLost.Get(&lost)); err != nil {
		return err
	}
	report.Packet = sample[size:]

	w.mutex.Lock()
	defer w.mutex.Unlock()
	for slot, m := range w.monitors {
		if m == nil {
			continue
		}
		m.gap = m.gap || lost != 0 || report.Gaps>>slot&1 != 0
		if report.Watches>>slot&1 == 0 || datapath.Instant(report.TimeNs) < m.since {
			continue
		}
		report.AfterGap = m.gap
		select {
		case m.Reports <- report:
			m.gap = false
		default:
			m.gap = true
		}
	}
	if lost != 0 {
		return w.datapath.ReportsLost.Set(uint32(0))
	}
	return nil
}
