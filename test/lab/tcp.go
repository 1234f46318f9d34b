package lab

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"
)

// ConnectTCP returns both ends of a new connection. They are closed at cleanup.
func (n *Namespace) ConnectTCP(to Endpoint) (client, server net.Conn) {
	n.t.Helper()
	var listener net.Listener
	to.Do(func() (err error) {
		// Plain TCP: Go would otherwise listen with MPTCP.
		var config net.ListenConfig
		config.SetMultipathTCP(false)
		listener, err = config.Listen(n.t.Context(), "tcp", netip.AddrPortFrom(to.Addr, 0).String())
		return err
	})
	defer listener.Close()
	n.Do(func() (err error) {
		client, err = net.DialTimeout("tcp", listener.Addr().String(), Patience)
		return err
	})
	n.t.Cleanup(func() { client.Close() })
	server, err := listener.Accept()
	Check(n.t, err)
	n.t.Cleanup(func() { server.Close() })
	return client, server
}

// Transfer sends random bytes over a connection, and checks that the same arrive.
func Transfer(from, to net.Conn, size int64) error {
	deadline := time.Now().Add(Patience)
	if err := errors.Join(from.SetDeadline(deadline), to.SetDeadline(deadline)); err != nil {
		return err
	}
	const chunk = 256 << 10
	sent, received := crc32.NewIEEE(), crc32.NewIEEE()
	sending := make(chan error, 1)
	go func() {
		data := io.LimitReader(rand.NewChaCha8([32]byte{}), size)
		_, err := io.CopyBuffer(io.MultiWriter(from, sent), data, make([]byte, chunk))
		sending <- err
	}()
	_, err := io.CopyBuffer(received, io.LimitReader(to, size), make([]byte, chunk))
	if err := errors.Join(err, <-sending); err != nil {
		return fmt.Errorf("transfer to %s: %w", to.LocalAddr(), err)
	}
	if sent.Sum32() != received.Sum32() {
		return fmt.Errorf("transfer to %s: the data arrived changed", to.LocalAddr())
	}
	return nil
}
