package lab

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"
)

// Traffic is a kind of exchange between two endpoints. It fails if anything is lost or changed.
type Traffic struct {
	Name string
	Run  func(from, to Endpoint)
}

// volume returns the number of pings or datagrams, and the bytes that TCP sends each way. On the
// machine they keep an occasional refresh well below one packet in a hundred.
func volume() (exchanges int, bulkBytes int64) {
	if InGuest() {
		return 50, 256 << 10
	}
	return 400, 16 << 20
}

// Traffics lists ping, UDP and bulk TCP, each in both directions.
func Traffics() []Traffic {
	exchanges, bulkBytes := volume()
	return []Traffic{
		{"ping", func(from, to Endpoint) { Check(from.t, from.Ping(to.Addr, exchanges, Patience)) }},
		{"udp", exchangeUDP},
		{"tcp", func(from, to Endpoint) {
			client, server := from.ConnectTCP(to)
			defer client.Close()
			defer server.Close()
			Check(from.t, errors.Join(Transfer(client, server, bulkBytes), Transfer(server, client, bulkBytes)))
		}},
	}
}

func exchangeUDP(from, to Endpoint) {
	exchanges, _ := volume()
	largest := from.Link("eth0").MTU - 40 - 8
	server := to.ListenUDP()
	defer server.Close()
	client := from.DialUDP(server)
	defer client.Close()

	for number := range exchanges {
		datagram := bytes.Repeat(binary.BigEndian.AppendUint16(nil, uint16(number)), largest/2)[:largest-number*(largest-1)/exchanges]
		_, errThere := client.Write(datagram)
		Check(from.t, errors.Join(errThere, expectDatagram(server, datagram)))
		_, errBack := server.WriteToUDPAddrPort(datagram, AddrOf(client))
		Check(from.t, errors.Join(errBack, expectDatagram(client, datagram)))
	}
}

func expectDatagram(socket *net.UDPConn, wanted []byte) error {
	buffer := make([]byte, len(wanted)+1)
	if err := socket.SetReadDeadline(time.Now().Add(Patience)); err != nil {
		return err
	}
	length, err := socket.Read(buffer)
	if err == nil && !bytes.Equal(buffer[:length], wanted) {
		err = fmt.Errorf("a datagram of %d bytes arrived at %s changed, or twice", len(wanted), AddrOf(socket))
	}
	return err
}

// Endpoints pairs two workloads' addresses, by family.
func Endpoints(from, to *Workload) [][2]Endpoint {
	pairs := [][2]Endpoint{{from.At(from.IPv4), to.At(to.IPv4)}, {from.At(from.IPv6), to.At(to.IPv6)}}
	return slices.DeleteFunc(pairs, func(ends [2]Endpoint) bool { return !ends[0].Addr.IsValid() || !ends[1].Addr.IsValid() })
}
