package lab

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const pingPayload = 56

// How long one try of Reach or Lose waits.
var probeTimeout = Stretch(300 * time.Millisecond)

var lastEchoID atomic.Uint32

// Ping sends echo requests one after another, and fails at the first that gets no reply in time.
func (n *Namespace) Ping(to netip.Addr, count int, timeout time.Duration) error {
	network, request, reply := "ip4:icmp", icmp.Type(ipv4.ICMPTypeEcho), icmp.Type(ipv4.ICMPTypeEchoReply)
	if to.Is6() {
		network, request, reply = "ip6:ipv6-icmp", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	var socket net.PacketConn
	err := n.Try(func() (err error) {
		socket, err = net.ListenPacket(network, "")
		return err
	})
	if err != nil {
		return err
	}
	defer socket.Close()

	echo := &icmp.Echo{ID: int(uint16(lastEchoID.Add(1))), Data: bytes.Repeat([]byte{0xa5}, pingPayload)}
	for echo.Seq = range count {
		packet, err := (&icmp.Message{Type: request, Body: echo}).Marshal(nil)
		if err == nil {
			_, err = socket.WriteTo(packet, &net.IPAddr{IP: to.AsSlice()})
		}
		if err == nil {
			err = awaitEcho(socket, reply, echo, timeout)
		}
		if err != nil {
			return fmt.Errorf("ping %d from %s to %s: %w", echo.Seq+1, n.Name, to, err)
		}
	}
	return nil
}

func awaitEcho(socket net.PacketConn, reply icmp.Type, sent *icmp.Echo, timeout time.Duration) error {
	if err := socket.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	buffer := make([]byte, 1500)
	for {
		length, _, err := socket.ReadFrom(buffer)
		if err != nil {
			return err
		}
		message, err := icmp.ParseMessage(reply.Protocol(), buffer[:length])
		if err != nil || message.Type != reply {
			continue
		}
		if echo, ok := message.Body.(*icmp.Echo); ok && echo.ID == sent.ID && echo.Seq == sent.Seq && bytes.Equal(echo.Data, sent.Data) {
			return nil
		}
	}
}

// Reach waits until each address answers a ping.
func (n *Namespace) Reach(addresses ...netip.Addr) {
	n.t.Helper()
	for _, to := range addresses {
		Eventually(n.t, fmt.Sprintf("%s to reach %s", n.Name, to), func() error { return n.Ping(to, 1, probeTimeout) })
	}
}

// Lose waits until each address has stopped answering pings.
func (n *Namespace) Lose(addresses ...netip.Addr) {
	n.t.Helper()
	for _, to := range addresses {
		Eventually(n.t, fmt.Sprintf("%s to lose %s", n.Name, to), func() error {
			for range 2 {
				if n.Ping(to, 1, probeTimeout) == nil {
					return fmt.Errorf("%s still answers", to)
				}
			}
			return nil
		})
	}
}
