package main

import (
	"errors"
	"net"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/test/lab"
)

// workload is what two ends do, and the unit of its result.
type workload struct {
	unit    string
	measure func(lab.T, lab.Flood, time.Duration) float64
}

var (
	packets  = workload{"Mpps", func(_ lab.T, pair lab.Flood, duration time.Duration) float64 { return pair.Run(duration) / 1e6 }}
	twoCores = workload{"Mpps", func(_ lab.T, pair lab.Flood, duration time.Duration) float64 { return pair.RunOn(2, duration) / 1e6 }}
	pingPong = workload{"µs", roundTrip}
)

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

// talk repeats `step` on CPU 0 for some time, and `answer` on the server's CPU until the end of the stream.
type talk struct {
	connections, serverCPU, size int
	step, answer                 func(fd int, buffer []byte) error
}

// run returns the bytes that the servers read in each second.
func (k talk) run(t lab.T, pair lab.Flood, duration time.Duration) float64 {
	var ends [][2]int
	for range k.connections {
		clientEnd, serverEnd := pair.From.ConnectTCP(pair.To)
		clientFile, client := blocking(t, clientEnd)
		defer clientFile.Close()
		serverFile, server := blocking(t, serverEnd)
		defer serverFile.Close()
		ends = append(ends, [2]int{client, server})
	}

	var received atomic.Int64
	results, start := make(chan error), time.Now()
	for _, end := range ends {
		go func() { results <- lab.OnCPU(0, func() error { return k.ask(end[0], start.Add(duration)) }) }()
		go func() { results <- lab.OnCPU(k.serverCPU, func() error { return k.serve(end[1], &received) }) }()
	}
	err := t.Context().Err()
	for range 2 * len(ends) {
		err = errors.Join(err, <-results)
	}
	lab.Check(t, err)
	return float64(received.Load()) / time.Since(start).Seconds()
}

func (k talk) ask(fd int, until time.Time) (err error) {
	for buffer := make([]byte, k.size); err == nil && time.Now().Before(until); {
		err = k.step(fd, buffer)
	}
	return errors.Join(err, unix.Shutdown(fd, unix.SHUT_WR))
}

func (k talk) serve(fd int, received *atomic.Int64) error {
	for buffer := make([]byte, k.size); ; {
		length, err := retried(unix.Read, fd, buffer)
		if length <= 0 {
			return err
		}
		received.Add(int64(length))
		if err := k.answer(fd, buffer); err != nil {
			return err
		}
	}
}

func send(fd int, buffer []byte) error {
	_, err := retried(unix.Write, fd, buffer)
	return err
}

func bulkTCP(connections int) workload {
	k := talk{connections: connections, serverCPU: 1, size: 128 << 10, step: send, answer: func(int, []byte) error { return nil }}
	return workload{"Gbit/s", func(t lab.T, pair lab.Flood, duration time.Duration) float64 {
		return k.run(t, pair, duration) * 8 / 1e9
	}}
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
	return 1e6 / talk{connections: 1, size: 1, step: ask, answer: send}.run(t, pair, duration)
}
