package main

import (
	"errors"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/test/lab"
)

type workload struct {
	name, unit string
	way        way
	measure    func(lab.T, lab.Flood, time.Duration) float64
}

var workloads = []workload{
	{"64-byte packets, bridged", "Mpps", bridged, packetRate},
	{"64-byte packets, routed", "Mpps", routed, packetRate},
	{"64-byte packets, not VXLAN", "Mpps", plain, packetRate},
	{"bulk TCP, bridged", "Gbit/s", bridged, bulkTCP},
	{"bulk TCP, routed", "Gbit/s", routed, bulkTCP},
	{"TCP round trip, bridged", "us", bridged, roundTrip},
}

func packetRate(_ lab.T, pair lab.Flood, duration time.Duration) float64 {
	return pair.Run(duration) / 1e6
}

// blocking takes a connection away from Go's poller, whose wake-ups would be measured too.
func blocking(t lab.T, connection net.Conn) (*os.File, int) {
	tcp, _ := connection.(*net.TCPConn)
	file, err := tcp.File()
	lab.Check(t, errors.Join(err, connection.Close()))
	fd := int(file.Fd())
	timeout := unix.NsecToTimeval(lab.Patience.Nanoseconds())
	lab.Check(t, errors.Join(unix.SetNonblock(fd, false),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &timeout)))
	return file, fd
}

func retried(call func(int, []byte) (int, error), fd int, buffer []byte) (int, error) {
	for {
		if length, err := call(fd, buffer); !errors.Is(err, unix.EINTR) {
			return length, err
		}
	}
}

// converse repeats `step` on CPU 0 for some time, and `answer` on another CPU until the end of the
// stream. It returns the bytes that the server read in each second.
func converse(t lab.T, pair lab.Flood, duration time.Duration, serverCPU, size int, step, answer func(int, []byte) error) float64 {
	clientEnd, serverEnd := pair.From.ConnectTCP(pair.To)
	clientFile, client := blocking(t, clientEnd)
	defer clientFile.Close()
	serverFile, server := blocking(t, serverEnd)
	defer serverFile.Close()

	received, served, start := 0, make(chan error, 1), time.Now()
	go func() {
		served <- lab.OnCPU(serverCPU, func() error {
			for buffer := make([]byte, size); ; {
				length, err := retried(unix.Read, server, buffer)
				if length <= 0 {
					return err
				}
				received += length
				if err := answer(server, buffer); err != nil {
					return err
				}
			}
		})
	}()
	err := lab.OnCPU(0, func() (err error) {
		for buffer := make([]byte, size); err == nil && time.Since(start) < duration; {
			err = step(client, buffer)
		}
		return errors.Join(err, unix.Shutdown(client, unix.SHUT_WR))
	})
	lab.Check(t, errors.Join(err, <-served, t.Context().Err()))
	return float64(received) / time.Since(start).Seconds()
}

func send(fd int, buffer []byte) error {
	_, err := retried(unix.Write, fd, buffer)
	return err
}

func bulkTCP(t lab.T, pair lab.Flood, duration time.Duration) float64 {
	return converse(t, pair, duration, 1, 128<<10, send, func(int, []byte) error { return nil }) * 8 / 1e9
}

// roundTrip keeps both ends on one CPU: waking an idle one takes longer than the path does.
func roundTrip(t lab.T, pair lab.Flood, duration time.Duration) float64 {
	ask := func(fd int, buffer []byte) error {
		if err := send(fd, buffer); err != nil {
			return err
		}
		_, err := retried(unix.Read, fd, buffer)
		return err
	}
	return 1e6 / converse(t, pair, duration, 0, 1, ask, send)
}
