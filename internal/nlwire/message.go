package nlwire

import (
	"bytes"
	"encoding/binary"
	"iter"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

// Message is one of a datagram's.
type Message struct {
	Kind, Flags uint16
	Body        Payload
	seq         uint32
}

// Align rounds a length up to where the next item starts.
func Align(length int) int { return (length + 3) &^ 3 }

// EachMessage splits a datagram.
func EachMessage(datagram Payload, each func(Message) error) error {
	for len(datagram) > 0 {
		length := int(datagram.U32())
		if length < unix.NLMSG_HDRLEN || length > len(datagram) {
			return ErrMalformed
		}
		err := each(Message{
			Kind:  datagram.From(4).U16(),
			Flags: datagram.From(6).U16(),
			seq:   datagram.From(8).U32(),
			Body:  datagram[unix.NLMSG_HDRLEN:length],
		})
		if err != nil {
			return err
		}
		datagram = datagram.From(Align(length))
	}
	return nil
}

// Payload is part of a message. Reading past its end gives zeros, so decoders cannot panic.
type Payload []byte

// From skips some bytes.
func (p Payload) From(offset int) Payload { return p[min(offset, len(p)):] }

// Upto keeps some bytes.
func (p Payload) Upto(length int) Payload { return p[:min(length, len(p))] }

// U8 reads a byte.
func (p Payload) U8() uint8 {
	if len(p) < 1 {
		return 0
	}
	return p[0]
}

// Flag reads a byte as a truth value.
func (p Payload) Flag() bool { return p.U8() != 0 }

// U16 reads in host order.
func (p Payload) U16() uint16 {
	if len(p) < 2 {
		return 0
	}
	return binary.NativeEndian.Uint16(p)
}

// U32 reads in host order.
func (p Payload) U32() uint32 {
	if len(p) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(p)
}

// BigU16 reads in network order.
func (p Payload) BigU16() uint16 { return uint16(p.U8())<<8 | uint16(p.From(1).U8()) }

// BigU32 reads in network order.
func (p Payload) BigU32() uint32 { return uint32(p.BigU16())<<16 | uint32(p.From(2).BigU16()) }

// IfIndex reads a device's index.
func (p Payload) IfIndex() model.IfIndex { return model.IfIndex(p.U32()) }

// Text reads up to a zero byte.
func (p Payload) Text() string {
	text, _, _ := bytes.Cut(p, []byte{0})
	return string(text)
}

// Addr keeps an IPv4-mapped address as IPv6: FRR installs neighbours in both forms.
func (p Payload) Addr() netip.Addr {
	addr, _ := netip.AddrFromSlice(p)
	return addr
}

// MAC is zero for an address of another length.
func (p Payload) MAC() (mac model.MAC) {
	if len(p) == len(mac) {
		copy(mac[:], p)
	}
	return mac
}

// Attributes yields the attributes that the payload consists of.
func (p Payload) Attributes() iter.Seq2[uint16, Payload] {
	return func(yield func(uint16, Payload) bool) {
		for rest := p; ; {
			length := int(rest.U16())
			if length < unix.SizeofRtAttr || length > len(rest) {
				return
			}
			kind := rest.From(2).U16() &^ (unix.NLA_F_NESTED | unix.NLA_F_NET_BYTEORDER)
			if !yield(kind, rest[unix.SizeofRtAttr:length]) {
				return
			}
			rest = rest.From(Align(length))
		}
	}
}

// Attribute returns the first attribute of a kind, or nil.
func (p Payload) Attribute(wanted uint16) Payload {
	for kind, value := range p.Attributes() {
		if kind == wanted {
			return value
		}
	}
	return nil
}

// FamilyOf converts AF_INET and AF_INET6.
func FamilyOf(af uint8) (model.Family, bool) {
	switch af {
	case unix.AF_INET:
		return model.IPv4, true
	case unix.AF_INET6:
		return model.IPv6, true
	}
	return 0, false
}
