package frames

import (
	"encoding/binary"
	"io"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/pkg/api"
)

const (
	nanosecondPcap = 0xa1b23c4d
	linkEthernet   = 1
	macsLen        = 12
	tagLen         = 4
)

// Capture is a pcap file. Each packet is one write, so the file can be read while it grows.
type Capture struct{ out io.Writer }

// NewCapture writes the file's header.
func NewCapture(out io.Writer) (Capture, error) {
	header := struct {
		Magic            uint32
		Major, Minor     uint16
		_                [2]uint32
		Longest, Linkage uint32
	}{Magic: nanosecondPcap, Major: 2, Minor: 4, Longest: api.MaxCapture + tagLen, Linkage: linkEthernet}
	return Capture{out}, binary.Write(out, order, header)
}

// Add writes a verdict's packet, with the VLAN tag that the kernel had taken out.
func (c Capture) Add(v api.Verdict) error {
	data, length := v.Data, v.Length
	if v.From.VLAN != 0 && len(data) >= macsLen {
		tag := order.AppendUint16(order.AppendUint16(nil, unix.ETH_P_8021Q), v.From.VLAN)
		data, length = slices.Concat(data[:macsLen], tag, data[macsLen:]), length+tagLen
	}
	var record []byte
	for _, field := range []uint32{uint32(v.Time.Unix()), uint32(v.Time.Nanosecond()), uint32(len(data)), length} {
		record = order.AppendUint32(record, field)
	}
	_, err := c.out.Write(append(record, data...))
	return err
}
