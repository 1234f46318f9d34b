package mirror

import (
	"bytes"
	"encoding/binary"
	"errors"
	"iter"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

var errMalformed = errors.New("malformed netlink message")

type message struct {
	kind, flags uint16
	seq         uint32
	body        payload
}

func align(length int) int { return (length + 3) &^ 3 }

func eachMessage(datagram payload, each func(message) error) error {
	for len(datagram) > 0 {
		length := int(datagram.u32())
		if length < unix.NLMSG_HDRLEN || length > len(datagram) {
			return errMalformed
		}
		err := each(message{
			kind:  datagram.from(4).u16(),
			flags: datagram.from(6).u16(),
			seq:   datagram.from(8).u32(),
			body:  datagram[unix.NLMSG_HDRLEN:length],
		})
		if err != nil {
			return err
		}
		datagram = datagram.from(align(length))
	}
	return nil
}

// payload is part of a message. Reading past its end gives zeros, so decoders cannot panic.
type payload []byte

func (p payload) from(offset int) payload { return p[min(offset, len(p)):] }

func (p payload) u8() uint8 {
	if len(p) < 1 {
		return 0
	}
	return p[0]
}

func (p payload) flag() bool { return p.u8() != 0 }

func (p payload) u16() uint16 {
	if len(p) < 2 {
		return 0
	}
	return binary.NativeEndian.Uint16(p)
}

func (p payload) bigU16() uint16 { return uint16(p.u8())<<8 | uint16(p.from(1).u8()) }

func (p payload) u32() uint32 {
	if len(p) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(p)
}

func (p payload) ifindex() model.IfIndex { return model.IfIndex(p.u32()) }

func (p payload) text() string { return string(bytes.TrimRight(p, "\x00")) }

// addr keeps an IPv4-mapped address as IPv6: FRR installs neighbours in both forms.
func (p payload) addr() netip.Addr {
	addr, _ := netip.AddrFromSlice(p)
	return addr
}

func (p payload) mac() (mac model.MAC) {
	if len(p) == len(mac) {
		copy(mac[:], p)
	}
	return mac
}

// attributes yields the attributes that the payload consists of.
func (p payload) attributes() iter.Seq2[uint16, payload] {
	return func(yield func(uint16, payload) bool) {
		for {
			length := int(p.u16())
			if length < unix.SizeofRtAttr || length > len(p) {
				return
			}
			kind := p.from(2).u16() &^ (unix.NLA_F_NESTED | unix.NLA_F_NET_BYTEORDER)
			if !yield(kind, p[unix.SizeofRtAttr:length]) {
				return
			}
			p = p.from(align(length))
		}
	}
}

// attribute returns the first attribute of a kind, or nil.
func (p payload) attribute(wanted uint16) payload {
	for kind, value := range p.attributes() {
		if kind == wanted {
			return value
		}
	}
	return nil
}

func familyOf(af uint8) (model.Family, bool) {
	switch af {
	case unix.AF_INET:
		return model.IPv4, true
	case unix.AF_INET6:
		return model.IPv6, true
	}
	return 0, false
}
