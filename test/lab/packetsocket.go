package lab

import (
	"encoding/binary"
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

// PacketSocket sends whole frames out of a device.
type PacketSocket struct{ fd int }

// OpenPacketSocket binds a socket to a device. It receives frames of one EtherType, or none if
// that is 0.
func (n *Namespace) OpenPacketSocket(device string, etherType uint16) *PacketSocket {
	n.t.Helper()
	s := &PacketSocket{fd: -1}
	n.t.Cleanup(s.Close)
	n.Do(func() error {
		link, errLink := net.InterfaceByName(device)
		fd, errSocket := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		if s.fd = fd; errLink != nil || errSocket != nil {
			return errors.Join(errLink, errSocket)
		}
		protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, etherType))
		return unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: link.Index, Protocol: protocol})
	})
	return s
}

// Send sends one frame.
func (s *PacketSocket) Send(frame []byte) error {
	_, err := unix.Write(s.fd, frame)
	return err
}

// Waiting returns the frames that have come since the last call.
func (s *PacketSocket) Waiting() (frames [][]byte) {
	for {
		frame := make([]byte, 2*defaultMTU)
		length, _, err := unix.Recvfrom(s.fd, frame, unix.MSG_DONTWAIT)
		if err != nil {
			return frames
		}
		frames = append(frames, frame[:length])
	}
}

// Close does nothing the second time.
func (s *PacketSocket) Close() {
	if s.fd >= 0 {
		unix.Close(s.fd)
		s.fd = -1
	}
}
