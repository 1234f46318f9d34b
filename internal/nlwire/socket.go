// Package nlwire speaks netlink without an allocation for each message, and without losing sight
// of overruns or interrupted dumps.
package nlwire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// A link message with many alternative names or virtual functions can pass 32 KiB.
const maxDatagram = 256 << 10

// Errors that callers act on.
var (
	ErrWouldBlock  = errors.New("no message is waiting")
	ErrInterrupted = errors.New("the table changed during the dump")
	ErrMalformed   = errors.New("malformed netlink message")
)

// Socket receives into one reused buffer.
type Socket struct {
	file   *os.File
	conn   syscall.RawConn
	buffer []byte
	seq    uint32
}

// Open opens a socket in the current network namespace.
func Open(protocol int) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	s := &Socket{file: os.NewFile(uintptr(fd), "netlink"), buffer: make([]byte, maxDatagram)}
	s.conn, err = s.file.SyscallConn()
	err = errors.Join(err,
		unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}),
		// Strict dumps leave out cached routes.
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1))
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("set up a netlink socket: %w", err)
	}
	return s, nil
}

// Close releases the socket.
func (s *Socket) Close() { s.file.Close() }

func (s *Socket) control(call func(fd int) error) error {
	var err error
	if closed := s.conn.Control(func(fd uintptr) { err = call(int(fd)) }); closed != nil {
		return closed
	}
	return err
}

// Subscribe joins groups, with room for `buffer` bytes of events.
func (s *Socket) Subscribe(buffer int, groups []int) error {
	return s.control(func(fd int) error {
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer); err != nil {
			return fmt.Errorf("enlarge the netlink buffer: %w", err)
		}
		for _, group := range groups {
			if err := unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group); err != nil {
				return fmt.Errorf("join netlink group %d: %w", group, err)
			}
		}
		return nil
	})
}

// ExplainErrors adds the kernel's own words to the errors of requests.
func (s *Socket) ExplainErrors() error {
	return s.control(func(fd int) error {
		return errors.Join(unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_EXT_ACK, 1),
			unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1))
	})
}

// NamespaceCookie identifies the socket's network namespace until the next boot.
func (s *Socket) NamespaceCookie() (cookie uint64, err error) {
	err = s.control(func(fd int) (err error) {
		cookie, err = unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
		return err
	})
	return cookie, err
}

// HearPeers adds the events of the namespaces that this one has an ID for.
func (s *Socket) HearPeers() error {
	return s.control(func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_LISTEN_ALL_NSID, 1) })
}

// WaitReadable may run beside Receive, since it reads nothing.
func (s *Socket) WaitReadable() error {
	return s.conn.Read(func(fd uintptr) bool {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		return ready > 0 || err != nil
	})
}

// Receive returns one datagram, which is valid until the next call.
func (s *Socket) Receive() ([]byte, error) {
	var length int
	err := s.control(func(fd int) (err error) {
		length, err = unix.Read(fd, s.buffer)
		return err
	})
	switch {
	case errors.Is(err, unix.EAGAIN):
		return nil, ErrWouldBlock
	case err != nil:
		return nil, err
	}
	return s.buffer[:length], nil
}

// Request sends a message and hands each reply to `each`, until the kernel has finished. After
// an error from `each` the socket is of no further use.
func (s *Socket) Request(kind, flags uint16, body []byte, each func(Message) error) error {
	s.seq++
	packet := binary.NativeEndian.AppendUint32(nil, uint32(unix.NLMSG_HDRLEN+len(body)))
	packet = binary.NativeEndian.AppendUint16(packet, kind)
	packet = binary.NativeEndian.AppendUint16(packet, flags|unix.NLM_F_REQUEST)
	packet = binary.NativeEndian.AppendUint32(packet, s.seq)
	packet = append(binary.NativeEndian.AppendUint32(packet, 0), body...)
	if _, err := s.file.Write(packet); err != nil {
		return err
	}

	replies := replies{seq: s.seq, each: each}
	for !replies.finished {
		length, err := s.file.Read(s.buffer)
		if err != nil {
			return err
		}
		if err := EachMessage(s.buffer[:length], replies.take); err != nil {
			return err
		}
	}
	return replies.err
}

// replies reads an interrupted answer to its end, as a socket runs one dump at a time.
type replies struct {
	seq      uint32
	each     func(Message) error
	finished bool
	err      error
}

func (r *replies) take(m Message) error {
	if m.seq != r.seq {
		return nil
	}
	if m.Flags&unix.NLM_F_DUMP_INTR != 0 && r.err == nil {
		r.err = ErrInterrupted
	}
	if m.Kind == unix.NLMSG_DONE || m.Kind == unix.NLMSG_ERROR {
		r.finished = true
		if code := int32(m.Body.U32()); code != 0 {
			r.err = unix.Errno(-code)
			if text := m.Body.From(unix.SizeofNlMsgerr).Attribute(unix.NLMSGERR_ATTR_MSG).Text(); m.Flags&unix.NLM_F_ACK_TLVS != 0 && text != "" {
				r.err = fmt.Errorf("%s: %w", text, r.err)
			}
		}
	} else if r.err == nil {
		return r.each(m)
	}
	return nil
}
