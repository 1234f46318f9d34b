package lab

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// end is a device that is about to be made.
type end struct {
	*Namespace
	device string
}

func (e end) named(device string) end { return end{e.Namespace, device} }

// join leaves the two devices down.
func (f *Fabric) join(kind LinkType, a, b end, mtu int, vlan uint32) {
	switch kind {
	case Veth:
		f.veth(a, b, mtu)
	case Tap:
		joinTaps(a, b, mtu)
	case Virtio:
		takeCable(a, b, mtu)
	case Tagged:
		f.veth(a.named(a.device+"t"), b.named(b.device+"t"), mtu)
		a.addVLANDevice(vlan)
		b.addVLANDevice(vlan)
	case Bond:
		for _, e := range []end{a, b} {
			e.IP(fmt.Sprintf("link add %s mtu %d type bond mode balance-xor xmit_hash_policy layer3+4 miimon 100", e.device, mtu))
		}
		for _, member := range []string{"a", "b"} {
			f.veth(a.named(a.device+member), b.named(b.device+member), mtu)
			a.IP("link set " + a.device + member + " master " + a.device)
			b.IP("link set " + b.device + member + " master " + b.device)
		}
	}
}

func (e end) addVLANDevice(vlan uint32) {
	e.IP("link set "+e.device+"t addrgenmode none", "link set "+e.device+"t up",
		fmt.Sprintf("link add %s link %st type vlan id %d", e.device, e.device, vlan))
}

func (f *Fabric) veth(a, b end, mtu int) {
	a.IP(fmt.Sprintf("link add %s mtu %d type veth peer name %s mtu %d netns %s", a.device, mtu, b.device, mtu, b.Name))
	if f.OffloadsOff {
		a.SwitchOffloadsOff(a.device)
		b.SwitchOffloadsOff(b.device)
	}
}

// SwitchOffloadsOff sets a veth up as XDP needs it.
func (n *Namespace) SwitchOffloadsOff(device string) {
	n.t.Helper()
	n.SetFeatures(device, map[string]bool{
		"tx-checksum-ip-generic": false, "tx-checksum-sctp": false, "tx-generic-segmentation": false,
		"tx-vlan-hw-insert": false, "rx-vlan-hw-parse": false,
		// That datapath drops what GRO has merged.
		"rx-gro": !n.hasUserspaceOVS(),
	})
}

var cableEndsTaken atomic.Int32

// takeCable does not give the cable back.
func takeCable(a, b end, mtu int) {
	first := int(cableEndsTaken.Add(2)) - 2
	for i, e := range []end{a, b} {
		device := fmt.Sprint("eth", first+i)
		e.Run("nsenter", "--net=/cables", "ip", "link", "set", device, "name", "cable", "netns", e.Name)
		e.IP(fmt.Sprintf("link set cable name %s mtu %d", e.device, mtu))
	}
}

func joinTaps(a, b end, mtu int) {
	one, other := a.openTap(mtu), b.openTap(mtu)
	relay := func(from, to *os.File) {
		for frame := make([]byte, 128<<10); ; {
			length, err := from.Read(frame)
			if err != nil {
				return
			}
			// It fails while the other tap is down.
			_, _ = to.Write(frame[:length])
		}
	}
	go relay(one, other)
	go relay(other, one)
}

func (e end) openTap(mtu int) (tap *os.File) {
	e.Do(func() error {
		fd, errOpen := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		request, errName := unix.NewIfreq(e.device)
		if err := errors.Join(errOpen, errName); err != nil {
			return err
		}
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
		err := errors.Join(unix.IoctlIfreq(fd, unix.TUNSETIFF, request),
			unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4|unix.TUN_F_TSO6))
		tap = os.NewFile(uintptr(fd), e.device)
		return err
	})
	e.t.Cleanup(func() { tap.Close() })
	e.IP(fmt.Sprintf("link set %s mtu %d", e.device, mtu))
	return tap
}
