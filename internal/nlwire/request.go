package nlwire

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

// Values that x/sys/unix lacks.
const (
	NeighborNexthopID = 13
	NeighborMoreFlags = 15
	NeighborManaged   = 1
	VxlanVNIFilter    = 30
)

// Header begins a request's body with a struct that is zero but for its family.
func Header(family uint8, size int) Payload {
	body := make(Payload, size)
	body[0] = family
	return body
}

// DeviceHeader is Header for the structs that name a device in their second word.
func DeviceHeader(device model.IfIndex, size int) Payload {
	body := Header(unix.AF_UNSPEC, size)
	binary.NativeEndian.PutUint32(body[4:], uint32(device))
	return body
}

// With appends an attribute.
func (p Payload) With(kind uint16, value []byte) Payload {
	p = binary.NativeEndian.AppendUint16(p, uint16(unix.SizeofRtAttr+len(value)))
	p = append(binary.NativeEndian.AppendUint16(p, kind), value...)
	return append(p, make([]byte, Align(len(p))-len(p))...)
}

// WithU32 appends an attribute in host order.
func (p Payload) WithU32(kind uint16, value uint32) Payload {
	return p.With(kind, binary.NativeEndian.AppendUint32(nil, value))
}

// WithU16 appends an attribute in host order.
func (p Payload) WithU16(kind, value uint16) Payload {
	return p.With(kind, binary.NativeEndian.AppendUint16(nil, value))
}

// WithU8 appends an attribute.
func (p Payload) WithU8(kind uint16, value uint8) Payload { return p.With(kind, []byte{value}) }

// WithText appends a string attribute.
func (p Payload) WithText(kind uint16, text string) Payload {
	return p.With(kind, append([]byte(text), 0))
}

// WithNested appends an attribute that holds others.
func (p Payload) WithNested(kind uint16, attributes Payload) Payload {
	return p.With(kind|unix.NLA_F_NESTED, attributes)
}

// LinkRequest asks for one device, or for all, without the statistics.
func LinkRequest(device model.IfIndex) Payload {
	const skipStatistics = 1 << 3
	return DeviceHeader(device, unix.SizeofIfInfomsg).WithU32(unix.IFLA_EXT_MASK, skipStatistics)
}
