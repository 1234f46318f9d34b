// Package announce sends the IPv6 router advertisements of OVS's routers. They enter the bridge by
// the responder's veth.
package announce

import (
	"context"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

const (
	tick = 250 * time.Millisecond
	// The first few come soon, as the flows may not be there yet.
	initialCount    = 5
	initialInterval = 2 * time.Second
)

type schedule struct {
	model.Announcement
	due  time.Time
	sent int
}

// Sink does nothing until Run.
type Sink struct {
	mutex sync.Mutex
	ports map[model.RouterPortKey]*schedule
}

// New returns a sink without ports.
func New() *Sink { return &Sink{ports: map[model.RouterPortKey]*schedule{}} }

// Apply follows one round of changes.
func (s *Sink) Apply(wanted *model.Provision) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for key, change := range wanted.Announcements.Changes() {
		if s.ports[key] = (&schedule{Announcement: change.New}); !change.Has {
			delete(s.ports, key)
		}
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

func (s *Sink) takeDue(now time.Time) map[model.RouterPortKey]model.Announcement {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	due := map[model.RouterPortKey]model.Announcement{}
	for key, port := range s.ports {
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

func send(key model.RouterPortKey, a model.Announcement) error {
	frame, err := frameOf(key, a)
	if err != nil {
		return err
	}
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	return unix.Sendto(socket, frame, 0, &unix.SockaddrLinklayer{Ifindex: int(a.Responder)})
}

func frameOf(key model.RouterPortKey, a model.Announcement) ([]byte, error) {
	const hopLimit = 255
	source, destination := a.Networks.Slice()[0].Addr().AsSlice(), key.ResponseMAC()
	message := icmp.Message{Type: ipv6.ICMPTypeRouterAdvertisement, Body: &icmp.RawBody{Data: bodyOf(a)}}
	payload, err := message.Marshal(icmp.IPv6PseudoHeader(source, net.IPv6linklocalallnodes))
	header := append(binary.BigEndian.AppendUint16([]byte{ipv6.Version << 4, 0, 0, 0}, uint16(len(payload))), unix.IPPROTO_ICMPV6, hopLimit)
	return slices.Concat(destination[:], binary.BigEndian.AppendUint16(a.MAC[:], unix.ETH_P_IPV6), header, source, net.IPv6linklocalallnodes, payload), err
}

// bodyOf gives the longest lifetimes, so that the hosts lose nothing while the agent is down.
func bodyOf(a model.Announcement) []byte {
	const (
		hopLimit                         = 64
		managed, otherConfig             = 0x80, 0x40
		onLink, autonomous               = 0x80, 0x40
		sourceMAC, prefixInfo, mtuOption = 1, 3, 5
		forever                          = math.MaxUint8
	)
	var flags, prefixFlags byte = 0, onLink | autonomous
	if a.Managed {
		flags, prefixFlags = managed, onLink
	} else if a.OtherConfig {
		flags = otherConfig
	}
	body := []byte{hopLimit, flags, forever, forever, 11: 0}
	body = append(append(body, sourceMAC, 1), a.MAC[:]...)
	body = binary.BigEndian.AppendUint32(append(body, mtuOption, 1, 0, 0), a.MTU)
	for network := range a.Networks.All() {
		if addr := network.Masked().Addr(); addr.Is6() && !addr.IsLinkLocalUnicast() {
			body = slices.Concat(body, []byte{prefixInfo, 4, byte(network.Bits()), prefixFlags}, slices.Repeat([]byte{forever}, 8), make([]byte, 4), addr.AsSlice())
		}
	}
	return body
}
