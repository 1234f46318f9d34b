package lab

import (
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"
	"unsafe"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"
)

const (
	floodFrameLen = 64
	// Each frame of a batch is a flow of its own.
	floodBatch = 64
	floodLimit = 200_000_000
)

// Flood describes a load of 64-byte UDP frames over IPv4.
type Flood struct {
	From, To Endpoint
	Device   string
	// NextMAC is the receiver's, or the gateway's.
	FromMAC, NextMAC string
	// Destinations, if any, get a flow each. They must all be the receiver's, and To must be any address.
	Destinations []netip.Addr
}

// FloodTo describes the load to another workload, bridged or routed.
func (w *Workload) FloodTo(to *Workload) Flood {
	flood := Flood{From: w.At(w.IPv4), To: to.At(to.IPv4), Device: "eth0", FromMAC: w.MAC, NextMAC: GatewayMAC}
	if w.Network == to.Network {
		flood.NextMAC = to.MAC
	}
	return flood
}

// OnCPU runs a function on one CPU, in a thread that ends with it.
func OnCPU(cpu int, f func() error) error {
	done := make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		var allowed, chosen unix.CPUSet
		err := unix.SchedGetaffinity(0, &allowed)
		for candidate, skip := 0, cpu%max(allowed.Count(), 1); err == nil && chosen.Count() == 0; candidate++ {
			if !allowed.IsSet(candidate) {
				continue
			}
			if skip--; skip < 0 {
				chosen.Set(candidate)
			}
		}
		if err = errors.Join(err, unix.SchedSetaffinity(0, &chosen)); err == nil {
			err = f()
		}
		// The thread lives on: children that it once started would die with it.
		if unix.SchedSetaffinity(0, &allowed) == nil {
			runtime.UnlockOSThread()
		}
		done <- err
	}()
	return <-done
}

// Run sends as fast as one CPU can, and returns the packets per second that reached the
// receiver's UDP socket. With veths that CPU does all the work on the way, too.
func (f Flood) Run(duration time.Duration) float64 { return f.RunOn(1, duration) }

// RunOn is Run on several CPUs at once, each with sockets of its own.
func (f Flood) RunOn(cpus int, duration time.Duration) (rate float64) {
	t := f.From.t
	t.Helper()
	rates, errs := make([]float64, cpus), make([]error, cpus)
	var senders sync.WaitGroup
	for cpu := range cpus {
		// Nobody reads the socket. It counts each packet as it drops it, after its smallest buffer fills.
		sink, socket := f.To.ListenUDP(), f.From.OpenPacketSocket(f.Device, 0)
		frames, err := f.frames(AddrOf(sink))
		Check(t, errors.Join(err, sink.SetReadBuffer(0)))
		senders.Go(func() {
			defer sink.Close()
			defer socket.Close()
			elapsed, errSend := sendFor(duration, cpu, socket.fd, newSendBatch(frames))
			delivered, err := socketDrops(sink)
			rates[cpu], errs[cpu] = float64(delivered)/elapsed.Seconds(), errors.Join(errSend, err)
		})
	}
	senders.Wait()
	Check(t, errors.Join(append(errs, t.Context().Err())...))
	for _, part := range rates {
		rate += part
	}
	return rate
}

func sendFor(duration time.Duration, cpu, fd int, all sendBatch) (elapsed time.Duration, err error) {
	err = OnCPU(cpu, func() error {
		start := time.Now()
		for sent := 0; elapsed < duration && sent < floodLimit; sent += floodBatch {
			if err := all[sent%len(all):][:floodBatch].send(fd); err != nil {
				return err
			}
			elapsed = time.Since(start)
		}
		return nil
	})
	return elapsed, err
}

func (f Flood) frames(to netip.AddrPort) ([][]byte, error) {
	source, errSource := net.ParseMAC(f.FromMAC)
	next, errNext := net.ParseMAC(f.NextMAC)
	err := errors.Join(errSource, errNext)
	frames := make([][]byte, max(len(f.Destinations)/floodBatch, 1)*floodBatch)
	for i := range frames {
		if len(f.Destinations) > 0 {
			to = netip.AddrPortFrom(f.Destinations[i%len(f.Destinations)], to.Port())
		}
		ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: f.From.Addr.AsSlice(), DstIP: to.Addr().AsSlice()}
		udp := &layers.UDP{SrcPort: layers.UDPPort(20000 + i), DstPort: layers.UDPPort(to.Port())}
		buffer := gopacket.NewSerializeBuffer()
		err = errors.Join(err, udp.SetNetworkLayerForChecksum(ip),
			gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
				&layers.Ethernet{SrcMAC: source, DstMAC: next, EthernetType: layers.EthernetTypeIPv4}, ip, udp,
				make(gopacket.Payload, floodFrameLen-14-20-8)))
		frames[i] = buffer.Bytes()
	}
	return frames, err
}

// sendBatch is the argument of sendmmsg.
type sendBatch []struct {
	header unix.Msghdr
	_      uint32
}

func newSendBatch(frames [][]byte) sendBatch {
	batch := make(sendBatch, len(frames))
	for i, frame := range frames {
		vector := &unix.Iovec{Base: &frame[0]}
		vector.SetLen(len(frame))
		batch[i].header.Iov = vector
		batch[i].header.SetIovlen(1)
	}
	return batch
}

func (b sendBatch) send(fd int) error {
	_, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), 0, 0, 0)
	// A full queue is the sender outrunning the path, which is what is measured.
	if errno != 0 && errno != unix.ENOBUFS && errno != unix.EINTR && errno != unix.EAGAIN {
		return errno
	}
	return nil
}

func socketDrops(socket *net.UDPConn) (uint32, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	var errno unix.Errno
	err = raw.Control(func(fd uintptr) {
		_, _, errno = unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	})
	if errno != 0 {
		return 0, errno
	}
	return info[unix.SK_MEMINFO_DROPS], err
}
