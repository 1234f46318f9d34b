package differential

import (
	"encoding/binary"
	"errors"
	"net"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/test/lab"
)

// rig is one host, with sockets on the other ends of all its veths.
type rig struct {
	*world
	t                *testing.T
	host             *lab.Namespace
	sender, receiver int
	indexes          map[string]int
	names            map[int]string
	buffer           []byte
}

func newRig(t *testing.T, s *setup) *rig {
	prefix := lab.UniquePrefix()
	r := &rig{world: s.world, t: t, host: lab.NewNamespace(t, prefix+"host"), indexes: map[string]int{}, names: map[int]string{}, buffer: make([]byte, 1<<16)}
	wire := lab.NewNamespace(t, prefix+"wire")
	s.build(r.host, wire)
	wire.Do(func() (err error) {
		devices, errDevices := net.Interfaces()
		for _, device := range devices {
			r.indexes[device.Name], r.names[device.Index] = device.Index, device.Name
		}
		var errSender error
		r.sender, errSender = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		r.receiver, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.ETH_P_ALL<<8)
		return errors.Join(errDevices, errSender, err,
			unix.SetsockoptInt(r.sender, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
			unix.SetsockoptInt(r.receiver, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
			unix.SetsockoptInt(r.receiver, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.SetsockoptInt(r.receiver, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 64<<20))
	})
	t.Cleanup(func() { lab.Check(t, errors.Join(unix.Close(r.sender), unix.Close(r.receiver))) })
	return r
}

// send reports whether the wire took the frame. It refuses those that are too long for it.
func (r *rig) send(s shot) bool {
	message, _ := binary.Append(nil, binary.NativeEndian, s.offload)
	return unix.Sendto(r.sender, append(message, s.frame...), 0, &unix.SockaddrLinklayer{Ifindex: r.indexes[s.device]}) == nil
}

func (r *rig) collect(into map[arrival]int) {
	control := make([]byte, 128)
	for {
		length, _, _, from, err := unix.Recvmsg(r.receiver, r.buffer, control, 0)
		if errors.Is(err, unix.EAGAIN) {
			return
		}
		link, ok := from.(*unix.SockaddrLinklayer)
		if !ok {
			r.t.Fatalf("receive: %v", err)
		}
		auxiliary := (*unix.TpacketAuxdata)(unsafe.Pointer(&control[unix.CmsgLen(0)]))
		a := arrival{
			device: r.names[link.Ifindex], tag: -1, forOthers: link.Pkttype == unix.PACKET_OTHERHOST,
			unfinished: auxiliary.Status&unix.TP_STATUS_CSUMNOTREADY != 0, frame: string(r.buffer[:length]),
		}
		if auxiliary.Status&unix.TP_STATUS_VLAN_VALID != 0 {
			a.tag = int(auxiliary.Vlan_tci)
		}
		if a, ok = r.normalise(a); ok {
			into[a]++
		}
	}
}
