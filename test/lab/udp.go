package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	streamInterval = time.Millisecond
	// No stream outlasts this many datagrams.
	streamLimit  = 600_000
	streamBuffer = 64 << 20
)

// Endpoint is an address in a namespace.
type Endpoint struct {
	*Namespace
	Addr netip.Addr
}

// At returns the workload's endpoint at one of its addresses.
func (w *Workload) At(addr netip.Addr) Endpoint { return Endpoint{w.Namespace, addr} }

// ListenUDP opens a socket on a free port, until cleanup.
func (e Endpoint) ListenUDP() *net.UDPConn {
	e.t.Helper()
	var socket *net.UDPConn
	e.Do(func() (err error) {
		socket, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(e.Addr, 0)))
		return err
	})
	e.t.Cleanup(func() { socket.Close() })
	return socket
}

// DialUDP opens a socket towards another, until cleanup.
func (n *Namespace) DialUDP(to *net.UDPConn) *net.UDPConn {
	n.t.Helper()
	var socket *net.UDPConn
	n.Do(func() (err error) {
		socket, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(AddrOf(to)))
		return err
	})
	n.t.Cleanup(func() { socket.Close() })
	return socket
}

// Broadcast sends one datagram to a broadcast address.
func (n *Namespace) Broadcast(to netip.Addr) {
	n.t.Helper()
	const discard = 9
	_, err := Endpoint{n, netip.IPv4Unspecified()}.ListenUDP().WriteToUDPAddrPort([]byte("hello"), netip.AddrPortFrom(to, discard))
	Check(n.t, err)
}

// AddrOf returns a socket's own address.
func AddrOf(socket *net.UDPConn) netip.AddrPort {
	return netip.MustParseAddrPort(socket.LocalAddr().String())
}

// SetOption sets an integer socket option.
func SetOption(socket *net.UDPConn, level, option, value int) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) })
	return errors.Join(closed, err)
}

// Stream is numbered UDP datagrams, about a thousand a second.
type Stream struct {
	t                    T
	listener             *net.UDPConn
	stop                 chan struct{}
	sender, receiver     sync.WaitGroup
	sent, newest, unique atomic.Uint32
	duplicates           atomic.Uint32
	lastArrival          atomic.Int64
}

// StartStream sends until Stop.
func (n *Namespace) StartStream(to Endpoint) *Stream {
	n.t.Helper()
	s := &Stream{t: n.t, listener: to.ListenUDP(), stop: make(chan struct{})}
	// So that a busy machine loses nothing at the socket.
	Check(n.t, SetOption(s.listener, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, streamBuffer))
	socket := n.DialUDP(s.listener)
	s.receiver.Go(s.receive)
	s.sender.Go(func() { s.send(socket) })
	return s
}

func (s *Stream) send(socket *net.UDPConn) {
	ticker := time.NewTicker(Stretch(streamInterval))
	defer ticker.Stop()
	for s.sent.Load() < streamLimit {
		select {
		case <-s.stop:
			return
		case <-s.t.Context().Done():
			return
		case <-ticker.C:
			// A datagram that cannot be sent counts as lost.
			_, _ = socket.Write(binary.BigEndian.AppendUint32(nil, s.sent.Add(1)))
		}
	}
}

func (s *Stream) receive() {
	seen := map[uint32]bool{}
	for buffer := make([]byte, 4); ; {
		if _, err := s.listener.Read(buffer); err != nil {
			return
		}
		s.lastArrival.Store(time.Now().UnixNano())
		number := binary.BigEndian.Uint32(buffer)
		if seen[number] {
			s.duplicates.Add(1)
			continue
		}
		seen[number] = true
		s.unique.Add(1)
		s.newest.Store(max(number, s.newest.Load()))
	}
}

func (s *Stream) awaitNumber(wanted uint32) {
	s.t.Helper()
	Eventually(s.t, "the stream", func() error {
		if newest := s.newest.Load(); newest < wanted {
			return fmt.Errorf("datagram %d has arrived, and %d has not", newest, wanted)
		}
		return nil
	})
}

// AwaitSilence waits until the last 300 datagrams have all been lost.
func (s *Stream) AwaitSilence() {
	s.t.Helper()
	Eventually(s.t, "the stream to stop arriving", func() error {
		if newest := s.newest.Load(); s.sent.Load() < newest+300 {
			return fmt.Errorf("datagram %d has arrived", newest)
		}
		return nil
	})
}

// LastArrival returns when the latest datagram was read.
func (s *Stream) LastArrival() time.Time { return time.Unix(0, s.lastArrival.Load()) }

// StreamResult counts a stream's datagrams.
type StreamResult struct{ Sent, Lost, Duplicated uint32 }

// Stop ends the stream, and gives datagrams on their way a moment to arrive.
func (s *Stream) Stop() StreamResult {
	const grace = 2 * time.Second
	close(s.stop)
	s.sender.Wait()
	for deadline := time.Now().Add(grace); s.unique.Load() < s.sent.Load() && time.Now().Before(deadline); {
		time.Sleep(pollInterval)
	}
	s.listener.Close()
	s.receiver.Wait()
	return StreamResult{Sent: s.sent.Load(), Lost: s.sent.Load() - s.unique.Load(), Duplicated: s.duplicates.Load()}
}
