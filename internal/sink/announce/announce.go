// Package announce sends what OVS's routers say by the clock: IPv6 router advertisements, and their
// virtual addresses. The frames enter the bridge by the responder's veth.
package announce

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

const (
	tick = 250 * time.Millisecond
	// The first few come soon, as the flows may not be there yet.
	initialCount    = 5
	initialInterval = 2 * time.Second
	// Well within the time after which bridges forget a MAC.
	virtualInterval = 30 * time.Second
)

// topic is one of the two things that a port announces.
type topic struct {
	port      model.RouterPortKey
	isVirtual bool
}

type schedule struct {
	model.Announcement
	due  time.Time
	sent int
}

// Sink does nothing until Run.
type Sink struct {
	mutex  sync.Mutex
	topics map[topic]*schedule
}

// New returns a sink without ports.
func New() *Sink { return &Sink{topics: map[topic]*schedule{}} }

// Apply follows one round of changes.
func (s *Sink) Apply(wanted *model.Provision) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for port, change := range wanted.Announcements.Changes() {
		virtual := change.New
		virtual.MinInterval, virtual.MaxInterval = virtualInterval, virtualInterval
		s.put(topic{port, false}, change.New, change.New.MaxInterval != 0)
		s.put(topic{port, true}, virtual, !virtual.Virtual.Empty())
	}
}

func (s *Sink) put(key topic, a model.Announcement, wanted bool) {
	if s.topics[key] = (&schedule{Announcement: a}); !wanted {
		delete(s.topics, key)
	}
}

// Run works until the context ends.
func (s *Sink) Run(ctx context.Context) {
	for ticks := time.Tick(tick); ; {
		select {
		case <-ctx.Done():
			return
		case now := <-ticks:
			for key, announcement := range s.takeDue(now) {
				// It fails while the veth is being made anew, and the next one makes up for it.
				_ = send(key, announcement)
			}
		}
	}
}

func (s *Sink) takeDue(now time.Time) map[topic]model.Announcement {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	due := map[topic]model.Announcement{}
	for key, port := range s.topics {
		if now.Before(port.due) {
			continue
		}
		interval := port.MinInterval + rand.N(port.MaxInterval-port.MinInterval+1)
		if port.sent++; port.sent < initialCount {
			interval = min(interval, initialInterval)
		}
		due[key], port.due = port.Announcement, now.Add(interval)
	}
	return due
}

func send(key topic, a model.Announcement) error {
	frames, err := framesOf(key, a)
	if err != nil {
		return err
	}
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	for _, frame := range frames {
		err = cmp.Or(err, unix.Sendto(socket, frame, 0, &unix.SockaddrLinklayer{Ifindex: int(a.Responder)}))
	}
	return err
}
