// Package ping sends echo requests from OVS's routers. They enter the bridge by the responder's veth,
// and the flows bring the routers' ICMP back there.
package ping

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

const (
	ttl, payloadLen = 64, 56
	// A router drops the packet that starts a neighbour's resolution, and there may be several on the way.
	repeats, repeatPause = 3, 250 * time.Millisecond
)

// Sender is a router, by any of its ports.
type Sender struct {
	Responder model.IfIndex
	Port      model.RouterPortKey
}

// Ping sends one request, and waits for its answer.
func (s Sender) Ping(ctx context.Context, ping api.Ping) (api.Echo, error) {
	request := frames.Frame{
		SrcMAC: s.Port.ResponseMAC(), DstMAC: s.Port.ResponseMAC(), Src: netip.IPv6Unspecified(), Dst: ping.Address,
		Protocol: frames.ICMP, TTL: ttl, EchoID: uint16(rand.Uint32()), Sequence: ping.Sequence,
	}
	if ping.Address.Is4() {
		request.Src = netip.IPv4Unspecified()
	}
	request.Size = frames.EchoLen(ping.Address) + payloadLen
	frame, errFrame := request.Bytes()
	socket, err := s.open()
	if err = errors.Join(errFrame, err); err != nil {
		return api.Echo{}, fmt.Errorf("open the responder's device: %w", err)
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()

	end := time.Now().Add(ping.Timeout)
	for try := 0; ; try++ {
		sent, deadline := time.Now(), end
		if early := sent.Add(repeatPause); ping.Resolves && try < repeats && early.Before(end) {
			deadline = early
		}
		_, errSend := socket.Write(frame)
		if err := errors.Join(errSend, socket.SetReadDeadline(deadline)); err != nil {
			return api.Echo{}, fmt.Errorf("send the request: %w", err)
		}
		echo, err := await(socket, request)
		switch {
		case err == nil:
			echo.RTT = time.Since(sent)
			return echo, nil
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return echo, fmt.Errorf("wait for the answer: %w", err)
		case deadline.Equal(end):
			return api.Echo{Sequence: ping.Sequence, Result: api.EchoLost}, nil
		}
	}
}

// open takes every protocol, since only such a socket sees a frame before the responder drops it.
func (s Sender) open() (*os.File, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	if err := unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: int(s.Responder), Protocol: all}); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "responder"), nil
}

func await(socket *os.File, request frames.Frame) (api.Echo, error) {
	for buffer := make([]byte, 2*frames.DescribedLen); ; {
		length, err := socket.Read(buffer)
		if err != nil {
			return api.Echo{}, err
		}
		if result, ok := request.AnsweredBy(buffer[:length]); ok {
			f := frames.Describe(buffer[:length])
			return api.Echo{Sequence: request.Sequence, Result: result, From: f.Src, To: f.Dst, TTL: f.TTL}, nil
		}
	}
}
